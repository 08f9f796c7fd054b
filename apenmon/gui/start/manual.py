"""Shows the manual, as Windows has nothing that opens Markdown and a theatre may be offline."""

import re
from pathlib import Path

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QAction, QCursor, QDesktopServices, QImage, QTextCursor
from PyQt6.QtWidgets import QDialog, QPushButton, QTextBrowser, QToolTip, QWidget

from apenmon.gui.widgets import STRETCH, column, command, row

_PACKAGE = Path(__file__).resolve().parents[2]
_WIDTH_IN_LINES = 60
_MARGIN = 16


def manual_command(owner: QWidget, guide: str, *keys: str) -> QAction:
    shipped = _PACKAGE / "_manual"
    page = (shipped if shipped.is_dir() else _PACKAGE.parent / "docs") / "guide" / f"{guide}.md"
    action = command(owner, "Read the manual", lambda: _ManualDialog(owner, page).show(), *keys)
    action.setVisible(page.exists())
    return action


def _anchor_of(heading: str) -> str:
    """As GitHub names it."""
    return re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")


class _Pages(QTextBrowser):
    def __init__(self, picture_width: int) -> None:
        super().__init__()
        self._picture_width = picture_width
        self.setOpenLinks(False)
        self.anchorClicked.connect(self.follow)
        self.sourceChanged.connect(self._go_to_heading)
        if document := self.document():
            document.setDocumentMargin(_MARGIN)

    def follow(self, link: QUrl) -> None:
        url = self.source().resolved(link)
        if not (url.isLocalFile() and url.path().endswith(".md")):
            QDesktopServices.openUrl(url)
        elif Path(url.toLocalFile()).exists():
            self.setSource(url)
        else:
            # A wheel has the docs, but not the plugins' own pages.
            QToolTip.showText(QCursor.pos(), "That page is only in apenmon's source folder.", self)

    def loadResource(self, kind: int, name: QUrl) -> object:
        if not name.path().endswith(".png"):
            return super().loadResource(kind, name)
        picture, ratio = QImage(self.source().resolved(name).toLocalFile()), self.devicePixelRatio()
        if picture.isNull():
            return None
        width = round(min(picture.width(), self._picture_width) * ratio)
        picture = picture.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
        picture.setDevicePixelRatio(ratio)
        return picture

    def _go_to_heading(self, url: QUrl) -> None:
        """Qt gives the headings of Markdown no anchors."""
        document, bar = self.document(), self.verticalScrollBar()
        assert document is not None and bar is not None
        block = document.begin()
        while url.hasFragment() and block.isValid():
            if block.blockFormat().headingLevel() and _anchor_of(block.text()) == url.fragment():
                bar.setValue(bar.value() + self.cursorRect(QTextCursor(block)).top())
                return
            block = block.next()


class _ManualDialog(QDialog):
    """It is not modal, so that its steps can be followed beside it."""

    def __init__(self, parent: QWidget, page: Path) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("The manual")
        width = min(parent.fontMetrics().height() * _WIDTH_IN_LINES, parent.width())
        self.pages = _Pages(picture_width=width - 6 * _MARGIN)
        back, close = QPushButton("Back"), QPushButton("Close")
        back.setEnabled(False)
        back.clicked.connect(self.pages.backward)
        self.pages.backwardAvailable.connect(back.setEnabled)
        close.clicked.connect(self.reject)
        self.setLayout(column((self.pages, 1), row(back, STRETCH, close), margin=10))
        self.resize(width, parent.height() * 9 // 10)
        self.pages.setSource(QUrl.fromLocalFile(str(page)))
