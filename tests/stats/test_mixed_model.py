import numpy as np
import pytest
from scipy.optimize import approx_fprime

from apenmon.stats.mixed_model import Linearised


@pytest.mark.parametrize("restricted", [False, True])
def test_the_deviance_equals_that_of_the_full_covariance_matrices(restricted):
    random = np.random.default_rng(0)
    jacobians, residuals, modes = (random.normal(size=s) for s in ((5, 9, 3), (5, 9), (5, 3)))
    transposed = jacobians.transpose(0, 2, 1)
    model = Linearised(
        modes, transposed @ jacobians, np.einsum("nij,nj->ni", transposed, residuals)
    )
    working = residuals + np.einsum("nij,nj->ni", jacobians, modes)

    def plain(variances):
        inverses = np.linalg.inv(np.eye(9) + jacobians * variances @ transposed)
        normal = (transposed @ inverses @ jacobians).sum(axis=0)
        means = np.linalg.solve(normal, np.einsum("nij,nj->i", transposed @ inverses, working))
        left = working - jacobians @ means
        value = (
            np.einsum("ni,nij,nj->", left, inverses, left) - np.linalg.slogdet(inverses)[1].sum()
        )
        return value + restricted * np.linalg.slogdet(normal)[1] - np.sum(residuals**2)

    variances = np.array([0.1, 0.5, 2.0])
    value, gradient = model.deviance(variances, restricted)
    assert value == pytest.approx(plain(variances))
    assert gradient == pytest.approx(approx_fprime(variances, plain, 1e-7), rel=1e-3)
