"""The banners: what is wrong now, and warnings that stay until they are dismissed."""

from collections import deque

from PyQt6.QtWidgets import QWidget

from apenmon.core.messages import Message, Text, as_message
from apenmon.drugs.course import DrugCourse
from apenmon.gui.formatting import in_case, sentence
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Banner, column, signal
from apenmon.session.status import Offer

_MAX_SHOWN = 2
_MAX_NOTICES = 3
_MAX_KEPT = 500


class Messages(QWidget):
    notified = signal(str)
    """Emitted with the text of notices that are not warnings."""
    accepted = signal(object)
    """Emitted with the offer that the user has agreed to."""

    def __init__(self) -> None:
        super().__init__()
        self.problems, self.warnings = Banner(), Banner()
        self.warnings.button.clicked.connect(self._dismiss)
        self.offer = Banner()
        self.offer.button.clicked.connect(self._accept)
        self._offer: Offer | None = None
        self.setLayout(column(self.problems, self.offer, self.warnings))
        self.log: deque[str] = deque(maxlen=_MAX_KEPT)
        self._unread: list[Message] = []
        self._notices: tuple[Message, ...] = ()

    def clear(self) -> None:
        self.log.clear()
        self._notices = ()
        self._dismiss()

    def warn(self, text: Text) -> None:
        if (warning := as_message(text)) not in self._unread:
            self.log.append(in_case(warning))
            self._show_unread([*self._unread, warning][-_MAX_KEPT:])
            self.show()

    def draw(self, frame: Frame) -> None:
        status = frame.status
        if status.state == "failed":
            self.problems.set_text(in_case(status.message), "alarm", "Start page")
        else:
            lines = map(sentence, filter(None, (status.recording_problem, *status.warnings)))
            tone = "alarm" if status.recording_problem else "caution"
            self.problems.set_text("\n".join(lines), tone)
        self._offer = offer = status.offer
        text, action = (offer.text, offer.action) if offer else ("", "")
        self.offer.set_text(in_case(text), "alarm", in_case(action))
        if (notices := frame.history.notices()) != self._notices:
            seen, self._notices = set(self._notices), notices
            self._announce([notice for notice in notices if notice not in seen])
        self._withdraw_mended(frame.history.drugs)
        self.setVisible(
            not all(one.isHidden() for one in (self.problems, self.offer, self.warnings))
        )

    def _announce(self, notices: list[Message]) -> None:
        for notice in notices:
            if notice.is_warning:
                self.warn(notice)
        if plain := [notice for notice in notices if not notice.is_warning]:
            self.log.extend(map(in_case, plain))
            # They come a moment apart, and the last must not push the others out of sight.
            latest = [notice for notice in self._notices if not notice.is_warning][-_MAX_NOTICES:]
            self.notified.emit(" · ".join(map(in_case, reversed(latest))))

    def _withdraw_mended(self, course: DrugCourse) -> None:
        """The warning that a drug is blank goes when its cause does."""
        blanks = {warning for warning in self._unread if warning.code == "drug_blank"}
        if blanks and (mended := blanks.difference(course.describe())):
            self._show_unread([warning for warning in self._unread if warning not in mended])

    def _show_unread(self, unread: list[Message]) -> None:
        self._unread = unread
        lines = list(map(in_case, unread[-_MAX_SHOWN:]))
        if (more := len(unread) - _MAX_SHOWN) > 0:
            lines[-1] += f" ({more} more under View, Messages.)"
        self.warnings.set_text("\n".join(lines), "caution", "Dismiss")

    def _accept(self) -> None:
        if self._offer is not None:
            self.accepted.emit(self._offer)

    def _dismiss(self) -> None:
        self._show_unread([])
