"""Starts `compare` or `study` from the window: a grid of recordings, a run, and its report."""
