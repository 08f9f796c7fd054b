from apenmon.desktop import MENU_NAME, Place, make_shortcut, run_script

__all__ = ["MENU_NAME", "Place", "make_shortcut", "run_script"]
