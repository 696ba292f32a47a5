"""The one search over selections. A `SelectionModel` makes the moves, and this decides which to ask for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.price import Price
from structdca.engine.model.problem import Problem, Settings, Solution, Statistics
from structdca.engine.model.set_algebra import scatter, totals
from structdca.engine.search.background_search import best_background

# The square root of double precision: a smaller gain in a loss near its minimum is rounding.
TOLERANCE = 1e-8
# A Bayes factor of 1.01, which is close enough to compare two selections.
ROUGH = 1e-2
# Up to this size a factorisation costs no more than the search before it.
SMALL = 300
_MAX_ROUNDS = 500
# Exploration lets candidates in at the first share of the price, and thins them out at the others.
_CONTINUATION = (0.25, 0.5, 0.75)
# With more terms than this share of the rows, chance alone starts to fit y.
_FULLEST = 0.4


class Point(NamedTuple):
    """A variance above the background for each candidate, most of them 0, and the loss before any price."""

    background_variance: float
    variances: np.ndarray
    loss: float
    # Where a family other than the Gaussian has its mode.
    mode: Any = None

    @property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.variances != 0)

    def objective(self, prices: np.ndarray) -> float:
        return self.loss + float(prices[self.active].sum())

    def moved(self, chosen: np.ndarray | int, variances: np.ndarray | float) -> Point:
        changed = self.variances.copy()
        changed[chosen] = variances
        return Point(self.background_variance, changed, np.inf)


class Path(NamedTuple):
    """Where a search ended, the objective after each round, and what one more round would gain."""

    point: Point
    history: list[float]
    gain: float


class SelectionModel(ABC):
    """Features, sets, or either under another likelihood. `prices` has an entry for each candidate."""

    def __init__(self, settings: Settings, price: Price, n_rows: int) -> None:
        self.settings, self.price, self.n_samples = settings, price, settings.n_samples
        # The default model must search alike whether or not tall data has been compressed.
        self.n_rows = int(settings.n_samples) if settings.is_default else n_rows
        self.tolerance = TOLERANCE if settings.tol is None else settings.tol

    def objective(self, point: Point) -> float:
        return point.loss + self.price.total(point.active)

    def enough(self, point: Point) -> float:
        """The least gain that counts as a move."""
        return self.tolerance + 1e-11 * abs(point.loss)

    @abstractmethod
    def start(self) -> Point:
        """The given start, or the empty selection."""

    @abstractmethod
    def refit(self, point: Point, tolerance: float, among: np.ndarray | None = None) -> Point:
        """Fit the variances of the active candidates, or of those in `among`. Some may end at 0."""

    @abstractmethod
    def improve(self, point: Point, prices: np.ndarray) -> Point:
        """Scan all candidates, and make the moves that pay among the likeliest."""

    @abstractmethod
    def room(self, point: Point) -> int:
        """How many newcomers an exploration tries at first."""

    @abstractmethod
    def relax(self, point: Point, prices: np.ndarray, most: int, home: Point) -> Point:
        """Add and drop roughly, up to `most` in all. On coming back to `home` it may return that."""

    @abstractmethod
    def settle(self, point: Point, prices: np.ndarray, home: Point) -> Point:
        """End an exploration with every kind of move, among the candidates at hand."""

    def last_look(self, point: Point, prices: np.ndarray) -> Point:
        """Try the moves that a scan can misjudge."""
        return point

    @abstractmethod
    def statistics(self, point: Point) -> tuple[Problem, Statistics]:
        """The Gaussian problem at a point, and every feature's statistics in it."""

    def polished(self, point: Point) -> Point:
        """The point as closely fitted as its solution must be."""
        return point

    @abstractmethod
    def finish(self, path: Path) -> Solution: ...

    @abstractmethod
    def with_background(self) -> Self:
        """This model, ready to learn a background. Its points carry over."""

    def with_nuisance(self, point: Point) -> tuple[Self, Point] | None:
        """The model and the point with the likelihood's own parameters refitted, unless they stay."""
        return None

    def emptied(self, point: Point) -> Point:
        return point.moved(point.active, 0.0)

    def refit_background(self, point: Point, highest: float) -> Point:
        """The slabs scale with the background, so they are fitted again at each one that is tried."""
        tried: dict[float, Point] = {}

        def loss(variance: float) -> float:
            if variance not in tried:
                known = [point, *tried.values()]
                nearest = min(known, key=lambda other: abs(np.log(other.background_variance / variance)))
                moved = nearest._replace(background_variance=variance)
                tried[variance] = self.refit(moved, ROUGH / 10, point.active)
            return tried[variance].loss

        return tried[best_background(loss, self.settings.background_variance, highest, ROUGH)]

    def solution(self, path: Path, statistics: Statistics, residual: float, **rest: Any) -> Solution:
        point = path.point
        return Solution(
            statistics,
            point.background_variance,
            np.array(path.history),
            path.gain <= self.enough(point),
            residual,
            path.gain,
            self.price.total(point.active),
            prices=tuple(self.price.by_kind(point.active).tolist()),
            **rest,
        )


