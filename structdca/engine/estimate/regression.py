"""One fit from start to finish, on plain arrays: scale, choose the bounds, solve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structdca.engine.covariance.factored import NEGLIGIBLE, is_negligible
from structdca.engine.estimate.explanations import Explanation, explain_gaussian, explain_glm
from structdca.engine.inference import Tests
from structdca.engine.laplace import Laplace
from structdca.engine.model.likelihoods import FAMILIES, Likelihood
from structdca.engine.model.problem import Problem, Settings, Solution
from structdca.engine.prepare import Data, Preparation, Scaling, prepare
from structdca.engine.solvers.choose import solve_with_parts
from structdca.engine.solvers.glm import solve_glm

PAPER_BOUNDS = (1e-4, 1e4)
# The paper's a0 = b0 = 1 would keep the noise high where a few features fit y closely. This is nearly flat.
SPARSE_NOISE_PRIOR = 0.01


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The choices that depend on the data's scale. None asks for the prior's default."""

    settings: Settings
    family: str = "gaussian"
    standardize: bool = True
    bounds: tuple[float, float] | None = None
    a0: float | None = None
    b0: float | None = None
    noise_variance: float | None = None
    marginal_start: bool = False
    likelihood: Likelihood | None = None

    @property
    def is_default(self) -> bool:
        return self.settings.is_priced and self.bounds is None

    def prepare(self, data: Data) -> Preparation:
        return prepare(data, self.standardize, is_lazy=self.is_default)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solved problem, with what it takes to return to the user's units.

    For the binomial and Poisson families, `problem` is the Gaussian approximation at the mode.
    `predictor` is the linear predictor at the training rows, offset included.
    `bounds` is (a, b), with b as learned.
    `weights` is each row's noise precision, and None where that is 1 throughout, as for frequency weights.
    `row_weights` multiply the rows' log-likelihoods. `likelihood` is None for the Gaussian family.
    `solution` is the selection. Under the default model, `explanations` predict, and the first gives `tests`.
    `data` has the standardised rows of a fit of another family, since each selection has its own mode.
    """

    problem: Problem
    scaling: Scaling
    solution: Solution
    family: str
    prior: str
    solver: str
    bounds: tuple[float, float]
    intercept: bool
    response: np.ndarray
    predictor: np.ndarray
    n_samples: float
    background_share: float
    weights: np.ndarray | None = None
    likelihood: Likelihood | None = None
    frequencies: np.ndarray | None = None
    explanations: tuple[Explanation, ...] = ()
    tests: Tests | None = None
    data: Data | None = None

    @cached_property
    def null_problem(self) -> Problem | None:
        """The Gaussian approximation where the unpenalised columns alone are fitted, if there is `data`."""
        if self.data is None or self.likelihood is None or not self.data.design.has_data:
            return None
        laplace = Laplace(self.data, self.likelihood)
        return laplace.linearise(laplace.null_predictor()).factorable(self.solution.background_variance)

    @property
    def row_weights(self) -> np.ndarray:
        given = self.frequencies if self.weights is None else self.weights
        return np.ones(len(self.predictor)) if given is None else given


def estimate(data: Data, options: FitOptions, preparation: Preparation | None = None) -> Estimate:
    """`preparation` may come from another response to the same design, weights and covariates."""
    preparation = preparation or options.prepare(data)
    data, likelihood, standardised = replace(data, design=preparation.data.design), None, None
    if options.family == "gaussian":
        problem, scaling = _gaussian_problem(preparation, data, options)
        settings = _settings_for(problem, options, data.n_samples)
        solution, parts = solve_with_parts(problem, settings)
        explanations, tests = (
            explain_gaussian(parts, preparation, scaling, data.offset) if parts else ((), None)
        )
        predictor = (
            None if parts else preparation.linear_predictor(scaling, solution.statistics.mean) + data.offset
        )
    else:
        laplace = Laplace(data, options.likelihood or FAMILIES[options.family](), preparation)
        laplace = laplace.with_nuisance(null := laplace.null_predictor(), 0.0)
        local = laplace.linearise(null)
        settings = _settings_for(local.problem, options, data.n_samples)
        laplace, local, solution, parts, standardised = solve_glm(laplace, local, settings)
        problem, scaling, likelihood = local.problem, local.scaling, laplace.likelihood
        explanations, tests = explain_glm(parts, laplace) if parts else ((), None)
        predictor = None if parts else laplace.predictor(local, solution.statistics.mean)
    if predictor is None:
        predictor = np.sum([each.share * each.predictor for each in explanations], axis=0)
    posteriors = [each.statistics for each in explanations] or [solution.statistics]
    is_exact = all(is_negligible(problem.design, each.variances.min()) for each in posteriors)
    return Estimate(
        problem,
        scaling,
        replace(solution, estimated=(data.design if is_exact else problem.design).estimated),
        options.family,
        settings.prior_name,
        settings.solver,
        options.bounds or (1 / settings.max_variance, 1 / solution.background_variance),
        data.intercept,
        data.response,
        predictor,
        data.n_samples,
        0.0 if is_exact else background_share(problem, posteriors[0].mean, solution.selected),
        _precision_weights(data),
        likelihood,
        data.weights if _precision_weights(data) is None and (data.weights != 1).any() else None,
        explanations,
        tests,
        standardised,
    )


def _precision_weights(data: Data) -> np.ndarray | None:
    # Frequencies add to the count of samples, and precisions do not.
    are_precisions = data.n_samples == np.count_nonzero(data.weights)
    return data.weights if are_precisions and (data.weights != 1).any() else None


def _gaussian_problem(preparation: Preparation, data: Data, options: FitOptions) -> tuple[Problem, Scaling]:
    default = SPARSE_NOISE_PRIOR if options.settings.is_priced else 1.0
    problem, scaling = preparation.problem(
        data.response - data.offset,
        standardize=options.standardize,
        a0=default if options.a0 is None else options.a0,
        b0=default if options.b0 is None else options.b0,
        noise_variance=options.noise_variance,
    )
    if (
        options.settings.is_priced
        and options.b0 is None
        and not options.standardize
        and problem.total_squares
    ):
        rate = default * problem.total_squares / data.n_samples
        problem = replace(problem, noise=replace(problem.noise, rate=rate))
    return problem, scaling


def _settings_for(problem: Problem, options: FitOptions, n_samples: float) -> Settings:
    settings, squares = replace(options.settings, n_samples=n_samples), problem.design.squares
    if not options.is_default:
        lowest, highest = options.bounds or PAPER_BOUNDS
        settings = replace(settings, background_variance=1 / highest, max_variance=1 / lowest)
    else:
        # With b at least a column's sum of squares, the background cannot swallow an effect that shows alone.
        total = squares.sum() or 1.0
        cap = max(int(np.count_nonzero(squares)), 1) / total
        settings = replace(
            settings,
            background_variance=NEGLIGIBLE / total,
            max_background=cap,
            max_variance=1e8 * n_samples * cap,
        )
    if options.marginal_start:
        slopes = problem.design.rmatmul(problem.response) / np.where(squares > 0, squares, 1.0)
        settings = replace(
            settings, start=np.clip(slopes**2, settings.background_variance, settings.max_variance)
        )
    return settings


def background_share(problem: Problem, mean: np.ndarray, selected: np.ndarray) -> float:
    """The fall in the residual sum of squares that the unselected features bring, as a share of the total."""
    parts = problem.design.matmul(np.column_stack([mean * selected, mean]))
    without, with_background = ((problem.response[:, None] - parts) ** 2).sum(axis=0)
    total = problem.total_squares
    return float(np.clip((without - with_background) / total, 0, 1)) if total else 0.0
