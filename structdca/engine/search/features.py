"""Selection among single features: solve on a few by the compiled kernel, scan them all, and repeat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from structdca.engine.covariance.background import background_at, find
from structdca.engine.covariance.choose import ready_to_factor
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.gains import coordinate_gains, residual_norm, signal_ratio
from structdca.engine.model.price import Price
from structdca.engine.model.problem import Problem, Settings, Solution, Statistics
from structdca.engine.search.driver import ROUGH, Path, Point, SelectionModel, given_slabs
from structdca.engine.search.feature_kernels import descend
from structdca.engine.search.flat_start import dense_start, greedy_start

# These trade passes over X against the kernel's time, which grows as the square of the working set.
_NEWCOMERS = 150
_MOST_EXPLORED = 100
# The features that a dense start lets in. Each of its steps factors a matrix of this size.
_DENSE_START = 500


class FeatureModel(SelectionModel):
    def __init__(self, problem: Problem, settings: Settings, learns: bool = False) -> None:
        self.problem, self.usable = problem, problem.usable
        price = Price(settings, np.zeros(len(self.usable), np.int8), [int(self.usable.sum())])
        super().__init__(settings, price, problem.design.shape[0])
        self.background = background_at(problem, None if learns else settings.background_variance)
        self.working = np.empty(0, np.int64)
        self._scanned: list[tuple[Point, Statistics, np.ndarray]] = []
        self._is_new = True

    def with_background(self) -> FeatureModel:
        return FeatureModel(ready_to_factor(self.problem), self.settings, learns=True)

    def _focus(self, features: np.ndarray) -> None:
        if not find(features, self.working)[1].all():
            self.working = features
            self.background.focus(features)

    def start(self) -> Point:
        settings, count = self.settings, len(self.usable)
        singles = FeatureSets(np.arange(count + 1), np.arange(count))
        # A stationary point needs no more than n features.
        slabs = given_slabs(settings, singles, self.working, self.n_rows) * self.usable
        point = Point(settings.background_variance, slabs, np.inf)
        return self._descend(point, point.active, self.price.next(point.active)[0], np.inf)

    def _descend(
        self, point: Point, features: np.ndarray, price: float, tolerance: float, most: int | None = None
    ) -> Point:
        self._focus(features)
        slabs, loss = descend(
            self.background.moments(point.background_variance, features),
            point.variances[features],
            self.problem.noise,
            max_variance=self.settings.max_variance - point.background_variance,
            penalty=price,
            tolerance=tolerance,
            most_active=most,
        )
        return point.moved(features, slabs)._replace(loss=loss)

    def refit(self, point: Point, tolerance: float, among: np.ndarray | None = None) -> Point:
        return self._descend(point, point.active if among is None else among, 0.0, tolerance)

    def _scan(self, point: Point, exact: bool = True) -> tuple[Statistics, np.ndarray]:
        """Every feature's statistics, and what moving it alone would gain before any price."""
        for earlier, statistics, gains in self._scanned:
            same_background = earlier.background_variance == point.background_variance
            if same_background and np.array_equal(earlier.variances, point.variances):
                return statistics, gains
        active, variance = point.active, point.background_variance
        self._focus(active)
        scan = self.background.scan if exact else self.background.rough_scan
        statistics = scan(variance, active, point.variances[active])
        gains = coordinate_gains(
            statistics, self.problem.noise, variance, self.settings.max_variance, statistics.variances
        )
        if exact:
            self._scanned = [*self._scanned[-1:], (point, statistics, gains)]
        return statistics, gains

    def statistics(self, point: Point) -> tuple[Problem, Statistics]:
        return self.problem, self._scan(point)[0]

    def _remaining_gain(self, point: Point) -> float:
        prices = self.price.next(point.active) * (point.variances == 0)
        return max(float((self._scan(point)[1] - prices).max()), 0.0)

    def _widen(self, gains: np.ndarray, *points: Point) -> None:
        """Bring in the features that would gain most, and keep the active ones."""
        active = np.concatenate([point.active for point in points])
        count = _NEWCOMERS + len(active)
        if len(gains) <= 2 * count:
            self.working = np.flatnonzero(self.usable)
        else:
            # Earlier candidates are the likeliest swaps, so they stay while they are few.
            kept = np.union1d(self.working, active) if len(self.working) < 3 * count else active
            self.working = np.union1d(kept, _largest(gains, count))
        self.background.focus(self.working)

    def improve(self, point: Point, prices: np.ndarray) -> Point:
        is_new, self._is_new = self._is_new, False
        if is_new and not (self.settings.is_priced or len(point.active)) and len(prices) > 2 * _NEWCOMERS:
            point = self._open_flat(point)
        gain = self._remaining_gain(point)
        if gain <= self.tolerance and not is_new:
            return point
        self._widen(self._scan(point)[1], point)
        # Under the flat prior hundreds of variances move, so they are polished only near the end.
        tolerance = self.tolerance if prices[0] or gain < 0.1 else max(self.tolerance, ROUGH / 10)
        return self._descend(point, self.working, prices[0], tolerance / 2)

    def room(self, point: Point) -> int:
        return min(self.n_rows // 4 + 2, _MOST_EXPLORED)

    def relax(self, point: Point, prices: np.ndarray, most: int, home: Point) -> Point:
        if point is home:
            self._widen(self._scan(point)[1], point)
        point = self._descend(point, self.working, prices[0], ROUGH, most)
        if len(self.working) < self.usable.sum() and len(point.active) > len(home.active):
            self._widen(self._scan(point, exact=not self.price.falls)[1], point, home)
            point = self._descend(point, self.working, prices[0], ROUGH, most)
        return point

    def settle(self, point: Point, prices: np.ndarray, home: Point) -> Point:
        point = self._descend(point, self.working, prices[0], ROUGH)
        # The price may have risen as the newcomers left.
        price = self.price.next(point.active)[0]
        return point if price == prices[0] else self._descend(point, self.working, price, ROUGH)

    def _open_flat(self, empty: Point) -> Point:
        """Take the strong features one by one, and then the weak ones as a crowd."""
        variance, noise, highest = empty.background_variance, self.problem.noise, self.settings.max_variance
        features, slabs = greedy_start(self.background, self._scan(empty)[0], variance, highest)
        point = self.refit(empty.moved(features, slabs), self.tolerance / 2)
        statistics, gains = self._scan(point)
        if gains.max() >= 1:
            crowd = np.union1d(point.active, _largest(signal_ratio(statistics, noise), _DENSE_START))
            self._focus(crowd)
            moments = self.background.moments(variance, crowd)
            slabs = dense_start(moments, point.variances[crowd], noise, highest - variance)
            point = min(point, self.refit(point.moved(crowd, slabs), ROUGH / 10, crowd), key=self.objective)
        self._scan(point)
        self.working = point.active
        return point

    def finish(self, path: Path) -> Solution:
        point, noise = path.point, self.problem.noise
        statistics, gain = self._scan(point)[0], max(self._remaining_gain(point), path.gain)
        # Under the sparse prior the price holds a feature in the background, whatever its gradient.
        free = point.active if self.settings.is_priced else slice(None)
        box = point.background_variance, self.settings.max_variance * (1 - 1e-12)
        residual = residual_norm(statistics.variances[free], statistics.gradient(noise)[free], *box)
        # The kernel and the scan round differently, most of all when the fit is nearly exact.
        last = noise.loss(statistics.log_det, statistics.misfit) + self.price.total(point.active)
        history = [last if np.isclose(value, last, 1e-10, 1e-10) else value for value in path.history[:-1]]
        found = self.solution(Path(point, [*history, last], gain), statistics, residual)
        return replace(found, converged=gain <= self.tolerance + 1e-9 * abs(last))


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of about `count` largest positive values. Duplicates enter together, or not at all."""
    above = 0.0
    if count < len(values):
        above = max(above, np.partition(values, -count)[-count] * (1 - 1e-7))
    chosen = np.flatnonzero(values > above)
    if len(chosen) > 2 * count:
        chosen = chosen[np.argsort(-values[chosen].astype(np.float32), kind="stable")[: 2 * count]]
    return chosen
