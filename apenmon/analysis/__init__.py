"""Offline analysis of a recording or a cohort."""
