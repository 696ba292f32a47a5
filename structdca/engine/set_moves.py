"""Local search over which sets have a variance: add, drop and swap among a shortlist, and refit the floor."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from structdca.engine.components import fit_variances
from structdca.engine.frames import Whitening, Workspace
from structdca.engine.problem import Settings
from structdca.engine.set_algebra import localise, spread, take
from structdca.engine.set_gains import rough_gains, spectra
from structdca.engine.structure import FeatureSets
from structdca.engine.working_set import best_floor

ROUGH = 1e-2
# A move must gain this much, so that rounding never chooses among sets that fit alike.
_MOVE_GAIN = 1e-6
_DROPS_TRIED = 2
_SWAPS_TRIED = 8
_RIVALS = 4
_LIKELIEST = 6


class Point(NamedTuple):
    """A variance above the floor for each candidate, most of them 0, and the loss before any penalty."""

    floor: float
    variances: np.ndarray
    loss: float

    @property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.variances)

    def objective(self, penalty: float) -> float:
        return self.loss + penalty * np.count_nonzero(self.variances)

    def moved(self, chosen: np.ndarray | int, variances: np.ndarray | float) -> Point:
        changed = self.variances.copy()
        changed[chosen] = variances
        return Point(self.floor, changed, np.inf)


class Moves:
    def __init__(self, space: Workspace, sets: FeatureSets, settings: Settings) -> None:
        self.space, self.sets, self.settings = space, sets, settings
        self.noise = space.problem.noise
        self.shortlist = np.empty(0, np.int64)
        # The search passes the same points again and again, at one penalty after another.
        self._floors: dict[tuple[float, bytes], float] = {}
        self._gains: dict[tuple[float, bytes, bytes], dict[int, tuple[float, float]]] = {}

    def refit(self, point: Point, tolerance: float, among: np.ndarray | None = None) -> Point:
        """Fit the variances of the active sets, or of those in `among`. Some may end at 0."""
        among = point.active if among is None else among
        features, local = localise(take(self.sets, among))
        most = self.settings.ceiling - point.floor
        start = np.minimum(point.variances[among], most)
        variances, loss = fit_variances(
            self.space.frame(point.floor, features), local, start, most, tolerance
        )
        return point.moved(among, variances)._replace(loss=loss)

    def refit_floor(self, point: Point, tolerance: float) -> Point:
        """The variances scale with the floor, so they are fitted again at each floor that is tried."""
        fitted_to = self._floors.get((point.floor, point.active.tobytes()), np.inf)
        if self.settings.highest_floor is None or fitted_to <= tolerance:
            return point
        tried = {point.floor: point}

        def loss(floor: float) -> float:
            nearest = min(tried.values(), key=lambda other: abs(np.log(other.floor / floor)))
            if floor not in tried:
                tried[floor] = self.refit(nearest._replace(floor=floor), tolerance, point.active)
            return tried[floor].loss

        lowest, highest = self.settings.floor, self.settings.highest_floor
        if fitted_to == np.inf:
            best_floor(loss, lowest, highest, min(np.sqrt(tolerance), 0.2))
        else:
            _polish(loss, point.floor, lowest, highest, max(np.sqrt(tolerance), 1e-6))
        best = min(tried.values(), key=lambda other: other.loss)
        best = best if best.loss < point.loss - tolerance else point
        self._floors[best.floor, best.active.tobytes()] = tolerance
        return best

    def _view(self, point: Point, others: np.ndarray) -> tuple[Whitening, np.ndarray, FeatureSets]:
        """The factored point, the whitened rows of the sets `others`, and those sets among the rows."""
        active, wanted = take(self.sets, point.active), take(self.sets, others)
        features = np.union1d(active.members, wanted.members)
        local = FeatureSets(active.starts, np.searchsorted(features, active.members))
        frame = self.space.frame(point.floor, features)
        whitening = Whitening(frame, spread(local, point.variances[point.active], len(features)))
        own, local = localise(wanted)
        return whitening, whitening.apply(frame.rows[np.searchsorted(features, own)]), local

    def gains(self, point: Point, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best variance for each of some inactive sets alone, and its gain."""
        active = point.active
        known = self._gains.setdefault((point.floor, active.tobytes(), point.variances[active].tobytes()), {})
        new = [index for index in others.tolist() if index not in known]
        if new:
            most = self.settings.ceiling - point.floor
            found = spectra(*self._view(point, np.array(new))).best(self.noise, most)
            known.update(zip(new, zip(*found, strict=True), strict=True))
        variances, gains = np.array([known[index] for index in others.tolist()]).T
        return variances, gains

    def _likeliest(self, point: Point, others: np.ndarray) -> np.ndarray:
        """The few of some inactive sets that are worth a decomposition, going by their slopes."""
        count = _LIKELIEST + len(point.active) // 2
        if len(others) <= count:
            return others
        whitening, rows, local = self._view(point, others)
        signals = self.noise.weight(whitening.misfit) * (rows @ whitening.residual) ** 2
        gains = rough_gains(
            np.einsum("ij,ij->i", rows, rows), signals, local, self.space.problem.design.shape[0]
        )
        return np.sort(others[np.argsort(-gains, kind="stable")[:count]])

    def _weakest_first(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The active sets, and what dropping each alone would cost."""
        whitening, rows, local = self._view(point, point.active)
        units = np.repeat(point.variances[point.active], local.sizes)
        costs = spectra(whitening, rows, local, units).losses(self.noise)
        order = np.argsort(costs)
        return point.active[order], costs[order]

    def add(self, point: Point, penalty: float, most: int) -> Point | None:
        others, room = np.setdiff1d(self.shortlist, point.active), most - len(point.active)
        if not len(others) or room <= 0:
            return None
        others = self._likeliest(point, others)
        variances, gains = self.gains(point, others)
        order = np.argsort(-gains.round(7), kind="stable")
        worthy = np.count_nonzero(gains > max(penalty + _MOVE_GAIN, gains.max() / 2))
        # Several at once keeps the number of passes logarithmic in the size of the model.
        count = min(worthy, max(len(point.active) // 2, 1), room)
        for chosen in [order[:count]] * int(count > 1) + [order[:1]] * int(gains.max() > penalty / 2):
            trial = self.refit(point.moved(others[chosen], variances[chosen]), ROUGH)
            if _beats(trial, point, penalty):
                return trial
        return None

    def drop(self, point: Point, penalty: float) -> Point | None:
        if not len(point.active):
            return None
        order, costs = self._weakest_first(point)
        count = np.count_nonzero(costs < penalty) // 2
        # The others may take up the slack, so a drop can pay even if it costs more than the penalty alone.
        singles = order[costs < 3 * penalty][:_DROPS_TRIED]
        for chosen in [order[:count]] * int(count > 1) + list(singles):
            trial = self.refit(point.moved(chosen, 0.0), ROUGH)
            if _beats(trial, point, penalty):
                return trial
        return None

    def swap(self, point: Point, penalty: float) -> Point | None:
        """Replace a set by the rival that gains most in its absence, or let that rival push out several."""
        others = np.setdiff1d(self.shortlist, point.active)
        if not (len(others) and len(point.active)):
            return None
        order, costs = self._weakest_first(point)
        for index, (leaver, cost) in enumerate(zip(order, costs, strict=True)):
            without, rivals = point.moved(leaver, 0.0), self._overlapping(leaver, others)
            if index < _SWAPS_TRIED:
                rivals = np.union1d(rivals, self._likeliest(without, others))
            if not len(rivals):
                continue
            variances, gains = self.gains(without, rivals)
            best = int(np.argmax(gains.round(7)))
            if gains[best] > max(cost - penalty, cost / 2):
                trial = self.refit(without.moved(rivals[best], variances[best]), ROUGH / 10)
                trial = self.drop(trial, penalty) or trial
                if _beats(trial, point, penalty):
                    return trial
        return None

    def _overlapping(self, index: int, others: np.ndarray) -> np.ndarray:
        rivals = take(self.sets, others)
        shared = np.add.reduceat(np.isin(rivals.members, self.sets[index]).astype(int), rivals.starts[:-1])
        closest = np.argsort(-shared / np.sqrt(rivals.sizes), kind="stable")[:_RIVALS]
        return others[closest[shared[closest] > 0]]

    def settle(self, point: Point, penalty: float, most: int, swaps: bool = True) -> Point:
        """Make moves until none pays, the floor included. The variances end roughly fitted."""
        while True:
            while moved := self.add(point, penalty, most) or self.drop(point, penalty):
                point = moved
            moved = self.refit_floor(point, ROUGH)
            if moved is point:
                moved = self.swap(point, penalty) if swaps else None
            if moved is None:
                return point
            point = moved


def _polish(
    loss: Callable[[float], float], floor: float, lowest: float, highest: float, precision: float
) -> None:
    """Search near a floor that is roughly right, and over the whole range only if it is not in a dip."""
    from scipy.optimize import minimize_scalar

    below, above = max(floor / 2, lowest), min(floor * 2, highest)
    if floor == lowest and loss(floor) <= min(loss(above), loss(min(floor * 1.01, highest))):
        return
    if loss(floor) < min(loss(below), loss(above)):
        bounds = np.log(below / floor), np.log(above / floor)
        minimize_scalar(
            lambda power: loss(floor * np.exp(power)), bounds=bounds, options={"xatol": precision}
        )
    else:
        best_floor(loss, lowest, highest, precision)


def _beats(trial: Point, point: Point, penalty: float) -> bool:
    return trial.objective(penalty) < point.objective(penalty) - _MOVE_GAIN
