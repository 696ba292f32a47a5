"""The figures that a `Fit` holds, in the units and with the labels of its input."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from structdca.engine.designs import on_own_backend
from structdca.engine.estimate import Estimate, stack_sets
from structdca.engine.posterior import Posterior, coordinate_gains, signal_ratio, single_variances
from structdca.inputs.matrix import Samples
from structdca.labels import Features
from structdca.results import goodness

if TYPE_CHECKING:
    from structdca._types import Labelled
    from structdca.constraints import BoundStructure


@on_own_backend(lambda fit: fit.estimate.problem.design.backend)
@dataclass(frozen=True, eq=False, repr=False)
class FitAttributes:
    estimate: Estimate
    features: Features
    samples: Samples
    covariates: Features = field(default_factory=lambda: Features(0))
    structure: BoundStructure | None = None
    classes: list[Hashable] | None = None
    has_offset: bool = False
    notes: tuple[str, ...] = ()

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self.estimate)

    @property
    def _width(self) -> int:
        """How many of the engine's columns each feature has: 1, unless there are several classes."""
        return len(self.estimate.solution.selected) // self.features.count

    @property
    def _selected(self) -> np.ndarray:
        return (self.estimate.solution.selected & self.estimate.problem.usable)[:: self._width]

    @property
    def _strengths(self) -> np.ndarray:
        """The sum of squares of each feature's part of the predictor."""
        squares = self.estimate.solution.statistics.mean**2 * self.estimate.problem.design.squares
        return squares.reshape(-1, self._width).sum(axis=1)

    @property
    def _reports_intercept(self) -> bool:
        """A Cox fit's intercept only centres its predictor."""
        return self.estimate.intercept and self.family != "cox"

    @property
    def family(self) -> str:
        """The name of the response's family, such as "gaussian"."""
        return self.estimate.family

    @property
    def coef(self) -> Labelled:
        """The posterior mean of each coefficient. An unselected feature keeps the background's small one."""
        return self.features.wrap(self._posterior.coefficients.copy(), "coef")

    @property
    def std_error(self) -> Labelled:
        """The scale of each coefficient's Student-t posterior, given the fitted precisions."""
        return self.features.wrap(self._posterior.errors, "std_error")

    @property
    def intercept(self) -> float:
        """The posterior mean of the intercept, or 0 if the fit has none."""
        return float(self._posterior.fixed_coefficients[0]) if self.estimate.intercept else 0.0

    @property
    def covariate_coef(self) -> Labelled:
        """The posterior mean of each covariate's coefficient."""
        return self.covariates.wrap(
            self._posterior.fixed_coefficients[int(self.estimate.intercept) :].copy(), "coef"
        )

    @property
    def noise_variance(self) -> float:
        """σ² for a row of weight 1. It is 1 for the families other than the Gaussian."""
        return float(self._posterior.noise_variance)

    @property
    def precision(self) -> Labelled:
        """d, on the working scale. It equals `bounds[1]` for a feature that is not selected."""
        lowest, highest = self.bounds
        precisions = np.clip(1 / self.estimate.solution.statistics.variances[:: self._width], lowest, highest)
        return self.features.wrap(np.where(self._selected, precisions, highest), "precision")

    @property
    def bounds(self) -> tuple[float, float]:
        """The box (a, b) on the precisions, with b as learned under the sparse prior."""
        lowest, highest = self.estimate.bounds
        return float(lowest), float(highest)

    @property
    def selected(self) -> Labelled:
        """True where the precision has left its upper bound."""
        return self.features.wrap(self._selected, "selected")

    @property
    def selected_groups(self) -> list[Hashable]:
        """The names of the selected groups or sets. Under an order, those with any selected member."""
        if self.structure is None or self.structure.sets is None:
            return []
        sets, own = self.structure.sets, self.estimate.solution.set_variances
        chosen = (
            np.logical_or.reduceat(self._selected[sets.members], sets.starts[:-1]) if own is None else own > 0
        )
        return [self.structure.set_names[index] for index in np.flatnonzero(chosen).tolist()]

    @property
    def _singles(self) -> np.ndarray:
        """The positions of the features that are selected by themselves, strongest first."""
        structure, solution, width = self.structure, self.estimate.solution, self._width
        if structure is None or structure.sets is None or not structure.singles:
            return np.empty(0, int)
        alone = single_variances(solution, stack_sets(structure.sets, self.features.count, width))[::width]
        chosen = np.flatnonzero(self._selected & (alone > 0))
        return chosen[np.argsort(-self._strengths[chosen], kind="stable")]

    @property
    def selected_singles(self) -> list[Hashable]:
        """The features that are selected by themselves beside overlapping sets, strongest first."""
        return self.features.index[self._singles].tolist()

    def _log_bayes_factors(self) -> np.ndarray:
        solution, noise = self.estimate.solution, self.estimate.problem.noise
        least, exact = solution.background_variance, solution.feature_factors
        factors = coordinate_gains(solution.statistics, noise, least, 1 / self.bounds[0], least)
        return factors if exact is None else np.where(np.isnan(exact), factors, exact)

    @property
    def price(self) -> float | None:
        """The `evidence` that a feature, or under a structure a set, needed. None without a sparse prior."""
        prices = self.estimate.solution.prices
        return prices[0] if prices and self.estimate.prior == "sparse" else None

    @property
    def evidence(self) -> Labelled:
        """The log Bayes factor for freeing each feature from the background, with the others as fitted."""
        return self.features.wrap(self._log_bayes_factors(), "evidence")

    @property
    def diverges(self) -> Labelled:
        """The paper's Theorem 1: true where the loss falls all the way as that precision grows."""
        ratio = signal_ratio(self.estimate.solution.statistics, self.estimate.problem.noise)
        return self.features.wrap(ratio < 1, "diverges")

    @property
    def loss(self) -> float:
        """The objective that was minimised: the negative log marginal likelihood, plus `penalty`."""
        return float(self.estimate.solution.history[-1])

    @property
    def penalty(self) -> float:
        """The prior's part of `loss`. It is 0 under the flat prior."""
        return float(self.estimate.solution.penalty)

    @property
    def history(self) -> np.ndarray:
        """The objective at the start and after each iteration."""
        return self.estimate.solution.history.copy()

    @property
    def n_iter(self) -> int:
        """How many iterations the solver took."""
        return len(self.estimate.solution.history) - 1

    @property
    def converged(self) -> bool:
        """Whether the solver met its stopping rule."""
        return bool(self.estimate.solution.converged)

    @property
    def residual(self) -> float:
        """The paper's optimality residual λ. It is tiny long before convergence: see `remaining_gain`."""
        return float(self.estimate.solution.residual)

    @property
    def optimality(self) -> float:
        """Another name for `residual`, which is easily taken for `residuals`."""
        return self.residual

    @property
    def effective_df(self) -> float:
        """The effective number of coefficients, with the intercept and covariates."""
        posterior = self._posterior
        used = posterior.shares @ [part.statistics.dimension for part in posterior.parts]
        return float(used) + len(posterior.fixed_coefficients)

    @property
    def remaining_gain(self) -> float:
        """How far one more step could lower the objective."""
        return float(self.estimate.solution.remaining_gain)

    @property
    def estimated(self) -> tuple[str, ...]:
        """The figures that are randomised estimates. It is empty unless conjugate gradients were used."""
        return self.estimate.solution.estimated

    @property
    def background_share(self) -> float:
        """The share of y's variation, in the training data, that the unselected features explain together."""
        return self.estimate.background_share

    def _fitted(self) -> np.ndarray:
        goodness.require_rows(self.estimate)
        return self._posterior.mean_response(np.array([part.predictor for part in self._posterior.parts]))

    @property
    def fitted(self) -> Labelled:
        """The fitted mean of each training row."""
        return self.samples.wrap(self._fitted(), "fitted")

    @property
    def residuals(self) -> Labelled:
        """y less its fitted mean. For the Cox family, the martingale residuals."""
        is_cox = self.family == "cox"
        residuals = goodness.residuals(self.estimate) if is_cox else self.estimate.response - self._fitted()
        return self.samples.wrap(residuals, "residuals")

    @property
    def dispersion(self) -> float | None:
        """α in a negative binomial's variance μ + αμ², which is 1/θ in MASS. None for the other families."""
        return None if self.estimate.likelihood is None else self.estimate.likelihood.dispersion

    @property
    def log_likelihood(self) -> float:
        """Of the training rows, at the fitted coefficients. For the Cox family, the partial one."""
        return goodness.log_likelihood(self.estimate, self.noise_variance)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood's shortfall from a perfect fit. For a Gaussian y, the sum of squares."""
        return goodness.deviance(self.estimate)
