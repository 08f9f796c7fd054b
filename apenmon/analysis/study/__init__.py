"""Bruhn's analysis of a cohort: dose-response and prediction probability."""
