"""Statistics: intervals, rank tests, prediction probability and the mixed model."""
