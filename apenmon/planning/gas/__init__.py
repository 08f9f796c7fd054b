"""Finds the end-tidal concentration that goes with a signal, and aligns its clock."""
