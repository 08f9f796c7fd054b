"""The depth index on real recordings: python -m benchmarks.depth."""
