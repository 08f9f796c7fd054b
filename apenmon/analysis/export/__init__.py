"""Hands cases on as a de-identified BIDS data set."""
