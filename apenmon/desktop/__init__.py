"""The icon, and the shortcuts that start the window."""
