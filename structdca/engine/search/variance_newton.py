"""Newton's method on a few variances, each shared by a set of features: C = C₀ + Σ τ_g X_g X_gᵀ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from structdca.engine.covariance.whitened import Subproblem, Whitening
from structdca.engine.designs.base import blocks
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.set_algebra import scatter, totals

_MOST_STEPS = 100
_MOST_KERNEL_ENTRIES = 2**24
# Fisher scoring crosses long distances in a step or two. Once a step gains less than this, Newton is faster.
_NEAR = 0.3
# Tried in turn, from Newton's own step to a short one down the gradient.
_FISHER_SHARES = (0.0, 0.1, 0.3, 1.0)
_DAMPINGS = (1e-9, 1e-3, 0.03, 0.3, 3.0, 30.0, 1e3, 1e5)
# An active set that has not settled by now is cycling.
_FREE_ROUNDS = 8
# Under this tolerance the last small step is taken, for the sake of the variances' own digits.
_POLISHED = 1e-5


class Derivatives(NamedTuple):
    gradient: np.ndarray
    hessian: np.ndarray
    fisher: np.ndarray


def derivatives(whitening: Whitening, sets: FeatureSets) -> Derivatives:
    """The loss's slope and curvature in the sets' variances, and the curvature's expected value."""
    noise = whitening.subproblem.problem.noise
    rows, weight = whitening.apply(whitening.subproblem.rows), noise.weight(whitening.misfit)
    score = rows @ whitening.residual
    information, signal = totals(sets, np.einsum("ij,ij->i", rows, rows)), weight * totals(sets, score**2)
    fisher = _trace_products(whitening, rows, sets) / 2
    pulls = totals(sets, rows * score[:, None])
    hessian = weight * (pulls @ pulls.T) - fisher
    if noise.known is None:
        hessian -= np.outer(signal, signal / (4 * noise.shape))
        fisher -= np.outer(information, information / (4 * noise.shape))
    return Derivatives((information - signal) / 2, hessian, fisher)


def _trace_products(whitening: Whitening, rows: np.ndarray, sets: FeatureSets) -> np.ndarray:
    """tr(C⁻¹K_g C⁻¹K_h), from the sets' kernels where they are large, and otherwise from XᵀC⁻¹X."""
    backend, (count, width) = whitening.backend, rows.shape
    by_kernels = (len(sets.members) + len(sets) ** 2) * width
    if by_kernels < count**2 and len(sets) * width**2 <= _MOST_KERNEL_ENTRIES:
        parts = (backend.to_device(rows[sets[index]]) for index in range(len(sets)))
        kernels = backend.xp.stack([(part.T @ part).ravel() for part in parts])
        return backend.to_host(kernels @ kernels.T)
    halves, on_device = np.empty((count, len(sets))), backend.to_device(rows)
    for run in blocks(count, len(sets.members)):
        halves[run] = totals(sets, backend.to_host(on_device @ on_device[run].T) ** 2).T
    return totals(sets, halves)


def fit_variances(
    subproblem: Subproblem,
    sets: FeatureSets,
    variances: np.ndarray,
    most: float,
    tolerance: float,
    chain: bool = False,
) -> tuple[np.ndarray, float]:
    """Descend within [0, most] until a step gains under `tolerance`. Returns the variances and the loss.

    With `chain`, the variances are sorted and stay so.
    """
    count = len(subproblem.rows)
    current, gain = Whitening(subproblem, scatter(sets, variances, count)), np.inf
    level = 0
    for _ in range(_MOST_STEPS if len(sets) else 0):
        slopes = derivatives(current, sets)
        shares = _FISHER_SHARES[-1:] if gain > _NEAR and _is_far(slopes, variances, most) else _FISHER_SHARES
        level = max(level - 2, 0)
        while True:
            target, promised = _step(slopes, variances, most, chain, shares, _DAMPINGS[level])
            if 0 <= promised < tolerance / 4 and level == 0 and tolerance > _POLISHED:
                return variances, current.loss
            if promised > -1e-13 * abs(current.loss):
                trial = Whitening(subproblem, scatter(sets, target, count))
                gain = current.loss - trial.loss
                # Near the optimum the loss is flat to rounding, and the step is still right.
                if gain > promised / 10 - 1e-13 * abs(current.loss):
                    break
                if promised < tolerance / 100:
                    return variances, current.loss
            level += 1
            if level == len(_DAMPINGS):
                return variances, current.loss
        variances, current = target, trial
        if gain <= tolerance:
            break
    return variances, current.loss


