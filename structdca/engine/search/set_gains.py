"""What one set alone can gain by taking a variance, or would lose by giving its own up.

With λ the eigenvalues of X_gᵀC⁻¹X_g and z the score X_gᵀC⁻¹y along their vectors, a further variance τ adds
Σ log(1 + τλ) to log det C, and takes Σ τz² / (1 + τλ) from the misfit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from structdca.engine.covariance.whitened import MOST_UNFACTORED, WhitenedColumns, Whitening
from structdca.engine.designs.base import blocks
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.gains import Terms, even_gains, gain, terms_of
from structdca.engine.model.problem import Noise
from structdca.engine.model.set_algebra import runs, take, totals
from structdca.runtime.compiling import compiled

# The entries of X that are written out at a time.
RUN_ENTRIES = 2**22
_GOLDEN = (3 - 5**0.5) / 2
_kernel = compiled(error_model="numpy")


class Spectra(NamedTuple):
    """λ and z² of several sets: set g has the entries `starts[g]:starts[g + 1]`."""

    starts: np.ndarray
    values: np.ndarray
    signals: np.ndarray
    misfit: float

    def best(self, noise: Noise, most: float) -> tuple[np.ndarray, np.ndarray]:
        """Each set's best further variance up to `most`, and the fall in the loss there."""
        return _best(self.starts, self.values, self.signals, float(self.misfit), terms_of(noise, most))

    def losses(self, noise: Noise) -> np.ndarray:
        """The rise in the loss when each set gives up a variance of 1."""
        return _losses(self.starts, self.values, self.signals, float(self.misfit), terms_of(noise))


def spectra(
    whitening: Whitening, rows: np.ndarray, sets: FeatureSets, units: np.ndarray | None = None
) -> Spectra:
    """The spectra of sets of whitened `rows`. `units` gives each member a variance that counts as 1."""
    backend, sizes, width = whitening.backend, sets.sizes, rows.shape[1]
    ranks = np.minimum(sizes, width)
    starts = np.concatenate([[0], np.cumsum(ranks)])
    values, signals = np.empty(starts[-1]), np.empty(starts[-1])
    roots = np.ones(len(sets.members)) if units is None else np.sqrt(units)
    residual, held = backend.to_device(whitening.residual), backend.to_device(rows)
    # Sets of like size are padded with zeros, and decomposed in one call.
    classes = np.ceil((3 if len(sets) > 50 else 1) * np.log2(sizes))
    for size_class in np.unique(classes):
        alike = np.flatnonzero(classes == size_class)
        size = sizes[alike].max()
        for run in blocks(len(alike), size * width):
            chosen = alike[run]
            real = np.arange(size) < sizes[chosen, None]
            places = np.where(real, sets.starts[chosen, None] + np.arange(size), 0)
            stack = held[backend.to_device(sets.members[places])]
            stack *= backend.to_device(roots[places] * real)[..., None]
            if size <= width:
                found, vectors = backend.eigh(stack @ stack.swapaxes(1, 2))
                squares = ((stack @ residual)[:, None] @ vectors)[:, 0] ** 2
            else:
                found, vectors = backend.eigh(stack.swapaxes(1, 2) @ stack)
                squares = found * (residual @ vectors) ** 2
            found, squares = (part[:, ::-1] for part in backend.fetch(found, squares))
            steps = np.arange(found.shape[1])
            kept, solid = steps < ranks[chosen, None], found > 1e-14 * found[:, :1]
            into = (starts[chosen, None] + steps)[kept]
            values[into], signals[into] = (found * solid)[kept], (squares * solid)[kept]
    return Spectra(starts, values, signals, whitening.misfit)


def spectra_in_runs(
    space: WhitenedColumns,
    background_variance: float,
    slabs: np.ndarray,
    sets: FeatureSets,
    units: np.ndarray | None = None,
) -> Spectra:
    """The spectra of any number of sets at the variances background + slabs, a few columns at a time."""
    active, n_rows = np.flatnonzero(slabs), space.problem.design.shape[0]
    most = max(RUN_ENTRIES // n_rows, len(active)) if space.factored else MOST_UNFACTORED // 8
    parts = []
    for run in runs(sets, most):
        part = take(sets, run)
        features = np.union1d(active, part.members)
        whitening, rows = space.whitened(background_variance, slabs, features)
        local = FeatureSets(part.starts, np.searchsorted(features, part.members))
        own = None if units is None else units[sets.starts[run[0]] : sets.starts[run[-1] + 1]]
        parts.append(spectra(whitening, rows, local, own))
    starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
    values, signals = np.hstack([(part.values, part.signals) for part in parts])
    return Spectra(starts, values, signals, parts[0].misfit)


def rough_gains(information: np.ndarray, signals: np.ndarray, sets: FeatureSets, n_rows: int) -> np.ndarray:
    """The gains from S and wQ², were each set's eigenvalues equal. Negative if the slope at 0 is uphill."""
    ranks = sets.sizes / (1 + (sets.sizes - 1) / n_rows)
    gains, slabs = even_gains(totals(sets, signals), totals(sets, information), ranks, -np.inf)
    return np.sign(slabs) * gains


@_kernel
def _set_gain(values: np.ndarray, signals: np.ndarray, variance: float, misfit: float, terms: Terms) -> float:
    # One logarithm serves many eigenvalues.
    rise, product, drop = 0.0, 1.0, 0.0
    for i in range(len(values)):
        stretch = max(1 + variance * values[i], 1e-15)
        drop += variance * signals[i] / stretch
        product *= stretch
        if not 1e-150 < product < 1e150:
            rise, product = rise + np.log(product), 1.0
    return gain(drop, rise + np.log(product), misfit, terms)


@_kernel
def _losses(
    starts: np.ndarray, values: np.ndarray, signals: np.ndarray, misfit: float, terms: Terms
) -> np.ndarray:
    losses = np.empty(len(starts) - 1)
    for g in range(len(losses)):
        own = slice(starts[g], starts[g + 1])
        losses[g] = -_set_gain(values[own], signals[own], -1.0, misfit, terms)
    return losses


@_kernel
def _best(
    starts: np.ndarray, values: np.ndarray, signals: np.ndarray, misfit: float, terms: Terms
) -> tuple[np.ndarray, np.ndarray]:
    """The gain can have several peaks, so a grid in log τ comes before the golden section."""
    variances, gains = np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    most, top = terms.highest, np.log(terms.highest)
    for g in range(len(gains)):
        own, pulls = values[starts[g] : starts[g + 1]], signals[starts[g] : starts[g + 1]]
        total = 0.0
        for value in own:
            total += value
        if total <= 0:
            continue
        best, peak, power = top, _set_gain(own, pulls, most, misfit, terms), top - 0.7
        while power > -np.log(total) - 10:
            found = _set_gain(own, pulls, np.exp(power), misfit, terms)
            if found > peak:
                best, peak = power, found
            power -= 0.7
        low, high = best - 0.7, min(best + 0.7, top)
        while high - low > 1e-5:
            power = best + _GOLDEN * (high - best if high - best > best - low else low - best)
            found = _set_gain(own, pulls, np.exp(power), misfit, terms)
            if found > peak:
                best, power, peak = power, best, found
            low, high = (power, high) if power < best else (low, power)
        if peak > 0:
            variances[g], gains[g] = most if best == top else np.exp(best), peak
    return variances, gains
