"""A nonlinear mixed-effects model by maximum likelihood, with uncorrelated random effects.

The algorithm is that of Lindstrom and Bates (Biometrics 46:673, 1990), as in R's nlme. It
alternates between each patient's penalised least squares and a linear mixed model around the
results. Ours in one respect: correlated residuals count as fewer points, by `correlation_length`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import chdtri

from apenmon.core.streams import Floats
from apenmon.stats.intervals import Interval, correlation_length, t_margin

Model = Callable[[Floats], tuple[Floats, Floats]]
"""From one patient's parameters to the residuals (predicted less observed) and their Jacobian."""

LARGEST_SD = 3.0
_FIRST_SD = 0.3
_SMALLEST_SD = 1e-4
_LEAST_NOISE = 1e-4
"""Of the largest effect, so that noise-free data leave the arithmetic well conditioned."""
_TOLERANCE = 2e-4
_ROUNDS_BEFORE_DAMPING = 12


@dataclass(frozen=True, eq=False)
class Linearised:
    """The linear mixed model around each patient's parameters. The first axis is the patient."""

    parameters: Floats
    information: Floats
    """JᵀJ / σ², counting correlated points as fewer."""
    score: Floats
    """Jᵀ (observed - predicted) / σ², likewise."""

    def typical(self, sds: Floats) -> tuple[Floats, Floats]:
        """Find the generalised least-squares means for these spreads, and their covariance."""
        weights, pulls, _ = self._shrunk(sds)
        covariance = np.linalg.pinv(weights.sum(axis=0), rcond=1e-13, hermitian=True)
        targets = np.einsum("nij,nj->i", weights, self.parameters) + pulls.sum(axis=0)
        return covariance @ targets, covariance

    def deviance(self, variances: Floats, restricted: bool = False) -> tuple[float, Floats]:
        """Compute -2 log likelihood, less a constant, and its gradient by the variances."""
        sds = np.sqrt(variances)
        weights, pulls, inner = self._shrunk(sds)
        means, covariance = self.typical(sds)
        offsets = self.parameters - means
        weighted = np.einsum("nij,nj->ni", weights, offsets)
        scaled = self.score * sds
        explained = np.sum(scaled * np.linalg.solve(inner, scaled[..., None])[..., 0])
        value = np.linalg.slogdet(inner)[1].sum() + np.sum(offsets * (weighted + 2 * pulls))
        gradient = np.einsum("nii->i", weights) - ((weighted + pulls) ** 2).sum(axis=0)
        if restricted:
            value += np.linalg.slogdet(weights.sum(axis=0))[1]
            gradient -= np.einsum("nij,jk,nki->i", weights, covariance, weights)
        return float(value - explained), gradient

    def best_sds(
        self, start: Floats, *, restricted: bool = False, fixed: int | None = None
    ) -> tuple[Floats, float]:
        """Find the spreads of the least deviance, and that. The one at `fixed` stays."""
        # In these units a step can still reach a variance of 0, and leave it again.
        unit = np.maximum(start, 0.05) ** 2
        bounds = [(_SMALLEST_SD**2 / one, LARGEST_SD**2 / one) for one in unit]
        if fixed is not None:
            bounds[fixed] = (start[fixed] ** 2 / unit[fixed],) * 2

        def objective(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self.deviance(scaled * unit, restricted)
            return value, gradient * unit

        found = minimize(objective, start**2 / unit, jac=True, method="L-BFGS-B", bounds=bounds)
        return np.sqrt(found.x * unit), float(found.fun)

    def _shrunk(self, sds: Floats) -> tuple[Floats, Floats, Floats]:
        """Compute Jᵀ V⁻¹ J and Jᵀ V⁻¹ r, with V the covariance of a patient's observations."""
        identity = np.eye(len(sds))
        shrink = np.linalg.inv(identity + self.information * sds**2)
        weights = shrink @ self.information
        pulls = np.einsum("nij,nj->ni", shrink, self.score)
        inner = identity + self.information * np.outer(sds, sds)
        return (weights + weights.transpose(0, 2, 1)) / 2, pulls, inner


@dataclass(frozen=True, eq=False)
class MixedFit:
    """The parameters' means and their SDs between patients, with the residual SD."""

    means: Floats
    sds: Floats
    sigma: float
    residuals: list[Floats]
    independent_points: float
    linearised: Linearised
    converged: bool

    def margins(self) -> Floats:
        """Compute half the 95 % interval of each mean, with restricted likelihood's spreads."""
        sds = self.linearised.best_sds(self.sds, restricted=True)[0]
        variances = np.diag(self.linearised.typical(sds)[1])
        # A direction that the data say nothing of is dropped by the pseudo-inverse.
        known = np.where(variances > 0, variances, np.inf)
        return t_margin(1.0, len(self.residuals) - 1) * np.sqrt(known)

    def sd_intervals(self) -> list[Interval]:
        """Find each spread's interval from the profile of the restricted likelihood."""
        best, least = self.linearised.best_sds(self.sds, restricted=True)

        def limit(index: int, farthest: float) -> float:
            def excess(log_sd: float) -> float:
                start = np.where(np.arange(len(best)) == index, np.exp(log_sd), best)
                deviance = self.linearised.best_sds(start, restricted=True, fixed=index)[1]
                return deviance - least - float(chdtri(1, 0.05))

            if excess(np.log(farthest)) <= 0:
                return 0.0 if farthest == _SMALLEST_SD else np.inf
            return float(np.exp(brentq(excess, np.log(best[index]), np.log(farthest), xtol=5e-3)))

        return [(limit(one, _SMALLEST_SD), limit(one, LARGEST_SD)) for one in range(len(best))]

    def sigma_interval(self) -> Interval:
        degrees = max(self.independent_points - self.linearised.parameters.size, 1.0)
        low, high = self.sigma * np.sqrt(degrees / chdtri(degrees, [0.025, 0.975]))
        return float(low), float(high)


def fit_mixed_model(
    models: Sequence[Model], starts: Floats, limits: Floats, *, rounds: int = 80
) -> MixedFit:
    """Fit from a row of `starts` for each patient, between the two rows of `limits`."""
    parameters = starts
    means, sds = np.median(starts, axis=0), np.full(starts.shape[1], _FIRST_SD)
    residuals = [model(row)[0] for model, row in zip(models, parameters, strict=True)]
    count = sum(map(len, residuals))
    variance = max(sum(one @ one for one in residuals) / count, _LEAST_NOISE**2)
    length, converged = correlation_length(*residuals), False
    for number in range(rounds):
        modes = [
            _conditional_mode(model, row, means, variance * length / sds**2, limits)
            for model, row in zip(models, parameters, strict=True)
        ]
        parameters = np.array([mode for mode, _, _ in modes])
        residuals = [one for _, one, _ in modes]
        products = np.array([jacobian.T @ jacobian for _, _, jacobian in modes])
        # Held after a while: it moves in jumps, which could keep the search from settling.
        if number < _ROUNDS_BEFORE_DAMPING:
            length = correlation_length(*residuals)
        # The fitted parameters have taken up some of the noise.
        uncertainty = np.linalg.inv(products / (variance * length) + np.diag(sds**-2.0))
        squares = sum(one @ one for one in residuals) + np.sum(products * uncertainty)
        variance = max(squares / count, _LEAST_NOISE**2)
        scores = np.array([-jacobian.T @ one for _, one, jacobian in modes])
        linearised = Linearised(parameters, *(x / (variance * length) for x in (products, scores)))
        new_sds = linearised.best_sds(sds)[0]
        new_means = np.clip(linearised.typical(new_sds)[0], *limits)
        change = max(np.abs(new_means - means).max(), np.abs(new_sds - sds).max())
        damping = 1.0 if number < _ROUNDS_BEFORE_DAMPING else 0.4
        means = means + damping * np.clip(new_means - means, -1, 1)
        sds = sds + damping * (new_sds - sds)
        if converged := bool(change < _TOLERANCE * (1 if damping == 1 else 10)):
            break
    sigma = float(np.sqrt(variance))
    return MixedFit(means, sds, sigma, residuals, count / length, linearised, converged)


def _conditional_mode(
    model: Model, start: Floats, means: Floats, penalties: Floats, limits: Floats
) -> tuple[Floats, Floats, Floats]:
    """Find one patient's likeliest parameters, with the residuals and the Jacobian."""

    def cost(parameters: Floats, residuals: Floats) -> float:
        return float(residuals @ residuals + penalties @ (parameters - means) ** 2)

    parameters, (residuals, jacobian) = start, model(start)
    for _ in range(20):
        gradient = jacobian.T @ residuals + penalties * (parameters - means)
        step = -np.linalg.solve(jacobian.T @ jacobian + np.diag(penalties), gradient)
        step /= max(1.0, np.abs(step).max())
        while np.abs(step).max() > _TOLERANCE / 20:
            trial = np.clip(parameters + step, *limits)
            outcome = model(trial)
            if cost(trial, outcome[0]) < cost(parameters, residuals):
                parameters, (residuals, jacobian) = trial, outcome
                break
            step /= 2
        else:
            break
    return parameters, residuals, jacobian
