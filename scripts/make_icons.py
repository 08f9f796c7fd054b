"""Draws apenmon.svg into the icon files of Windows and macOS. Run it after changing the picture."""

import os

from PIL import ImageQt
from PyQt6.QtGui import QGuiApplication, QIcon

from apenmon.desktop import ICONS

if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = QGuiApplication([])
    picture = ImageQt.fromqpixmap(QIcon(str(ICONS / "apenmon.svg")).pixmap(1024))
    picture.save(ICONS / "apenmon.ico", sizes=[(size, size) for size in (16, 24, 32, 48, 64, 256)])
    picture.save(ICONS / "apenmon.icns")
