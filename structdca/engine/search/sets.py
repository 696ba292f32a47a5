"""Selection among groups and unions of sets, where v_j = background + Σ τ_g over the sets that hold j.

It solves on a shortlist of sets, scans them all, and repeats. The box applies to each background + τ_g.
"""

from __future__ import annotations

import numpy as np

from structdca.engine.covariance.choose import ready_to_factor
from structdca.engine.covariance.whitened import MOST_UNFACTORED, WhitenedColumns
from structdca.engine.model.price import candidates_of
from structdca.engine.model.problem import Problem, Settings, Solution, Statistics
from structdca.engine.model.set_algebra import scatter, take, totals
from structdca.engine.search.driver import ROUGH, Path, Point, SelectionModel, given_slabs
from structdca.engine.search.set_gains import rough_gains, spectra_in_runs
from structdca.engine.search.set_moves import SetMoves

# A set brings many columns, so fewer are tried at once than of single features.
_NEWCOMERS = 24
_MOST_EXPLORED = 40
_MOST_STARTED = 200
# Multiplications allowed for the closing check of exact gains: enough for thousands of sets on 200 rows.
_CHECK_BUDGET = 3e10


class SetModel(SelectionModel):
    def __init__(self, problem: Problem, settings: Settings, learns: bool = False) -> None:
        self.problem = problem
        self.places, self.sets, price = candidates_of(settings, problem.usable)
        super().__init__(settings, price, problem.design.shape[0])
        self.space = WhitenedColumns(problem, None if learns else settings.background_variance)
        self.moves = SetMoves(self.space, self.sets, settings)
        self._scanned: list[tuple[Point, Statistics, np.ndarray]] = []
        self._last_objective = np.inf

    def with_background(self) -> SetModel:
        return SetModel(ready_to_factor(self.problem), self.settings, learns=True)

    def _slabs(self, point: Point) -> np.ndarray:
        return scatter(self.sets, point.variances, self.problem.design.shape[1])

    def start(self) -> Point:
        slabs = given_slabs(self.settings, self.sets, self.places, min(self.n_rows, _MOST_STARTED))
        return self.refit(Point(self.settings.background_variance, slabs, np.inf), np.inf)

    def refit(self, point: Point, tolerance: float, among: np.ndarray | None = None) -> Point:
        return self.moves.refit(point, tolerance, among)

    def _scan(self, point: Point) -> tuple[Statistics, np.ndarray]:
        """Every feature's statistics, and the inactive candidates with the likeliest first."""
        for earlier, statistics, likeliest in self._scanned:
            # A point that has only been polished ranks the candidates as it did.
            if earlier is point:
                return statistics, likeliest
        statistics = self.space.scan(point.background_variance, self._slabs(point))
        signals = self.problem.noise.weight(statistics.misfit) * statistics.score**2
        gains = rough_gains(statistics.information, signals, self.sets, self.n_rows)
        order = np.argsort(self.price.next(point.active) - gains, kind="stable")
        self._scanned = [*self._scanned[-4:], (point, statistics, order[point.variances[order] == 0])]
        return self._scanned[-1][1:]

    def statistics(self, point: Point) -> tuple[Problem, Statistics]:
        return self.problem, self._scan(point)[0]

    def _widen(self, likeliest: np.ndarray, *points: Point) -> None:
        active = np.unique(np.concatenate([point.active for point in points]))
        kinds, count = self.price.kinds[likeliest], _NEWCOMERS + len(active)
        newcomers = likeliest[np.where(kinds, np.cumsum(kinds), np.cumsum(1 - kinds)) <= count]
        if not self.space.factored:
            columns = np.cumsum(self.sets.sizes[newcomers])
            newcomers = newcomers[: 1 + np.searchsorted(columns, MOST_UNFACTORED / 8)]
        self.moves.shortlist = np.union1d(active, newcomers)
        self.space.focus(np.unique(take(self.sets, self.moves.shortlist).members))

    def _solve(self, point: Point, prices: np.ndarray, tolerance: float) -> Point:
        """Solve on the shortlist."""
        if prices.any():
            return self.refit(self.moves.search(point, prices, len(self.sets)), tolerance)
        return self.refit(self.refit(point, tolerance, self.moves.shortlist), tolerance)

    def improve(self, point: Point, prices: np.ndarray) -> Point:
        self._widen(self._scan(point)[1], point)
        now = self.objective(point)
        last_gain, self._last_objective = self._last_objective - now, now
        rough = 0.0 if prices.any() else min(last_gain / 1000, ROUGH)
        moved = self._solve(point, prices, max(self.tolerance, rough))
        if self.objective(moved) >= now - self.enough(point) and rough > self.tolerance:
            moved = self._solve(moved, prices, self.tolerance)
        return moved if self.objective(moved) < now - self.enough(point) else point

    def room(self, point: Point) -> int:
        return min(self.n_rows // 4 + 2, _MOST_EXPLORED)

    def relax(self, point: Point, prices: np.ndarray, most: int, home: Point) -> Point:
        # Single features are there to keep the sets honest. At a lower price they would only crowd in.
        prices = np.where(self.price.kinds == 0, prices, self.price.next(point.active))
        moved = self.moves.settle(point, prices, most, None if point is home else home)
        if len(moved.active) > len(point.active):
            self._widen(self._scan(moved)[1], moved, home)
            moved = self.moves.settle(moved, prices, most)
        return moved

    def settle(self, point: Point, prices: np.ndarray, home: Point) -> Point:
        return self.moves.search(point, prices, len(self.sets), home)

    def last_look(self, point: Point, prices: np.ndarray) -> Point:
        """A scan sees only the slope at 0, and a set can gain far from there while that slope is uphill."""
        likeliest = self._scan(point)[1]
        if not prices.any() and (dropped := self.moves.drop(point, prices)):
            return dropped
        # The scan's gain is exact for a single column.
        likeliest = likeliest[(self.sets.sizes[likeliest] > 1) | (self.price.kinds[likeliest] == 0)]
        sizes = self.sets.sizes[likeliest].astype(float)
        ranks = np.minimum(sizes, self.n_rows)
        costs = np.cumsum(sizes * self.n_rows * (self.n_rows + ranks) + 10 * ranks**3)
        affordable = np.searchsorted(costs, _CHECK_BUDGET) if self.space.factored else 0
        checked = np.sort(likeliest[: max(affordable, _NEWCOMERS)])
        if not len(checked):
            return point
        variance = point.background_variance
        found = spectra_in_runs(self.space, variance, self._slabs(point), take(self.sets, checked))
        slabs, gains = found.best(self.problem.noise, self.settings.max_variance - variance)
        order = np.argsort((prices[checked] - gains).round(7), kind="stable")
        best = order[0]
        if gains[best] - prices[checked[best]] > self.enough(point):
            point = point.moved(checked[best], slabs[best])._replace(loss=point.loss - gains[best])
        elif not prices.any() or np.isin(checked[order[:3]], self.moves.shortlist).all():
            return point
        self._widen(checked[order], point)
        return self._solve(point, prices, self.tolerance)

    def finish(self, path: Path) -> Solution:
        point, sets, settings = path.point, self.sets, self.settings
        statistics = self._scan(point)[0]
        # The paper's λ for groups, and its like for a union, whose members' plain sum of slopes must vanish.
        squares = totals(sets, statistics.variances**2) / sets.sizes
        descent = totals(sets, statistics.gradient(self.problem.noise)) * squares
        held = (point.variances == 0) & ((descent > 0) | settings.is_priced)
        held |= (point.variances >= settings.max_variance - point.background_variance) & (descent < 0)
        residual = float(np.linalg.norm((descent / np.sqrt(sets.sizes))[~held]))
        own = settings.by_set(self.places, point.variances)
        factors = np.full(len(sets), np.nan)
        if settings.is_priced and len(point.active):
            self.moves.shortlist = point.active
            chosen, costs = self.moves.weakest_first(point, factors)
            factors[chosen] = costs
        factors_by_set = settings.by_set(self.places, factors, np.nan)
        return self.solution(path, statistics, residual, set_variances=own, set_factors=factors_by_set)
