import numpy as np
import pytest
from scipy import stats

from apenmon.stats.rank_tests import holm, wilcoxon_p


def test_the_signed_rank_test_is_exact_with_ties_and_holm_skips_what_is_no_test():
    differences = [1, -1, 2, 2, 0, 3, -3, 3, 4, 5]
    exact = stats.wilcoxon([one for one in differences if one], method=stats.PermutationMethod())
    assert wilcoxon_p(differences) == pytest.approx(exact.pvalue)
    corrected = holm({"a": 0.04, "b": 0.01, "c": 0.03, "d": np.nan})
    assert corrected == pytest.approx({"a": 0.06, "b": 0.03, "c": 0.06, "d": np.nan}, nan_ok=True)
