"""Local search over which sets have a variance: add, drop and swap among a shortlist."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from structdca.engine.covariance.whitened import WhitenedColumns, Whitening
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.problem import Settings
from structdca.engine.model.set_algebra import localise, scatter, take
from structdca.engine.search.driver import ROUGH, Point
from structdca.engine.search.set_gains import Spectra, rough_gains, spectra
from structdca.engine.search.variance_newton import fit_variances

# A move must gain this much, so that rounding never chooses among sets that fit alike.
_MOVE_GAIN = 1e-6
# These bound the refits and decompositions in a round. The likeliest are tried first.
_DROPS_TRIED = 2
_SWAPS_TRIED = 8
_RIVALS = 4
_LIKELIEST = 6


class _View:
    """The shortlist under C⁻¹ at one point."""

    def __init__(self, whitening: Whitening, sets: FeatureSets, shortlist: np.ndarray) -> None:
        self.whitening, self.sets, self.shortlist = whitening, sets, shortlist
        self._spectra: dict[bytes, Spectra] = {}

    def rough_gains(self, chosen: np.ndarray) -> np.ndarray:
        return self._rough_gains[np.searchsorted(self.shortlist, chosen)]

    @cached_property
    def _rough_gains(self) -> np.ndarray:
        whitening, problem = self.whitening, self.whitening.subproblem.problem
        information, score = whitening.statistics()
        signals = problem.noise.weight(whitening.misfit) * score**2
        return rough_gains(information, signals, self.sets, problem.design.shape[0])

    def spectra(self, chosen: np.ndarray, units: np.ndarray | None = None) -> Spectra:
        if chosen.tobytes() not in self._spectra:
            features, local = localise(take(self.sets, np.searchsorted(self.shortlist, chosen)))
            rows = self.whitening.apply(self.whitening.subproblem.rows[features])
            units = None if units is None else np.repeat(units, local.sizes)
            self._spectra[chosen.tobytes()] = spectra(self.whitening, rows, local, units)
        return self._spectra[chosen.tobytes()]


class SetMoves:
    def __init__(self, space: WhitenedColumns, sets: FeatureSets, settings: Settings) -> None:
        self.space, self.sets, self.settings = space, sets, settings
        self.noise = space.problem.noise
        self.shortlist = np.empty(0, np.int64)
        self._rivals_tried: dict[bytes, np.ndarray] = {}
        self._last_view: tuple[Point, np.ndarray, _View] | None = None

    def refit(self, point: Point, tolerance: float, among: np.ndarray | None = None) -> Point:
        """Fit the variances of the active sets, or of those in `among`. Some may end at 0."""
        among = point.active if among is None else among
        features, local = localise(take(self.sets, among))
        most = self.settings.max_variance - point.background_variance
        start = np.minimum(point.variances[among], most)
        variances, loss = fit_variances(
            self.space.subproblem(point.background_variance, features), local, start, most, tolerance
        )
        return point.moved(among, variances)._replace(loss=loss)

    def _view(self, point: Point) -> _View:
        last = self._last_view
        if last is None or last[0] is not point or last[1] is not self.shortlist:
            features, local = localise(take(self.sets, self.shortlist))
            slabs = scatter(local, point.variances[self.shortlist], len(features))
            view = _View(
                Whitening(self.space.subproblem(point.background_variance, features), slabs),
                local,
                self.shortlist,
            )
            last = self._last_view = point, self.shortlist, view
        return last[2]

    def _gains(
        self, point: Point, prices: np.ndarray, others: np.ndarray, also: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The sets `also` and the likeliest of `others`, with the best variance and gain of each alone."""
        view, count = self._view(point), _LIKELIEST + len(point.active) // 2
        if len(others) > count:
            others = others[np.argsort(prices[others] - view.rough_gains(others), kind="stable")[:count]]
        others = np.union1d(others, also)
        return others, *view.spectra(others).best(
            self.noise, self.settings.max_variance - point.background_variance
        )

    def weakest_first(self, point: Point, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The active sets, and what dropping each alone would cost."""
        active = point.active
        costs = self._view(point).spectra(active, point.variances[active]).losses(self.noise)
        order = np.argsort(costs - prices[active])
        return active[order], costs[order]

    def add(self, point: Point, prices: np.ndarray, most: int, slack: float = 2.0) -> Point | None:
        """Refitting the others adds to a gain, so one that falls short by the factor `slack` is tried."""
        others, room = np.setdiff1d(self.shortlist, point.active), most - len(point.active)
        if not len(others) or room <= 0:
            return None
        others, variances, gains = self._gains(point, prices, others, others[:0])
        profits = gains - prices[others]
        order = np.argsort(-profits.round(7), kind="stable")
        worthy = np.count_nonzero((profits > _MOVE_GAIN) & (gains > gains.max() / 2))
        # Several at once keeps the number of passes logarithmic in the size of the model.
        count = min(int(worthy), max(len(point.active) // 2, 1), room)
        is_close = gains[order[0]] > prices[others[order[0]]] / slack
        for chosen in [order[:count]] * int(count > 1) + [order[:1]] * int(is_close):
            trial = self.refit(point.moved(others[chosen], variances[chosen]), ROUGH)
            if _beats(trial, point, prices):
                return trial
        return None

    def drop(self, point: Point, prices: np.ndarray, slack: float = 3.0) -> Point | None:
        """The others may take a set's place, so one that costs `slack` times its price alone is tried."""
        if not len(point.active):
            return None
        order, costs = self.weakest_first(point, prices)
        count = np.count_nonzero(costs < prices[order]) // 2
        alone = order[costs < slack * prices[order]][:_DROPS_TRIED]
        for chosen in [order[:count]] * int(count > 1) + list(alone):
            trial = self.refit(point.moved(chosen, 0.0), ROUGH)
            if _beats(trial, point, prices):
                return trial
        return None

    def swap(self, point: Point, prices: np.ndarray) -> Point | None:
        """Replace a set by the rival that gains most in its absence, or let that rival push out several."""
        tried = self._rivals_tried.get(point.active.tobytes(), point.active)
        others = np.setdiff1d(self.shortlist, tried)
        if not (len(others) and len(point.active)):
            return None
        self._rivals_tried[point.active.tobytes()] = np.union1d(tried, others)
        order, costs = self.weakest_first(point, prices)
        for index, (leaver, cost) in enumerate(zip(order, costs, strict=True)):
            without, close = point.moved(leaver, 0.0), self._overlapping(leaver, others)
            if index >= _SWAPS_TRIED and not len(close):
                continue
            rivals, variances, gains = self._gains(
                without, prices, others if index < _SWAPS_TRIED else close, close
            )
            best = int(np.argmax((gains - prices[rivals]).round(7)))
            if gains[best] > max(cost - prices[leaver], cost / 2):
                trial = self.refit(without.moved(rivals[best], variances[best]), ROUGH / 10)
                trial = self.drop(trial, prices) or trial
                if _beats(trial, point, prices):
                    return trial
        return None

    def _overlapping(self, index: int, others: np.ndarray) -> np.ndarray:
        rivals = take(self.sets, others)
        shared = np.add.reduceat(np.isin(rivals.members, self.sets[index]).astype(int), rivals.starts[:-1])
        closest = np.argsort(-shared / np.sqrt(rivals.sizes), kind="stable")[:_RIVALS]
        return others[closest[shared[closest] > 0]]

    def settle(self, point: Point, prices: np.ndarray, most: int, home: Point | None = None) -> Point:
        """Make the moves that pay with the rest held, or stop on reaching the active sets of `home`."""
        while not _same_sets(point, home):
            moved = self.drop(point, prices, 1.0) or self.add(point, prices, most, 1.0)
            if moved is None:
                return point
            point = moved
        return home or point

    def search(self, point: Point, prices: np.ndarray, most: int, home: Point | None = None) -> Point:
        """Settle, then try the dearer moves, until none pays. The variances end roughly fitted."""
        while True:
            point = self.settle(point, prices, most, home)
            if point is home:
                return point
            moved = self.drop(point, prices) or self.add(point, prices, most) or self.swap(point, prices)
            if moved is None:
                return point
            point = moved


def _same_sets(point: Point, other: Point | None) -> bool:
    return other is not None and np.array_equal(point.active, other.active)


def _beats(trial: Point, point: Point, prices: np.ndarray) -> bool:
    return trial.objective(prices) < point.objective(prices) - _MOVE_GAIN