def _is_far(slopes: Derivatives, variances: np.ndarray, most: float) -> bool:
    movable = np.where(slopes.gradient > 0, variances > 0, variances < most)
    return bool((slopes.gradient**2 > 2 * _NEAR * np.diagonal(slopes.fisher))[movable].any())


def _step(
    slopes: Derivatives,
    start: np.ndarray,
    most: float,
    chain: bool,
    shares: tuple[float, ...],
    damping: float,
) -> tuple[np.ndarray, float]:
    """The minimum of the most Newton-like quadratic model that is convex, and the gain that it promises."""
    scale = np.maximum(np.abs(np.diagonal(slopes.fisher)), 1e-300)
    for share in shares:
        curvature = (1 - share) * slopes.hessian + share * slopes.fisher + np.diag(damping * scale)
        try:
            target = minimise_quadratic(curvature, slopes.gradient, scale * (1 + damping), start, most, chain)
        except np.linalg.LinAlgError:
            continue
        move = target - start
        promised = -float(move @ (slopes.gradient + curvature @ move / 2))
        if promised >= 0 or share == shares[-1]:
            return target, promised
    return start, -np.inf


def minimise_quadratic(
    curvature: np.ndarray,
    gradient: np.ndarray,
    scale: np.ndarray,
    start: np.ndarray,
    most: float,
    chain: bool,
) -> np.ndarray:
    """A primal-dual active-set method for a quadratic on the box, or on its sorted part.

    A projected gradient step says which entries are at a bound or tied, and a linear solve gives the rest.
    That can cycle, so after a few rounds nothing is released any more.
    """
    low = high = tied = np.zeros(len(start), bool)
    target, slope, rounds = start, gradient, 0
    while True:
        releasing = rounds < _FREE_ROUNDS
        probe = target - slope / scale if releasing else target
        if chain:
            from scipy.optimize import isotonic_regression

            probe = isotonic_regression(probe, weights=scale).x
        before = low, high, tied
        low, high, tied = probe <= 0, probe >= most, np.zeros(len(start), bool)
        if chain:
            tied[1:] = probe[1:] <= probe[:-1]
        if not releasing:
            low, high, tied = low | before[0], (high | before[1]) & ~before[0], tied | before[2]
        if rounds and all(map(np.array_equal, before, (low, high, tied))):
            target = np.clip(target, 0, most)
            return np.maximum.accumulate(target) if chain else target
        rounds += 1

        free = np.flatnonzero(~(low | high))
        first = ~tied[free]
        first[:1] = True
        heads, block = np.flatnonzero(first), np.cumsum(first) - 1
        target = np.where(high, most, 0.0)
        if len(free):
            target[free] = start[free[heads]][block]
            reduced = curvature[free][:, free]
            if len(heads) < len(free):
                reduced = np.add.reduceat(np.add.reduceat(reduced, heads, axis=0), heads, axis=1)
            pull = np.add.reduceat((gradient + curvature @ (target - start))[free], heads)
            units = np.add.reduceat(scale[free], heads) ** -0.5
            reduced *= units * units[:, None]
            np.linalg.cholesky(reduced)  # Raises unless the model is convex here.
            target[free] -= (units * np.linalg.solve(reduced, units * pull))[block]
        slope = gradient + curvature @ (target - start)
