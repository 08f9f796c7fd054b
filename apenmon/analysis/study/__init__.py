"""Cohort analysis and its report."""

__all__: list[str] = []
