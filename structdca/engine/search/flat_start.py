"""How the flat prior's search begins. Its loss has many local minima, and the start picks one."""

import numpy as np

from structdca.engine.covariance.background import Background
from structdca.engine.designs.adjusted import AdjustedDesign
from structdca.engine.designs.backend import HOST
from structdca.engine.designs.operator import ProductDesign
from structdca.engine.model.gains import terms_of
from structdca.engine.model.problem import Moments, Noise, Statistics
from structdca.engine.search.feature_kernels import best_move

# Noise seldom gains this much, and weaker features do better from the dense side.
_SMALLEST_GAIN = 5.0
# These bound the passes over X.
_MOST_MOVES = 200
_SMALL_DESIGN = 2**23
# Enough to thin the features. The exact kernel finishes.
_DENSE_STEPS = 12


def greedy_start(
    background: Background, statistics: Statistics, background_variance: float, max_variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Features and slabs after greedy moves from the empty model, whose statistics are given.

    Each is the best among all p features: large moves among a working set's stale candidates can end far
    higher. Each is also one pass over X, so none is made where passes are dear.
    """
    design, noise = background.problem.design, background.problem.noise
    stored = design.raw if isinstance(design, AdjustedDesign) else design
    dear = isinstance(stored, ProductDesign) and design.shape[0] * design.shape[1] > _SMALL_DESIGN
    if dear or not background.exact_scans:
        return np.empty(0, np.int64), np.empty(0)

    information, score, misfit = statistics.information.copy(), statistics.score.copy(), statistics.misfit
    slabs, features = np.zeros(len(score)), np.empty(0, np.int64)
    # A move on a feature in the span of the active ones would be made of rounding error.
    least, terms = 1e-9 * statistics.information, terms_of(noise, max_variance - background_variance)
    for _ in range(_MOST_MOVES):
        feature, slab, gain = best_move(information, score, float(misfit), slabs, least, terms)
        if gain < _SMALLEST_GAIN:
            break
        involved = np.union1d(features, [feature])
        background.focus(involved)
        products = background.products_with(feature, background_variance, features, slabs[features])
        change = slab - slabs[feature]
        factor = change / (1 + change * products[feature])
        misfit = max(misfit - factor * score[feature] ** 2, 0.0)
        score -= factor * score[feature] * products
        information -= factor * products**2
        slabs[feature] = slab
        features = involved[slabs[involved] > 0]
    return features, slabs[features]


def dense_start(moments: Moments, slabs: np.ndarray, noise: Noise, max_variance: float) -> np.ndarray:
    """Let all the features in at once, and shrink them by a few of MacKay's fixed-point steps.

    Coming from the dense side, as plain DC does, weak features end in a lower minimum than one by one.
    """
    sizes = np.diagonal(moments.cross)
    slabs = np.where(slabs > 0, slabs, np.minimum(5 / sizes, max_variance))
    for _ in range(_DENSE_STEPS):
        alive = np.flatnonzero(slabs)
        root, _ = HOST.whitener(moments.cross[np.ix_(alive, alive)], 1 / slabs[alive])
        projected = root @ moments.score[alive]
        weight = noise.weight(max(moments.misfit - projected @ projected, 0.0))
        determined = np.maximum(1 - np.einsum("ij,ij->j", root, root) / slabs[alive], 1e-12)
        slabs[alive] = np.minimum(weight * (projected @ root) ** 2 / determined, max_variance)
        slabs[slabs * sizes < 2e-3] = 0
    return slabs
