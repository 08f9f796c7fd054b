"""The dialog that chooses other channels for a review."""

from PyQt6.QtWidgets import QLineEdit, QWidget

from apenmon.core.errors import InputError
from apenmon.gui.appearance.formatting import KIND_NAMES
from apenmon.gui.controls.dialog import FormDialog
from apenmon.gui.start.fields import ChannelList
from apenmon.gui.start.source import split_pairs
from apenmon.planning.channel_lookup import find_lead
from apenmon.session.review.session import ReviewSession


def ask_channels(parent: QWidget, session: ReviewSession) -> None:
    columns, shown = session.source_channels(), session.status().channels
    kinds, recorded = {one.label: one.kind for one in shown}, {one.label for one in columns}
    channels = ChannelList()
    channels.clear_to(one.label for one in shown)
    channels.list(columns)
    pairs = QLineEdit(", ".join(one.label for one in shown if one.label not in recorded))
    pairs.setPlaceholderText("Such as Fp1-Fpz, Fp2-Fpz")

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
    FormDialog(parent, "Channels", fields, apply, text="The whole case is computed again.").open()
