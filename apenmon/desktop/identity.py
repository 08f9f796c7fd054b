"""The name and the icon by which a desktop ties the window to its shortcut."""

import sys
from pathlib import Path

APPLICATION_ID = "apenmon"
DESCRIPTION = "Approximate entropy of EEG, ECG and RR intervals. For research use only."
ICONS = Path(__file__).with_name("icons")


def claim_taskbar_button() -> None:
    """Otherwise Windows shows the window under Python's icon."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.shell32.SetCurrentProcessExplicitAppUserModelID(APPLICATION_ID)
