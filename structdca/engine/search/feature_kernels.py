"""Greedy exact coordinate steps on a small set of features, compiled.

A feature's `slab` is its variance above the background's. The kernel sees only G = XᵀC₀⁻¹X, h = XᵀC₀⁻¹y and
yᵀC₀⁻¹y, and keeps the posterior of the active features by rank-one updates.
"""

from typing import NamedTuple

import numpy as np

from structdca.engine.model.gains import Terms, best_slab, noise_variance, slab_gain, terms_of
from structdca.engine.model.problem import Moments, Noise
from structdca.runtime.compiling import compiled

# A newcomer must beat a rival by this factor, so that rounding never chooses among duplicates.
_MARGIN = 1 + 1e-7
# Nor may it swap two of them back and forth.
_SWAP_GAIN = 1e-6
_kernel = compiled(error_model="numpy", fastmath={"contract"})


class Descent(NamedTuple):
    slabs: np.ndarray
    loss: float


def descend(
    moments: Moments,
    slabs: np.ndarray,
    noise: Noise,
    *,
    max_variance: float,
    penalty: float,
    tolerance: float,
    most_active: int | None = None,
) -> Descent:
    """Add, drop, refit and swap features until no move gains `tolerance`. Each costs `penalty`."""
    slabs = np.minimum(slabs, max_variance)
    room = max(min(most_active or len(slabs), len(slabs)), int(np.count_nonzero(slabs)))
    terms = terms_of(noise, max_variance)
    log_det, misfit = _descend(
        moments.cross, moments.score, moments.misfit, slabs, terms, float(penalty), float(tolerance), room
    )
    return Descent(slabs, noise.loss(moments.log_det + log_det, misfit))


@_kernel
def best_move(
    information: np.ndarray, score: np.ndarray, misfit: float,
    slabs: np.ndarray, least: np.ndarray, terms: Terms,
) -> tuple[int, float, float]:  # fmt: skip
    """Of the features with S above `least`, the one whose exact step gains most; its slab; the gain."""
    best, best_size, best_gain, bar = -1, 0.0, 0.0, noise_variance(misfit, terms)
    for j in range(len(slabs)):
        old = slabs[j]
        kept = 1 - old * information[j]
        if (old > 0 or score[j] ** 2 > bar * information[j]) and information[j] > least[j] and kept > 1e-6:
            s, q = information[j] / kept, score[j] / kept
            slab = best_slab(s, q, misfit + old * score[j] * q, terms)
            gain = slab_gain(s, q, old, slab, misfit, terms)
            if gain > best_gain * _MARGIN:
                best, best_size, best_gain = j, slab, gain
                if old == 0 and slab < terms.highest:
                    bar = q * q / s
    return best, best_size, best_gain


@_kernel
def _subtract(target: np.ndarray, factor: float, vector: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] -= factor * vector[i]


# `table` has a row for each active feature: its coefficient when each feature, then y, is regressed on the
# active ones. `information` and `score` hold S and Q, and the last entry of `score` is the misfit.


@_kernel
def _add(
    cross: np.ndarray, h: np.ndarray, j: int, slab: float, count: int, active: np.ndarray,
    table: np.ndarray, covariance: np.ndarray, information: np.ndarray, score: np.ndarray,
) -> float:  # fmt: skip
    size = len(h)
    row, column = table[count], covariance[count]
    for i in range(size):
        row[i] = cross[j, i]
    row[size] = h[j]
    for a in range(count):
        _subtract(row, cross[j, active[a]], table[a], size + 1)
        column[a] = table[a, j]
    pivot = 1 / slab + max(row[j], 0.0)
    for i in range(size):
        information[i] -= row[i] * row[i] / pivot
    _subtract(score, row[size] / pivot, row, size + 1)
    for i in range(size + 1):
        row[i] /= pivot
    for a in range(count):
        _subtract(table[a], column[a], row, size + 1)
        _subtract(covariance[a], -column[a] / pivot, column, count)
    for a in range(count):
        column[a] /= -pivot
        covariance[a, count] = column[a]
    column[count], active[count] = 1 / pivot, j
    return np.log(slab * pivot)


@_kernel
def _change(
    place: int, factor: float, count: int,
    table: np.ndarray, covariance: np.ndarray, information: np.ndarray, score: np.ndarray,
) -> None:  # fmt: skip
    """Raise one active precision by δ, where `factor` is δ / (1 + δ Σ_jj)."""
    size = len(information)
    row, column = table[place], covariance[place]
    for i in range(size):
        information[i] += factor * row[i] * row[i]
    _subtract(score, -factor * row[size], row, size + 1)
    for a in range(count):
        if a != place:
            _subtract(table[a], factor * column[a], row, size + 1)
            _subtract(covariance[a], factor * column[a], column, count)
    kept = 1 - factor * column[place]
    for i in range(size + 1):
        row[i] *= kept
    for a in range(count):
        column[a] *= kept


