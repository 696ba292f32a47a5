"""What a solver is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structdca.engine.designs.base import Design
from structdca.engine.model.candidates import Constraint, FeatureSets
from structdca.engine.model.priors import DCPrior


@dataclass(frozen=True)
class Noise:
    """How the misfit yᵀC⁻¹y enters the loss: σ² is integrated out, or is `known`.

    `shape` is c = a0 + n/2, with n less the unpenalised terms, and `rate` is b0.
    """

    shape: float
    rate: float
    known: float | None = None

    def loss(self, log_det: float, misfit: float) -> float:
        if self.known is not None:
            return float(log_det + misfit / self.known) / 2
        return float(log_det / 2 + self.shape * np.log(self.rate + misfit / 2))

    def weight(self, misfit: float) -> float:
        """w, the posterior mean of 1/σ²."""
        return self.shape / (self.rate + misfit / 2) if self.known is None else 1 / self.known


# The noise in another family's Gaussian approximation.
UNIT_NOISE = Noise(0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Problem:
    """A Gaussian regression on the working scale, with no intercept or covariates left in it.

    Tall data arrives compressed to p rows, and `leftover` is then the part of yᵀy outside them.
    """

    design: Design
    response: np.ndarray
    noise: Noise
    leftover: float = 0.0

    @property
    def usable(self) -> np.ndarray:
        """False for columns of zeros, which is what a constant column has become."""
        return self.design.squares > 0

    @property
    def total_squares(self) -> float:
        return float(self.response @ self.response) + self.leftover


class Moments(NamedTuple):
    """G, h, the misfit and log det C₀, for some features under the background alone."""

    cross: np.ndarray
    score: np.ndarray
    misfit: float
    log_det: float


def ignore_progress(iteration: int, objective: float) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Settings:
    """The prior and the solver's options. Bounds and starts are variances, v = 1/d.

    `background_variance` is 1/b and `max_variance` is 1/a. Under the default model b is learned, and
    `max_background` is the most that the background may have while it judges a selection.
    `is_priced` marks the sparse prior, under which each selected candidate pays a price.
    `singles` is the number of adjacent columns that compete with the sets as one feature, or 0 if none do.
    `tol` and `max_iter` are None where the solver is to use its own.
    """

    background_variance: float
    max_variance: float
    solver: str = "auto"
    is_priced: bool = False
    max_background: float | None = None
    prior: DCPrior | None = None
    constraint: Constraint | None = None
    sets: FeatureSets | None = None
    ordered: bool = False
    start: np.ndarray | None = None
    start_set_variances: np.ndarray | None = None
    tol: float | None = None
    max_iter: int | None = None
    explore_every: int | None = None
    report: Callable[[int, float], None] = ignore_progress
    singles: int = 0
    n_samples: float = 0.0

    @property
    def is_default(self) -> bool:
        """The sparse prior, with no bounds given."""
        return self.max_background is not None

    @property
    def prior_name(self) -> str:
        return "sparse" if self.is_priced else "flat" if self.prior is None else repr(self.prior)

    def by_set(self, places: np.ndarray, values: np.ndarray, fill: float = 0.0) -> np.ndarray | None:
        """The leading candidates' values, put at their `places` among the user's sets."""
        if self.sets is None:
            return None
        placed = np.full(len(self.sets), fill)
        placed[places] = values[: len(places)]
        return placed


@dataclass(frozen=True, eq=False)
class Statistics:
    """The marginal likelihood and its per-feature statistics, at one vector of variances.

    `information` is S = diag(XᵀC⁻¹X), `score` is Q = XᵀC⁻¹y, and `posterior_variance` is over σ².
    """

    variances: np.ndarray
    log_det: float
    misfit: float
    information: np.ndarray
    score: np.ndarray
    posterior_variance: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.variances * self.score

    def second_moment(self, noise: Noise) -> np.ndarray:
        """u = Σ_jj + w θ², whose reciprocal is the DC step."""
        return self.posterior_variance + noise.weight(self.misfit) * self.mean**2

    @property
    def dimension(self) -> float:
        """The effective number of coefficients."""
        return float(np.sum(1 - self.posterior_variance / self.variances))

    def gradient(self, noise: Noise) -> np.ndarray:
        """∂f/∂v."""
        return (self.information - noise.weight(self.misfit) * self.score**2) / 2


@dataclass(frozen=True, eq=False)
class Solution:
    """Where a solver stopped.

    `history` holds the objective at the start and after each iteration, and includes `penalty`.
    `residual` is the paper's λ, and `remaining_gain` the most that one more step would lower the objective.
    `set_variances` is each group's or set's variance above the background. `estimated` names inexact figures.
    `prices` is the evidence that a candidate needed, and then that which a single feature needed beside sets.
    `feature_factors` and `set_factors` hold the log Bayes factors that the search found, or NaN.
    """

    statistics: Statistics
    background_variance: float
    history: np.ndarray
    converged: bool
    residual: float
    remaining_gain: float
    penalty: float = 0.0
    set_variances: np.ndarray | None = None
    estimated: tuple[str, ...] = ()
    prices: tuple[float, ...] = ()
    feature_factors: np.ndarray | None = None
    set_factors: np.ndarray | None = None

    @property
    def selected(self) -> np.ndarray:
        return self.statistics.variances > self.background_variance
