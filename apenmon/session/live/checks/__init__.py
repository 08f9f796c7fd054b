"""Checks that a live stream is what its header says."""
