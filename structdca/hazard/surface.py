"""A smooth surface of rates under counts, with its settings chosen by the evidence.

    count ~ Poisson(mean × gamma noise of mean 1 and the given shape)
    log mean = offset + intercept + slope × log √(1 + (distance / core)²) + covariates + scale × field
    scale = amplitude × (1 + distance / typical distance)^−taper

The gamma noise is integrated out exactly, and the field and the coefficients by Laplace's method.
Lengths are in units of a typical cell's side.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import betaln, digamma, polygamma

from structdca.engine.model import Step, find_mode
from structdca.hazard import banded
from structdca.hazard.banded import Array
from structdca.hazard.mesh import FieldPrior, Mesh, place_knots

# Away from a fault, aftershock density falls roughly as an inverse square.
_SLOPE_PRIOR_MEAN = -2.0
# The evidence's gradient assumes an exact mode. This leaves it under 0.001 standard errors away.
_MODE_TOLERANCE = 5e-8


@dataclass(frozen=True)
class Cells:
    """The observed cells of a grid whose rows lie at `y` and columns at `x`, both increasing."""

    y: Array
    x: Array
    row: NDArray[np.intp]
    column: NDArray[np.intp]
    distance: Array
    log_area: Array
    covariates: Array
    """One standardised column for each covariate."""


class Settings(NamedTuple):
    amplitude: float
    reach: float
    shape: float
    core: float
    taper: float


@dataclass(frozen=True)
class Surface:
    """The posterior, cell by cell."""

    mean: Array
    log_variance: Array
    trend: Array
    """The log rate from area, distance and covariates alone."""
    roughness: Array
    """The prior variance of the log rate, given all other cells."""
    coefficients: Array
    """Intercept, slope and covariates."""
    covariance: Array
    settings: Settings
    log_evidence: float
    converged: bool


class Model:
    """The counts, the mesh, and the last mode found, from which the next search starts."""

    def __init__(self, cells: Cells, counts: Array) -> None:
        self.cells, self.counts = cells, counts
        occupied = counts > 0
        y, x = cells.y[cells.row], cells.x[cells.column]
        self.mesh = Mesh(
            place_knots(cells.y, np.bincount(cells.row, occupied, len(cells.y))),
            place_knots(cells.x, np.bincount(cells.column, occupied, len(cells.x))),
            y,
            x,
        )
        self.values, self.repeats = np.unique(counts[occupied], return_counts=True)
        typical = max(np.quantile(cells.distance, 0.5, weights=counts, method="inverted_cdf"), 0.5)
        self.remoteness = np.log1p(cells.distance / typical)

        # Log-normal priors on the settings, wide enough to matter only when events are few.
        extent = np.sqrt(y[occupied].var() + x[occupied].var() + 1)
        self.centre = np.log(Settings(amplitude=3, reach=2 * extent, shape=5, core=typical, taper=0.2))
        self.spread = np.array(Settings(amplitude=1, reach=1, shape=1.5, core=1.2, taper=0.7))
        # The intercept's prior is flat, and the other coefficients have unit variance.
        self.coefficient_precision = np.r_[0.0, np.ones(1 + cells.covariates.shape[1])]
        self.coefficient_mean = np.r_[0.0, _SLOPE_PRIOR_MEAN, np.zeros(cells.covariates.shape[1])]

        self.field, self.coefficients = np.zeros(self.mesh.size), self.coefficient_mean.copy()
        start = np.exp(cells.log_area + self.design(typical) @ self.coefficients)
        self.coefficients[0] = np.log(counts.sum() / start.sum())

    def design(self, core: float) -> Array:
        falloff = np.log1p((self.cells.distance / core) ** 2) / 2
        return np.column_stack([np.ones_like(falloff), falloff, self.cells.covariates])


class Laplace:
    """The Gaussian approximation at the posterior mode, for given settings."""

    def __init__(self, model: Model, settings: Settings, shift: Array | float = 0.0) -> None:
        self.model, self.settings = model, settings
        self.prior: FieldPrior = model.mesh.prior(settings.reach)
        self.design = model.design(settings.core)
        self.scale = settings.amplitude * np.exp(-settings.taper * model.remoteness)
        self.offset = model.cells.log_area + shift
        start = model.field / settings.amplitude, model.coefficients
        mode = find_mode(self._height, self._newton, start, _MODE_TOLERANCE)
        self.field, self.coefficients = mode.position
        self.height, self.converged = mode.height, mode.converged
        model.field, model.coefficients = self.field * settings.amplitude, self.coefficients

        # With the coefficients fixed the field's covariance is banded. Their own adds a low-rank term.
        self.band = banded.inverse_in_band(self.factor)
        self.covariance = np.linalg.inv(self.schur)
        self.local_variance = self.scale**2 * model.mesh.variance(self.band)
        self.absorbed = self.scale[:, None] * (model.mesh.bases @ self.coupling)
        self.with_coefficients = (self.design - self.absorbed) @ self.covariance
        self.variance = self.local_variance + (self.with_coefficients * (self.design - self.absorbed)).sum(1)

    def _predictor(self, field: Array, coefficients: Array) -> Array:
        return self.design @ coefficients + self.scale * (self.model.mesh.bases @ field)

    def _log_odds(self, field: Array, coefficients: Array) -> Array:
        """Each cell's log of mean ÷ shape."""
        return self._predictor(field, coefficients) + self.offset - np.log(self.settings.shape)

    def _height(self, field: Array, coefficients: Array) -> float:
        """The negative log posterior, up to a constant."""
        model, shape, odds = self.model, self.settings.shape, self._log_odds(field, coefficients)
        # Written as two negative terms, so that large counts lose no digits.
        shared = np.log1p(np.exp(-np.abs(odds)))
        fit = model.counts @ (shared - np.minimum(odds, 0)) + shape * (shared + np.maximum(odds, 0)).sum()
        penalty = field @ (self.prior.precision @ field)
        penalty += model.coefficient_precision @ (coefficients - model.coefficient_mean) ** 2
        return float(fit + penalty / 2)

    def _solve(self, on_field: Array, on_coefficients: Array) -> tuple[Array, Array]:
        """Apply the posterior covariance."""
        coefficients = np.linalg.solve(self.schur, on_coefficients - self.coupling.T @ on_field)
        return banded.solve(self.factor, on_field) - self.coupling @ coefficients, coefficients

    def _linearise(self, odds: Array) -> None:
        model, mesh, shape = self.model, self.model.mesh, self.settings.shape
        ratio = np.exp(np.clip(odds, -300, 300))
        self.mean = shape * ratio
        self.pooled = 1 / (1 + ratio)  # The weight of the surface against the cell's own count.
        self.score = (model.counts - self.mean) * self.pooled
        self.weights = (model.counts + shape) * ratio * self.pooled**2
        self.factor = banded.factor(mesh.posterior_band(self.prior, self.weights * self.scale**2))
        weighted = self.weights[:, None] * self.design
        cross = mesh.bases.T @ (self.scale[:, None] * weighted)
        self.coupling = banded.solve(self.factor, cross)
        self.schur = self.design.T @ weighted + np.diag(model.coefficient_precision) - cross.T @ self.coupling

    def _newton(self, field: Array, coefficients: Array) -> Step[None]:
        model = self.model
        self._linearise(self._log_odds(field, coefficients))
        on_field = model.mesh.bases.T @ (self.scale * self.score) - self.prior.precision @ field
        pull = model.coefficient_precision * (coefficients - model.coefficient_mean)
        on_coefficients = self.design.T @ self.score - pull
        move = self._solve(on_field, on_coefficients)
        return Step(move, float(on_field @ move[0] + on_coefficients @ move[1]) / 2, None)

    def even_variance(self) -> Array:
        """The variance without its dip between knots, which would show as stripes in the map."""
        return self.variance - self.local_variance + self.scale**2 * (self.model.mesh.bases @ self.band[0])

    def log_evidence(self) -> float:
        """log p(counts | settings), with a density of 1 for the intercept."""
        model = self.model
        constant = -model.repeats @ (betaln(model.values, self.settings.shape) + np.log(model.values))
        volume = self.prior.log_determinant - 2 * np.log(self.factor[0]).sum()
        volume += np.log(2 * np.pi) - np.linalg.slogdet(self.schur)[1]
        return float(constant + volume / 2 - self.height)

    def gradient(self) -> Array:
        """The derivative of the log evidence by the log of each setting, allowing for the mode's movement."""
        model, mesh, shape = self.model, self.model.mesh, self.settings.shape
        counts, weights, pooled = model.counts, self.weights, self.pooled
        # The determinant depends on the mode through the weights. One solve carries that to each setting.
        skew = -weights * (2 * pooled - 1) * self.variance / 2
        field_echo, echo = self._solve(mesh.bases.T @ (self.scale * skew), self.design.T @ skew)
        cell_echo = self._predictor(field_echo, echo)
        pressure = self.score + skew - weights * cell_echo

        by_scale = self.scale * (
            pressure * (mesh.bases @ self.field) + self.score * (mesh.bases @ field_echo)
        )
        by_scale -= weights * (self.local_variance - (self.absorbed * self.with_coefficients).sum(1))

        by_falloff = pressure * self.coefficients[1] + self.score * echo[1]
        by_falloff -= weights * self.with_coefficients[:, 1]

        slope = self.prior.precision_slope
        trace = (
            mesh.trace(self.band, slope) + (self.coupling @ self.covariance * (slope @ self.coupling)).sum()
        )
        by_reach = (self.prior.log_determinant_slope - trace) / 2
        by_reach -= (self.field / 2 + field_echo) @ (slope @ self.field)

        by_shape = shape * model.repeats @ (digamma(model.values + shape) - digamma(shape))
        by_shape -= (shape * np.log1p(self.mean / shape) + self.score).sum()
        by_shape += (cell_echo * self.score) @ (1 - pooled)
        by_shape -= (self.variance * weights) @ (1 + shape / (shape + counts) - 2 * pooled) / 2
        by_settings = Settings(
            amplitude=by_scale.sum(),
            reach=by_reach,
            shape=by_shape,
            core=by_falloff @ np.expm1(-2 * self.design[:, 1]),
            taper=-self.settings.taper * (by_scale @ model.remoteness),
        )
        return np.array(by_settings)