@_kernel
def _drop(
    place: int, count: int, active: np.ndarray,
    table: np.ndarray, covariance: np.ndarray, information: np.ndarray, score: np.ndarray,
) -> None:  # fmt: skip
    _change(place, 1 / covariance[place, place], count, table, covariance, information, score)
    last = count - 1
    active[place] = active[last]
    for i in range(table.shape[1]):
        table[place, i] = table[last, i]
    for a in range(count):
        covariance[place, a] = covariance[last, a]
    for a in range(count):
        covariance[a, place] = covariance[a, last]


@_kernel
def _own_statistics(slab: float, own_variance: float, mean: float, information: float) -> tuple[float, float]:
    """s and q of an active feature, each by the formula that does not cancel."""
    s = 1 / own_variance - 1 / slab if own_variance < slab / 2 else information * slab / own_variance
    return max(s, 0.0), mean / own_variance


@_kernel
def _best_newcomer(
    cross: np.ndarray, slabs: np.ndarray, information: np.ndarray, score: np.ndarray,
    row: np.ndarray, factor: float, terms: Terms,
) -> tuple[int, float, float]:  # fmt: skip
    """The best inactive feature, its slab and its gain, after a `_change` by `factor` along `row`."""
    size = len(slabs)
    misfit = max(score[size] + factor * row[size] ** 2, 0.0)
    best, best_size, best_gain, bar = -1, 0.0, 0.0, noise_variance(misfit, terms)
    for j in range(size):
        s, q = information[j] + factor * row[j] ** 2, score[j] + factor * row[j] * row[size]
        if q * q > bar * s and slabs[j] == 0 and s > 1e-13 * cross[j, j]:
            slab = best_slab(s, q, misfit, terms)
            gain = slab_gain(s, q, 0.0, slab, misfit, terms)
            if gain > best_gain * _MARGIN:
                best, best_size, best_gain = j, slab, gain
                if slab < terms.highest:
                    bar = q * q / s
    return best, best_size, best_gain


@_kernel
def _descend(
    cross: np.ndarray, h: np.ndarray, total: float, slabs: np.ndarray,
    terms: Terms, penalty: float, tolerance: float, room: int,
) -> tuple[float, float]:  # fmt: skip
    size = len(h)
    active, table, covariance = np.empty(room, np.int64), np.empty((room, size + 1)), np.empty((room, room))
    information, score = np.empty(size), np.empty(size + 1)
    rebuilds = 0
    while True:
        # Rebuilding from G clears the rounding that the updates gather.
        count, log_det, rebuilds = 0, 0.0, rebuilds + 1
        for j in range(size):
            information[j], score[j] = cross[j, j], h[j]
        score[size] = total
        for j in range(size):
            if slabs[j] > 0:
                log_det += _add(cross, h, j, slabs[j], count, active, table, covariance, information, score)
                count += 1
        if rebuilds > 30:
            return log_det, max(score[size], 0.0)

        steps, settled = 0, False
        while steps < 200 + 20 * count and not settled:
            misfit = max(score[size], 0.0)
            place, newcomer, slab, gain = -1, -1, 0.0, tolerance
            for a in range(count):
                old = slabs[active[a]]
                s, q = _own_statistics(old, covariance[a, a], table[a, size], information[active[a]])
                new = best_slab(s, q, misfit + q * table[a, size], terms)
                kept = slab_gain(s, q, old, new, misfit, terms)
                if new == 0:
                    # Leave for good, however little it gains: a leftover slab would count as selected.
                    kept = max(kept + penalty, 2 * tolerance)
                elif penalty > 0:
                    dropped = slab_gain(s, q, old, 0.0, misfit, terms) + penalty
                    if dropped > kept:
                        new, kept = 0.0, dropped
                if kept > gain:
                    place, slab, gain = a, new, kept
            if count < room:
                j, new, added = _best_newcomer(cross, slabs, information, score, score, 0.0, terms)
                if added - penalty > 1.01 * gain:
                    place, newcomer, slab = -1, j, new
            if place < 0 and newcomer < 0:
                gain = max(tolerance, _SWAP_GAIN)
                for a in range(count):
                    old = slabs[active[a]]
                    s, q = _own_statistics(old, covariance[a, a], table[a, size], information[active[a]])
                    j, new, added = _best_newcomer(
                        cross, slabs, information, score, table[a], 1 / covariance[a, a], terms
                    )
                    added += slab_gain(s, q, old, 0.0, misfit, terms)
                    if j >= 0 and added > 1.01 * gain:
                        place, newcomer, slab, gain = a, j, new, added

            settled = place < 0 and newcomer < 0
            steps += not settled
            if place >= 0:
                j, own_variance = active[place], covariance[place, place]
                if newcomer >= 0 or slab == 0:
                    _drop(place, count, active, table, covariance, information, score)
                    slabs[j], count = 0.0, count - 1
                else:
                    rise = 1 / slab - 1 / slabs[j]
                    _change(
                        place, rise / (1 + rise * own_variance), count, table, covariance, information, score
                    )
                    slabs[j] = slab
            if newcomer >= 0:
                _add(cross, h, newcomer, slab, count, active, table, covariance, information, score)
                slabs[newcomer], count = slab, count + 1
        if steps == 0:
            return log_det, max(score[size], 0.0)
