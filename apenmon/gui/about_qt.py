"""Describes Qt and the screens. Ask `display_problem` first, as Qt aborts if it cannot start."""

from PyQt6.QtCore import PYQT_VERSION_STR, qVersion
from PyQt6.QtGui import QFontDatabase, QGuiApplication


def describe_qt() -> list[str]:
    application = QGuiApplication(["apenmon"])
    fonts = len(QFontDatabase.families())
    return [
        f"Qt {qVersion()}, PyQt {PYQT_VERSION_STR}, on {application.platformName()}, {fonts} fonts",
        *(
            f"Screen: {screen.size().width()} × {screen.size().height()}, "
            f"scaled by {screen.devicePixelRatio():g}"
            for screen in application.screens()
        ),
    ]
