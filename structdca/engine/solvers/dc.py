"""The paper's solvers: the DC algorithm with either projection, EM, and projected gradient descent."""

from collections.abc import Callable

import numpy as np

from structdca.engine.covariance.factored import Form, factor
from structdca.engine.model.gains import coordinate_gains, residual_norm
from structdca.engine.model.priors import DCPrior, check_prior
from structdca.engine.model.problem import Problem, Settings, Solution, Statistics

# The paper's stopping rule, and its count of precisions that an exploration moves.
PAPER_TOLERANCE = 1e-5
_MOST_EXPLORED = 20
_MAX_ITERATIONS = 10_000


class _Iteration:
    """Each `*_step` method goes from the statistics at one point to the factored next point."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.noise_variance: float | None = None

    def at(self, variances: np.ndarray) -> Form:
        return factor(
            self.problem, np.clip(variances, self.settings.background_variance, self.settings.max_variance)
        )

    def penalty(self, variances: np.ndarray) -> float:
        prior = self.settings.prior
        return 0.0 if prior is None else float(np.sum(prior.penalty(1 / variances)))

    def objective(self, point: Form | Statistics) -> float:
        return self.problem.noise.loss(point.log_det, point.misfit) + self.penalty(point.variances)

    def pool(self, variances: np.ndarray) -> np.ndarray:
        constraint = self.settings.constraint
        if constraint is not None:
            return constraint.pool(variances)
        return np.where(self.problem.usable, variances, self.settings.background_variance)

    def project(self, precisions: np.ndarray) -> np.ndarray:
        constraint = self.settings.constraint
        return precisions if constraint is None else constraint.project(precisions)

    def gradient(self, statistics: Statistics) -> np.ndarray:
        gradient, prior = statistics.gradient(self.problem.noise), self.settings.prior
        if prior is None:
            return gradient
        precisions = 1 / statistics.variances
        return gradient - (prior.convex_slope(precisions) + prior.concave_slope(precisions)) * precisions**2

    def dca_step(self, statistics: Statistics) -> Form:
        moment, prior = statistics.second_moment(self.problem.noise), self.settings.prior
        if prior is None:
            return self.at(self.pool(moment))
        slope = self.pool(moment + 2 * prior.concave_slope(1 / statistics.variances))
        variances = _balance(prior, slope, self.settings.background_variance, self.settings.max_variance)
        return self.at(self.pool(variances) if self.settings.constraint is None else variances)

    def euclidean_step(self, statistics: Statistics) -> Form:
        return self.at(1 / self.project(1 / statistics.second_moment(self.problem.noise)))

    def em_step(self, statistics: Statistics) -> Form:
        """Tipping's EM, which carries a point estimate of σ² where DC integrates it out."""
        noise, variances = self.problem.noise, statistics.variances
        if noise.known is not None:
            return self.dca_step(statistics)
        previous = self.noise_variance or 1 / noise.weight(statistics.misfit)
        squares = (
            statistics.misfit
            - statistics.mean @ statistics.score
            + previous * (variances @ statistics.information)
        )
        self.noise_variance = (noise.rate + squares / 2) / noise.shape
        proposal = self.at(
            self.pool((previous * statistics.posterior_variance + statistics.mean**2) / self.noise_variance)
        )
        if self.objective(proposal) <= self.objective(statistics):
            return proposal
        # The box is on d = σ²α, so a change of σ² can push against it and raise the loss.
        self.noise_variance = None
        return self.dca_step(statistics)

    def pgd_step(self, statistics: Statistics) -> Form:
        """A unit step on log d, halved only if the loss would rise."""
        direction = self.gradient(statistics) * statistics.variances
        log_precisions = -np.log(statistics.variances)
        for halvings in range(40):
            moved = np.clip(log_precisions + direction / 2**halvings, -300, 300)
            lift = 1 - moved.min()
            proposal = self.at(np.exp(lift - self.project(moved + lift)))
            if self.objective(proposal) <= self.objective(statistics):
                return proposal
        return self.at(statistics.variances)

    def explore(self, point: Form) -> Form:
        """Send the 20 largest precisions above b/10 to b, and keep that if the loss falls."""
        background_variance, variances = self.settings.background_variance, point.variances.copy()
        near = np.flatnonzero((variances > background_variance) & (variances <= 10 * background_variance))
        if not len(near):
            return point
        variances[near[np.argsort(variances[near], kind="stable")[:_MOST_EXPLORED]]] = background_variance
        proposal = self.at(self.pool(variances))
        return proposal if self.objective(proposal) < self.objective(point) else point


def _balance(
    prior: DCPrior, slope: np.ndarray, background_variance: float, max_variance: float
) -> np.ndarray:
    """Minimise −log d + slope·d + 2·convex(d) by bisection on log v, and return v."""
    low, high = np.full_like(slope, background_variance), np.full_like(slope, max_variance)
    for _ in range(50):
        middle = np.sqrt(low * high)
        too_small = middle < slope + 2 * prior.convex_slope(1 / middle)
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return np.where(high == max_variance, max_variance, low)


STEPS: dict[str, Callable[[_Iteration, Statistics], Form]] = {
    "dca": _Iteration.dca_step,
    "dca-euclidean": _Iteration.euclidean_step,
    "em": _Iteration.em_step,
    "pgd": _Iteration.pgd_step,
}


def solve_reference(problem: Problem, settings: Settings) -> Solution:
    """Iterate from D = I until the relative change in the loss is under `tol` twice running."""
    iteration, step = _Iteration(problem, settings), STEPS[settings.solver]
    if settings.prior is not None:
        check_prior(
            settings.prior,
            1 / settings.max_variance,
            1 / settings.background_variance,
            problem.design.shape[1],
        )
    tolerance = PAPER_TOLERANCE if settings.tol is None else settings.tol
    start = np.ones(problem.design.shape[1]) if settings.start is None else settings.start
    statistics = iteration.at(iteration.pool(start)).statistics()
    history, quiet = [iteration.objective(statistics)], 0
    while quiet < 2 and len(history) <= (settings.max_iter or _MAX_ITERATIONS):
        point = step(iteration, statistics)
        if settings.explore_every and len(history) % settings.explore_every == 0:
            point = iteration.explore(point)
        statistics = point.statistics()
        history.append(iteration.objective(statistics))
        quiet = quiet + 1 if abs(history[-1] - history[-2]) <= tolerance * abs(history[-2]) else 0
        settings.report(len(history) - 1, history[-1])

    variances, box = statistics.variances, (settings.background_variance, settings.max_variance)
    if settings.constraint is None and settings.prior is None:
        gain = coordinate_gains(statistics, problem.noise, *box, origin=variances).max()
    else:
        gain = max(history[-1] - iteration.objective(iteration.dca_step(statistics)), 0)
    residual = residual_norm(variances, iteration.gradient(statistics), *box, settings.constraint)
    return Solution(
        statistics,
        settings.background_variance,
        np.array(history),
        quiet >= 2,
        residual,
        float(gain),
        iteration.penalty(variances),
    )
