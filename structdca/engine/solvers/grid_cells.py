"""The identity design where no direct solution exists: counts, and unions of sets.

The loss is a sum over cells once one shared number is fixed: σ² for measurements, and for counts the
intercept. Each solver here lowers it over the variances and that number in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy.special import gammaln, wrightomega

from structdca.engine.covariance.diagonal import IdentityDesign, IdentityForm
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.gains import residual_norm
from structdca.engine.model.problem import Noise, Problem, Settings, Solution

# Relative, since the loss grows with the cells. It lies just above the rounding of their sum.
_TOLERANCE = 1e-10
_MAX_ITERATIONS = 500
_GOLDEN = (np.sqrt(5) - 1) / 2


class Cells(Protocol):
    def losses(self, variances: np.ndarray, cells: Any = ...) -> np.ndarray:
        """Some cells' shares of the loss, with the shared number held."""

    def refit(self, variances: np.ndarray) -> float:
        """Move the shared number to its best value, and return the whole loss."""

    def gradient(self, variances: np.ndarray) -> np.ndarray:
        """The loss's derivative in each variance."""

    def working_problem(self, variances: np.ndarray) -> Problem:
        """The Gaussian problem that has this posterior."""


class Measurements:
    """y ~ N(θ, σ²), with θ ~ N(0, σ² v)."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.squares, self.weight = problem, problem.response**2, 1.0

    def losses(self, variances: np.ndarray, cells: Any = ...) -> np.ndarray:
        return (np.log1p(variances) + self.weight * self.squares[cells] / (1 + variances)) / 2

    def refit(self, variances: np.ndarray) -> float:
        form = IdentityForm(self.problem, variances)
        self.weight = self.problem.noise.weight(form.misfit)
        return form.loss

    def gradient(self, variances: np.ndarray) -> np.ndarray:
        return IdentityForm(self.problem, variances).statistics().gradient(self.problem.noise)

    def working_problem(self, variances: np.ndarray) -> Problem:
        return self.problem


class Counts:
    """y ~ Poisson(exp(intercept + offset + θ)), with θ ~ N(0, v) integrated out by Laplace's method."""

    def __init__(self, counts: np.ndarray, offset: np.ndarray) -> None:
        self.counts, self.offset = counts, offset
        self.intercept = float(np.log(counts.sum()) - np.logaddexp.reduce(offset))
        self._log_factorials = gammaln(counts + 1)

    def mode(self, variances: np.ndarray, cells: Any = ...) -> tuple[np.ndarray, np.ndarray]:
        """θ and the rate where θ/v = y − rate, which Wright's ω solves."""
        prior, pull = self.intercept + self.offset[cells], variances * self.counts[cells]
        scaled_variance = wrightomega(np.log(variances) + prior + pull)
        rate = np.maximum(scaled_variance / variances, 1e-300)
        # Each form of θ cancels where the other does not.
        return np.where(scaled_variance < 1, pull - scaled_variance, np.log(rate) - prior), rate

    def losses(self, variances: np.ndarray, cells: Any = ...) -> np.ndarray:
        effect, rate = self.mode(variances, cells)
        misfit = rate - self.counts[cells] * np.log(rate) + self._log_factorials[cells]
        return misfit + (effect**2 / variances + np.log1p(variances * rate)) / 2

    def refit(self, variances: np.ndarray) -> float:
        for _ in range(100):
            effect, rate = self.mode(variances)
            kept = 1 / (1 + variances * rate)
            slope = np.sum(variances * rate * kept**2 / 2 - effect / variances)
            curvature = np.sum(rate * kept * (1 + variances * kept**2 * (kept - 0.5)))
            step = float(np.clip(-slope / max(curvature, np.sum(rate * kept) / 4), -1, 1))
            self.intercept += step
            if abs(step) < 1e-6:
                break
        return float(self.losses(variances).sum())

    def gradient(self, variances: np.ndarray) -> np.ndarray:
        effect, rate = self.mode(variances)
        kept = 1 / (1 + variances * rate)
        return (rate * kept * (1 + effect * kept) - (effect / variances) ** 2) / 2

    def working_problem(self, variances: np.ndarray) -> Problem:
        effect, rate = self.mode(variances)
        roots = np.sqrt(rate)
        design = IdentityDesign(len(rate), roots)
        return Problem(design, effect * (roots + 1 / (variances * roots)), Noise(len(rate) / 2, 0.0, 1.0))


def _iterate(settings: Settings, first: float, step: Callable[[], float]) -> tuple[np.ndarray, bool]:
    """Step until the objective stops falling, and return its history and whether it did."""
    history, tolerance = [first], _TOLERANCE if settings.tol is None else settings.tol
    while len(history) <= (settings.max_iter or _MAX_ITERATIONS):
        history.append(step())
        settings.report(len(history) - 1, history[-1])
        if history[-2] - history[-1] <= tolerance * max(abs(history[-1]), 1):
            return np.array(history), True
    return np.array(history), False


