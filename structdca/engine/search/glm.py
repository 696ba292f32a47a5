"""Selection under the sparse prior, for a family other than the Gaussian.

The Gaussian approximation at one mode misjudges a selection whose mode is elsewhere. So it only proposes
moves, and a move is kept if the Laplace objective at its own mode is lower.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from structdca.engine.covariance.factored import is_negligible
from structdca.engine.covariance.whitened import WhitenedColumns
from structdca.engine.laplace import Linearised
from structdca.engine.model.gains import coordinate_gains, residual_norm
from structdca.engine.model.price import candidates_of
from structdca.engine.model.problem import Problem, Solution, Statistics
from structdca.engine.model.set_algebra import scatter, take
from structdca.engine.search.driver import ROUGH, SMALL, Path, Point, SelectionModel, explore, given_slabs
from structdca.engine.search.glm_mode import ROUNDING, GlmPosterior, Selection, State
from structdca.engine.search.glm_moves import GlmMoves, fetch
from structdca.engine.search.set_gains import spectra_in_runs

# What one more step of the mode may gain: to compare rivals, to confirm one, and at the end.
_ROUGH, _CLOSE, _FINAL = 1e-3, 1e-7, 1e-10
# A move must gain more than the error of two objectives that are settled closely.
_MARGIN = 2e-3
# These bound the modes that a round finds. Each costs as much as a small fit.
_LEAST_EXPLORED = 8
_TRIED_ALONE = 3
_MOST_CHECKED = 12
_MOST_STARTED = 500
# Predictions hardly change within this factor of the best background.
_STRIDE = 3.0
# Nor do they change with a gain of this much for each row.
_A_ROW = 2e-4


class GlmModel(SelectionModel):
    def __init__(self, modes: GlmPosterior) -> None:
        self.laplace, self.modes = modes.laplace, modes
        self.places, self.sets, price = candidates_of(modes.settings, modes.design.squares > 0)
        super().__init__(modes.settings, price, modes.design.shape[0])
        self._tried: set[bytes] = set()
        self._explored: list[Point] = []
        self._lenient = self._likely_background = 0.0
        self._moves: tuple[Point, GlmMoves] | None = None
        self._approximations: list[tuple[Point, Linearised, Statistics]] = []
        self._factors = np.full(len(self.sets), np.nan)

    def with_background(self) -> GlmModel:
        return GlmModel(self.modes)

    def with_nuisance(self, point: Point) -> tuple[GlmModel, Point] | None:
        laplace = self.laplace.with_nuisance(self._predictor(point), self.statistics(point)[1].dimension)
        if laplace is self.laplace:
            return None
        model = GlmModel(self.modes.under(laplace))
        return model, model._settle(point.mode, _CLOSE)

    def enough(self, point: Point) -> float:
        return max(_MARGIN, self.tolerance)

    def _is_dear(self, point: Point) -> bool:
        """Each step to a mode then factors a large matrix, so only moves in bulk are tried."""
        is_learned = self.settings.is_default and point.mode.background_variance
        return bool(is_learned and min(self.modes.design.shape) > SMALL)

    def _predictor(self, point: Point) -> np.ndarray:
        return self.modes.predictor(self.modes.effect(point.mode))

    def _settle(
        self, state: State, tolerance: float, near: State | None = None, bar: float = np.inf
    ) -> Point:
        state, slabs = self.modes.settle(state, tolerance, near, bar), np.zeros(len(self.sets))
        slabs[state.chosen.names] = state.chosen.slabs
        variance = max(state.background_variance, self.settings.background_variance)
        return Point(variance, slabs, state.objective, state)

    def _moves_at(self, point: Point) -> GlmMoves:
        if self._moves is None or self._moves[0] is not point:
            self._moves = (
                point,
                GlmMoves(self.modes, self.sets, point.mode, self.price.first[self.price.kinds]),
            )
        return self._moves[1]

    def start(self) -> Point:
        settings, most = self.settings, min(self.n_rows // 2, _MOST_STARTED)
        slabs = given_slabs(settings, self.sets, self.places, most)
        names, variance = np.flatnonzero(slabs), settings.background_variance
        variance = 0.0 if settings.is_default or is_negligible(self.modes.design, variance) else variance
        point = self._settle(
            self.modes.state(fetch(self.modes, self.sets, names, slabs[names]), variance), _CLOSE
        )
        if variance and settings.start is None and not len(names):
            return min(point, self._selected_alone(point), key=self.objective)
        return point

    def _selected_alone(self, empty: Point) -> Point:
        """Select with no background, then add it. It can hide a signal, and makes each move dear."""
        model = self.with_background()
        point = model._settle(self.modes.with_background(empty.mode, 0.0), _CLOSE)
        while len(point.active) < self.n_samples / 3:
            prices = self.price.next(point.active)
            moved = model.improve(point, prices)
            if moved is point and (moved := explore(model, point, prices)) is point:
                break
            point = moved
        return self._settle(self.modes.with_background(point.mode, empty.mode.background_variance), _CLOSE)

    def refit(self, point: Point, tolerance: float, among: np.ndarray | None = None) -> Point:
        return self._settle(point.mode, tolerance)

    def emptied(self, point: Point) -> Point:
        state = point.mode
        return point._replace(
            mode=replace(state, chosen=state.chosen.only(np.zeros(len(state.chosen), bool)))
        )

    def refit_background(self, point: Point, highest: float) -> Point:
        """Each variance that is tried needs its own mode, so walk in strides from a likely one."""
        chosen, tolerance = point.mode.chosen, max(ROUGH, _A_ROW * self.n_samples)

        def at(variance: float, near: Point) -> Point:
            state = self.modes.with_background(replace(near.mode, chosen=chosen), variance)
            return self._settle(state, _ROUGH, near.mode)

        # At first, the background that is as large as the noise, unless that is above its cap.
        known = (point.mode.background_variance if len(chosen) else 0.0) or self._likely_background
        cap = self.settings.max_background or highest
        start = known or cap * min(self.n_samples / np.count_nonzero(self.modes.design.squares), 1)
        is_there = len(chosen) and point.mode.background_variance == min(start, highest)
        best = first = point if is_there else at(min(start, highest), point)
        strides: tuple[float, ...] = (_STRIDE, 1 / _STRIDE)
        if known and self._is_dear(first):
            # It was learned beside more features than are left, so it can only rise.
            strides = (_STRIDE,)
        for stride in strides:
            while (variance := min(stride * best.background_variance, highest)) != best.background_variance:
                trial = at(variance, best)
                if trial.loss > best.loss - tolerance:
                    break
                best = trial
            if best is not first:
                break
        if best.background_variance < start:
            best = min(best, at(0.0, point), key=lambda other: other.loss)
        self._likely_background = max(known, best.mode.background_variance)
        return best

    def _attempt(
        self, point: Point, chosen: Selection, bar: float = np.inf, again: bool = False
    ) -> Point | None:
        """Another selection, settled from `point`. None if it was tried before, or runs out of digits."""
        key = np.sort(chosen.names).tobytes()
        if key in self._tried and not again:
            return None
        self._tried.add(key)
        try:
            bar -= self.price.total(chosen.names)
            return self._settle(replace(point.mode, chosen=chosen), _ROUGH, point.mode, bar)
        except np.linalg.LinAlgError:
            return None

    def _confirmed(self, rival: Point | None, bar: float) -> Point | None:
        """The objective is not stationary in the variances, so a rough figure can flatter a rival."""
        if rival is not None and bar - 1 < self.objective(rival) < bar:
            rival = self.refit(rival, _CLOSE)
        return rival if rival is not None and self.objective(rival) < bar else None

    def _proposals(self, point: Point, prices: np.ndarray) -> Iterator[Selection]:
        moves = self._moves_at(point)
        chosen, profits = moves.chosen, moves.worth - prices[moves.chosen.names]
        weakest, count = np.argsort(profits, kind="stable"), np.count_nonzero(profits < 0)
        while count > 1:
            yield chosen.only(~np.isin(np.arange(len(chosen)), weakest[:count]))
            count //= 2
        if self._is_dear(point) and len(chosen):
            return
        if len(chosen) < self.n_samples / 2:
            yield chosen.plus(moves.additions(prices, max(len(chosen), 2)))
        yield chosen.plus(moves.additions(prices / 2, 1))
        for place in weakest[:_TRIED_ALONE]:
            if profits[place] < prices[chosen.names[place]] / 4 + 1:
                yield chosen.only(np.arange(len(chosen)) != place)
        yield from moves.swaps(prices, _TRIED_ALONE)

    def improve(self, point: Point, prices: np.ndarray) -> Point:
        self._tried.add(point.active.tobytes())
        bar = self.objective(point) - _MARGIN
        for chosen in self._proposals(point, prices) if len(self.sets) else ():
            if better := self._confirmed(self._attempt(point, chosen, bar), bar):
                return better
        return point

    def room(self, point: Point) -> int:
        most = min(max(_LEAST_EXPLORED, len(point.active)), self.n_samples / 8)
        return 0 if self._is_dear(point) else int(np.ceil(most))

    def relax(self, point: Point, prices: np.ndarray, most: int, home: Point) -> Point:
        """Near separation a candidate's worth is misjudged, so all thinning is left to `settle`."""
        if point is home:
            self._explored, self._lenient = [home], prices.max()
        while len(point.active) < most and prices.max() <= self._lenient:
            count = min(max(2, (len(point.active) + 1) // 2), most - len(point.active))
            moved = self._attempt(
                point, point.mode.chosen.plus(self._moves_at(point).additions(prices, count))
            )
            if moved is None or len(moved.active) <= len(point.active):
                break
            point = moved
            self._explored = [min(*self._explored, point, key=self.objective)]
        return point

    def settle(self, point: Point, prices: np.ndarray, home: Point) -> Point:
        best = self._explored[0]
        while len(point.active) > max(len(best.active) - 1, 1) or (best is point and len(point.active) > 1):
            chosen = point.mode.chosen
            ranks = np.argsort(np.argsort(self._moves_at(point).worth - prices[chosen.names], kind="stable"))
            moved = self._attempt(point, chosen.only(ranks >= max(1, (len(ranks) - len(home.active)) // 3)))
            if moved is None:
                break
            point, best = moved, min(best, moved, key=self.objective)
        return self._confirmed(best, self.objective(home) - _MARGIN) or home

    def approximation(self, point: Point) -> tuple[Linearised, Statistics]:
        """The Gaussian problem at a point's mode, and every feature's statistics in it."""
        for earlier, local, statistics in self._approximations:
            if earlier is point:
                return local, statistics
        local = self.laplace.linearise(self._predictor(point))
        space = WhitenedColumns(local.factorable(point.background_variance), point.background_variance)
        statistics = space.scan(point.background_variance, self._slabs(point))
        self._approximations = [*self._approximations[-2:], (point, local, statistics)]
        return local, statistics

    def statistics(self, point: Point) -> tuple[Problem, Statistics]:
        local, statistics = self.approximation(point)
        return local.problem, statistics

    def _slabs(self, point: Point) -> np.ndarray:
        active = point.active
        return scatter(take(self.sets, active), point.variances[active], self.modes.design.shape[1])

    def _approximate_factors(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's log Bayes factor and best slab, as the approximation at the mode has them."""
        (local, statistics), moves = self.approximation(point), self._moves_at(point)
        variance, highest, noise = point.background_variance, self.settings.max_variance, local.problem.noise
        factors, slabs = moves.candidate_gains(statistics.score, statistics.information, trusted=True)
        alone = self.sets.sizes == 1
        gains = coordinate_gains(statistics, noise, variance, highest, variance)
        factors[alone] = gains[self.sets.members[self.sets.starts[:-1][alone]]]
        wide = np.flatnonzero(~alone & (point.variances == 0))
        if len(wide := np.sort(wide[np.argsort(-factors[wide], kind="stable")[: 2 * _MOST_CHECKED]])):
            space = WhitenedColumns(local.factorable(variance), variance)
            found = spectra_in_runs(space, variance, self._slabs(point), take(self.sets, wide))
            slabs[wide], factors[wide] = found.best(noise, highest - variance)
        factors[moves.chosen.names] = moves.worth
        return factors, slabs

    def last_look(self, point: Point, prices: np.ndarray) -> Point:
        """Find the modes that settle each doubtful candidate's evidence, and move if it says so."""
        if not len(self.sets):
            return point
        (factors, slabs), chosen = self._approximate_factors(point), point.mode.chosen
        is_active, is_dear = point.variances > 0, self._is_dear(point)
        # The approximation flatters a rare feature. Its gain is discounted, unless a mode is found for it.
        flattered = np.flatnonzero(~is_active & (factors > prices))
        statistics = self.approximation(point)[1]
        discounted = self._moves_at(point).candidate_gains(statistics.score, statistics.information)[0]
        self._factors[:] = np.where((self.sets.sizes == 1) & (discounted < factors / 2), discounted, np.nan)
        if len(flattered):
            self._factors[flattered] = discounted[flattered]
            flattered = flattered[np.argsort(-discounted[flattered], kind="stable")]
            must = np.count_nonzero(discounted[flattered] > prices[flattered])
            flattered = flattered[: min(must, 1) if is_dear else max(must, _TRIED_ALONE)]
        weakest = chosen.names[np.argsort(factors[chosen.names] - prices[chosen.names], kind="stable")]
        must = np.count_nonzero(factors[weakest] < prices[weakest] + _MARGIN)
        doubtful = min(np.count_nonzero(factors[weakest] < 1.5 * prices[weakest] + 1), _MOST_CHECKED)
        self._factors[chosen.names] = factors[chosen.names]
        for name in [*weakest[: must if is_dear else max(must, doubtful)], *flattered]:
            if is_active[name]:
                moved = self._attempt(point, chosen.only(chosen.names != name), again=True)
            else:
                slab = np.clip(slabs[[name]], 1e-12, self.settings.max_variance)
                moved = self._attempt(
                    point, chosen.plus(fetch(self.modes, self.sets, np.array([name]), slab)), again=True
                )
            if moved is None:
                continue
            if abs(moved.objective(prices) - point.objective(prices)) < 0.3:
                moved = self.refit(moved, _CLOSE)
            if moved.objective(prices) < point.objective(prices) - _MARGIN:
                return moved
            change = moved.loss - point.loss
            self._factors[name] = max(change if is_active[name] else -change, 0.0)
        return point

    def _tolerance_at(self, point: Point) -> float:
        return (
            (ROUNDING if self._is_dear(point) else _FINAL) if self.settings.tol is None else self.settings.tol
        )

    def polished(self, point: Point) -> Point:
        tolerance = self._tolerance_at(point)
        return point if point.mode.gain <= tolerance else self.refit(point, tolerance)

    def finish(self, path: Path) -> Solution:
        settings, point = self.settings, path.point
        (local, statistics), gain = self.approximation(point), point.mode.gain
        free = statistics.variances > point.background_variance
        box = point.background_variance, settings.max_variance
        residual = residual_norm(
            statistics.variances[free], statistics.gradient(local.problem.noise)[free], *box
        )
        last, count = self.objective(point), len(self.places)
        feature_factors = np.full(len(free), np.nan)
        alone = count + np.flatnonzero(self.sets.sizes[count:] == 1)
        feature_factors[self.sets.members[self.sets.starts[alone]]] = self._factors[alone]
        found = self.solution(
            Path(point, [*(path.history[:-1] or [last]), last], path.gain),
            statistics,
            residual,
            set_variances=settings.by_set(self.places, point.variances),
            feature_factors=feature_factors,
            set_factors=settings.by_set(self.places, self._factors, np.nan),
        )
        is_settled = gain <= (ROUNDING if settings.tol is None else settings.tol)
        unspent = 0.0 if found.converged else path.gain
        return replace(found, converged=found.converged and is_settled, remaining_gain=max(gain, unspent))