def given_slabs(settings: Settings, sets: FeatureSets, places: np.ndarray, most: int) -> np.ndarray:
    """Each candidate's variance in the given start. `places` are the leading ones among the user's sets."""
    slabs, start = np.zeros(len(sets)), settings.start
    if settings.start_set_variances is not None:
        slabs[: len(places)] = settings.start_set_variances[places]
    if start is None or (settings.start_set_variances is not None and len(places) == len(sets)):
        return slabs
    excess = np.minimum(start, settings.max_variance) - scatter(sets, slabs, len(start))
    excess -= excess.min() if settings.is_default else settings.background_variance
    # A feature's excess is shared among its sets. A set gets none if any member has none.
    shares = excess / np.maximum(scatter(sets, np.ones(len(sets)), len(start)), 1)
    whole = np.minimum.reduceat((excess > 1e-9 * start)[sets.members], sets.starts[:-1])
    if settings.start_set_variances is not None:
        whole[: len(places)], shares = False, excess
    slabs = np.where(whole, totals(sets, shares) / sets.sizes, slabs)
    # A dense start keeps its largest variances, and the search brings back any others that matter.
    slabs[np.argsort(-slabs, kind="stable")[most:]] = 0
    return slabs


def search(model: SelectionModel, point: Point, earlier: list[float]) -> Path:
    """Descend from `point`, each round by the cheapest means that gains."""
    settings, history = model.settings, [*earlier, model.objective(point)]
    settings.report(len(history) - 1, history[-1])
    while True:
        prices, bar = model.price.next(point.active), history[-1] - model.enough(point)
        moved = model.improve(point, prices)
        if model.objective(moved) >= bar and prices.any():
            rival = explore(model, moved, prices)
            moved = rival if model.objective(rival) < min(model.objective(moved) - ROUGH, bar) else moved
        if model.objective(moved) >= bar:
            point = model.polished(point)
            history[-1] = model.objective(point)
            moved = model.last_look(point, prices)
        gain = max(history[-1] - model.objective(moved), 0.0)
        if gain <= model.enough(point) or len(history) > (settings.max_iter or _MAX_ROUNDS):
            return Path(point, history, gain)
        point = moved
        history.append(model.objective(point))
        settings.report(len(history) - 1, history[-1])


def explore(model: SelectionModel, best: Point, prices: np.ndarray) -> Point:
    """Let candidates in at a lower price, then raise it: some matter only in each other's company.

    Many strong effects hide each other as noise. So the selection doubles for as long as its newcomers
    earn half their price on average, which the luckiest of a crowd with no effect do not.
    """
    before, most = best, len(best.active) + model.room(best)
    point = model.relax(best, _CONTINUATION[0] * prices, most, best)
    fullest = int(_FULLEST * model.n_rows)
    while model.price.falls and len(point.active) >= most and most < fullest:
        if (
            before.loss - point.loss
            <= (model.price.total(point.active) - model.price.total(before.active)) / 2
        ):
            break
        before, most = point, min(2 * most, fullest)
        point = model.relax(point, _CONTINUATION[0] * prices, most, best)
    for share in _CONTINUATION[1:]:
        if point is not best:
            point = model.relax(point, share * model.price.next(point.active), most, best)
    return best if point is best else model.settle(point, model.price.next(point.active), best)