def _solution(
    cells: Cells, settings: Settings, variances: np.ndarray, history: np.ndarray, converged: bool
) -> Solution:
    statistics = IdentityForm(cells.working_problem(variances), variances).statistics()
    gradient = cells.gradient(variances)
    if settings.is_priced:  # The penalty holds a cell at the background, whatever its gradient.
        gradient = np.where(variances > settings.background_variance, gradient, 0)
    residual = residual_norm(
        variances, gradient, settings.background_variance, settings.max_variance, settings.constraint
    )
    return Solution(
        statistics,
        settings.background_variance,
        history,
        converged,
        residual,
        max(history[-2] - history[-1], 0),
    )


def solve_ordered_counts(cells: Counts, settings: Settings) -> Solution:
    """Fisher scoring on the variances, with each step projected onto the structure."""
    constraint, box = settings.constraint, (settings.background_variance, settings.max_variance)
    assert constraint is not None
    variances = np.clip(
        constraint.pool(np.ones(len(cells.counts)) if settings.start is None else settings.start), *box
    )
    loss = cells.refit(variances)

    def step() -> float:
        nonlocal variances, loss
        rate = cells.mode(variances)[1]
        weights = np.maximum((rate / (1 + variances * rate)) ** 2 / 2, 1e-100)
        direction = np.clip(constraint.pool(variances - cells.gradient(variances) / weights, weights), *box)
        intercept = cells.intercept
        for halvings in range(30):
            share = 0.5**halvings
            proposal = np.clip((1 - share) * variances + share * direction, *box)
            proposed = cells.refit(proposal)
            if proposed <= loss:
                variances, loss = proposal, proposed
                break
            cells.intercept = intercept
        return loss

    history, converged = _iterate(settings, loss, step)
    return _solution(cells, settings, variances, history, converged)


def solve_sets(cells: Cells, settings: Settings, size: int) -> Solution:
    """Minimise over v = background + Σ τ of the sets that hold a cell. With no sets, each cell is its own."""
    sets = settings.sets or FeatureSets(np.arange(size + 1), np.arange(size))
    price = float(np.log(len(sets))) if settings.is_priced else 0.0
    owner = np.repeat(np.arange(len(sets)), sets.sizes)
    batch = _disjoint_batches(sets, size)
    slabs = np.zeros(len(sets))

    def variances() -> np.ndarray:
        return np.minimum(
            settings.background_variance + np.bincount(sets.members, slabs[owner], size),
            settings.max_variance,
        )

    def step() -> float:
        for number in range(batch.max() + 1):
            chosen, listed = batch == number, batch[owner] == number
            current, slabs[chosen] = slabs[chosen], 0
            members, local = sets.members[listed], (np.cumsum(chosen) - 1)[owner[listed]]
            slabs[chosen] = _best_slabs(cells, members, local, variances()[members], current, price, settings)
        return cells.refit(variances()) + price * np.count_nonzero(slabs)

    history, converged = _iterate(settings, cells.refit(variances()), step)
    solution = _solution(cells, settings, variances(), history, converged)
    if settings.constraint is None and settings.sets is not None:
        gradient = np.bincount(owner, cells.gradient(variances())[sets.members])
        moving = (slabs > 0) & (slabs < 0.999 * settings.max_variance)
        solution = replace(solution, residual=float(np.linalg.norm((gradient * slabs**2)[moving])))
    set_variances = None if settings.sets is None else slabs
    return replace(solution, penalty=price * np.count_nonzero(slabs), set_variances=set_variances)


def _disjoint_batches(sets: FeatureSets, size: int) -> np.ndarray:
    """A number for each set, shared only by sets with no cell in common, which can then move together."""
    batch = np.zeros(len(sets), int)
    if np.bincount(sets.members).max() > 1:
        next_free = np.zeros(size, int)
        for index in range(len(sets)):
            batch[index] = next_free[sets[index]].max()
            next_free[sets[index]] = batch[index] + 1
    return batch


def _best_slabs(
    cells: Cells,
    members: np.ndarray,
    owner: np.ndarray,
    rest: np.ndarray,
    current: np.ndarray,
    price: float,
    settings: Settings,
) -> np.ndarray:
    """Each set's best τ with the others held: a scan of log τ, golden sections, then 0 if better."""

    def objective(slabs: np.ndarray) -> np.ndarray:
        losses = cells.losses(np.minimum(rest + slabs[owner], settings.max_variance), members)
        return np.bincount(owner, losses) + price * (slabs > 0)

    scan = np.linspace(np.log(min(1e-4, settings.max_variance / 10)), np.log(settings.max_variance), 10)
    best = np.argmin([objective(np.full(len(current), np.exp(power))) for power in scan], axis=0)
    near, far = scan[np.maximum(best - 1, 0)], scan[np.minimum(best + 1, len(scan) - 1)]
    middle = far + _GOLDEN * (near - far)
    value = objective(np.exp(middle))
    for _ in range(30):
        trial = near + _GOLDEN * (far - near)
        tried = objective(np.exp(trial))
        better = tried < value
        near, far = np.where(better, middle, trial), np.where(better, far, near)
        middle, value = np.where(better, trial, middle), np.minimum(tried, value)
    options = np.array(
        [np.zeros(len(current)), current, np.exp(middle), np.full(len(current), settings.max_variance)]
    )
    return options[np.argmin([objective(option) for option in options], axis=0), np.arange(len(current))]
