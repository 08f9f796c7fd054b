"""What the engine accepts. Free of numba, so that settings can be checked at once."""

RULES = ("max", "parabola", "lu", "chon", "makowski", "scholzel")
DEFINITIONS = ("pincus", "bruhn", "castiglioni")
LARGEST_M = 16
LARGEST_N = 1_000_000
FORMULA_M_RANGES = {"lu": range(2, 5), "chon": range(2, 8)}
"""The rules that were published for some m only."""
