"""The default solver under an order, or any other constraint.

log det C is concave in v, which gives a majoriser whose minimum is the root of the pooled wθ²/S. That step
descends, and finds which features rise, part or meet. It is slow to say how far. So it is extrapolated: the
distinct variances above the background are few, and Newton's method moves them while keeping their ranks,
which no equality or inequality between features can forbid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from structdca.engine.covariance.factored import factor
from structdca.engine.covariance.whitened import MOST_UNFACTORED, WhitenedColumns, Whitening
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.gains import residual_norm
from structdca.engine.model.problem import Problem, Settings, Solution, Statistics
from structdca.engine.search.driver import TOLERANCE
from structdca.engine.search.variance_newton import fit_variances
from structdca.runtime.memory import fits

_MAX_ITERATIONS = 2000
# Variances this close, relatively, are one level: pooling equal values does not return them exactly.
_TIE = 1e-10
# Newton's step costs the cube of the levels, so they enter a few at a time and are bounded.
_NEW_LEVELS = 30
_MOST_LEVELS = 1000
_LONGEST_STRIDE = 1024.0


class _Point(NamedTuple):
    variances: np.ndarray
    loss: float


class _Descent:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        assert settings.constraint is not None
        self.problem, self.settings, self.constraint = problem, settings, settings.constraint
        self.background_variance, self.max_variance = settings.background_variance, settings.max_variance
        self.tolerance = TOLERANCE if settings.tol is None else settings.tol
        # Orthogonal columns make C diagonal, and a subproblem would fill it in.
        self.space = (
            None if problem.design.is_diagonal else WhitenedColumns(problem, self.background_variance)
        )
        self.stride = 2.0

    def boxed(self, variances: np.ndarray) -> np.ndarray:
        return np.where(
            variances > self.background_variance * (1 + _TIE),
            np.minimum(variances, self.max_variance),
            self.background_variance,
        )

    def space_for(self, variances: np.ndarray) -> WhitenedColumns | None:
        """The workspace, if the features above the background fit in a subproblem."""
        count = int(np.count_nonzero(variances > self.background_variance))
        if (
            self.space is not None
            and self.space.factored
            and not fits(64 * count * self.problem.design.shape[0])
        ):
            return None
        return self.space

    def at(self, variances: np.ndarray) -> _Point:
        space, features = self.space_for(variances), np.flatnonzero(variances > self.background_variance)
        if space is None:
            return _Point(variances, factor(self.problem, variances).loss)
        subproblem = space.subproblem(self.background_variance, features)
        return _Point(variances, Whitening(subproblem, variances[features] - self.background_variance).loss)

    def scan(self, variances: np.ndarray) -> Statistics:
        space = self.space_for(variances)
        if space is None:
            return factor(self.problem, variances).statistics()
        return space.scan(self.background_variance, variances - self.background_variance)

    def weights(self, statistics: Statistics) -> np.ndarray:
        """S, kept positive. A constant column then follows its neighbours, and moves none of them."""
        information = statistics.information
        return np.maximum(information, 1e-14 * information[information > 0].min(initial=1.0))

    def majorise(self, statistics: Statistics) -> np.ndarray:
        weights = self.weights(statistics)
        signal = self.problem.noise.weight(statistics.misfit) * statistics.mean**2
        return self.boxed(np.sqrt(np.maximum(self.constraint.pool(signal / weights, weights), 0)))

    def with_few_newcomers(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Hold back all but the highest levels that leave the background. Most would only return to it."""
        rising = (old <= self.background_variance) & (new > self.background_variance)
        levels, sizes = np.unique(new[rising], return_counts=True)
        count = _NEW_LEVELS + len(np.unique(old)) // 2
        if self.space is not None and not self.space.factored:
            count = min(count, 1 + int(np.searchsorted(np.cumsum(sizes[::-1]), MOST_UNFACTORED / 8)))
        if len(levels) <= count:
            return new
        return np.where(rising & (new < levels[-count] * (1 - _TIE)), self.background_variance, new)

    def move_levels(self, variances: np.ndarray, tolerance: float) -> _Point | None:
        """Newton's method on the distinct variances. None if they are too many."""
        space, features = self.space_for(variances), np.flatnonzero(variances > self.background_variance)
        order = np.argsort(variances[features], kind="stable")
        ranked = variances[features[order]]
        firsts = np.flatnonzero(np.diff(ranked, prepend=0) > _TIE * ranked)
        if space is None or len(firsts) > min(_MOST_LEVELS, 2 * self.problem.design.shape[0] + 200):
            return None
        levels, most = (
            FeatureSets(np.append(firsts, len(order)), order),
            self.max_variance - self.background_variance,
        )
        subproblem = space.subproblem(self.background_variance, features)
        slabs, loss = fit_variances(
            subproblem, levels, ranked[firsts] - self.background_variance, most, tolerance, chain=True
        )
        moved = variances.copy()
        moved[features[order]] = np.repeat(
            np.where(slabs < most, self.background_variance + slabs, self.max_variance), levels.sizes
        )
        return _Point(self.boxed(moved), loss)

    def stretch(self, statistics: Statistics, plain: _Point) -> _Point:
        """Take the majoriser's step several times over in log v, and further next time if that pays."""
        old = statistics.variances
        powers = np.clip(self.stride * np.log(plain.variances / old), -5, 5)
        weights = self.weights(statistics) / old
        far = self.at(self.boxed(self.constraint.pool(old * np.exp(powers), weights)))
        pays = far.loss < plain.loss
        self.stride = min(2 * self.stride, _LONGEST_STRIDE) if pays else max(self.stride / 4, 2.0)
        return far if pays else plain

    def obeys(self, point: _Point) -> bool:
        """A user's constraint may be more than ties and inequalities, and then only `pool` can be trusted."""
        return np.allclose(self.constraint.pool(point.variances), point.variances, rtol=1e-8, atol=0)

    def step(self, point: _Point, statistics: Statistics, last_gain: float) -> _Point:
        """The next point, by the fastest means that gains anything."""
        enough, target = point.loss - self.enough(point), self.majorise(statistics)
        few = self.with_few_newcomers(point.variances, target)
        moved = self.move_levels(few, max(self.tolerance, min(last_gain / 100, 0.1)))
        if moved is None or (moved.loss >= enough and few is not target):
            whole = self.space is None or self.space.factored
            plain = self.at(target if whole else few)
            moved = min(moved or plain, self.stretch(statistics, plain), key=lambda other: other.loss)
        if moved.loss < enough and not self.obeys(moved):
            moved = point
        if moved.loss < enough or (self.space is not None and not self.space.factored):
            return moved
        exact = self.at(self.boxed(self.constraint.pool(statistics.second_moment(self.problem.noise))))
        return min(moved, exact, key=lambda other: other.loss)

    def enough(self, point: _Point) -> float:
        return self.tolerance + 1e-12 * abs(point.loss)

    def run(self) -> Solution:
        settings, gain = self.settings, np.inf
        start = (
            np.full(self.problem.design.shape[1], self.background_variance)
            if settings.start is None
            else settings.start
        )
        point = self.at(self.boxed(self.constraint.pool(self.boxed(start))))
        history = [point.loss]
        settings.report(0, point.loss)
        while True:
            statistics = self.scan(point.variances)
            moved = self.step(point, statistics, gain)
            gain = max(point.loss - moved.loss, 0.0)
            converged = gain <= self.enough(point)
            if converged or len(history) > (settings.max_iter or _MAX_ITERATIONS):
                break
            point = moved
            history.append(point.loss)
            settings.report(len(history) - 1, point.loss)
        gradient = statistics.gradient(self.problem.noise)
        residual = residual_norm(
            point.variances, gradient, self.background_variance, self.max_variance, self.constraint
        )
        estimated = () if self.space is None else self.space.background.estimated
        return Solution(
            statistics,
            self.background_variance,
            np.array(history),
            converged,
            residual,
            gain,
            estimated=estimated,
        )


def solve_ordered(problem: Problem, settings: Settings) -> Solution:
    return _Descent(problem, settings).run()
