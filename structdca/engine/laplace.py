"""Binomial and Poisson fits: near the mode, each is a weighted Gaussian problem with known noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from structdca.engine.design import scale_rows
from structdca.engine.evidence import Form, factor
from structdca.engine.families import Family
from structdca.engine.problem import Problem, Settings, Solution, ignore_progress
from structdca.engine.scaling import Data, Preparation, Scaling
from structdca.engine.solve import solve

_TOLERANCE = 1e-6
_MAX_ITERATIONS = 200
_NEWTON_STEPS = 100
_SMALLEST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Linearised:
    """The Gaussian problem that matches the likelihood at one linear predictor."""

    preparation: Preparation
    problem: Problem
    scaling: Scaling
    predictor: np.ndarray


@dataclass(frozen=True, eq=False)
class _Mode:
    local: Linearised
    form: Form
    solution: Solution
    objective: float


class Laplace:
    def __init__(self, data: Data, family: Family, column_factors: np.ndarray) -> None:
        self.data, self.family, self.column_factors = data, family, column_factors

    def _working(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variance = np.maximum(self.family.variance(predictor), _SMALLEST_VARIANCE)
        step = (self.data.response - self.family.mean(predictor)) / variance
        return self.data.weights * variance, predictor - self.data.offset + step

    def linearise(self, predictor: np.ndarray) -> Linearised:
        weights, response = self._working(predictor)
        preparation = Preparation(replace(self.data, weights=weights), False, self.column_factors)
        problem, scaling = preparation.problem(response, standardize=False, a0=0, b0=0, noise_variance=1.0)
        return Linearised(preparation, problem, scaling, predictor)

    def _misfit(self, predictor: np.ndarray) -> float:
        return float(self.data.weights @ self.family.losses(self.data.response, predictor))

    def null_predictor(self) -> np.ndarray:
        """The maximum-likelihood fit of the unpenalised columns alone."""
        fixed, offset = self.data.fixed, self.data.offset
        if not fixed.shape[1]:
            return offset
        predictor, value = self.family.first_guess(self.data.response), np.inf
        for _ in range(_NEWTON_STEPS):
            weights, response = self._working(predictor)
            roots = np.sqrt(weights)
            basis, triangle = np.linalg.qr(scale_rows(roots, fixed))
            move = offset + fixed @ np.linalg.solve(triangle, basis.T @ (roots * response)) - predictor
            length, lower = _step_length(self._line(predictor, move), value)
            predictor, gain, value = predictor + length * move, value - lower, lower
            if gain < 1e-10:
                break
        return predictor

    def _line(
        self,
        predictor: np.ndarray,
        move: np.ndarray,
        start: np.ndarray | float = 0,
        step: np.ndarray | float = 0,
    ) -> Callable[[float], float]:
        """The negative log posterior along a move. `start` and `step` are θ over its prior spread."""
        return lambda length: (
            self._misfit(predictor + length * move) + float(np.sum((start + length * step) ** 2)) / 2
        )

    def mode(self, local: Linearised, mean: np.ndarray, solution: Solution, tolerance: float) -> _Mode:
        """Newton's method at the solution's variances, from the working coefficients `mean`."""
        variances, target = solution.evidence.variances, solution.evidence.mean
        spread = np.sqrt(variances)
        form = None
        for _ in range(_NEWTON_STEPS):
            move = (
                local.preparation.linear_predictor(local.scaling, target) + self.data.offset - local.predictor
            )
            line = self._line(local.predictor, move, mean / spread, (target - mean) / spread)
            value = line(0.0)
            length, lower = _step_length(line, value)
            if form is not None and value - lower <= tolerance:
                break
            mean = mean + length * (target - mean)
            local = self.linearise(local.predictor + length * move)
            form = factor(local.problem, variances)
            target = form.mean()
        assert form is not None
        fixed_log_det = -np.linalg.slogdet(local.scaling.fixed_root)[1]
        return _Mode(local, form, solution, lower + form.log_det / 2 + fixed_log_det + solution.penalty)

    def fit(self, local: Linearised, settings: Settings) -> tuple[Linearised, Solution]:
        """Alternate between the variances and the mode until neither moves.

        The weights change with the variances, so this need not descend. If the selection starts to cycle,
        the point with the lowest Laplace objective is the answer.
        """
        tolerance = _TOLERANCE if settings.tol is None else settings.tol
        inner = replace(settings, report=ignore_progress, max_iter=None)
        mean = np.zeros(len(self.column_factors))
        best = current = self.mode(local, mean, solve(local.problem, inner), tolerance / 1000)
        history, seen, converged, gain = [current.objective], [], False, np.inf
        while not converged and len(history) <= (settings.max_iter or _MAX_ITERATIONS):
            last = current.solution
            seen.append(last.selected.tobytes())
            inner = replace(inner, start=last.evidence.variances, start_set_variances=last.set_variances)
            solution = solve(current.local.problem, inner)
            gain = abs(current.form.loss + last.penalty - solution.history[-1])
            # The reference solvers stop on a relative change, so they never rest entirely.
            converged = gain <= tolerance * (
                1 if settings.solver == "auto" else 30 * abs(solution.history[-1])
            )
            current = self.mode(current.local, current.form.mean(), solution, tolerance / 1000)
            best = min(best, current, key=lambda point: point.objective)
            support = solution.selected.tobytes()
            if not converged and support != seen[-1] and seen.count(support) >= (1 if settings.sparse else 5):
                current, converged = best, True
            history.append(current.objective)
            settings.report(len(history) - 1, history[-1])
        solution = replace(
            current.solution,
            evidence=current.form.evidence(),
            history=np.array(history),
            converged=converged and current.solution.converged,
            remaining_gain=float(gain),
        )
        return current.local, solution


def _step_length(line: Callable[[float], float], value: float) -> tuple[float, float]:
    for halvings in range(40):
        lower = line(0.5**halvings)
        if lower <= value + 1e-13 * abs(value):
            return 0.5**halvings, lower
    return 0.0, value
