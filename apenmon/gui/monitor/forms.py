"""The forms that change an open case's analysis, channels and limits, or unblind it."""

from collections.abc import Container

from PyQt6.QtWidgets import QLineEdit, QWidget

from apenmon.case.channels import find_lead
from apenmon.core.messages import InputError
from apenmon.entropy.limits import RULES
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.formatting import KIND_NAMES, number_or_word, typed_number
from apenmon.gui.preferences import split_pairs
from apenmon.gui.start.setup import PAIRS_HINT, ChannelList
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Combo, line_edit
from apenmon.pipeline.settings import override_settings
from apenmon.session.base import Session
from apenmon.session.review import ReviewSession

COMPUTED_AGAIN = "The whole case is computed again."


def ask_analysis(
    parent: QWidget, session: Session, frame: Frame, text: str, varying: Container[str] = ()
) -> None:
    """Ask for the rule, m, epoch and hop. Those `varying` are applied even if left as shown."""
    kind = frame.channel.kind
    section = frame.status.settings.section_for(kind)
    before = {name: str(getattr(section, name)) for name in ("r", "m", "epoch", "hop")}
    applied = {name for name in before if name in varying}
    if section.tolerance is not None:
        # That is no value of r, so it counts only once it has been replaced.
        before["r"] = f"absolute, {section.tolerance:g}"
        applied.discard("r")
    rule = _editable([*RULES, "0.15", "0.2", "0.25"], before["r"])
    m = _editable(["1", "2", "3", "4", "auto"], before["m"])
    epoch, hop = QLineEdit(before["epoch"]), QLineEdit(before["hop"])

    def apply() -> None:
        texts = (rule.currentText(), m.currentText(), epoch.text(), hop.text())
        changes = {
            name: number_or_word(text)
            for name, text in zip(before, texts, strict=True)
            if text.strip() != before[name] or name in applied
        }
        if changes:
            session.change_settings(kind, **changes)

    in_beats = kind != "eeg" and frame.status.settings.heart.series == "rr"
    unit = "beats" if in_beats else "samples"
    fields = {"Rule, or r (× SD)": rule, "m": m, f"Epoch ({unit})": epoch, f"Hop ({unit})": hop}
    FormDialog(parent, f"Analysis of {KIND_NAMES[kind]}", fields, apply, text=text).open()


def ask_channels(parent: QWidget, session: ReviewSession) -> None:
    """Ask for other channels to review."""
    columns, shown = session.source_channels(), session.status().channels
    kinds = {channel.label: channel.kind for channel in shown}
    recorded = {channel.label for channel in columns}
    channels = ChannelList()
    channels.clear_to(kinds)
    channels.list(columns)
    pairs = line_edit(PAIRS_HINT, ", ".join(label for label in kinds if label not in recorded))

    def kind_of(label: str) -> str:
        if label in kinds:
            return kinds[label]
        # A channel that does not say what it holds is taken for what is shown now.
        role = find_lead(columns, label)[0].role or ""
        return role if role in KIND_NAMES else next(iter(kinds.values()), "eeg")

    def apply() -> None:
        labels = [*channels.ticked(), *split_pairs(pairs.text())]
        if not labels:
            raise InputError("Tick a channel, or type a pair.")
        session.change_channels(labels, sorted(set(map(kind_of, labels))))

    fields = {"Channels": channels, "Bipolar pairs": pairs}
    FormDialog(parent, "Channels", fields, apply, text=COMPUTED_AGAIN).open()


def ask_limits(parent: QWidget, frame: Frame) -> None:
    """Ask for the limits of the alerts on the shown kind of signal."""
    kind = frame.channel.kind
    limits = frame.limits_for(kind)
    names = {"upper": "Upper", "lower": "Lower"}
    if kind == "eeg" and frame.view.layout.has_anaesthetic:
        names = {"index_upper": "Index, upper", "index_lower": "Index, lower"}
        names |= {"upper": "ApEn trend, upper", "lower": "ApEn trend, lower"}
    values = dict(limits)
    fields = {
        name: QLineEdit("" if values[key] is None else f"{values[key]:g}")
        for key, name in names.items()
    }

    def apply() -> None:
        alerts = {
            key: typed_number(fields[name].text(), f"The limit “{name}”")
            for key, name in names.items()
        }
        settings = override_settings(frame.status.settings, {"alerts": values | alerts})
        frame.view.limits[kind] = settings.alerts

    text = (
        f"The window shows an alert while any {KIND_NAMES[kind]} channel is beyond "
        "a limit. It makes no sound. Leave a field empty for no limit."
    )
    title = "Limits" if kind == "eeg" else "Limits on the trend"
    FormDialog(parent, title, fields, apply, text=text).open()


def ask_unblinding(parent: QWidget, session: Session) -> None:
    """Ask before a blinded case is shown. While it runs, that takes a reason."""
    reason = line_edit("Such as: suspected awareness")
    is_over = session.status().state in ("ended", "failed")
    kept = "The case has ended." if is_over else "The time and your reason are saved with the case."
    text = (
        f"This shows the depth index, ApEn and the spectrogram, and cannot be undone. {kept}\n\n"
        "Blinding is not access control: anyone who opens the recording can see all its results."
    )
    fields, buttons = {} if is_over else {"Reason": reason}, ("Unblind", "Stay blinded")
    title, apply = "Unblind this case?", lambda: session.unblind(reason.text())
    FormDialog(parent, title, fields, apply, text=text, buttons=buttons, is_risky=True).open()


def _editable(choices: list[str], text: str) -> Combo:
    box = Combo(choices)
    box.setEditable(True)
    box.setCompleter(None)
    box.setInsertPolicy(Combo.InsertPolicy.NoInsert)
    box.setCurrentIndex(box.findText(text))
    box.setCurrentText(text)
    return box
