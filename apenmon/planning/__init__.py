"""Decides what to monitor in a source: which channels, as what, and with which gas."""