def choose_settings(model: Model) -> tuple[Settings, float, bool]:
    """The most probable settings, their log evidence, and whether the search converged."""
    # The first step of the search is the gradient itself, which grows with the amount of data.
    stride = model.spread / (1 + model.repeats.sum()) ** 0.25

    def cost(position: Array) -> tuple[float, Array]:
        laplace = Laplace(model, Settings(*np.exp(model.centre + stride * position)))
        deviation = stride * position / model.spread
        gradient = deviation / model.spread - laplace.gradient()
        return deviation @ deviation / 2 - laplace.log_evidence(), stride * gradient

    limits = [(-limit, limit) for limit in 6 * model.spread / stride]
    options = {"gtol": 0.02, "ftol": 1e-7, "maxfun": 150}
    found = minimize(cost, np.zeros(5), jac=True, method="L-BFGS-B", bounds=limits, options=options)
    deviation = stride * found.x / model.spread
    settings = Settings(*np.exp(model.centre + stride * found.x).tolist())
    return settings, deviation @ deviation / 2 - found.fun, bool(found.success or abs(found.jac).max() < 0.5)


def fit_surface(cells: Cells, counts: Array) -> Surface:
    """Fit the model. The counts are whole, and at least one is positive."""
    model = Model(cells, counts)
    settings, log_evidence, converged = choose_settings(model)
    # exp(mode + variance / 2) overstates empty cells, whose posterior is skewed. Refitting with half
    # the variance as an offset leads to the variational mean, which adds up to the events seen.
    laplace, shift = Laplace(model, settings), np.zeros(len(counts))
    for _ in range(30):
        change = laplace.even_variance() / 2 - shift
        shift, before = shift + 0.7 * change, laplace.mean
        laplace = Laplace(model, settings, shift)
        if (np.abs(laplace.mean - before) <= 0.02 * before + 1e-3 * counts.mean()).all():
            break
    given_neighbours = model.mesh.bases @ (1 / laplace.prior.precision.diagonal())
    return Surface(
        mean=laplace.mean * laplace.pooled * (1 + counts / settings.shape),
        log_variance=laplace.pooled**2 * laplace.even_variance() + polygamma(1, settings.shape + counts),
        trend=cells.log_area + laplace.design @ laplace.coefficients,
        roughness=laplace.scale**2 * given_neighbours + polygamma(1, settings.shape),
        coefficients=laplace.coefficients,
        covariance=laplace.covariance,
        settings=settings,
        log_evidence=log_evidence,
        converged=converged and laplace.converged,
    )
