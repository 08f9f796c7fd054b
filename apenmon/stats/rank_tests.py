"""Two-sided rank tests, and Holm's correction."""

from collections.abc import Hashable, Mapping, Sequence
from math import isfinite, nan
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from apenmon.core.streams import Floats

_Key = TypeVar("_Key", bound=Hashable)
_DECIMALS = 12
"""Values are rounded to this, so that the arithmetic's own error breaks no tie."""


def _changes(differences: ArrayLike) -> Floats:
    """Keep the differences that are not 0."""
    rounded = np.round(np.asarray(differences, dtype=np.float64), _DECIMALS)
    return rounded[rounded != 0]


def wilcoxon_p(differences: ArrayLike) -> float:
    """Run the signed-rank test, without the zeros. Exact up to 50 differences, even with ties."""
    changed = _changes(differences)
    if len(changed) > 50:
        return float(stats.wilcoxon(changed).pvalue)
    # Doubled, as tied ranks may be halves.
    ranks = (2 * stats.rankdata(np.abs(changed))).astype(int)
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1.0
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    smaller = min(ranks[changed > 0].sum(), ranks[changed < 0].sum())
    return min(1.0, 2 * float(chances[: smaller + 1].sum()))


def sign_p(differences: ArrayLike) -> float:
    rises = _changes(differences) > 0
    return float(stats.binomtest(int(rises.sum()), len(rises)).pvalue) if len(rises) else 1.0


def mann_whitney_p(first: Floats, second: Floats) -> float:
    groups = [np.round(group, _DECIMALS) for group in (first, second)]
    values = np.concatenate(groups)
    if np.ptp(values) == 0:
        return 1.0
    exact = len(np.unique(values)) == len(values) and max(map(len, groups)) < 50
    return float(stats.mannwhitneyu(*groups, method="exact" if exact else "asymptotic").pvalue)


def friedman_p(subjects_by_conditions: Floats) -> float:
    values = np.round(subjects_by_conditions, _DECIMALS)
    return float(stats.friedmanchisquare(*values.T).pvalue) if np.ptp(values, axis=1).any() else 1.0


def kruskal_wallis_p(groups: Sequence[Floats]) -> float:
    rounded = [np.round(group, _DECIMALS) for group in groups]
    return float(stats.kruskal(*rounded).pvalue) if np.ptp(np.concatenate(rounded)) else 1.0


def holm(p_values: Mapping[_Key, float]) -> dict[_Key, float]:
    """Correct each test's p. A NaN stands for no test, and is not counted."""
    ordered = sorted((key for key, p in p_values.items() if isfinite(p)), key=p_values.__getitem__)
    corrected, highest = dict.fromkeys(p_values, nan), 0.0
    for done, key in enumerate(ordered):
        corrected[key] = highest = min(1.0, max(highest, (len(ordered) - done) * p_values[key]))
    return corrected


def paired_effect_size(differences: Floats) -> float:
    """The rank-biserial correlation: the ranks' share of the rises, less that of the falls."""
    changed = _changes(differences)
    ranks = stats.rankdata(np.abs(changed))
    return float(np.sign(changed) @ ranks / ranks.sum()) if len(changed) else 0.0


def group_effect_size(first: Floats, second: Floats) -> float:
    """The rank-biserial correlation: the pairs' share with `second` higher, less with it lower."""
    return float(np.sign(np.round(np.subtract.outer(second, first), _DECIMALS)).mean())
