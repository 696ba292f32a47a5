"""What a change of variance gains, and how far a point is from stationary.

`gain` is the one formula. Every search and sampler calls it, with the statistics of its own candidates.
"""

from typing import NamedTuple

import numpy as np

from structdca.engine.model.candidates import Constraint
from structdca.engine.model.problem import Noise, Statistics
from structdca.runtime.compiling import compiled

_kernel = compiled(error_model="numpy", fastmath={"contract"})


class Terms(NamedTuple):
    """`Noise` as a kernel takes it, with `known` at 0 if σ² is integrated out; and the range of a slab."""

    shape: float
    rate: float
    known: float
    lowest: float
    highest: float


def terms_of(noise: Noise, highest: float = np.inf, lowest: float = 0.0) -> Terms:
    return Terms(*map(float, (noise.shape, noise.rate, noise.known or 0.0, lowest, highest)))


@_kernel
def gain(drop: float, rise: float, misfit: float, terms: Terms) -> float:
    """The fall in the loss when the misfit falls from `misfit` by `drop`, and log det C grows by `rise`."""
    if terms.known > 0:
        return (drop / terms.known - rise) / 2
    share = min(drop, misfit) / (2 * terms.rate + misfit)
    return -terms.shape * np.log1p(-min(share, 1 - 1e-15)) - rise / 2


@_kernel
def slab_gain(s: float, q: float, old: float, new: float, misfit: float, terms: Terms) -> float:
    """The gain when a column's slab moves from `old`, where the misfit is `misfit`. s and q are at 0."""
    before, after = 1 + old * s, 1 + new * s
    return gain((new - old) * q * q / (before * after), np.log(after / before), misfit, terms)


@_kernel
def best_slab(s: float, q: float, misfit: float, terms: Terms) -> float:
    """The slab that gains most, for a column whose statistics at 0 are s, q and `misfit`."""
    if s <= 0:
        slab = 0.0
    elif terms.known > 0:
        slab = (q * q / (s * terms.known) - 1) / s
    else:
        share = q * q / (s * (2 * terms.rate + misfit))
        slab = (2 * terms.shape * share - 1) / (s * max(1 - share, 1e-15))
    return min(max(slab, terms.lowest), terms.highest)


@_kernel
def noise_variance(misfit: float, terms: Terms) -> float:
    """A column gains from a slab only if its q²/s is above this."""
    return terms.known if terms.known > 0 else (terms.rate + misfit / 2) / terms.shape


@_kernel
def best_gains(s: np.ndarray, q: np.ndarray, misfit: np.ndarray, old: np.ndarray, terms: Terms) -> np.ndarray:
    """What each column gains by moving from `old` to its best slab. s, q and `misfit` are at 0."""
    gains = np.zeros(len(s))
    for j in range(len(s)):
        new = best_slab(s[j], q[j], misfit[j], terms)
        if new != old[j]:
            left = max(misfit[j] - old[j] * q[j] ** 2 / (1 + old[j] * s[j]), 0.0)
            gains[j] = slab_gain(s[j], q[j], old[j], new, left, terms)
    return gains


@_kernel
def even_gains(
    signals: np.ndarray, information: np.ndarray, ranks: np.ndarray, lowest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each set's gain and best slab from ΣQ²/σ² and ΣS, were its `ranks` eigenvalues equal."""
    gains, slabs, terms = np.zeros(len(ranks)), np.zeros(len(ranks)), Terms(0.0, 0.0, 1.0, lowest, np.inf)
    for g in range(len(ranks)):
        s, q = information[g] / ranks[g], np.sqrt(max(signals[g], 1e-12 * information[g]) / ranks[g])
        slabs[g] = best_slab(s, q, 0.0, terms)
        if slabs[g] != 0:
            gains[g] = ranks[g] * slab_gain(s, q, 0.0, slabs[g], 0.0, terms)
    return gains, slabs


def without_each(statistics: Statistics) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """s, q and the misfit, each as it would be with that one feature taken out of the model."""
    kept = statistics.posterior_variance / statistics.variances
    score = statistics.score / kept
    return statistics.information / kept, score, statistics.misfit + statistics.mean * score


def signal_ratio(statistics: Statistics, noise: Noise) -> np.ndarray:
    """w q²/s without each feature. Below 1, the paper's Theorem 1 says that its precision diverges."""
    information, score, misfit = without_each(statistics)
    weight = noise.shape / (noise.rate + misfit / 2) if noise.known is None else 1 / noise.known
    return np.divide(weight * score**2, information, out=np.zeros_like(score), where=information > 0)


def coordinate_gains(
    statistics: Statistics,
    noise: Noise,
    background_variance: float,
    max_variance: float,
    origin: np.ndarray | float,
) -> np.ndarray:
    """How much the loss falls when one variance moves from `origin` to its best value, the rest held."""
    terms, origins = terms_of(noise, max_variance, background_variance), np.zeros(len(statistics.score))
    origins += origin
    return np.maximum(best_gains(*without_each(statistics), origins, terms), 0)


def residual_norm(
    variances: np.ndarray,
    gradient: np.ndarray,
    background_variance: float,
    max_variance: float,
    constraint: Constraint | None = None,
) -> float:
    """The paper's λ: the length of the feasible part of −∂f/∂d. `gradient` is ∂f/∂v."""
    descent = gradient * variances**2
    if constraint is not None and descent.any():
        # Only ties bind a small move, so spread the levels far apart and project one whole step.
        levels = (1 + np.unique(-variances, return_inverse=True)[1]) * 4 * np.abs(descent).max()
        descent = constraint.project(levels + descent) - levels
    blocked = ((variances <= background_variance) & (descent > 0)) | (
        (variances >= max_variance) & (descent < 0)
    )
    return float(np.linalg.norm(descent[~blocked]))
