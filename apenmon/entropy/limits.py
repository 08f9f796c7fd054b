"""What the engine accepts. Free of numba, so that settings can be checked at once."""

from apenmon.core.messages import NO_REASON, Message

RULES = ("max", "parabola", "lu", "chon", "makowski", "scholzel")
DEFINITIONS = ("pincus", "bruhn", "castiglioni")
LARGEST_M = 16
LARGEST_AUTO_M = 9
LARGEST_DELAY = 10_000
LARGEST_N = 1_000_000
FORMULA_M_RANGES = {"lu": range(2, 5), "chon": range(2, 8)}
"""The rules that were published for some m only."""

_FITTED_ON = {
    "lu": {"N": (200, 1000), "delay": (1, 1)},
    "chon": {"N": (200, 1000), "delay": (1, 1)},
    "makowski": {"m": (1, 9), "delay": (4, 20)},
}


def fewest_samples_to_choose_m(delay: int) -> int:
    return LARGEST_AUTO_M * delay + 11


def is_large_r(r: object) -> bool:
    """Whether this fraction of the SD is almost surely meant as an absolute tolerance."""
    return isinstance(r, float) and r > 3


def outside_its_fit(rule: object, n: int, m: int, delay: int) -> Message:
    """Warn if a formula for r is used where it was not fitted, or a fixed r is far too large."""
    if is_large_r(rule):
        return Message(
            "large_r",
            "An r of {r:g} means {r:g} times the SD, so nearly all templates match. For a "
            "distance in the signal's own unit, give {--tolerance} in its place.",
            severity="warning",
            r=rule,
        )
    given = {"N": n, "m": m, "delay": delay}
    misses = [
        f"{name} = {low if low == high else f'{low} to {high}'}, not {given[name]}"
        for name, (low, high) in _FITTED_ON.get(str(rule), {}).items()
        if not low <= given[name] <= high
    ]
    if not misses:
        return NO_REASON
    return Message(
        "rule_outside_fit",
        "The rule {rule} was fitted at {misses}, so its r may be far from the best.",
        severity="warning",
        rule=rule,
        misses=", and ".join(misses),
    )
