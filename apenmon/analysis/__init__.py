"""A case or a cohort after the fact, computed as fast as possible."""
