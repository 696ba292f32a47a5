"""How far a point is from stationary, and what each feature alone could gain."""

import numpy as np

from structdca.engine.model.candidates import Constraint
from structdca.engine.model.problem import Noise, Statistics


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
    information, score, misfit = without_each(statistics)
    ratio = signal_ratio(statistics, noise)
    room = 1.0 if noise.known is not None else np.maximum(1 - ratio / (2 * noise.shape), 1e-15)
    best = np.divide(ratio - 1, information * room, out=np.zeros_like(ratio), where=ratio > 1)
    best = np.clip(best, background_variance, max_variance)

    before, after = 1 + origin * information, 1 + best * information
    misfit_drop = (best - origin) * score**2 / (before * after)
    log_det_rise = np.log(after / before)
    if noise.known is not None:
        return np.maximum((misfit_drop / noise.known - log_det_rise) / 2, 0)
    at_origin = 2 * noise.rate + np.maximum(misfit - origin * score**2 / before, 0)
    share = np.minimum(misfit_drop / at_origin, 1 - 1e-15)
    return np.maximum(-noise.shape * np.log1p(-share) - log_det_rise / 2, 0)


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
