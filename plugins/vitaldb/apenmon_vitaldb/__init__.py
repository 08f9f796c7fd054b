"""Vital Recorder files for apenmon."""
