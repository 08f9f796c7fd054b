from apenmon.desktop import APPLICATION_ID, ICONS, claim_taskbar_button

__all__ = ["APPLICATION_ID", "ICONS", "claim_taskbar_button"]
