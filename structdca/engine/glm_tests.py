"""Tests outside the Gaussian family: Wald's, held back where the likelihood does not bear them out.

A Wald test takes one Newton step from the fit. For a feature that lies in a few rows, that step is far too
long, and the gain that it promises can be any number of times the likelihood's own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from structdca.engine.designs.base import Design, blocks
from structdca.engine.inference import Tests, wald_tests
from structdca.engine.laplace import Laplace, Linearised
from structdca.engine.model.problem import Statistics
from structdca.engine.prepare import is_tall

# With fewer rows than this for each feature, maximum likelihood overstates effects (Peduzzi et al. 1996).
_ROWS_A_FEATURE = 10
# A standardised coefficient this large means that the outcomes are separated, and that it has no estimate.
_SEPARATED = 20.0
# A smaller z is significant by neither test.
_NOTABLE = 1.96
# Each takes a few evaluations of the loss, so the strongest come first.
_MOST_FOLLOWED = 5000
# The curvature hardly changes over a step that moves no row's predictor by more than this.
_SHORT_MOVE = 0.5
# Where the likelihood only levels off, a step ends as if the predictor's move had this prior spread.
_LONGEST_MOVE = 10.0
# Within this factor of the best length, a step has 99% of its gain.
_SHRINK = 0.8


def has_rows_to_spare(n_samples: float, n_features: int) -> bool:
    return is_tall(n_samples, n_features) and n_samples >= _ROWS_A_FEATURE * n_features


def testing_point(
    laplace: Laplace, local: Linearised, statistics: Statistics, predictor: np.ndarray
) -> Linearised:
    """The approximation at the maximum-likelihood fit if that can be trusted, and otherwise `local`."""
    n_samples, count = laplace.data.n_samples, int(local.problem.usable.sum())
    if has_rows_to_spare(n_samples, count) and not laplace.data.iterative:
        sizes = np.where(local.problem.usable, local.problem.design.squares, 1.0) / local.total_weight
        # A gain of g moves the standard errors by a share of about √(g / n).
        mode = laplace.mode((predictor, statistics.mean), 1e8 / sizes, 1e-7 * n_samples, reuses=True)
        if (np.abs(mode.mean) * np.sqrt(sizes)).max() < _SEPARATED:
            local = mode.local
    return local


def glm_tests(
    laplace: Laplace, design: Design, local: Linearised, statistics: Statistics, predictor: np.ndarray
) -> Tests:
    """`design` is X as standardised, with no weights."""
    n_samples, point = laplace.data.n_samples, testing_point(laplace, local, statistics, predictor)
    frees_all = has_rows_to_spare(n_samples, int(local.problem.usable.sum()))
    tests = wald_tests(point.problem, point.scaling, statistics, n_samples, frees_all)
    if point is not local or laplace.likelihood.width > 1:
        return tests
    scores = np.nan_to_num(np.abs(tests.estimate) / tests.error)
    lengths, widths = follow(laplace, design, statistics, predictor, np.sign(tests.estimate)[:, None], scores)
    return replace(tests, estimate=tests.estimate * lengths, error=tests.error * widths)


def follow(
    laplace: Laplace,
    design: Design,
    statistics: Statistics,
    predictor: np.ndarray,
    directions: np.ndarray,
    scores: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Factors for each feature's estimate and error, such that its z is at most a likelihood ratio's.

    A feature has a row of `directions`, with an entry for each of its columns, and its Wald z in `scores`.
    """
    width, (root, pull) = directions.shape[1], laplace.root_and_pull(predictor)
    lengths, widths = np.ones((2, len(scores)))
    # The fit is already near the estimate of a feature that is hardly shrunk.
    is_far = (statistics.variances * statistics.information).reshape(-1, width).mean(axis=1) < 0.5
    notable = np.flatnonzero(is_far & (scores > _NOTABLE))
    notable = np.sort(notable[np.argsort(-scores[notable], kind="stable")][:_MOST_FOLLOWED])
    level = laplace.misfit(predictor)
    for run in blocks(len(notable), design.shape[0] * width):
        features = notable[run]
        columns = design.columns((features[:, None] * width + np.arange(width)).ravel())
        moves = np.einsum("ijk,jk->ji", columns.reshape(len(columns), -1, width), directions[features])
        rooted = root.times(moves.T)
        sizes = np.sqrt(np.einsum("ij,ij->j", rooted, rooted))
        for j, move, size, slope in zip(features, moves, sizes, pull @ rooted, strict=True):
            # Scaled so that the curvature is z², which allows for what the other terms explain.
            scale, square = scores[j] / size, scores[j] ** 2
            length, gain = _best_step(laplace, predictor, level, scale * move, scale * slope - square, square)
            lengths[j], widths[j] = length, length * np.sqrt(square / (2 * gain))
    return lengths, widths


def _best_step(
    laplace: Laplace, predictor: np.ndarray, level: float, move: np.ndarray, tilt: float, square: float
) -> tuple[float, float]:
    """The share of the move that gains most, and that gain. `tilt` gives the loss the slope −`square`."""
    reach = float(np.abs(move[laplace.data.weights > 0]).max())

    def gain(length: float) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            found = level - laplace.misfit(predictor + length * move) - length * tilt
        return found - (length * reach / _LONGEST_MOVE) ** 2 / 2 if np.isfinite(found) else -np.inf

    length = min(1.0, 3 * _LONGEST_MOVE / reach)
    if reach < _SHORT_MOVE or (best := gain(length)) >= square / 2:
        return 1.0, square / 2
    while length * reach > 1e-3 and ((shorter := gain(_SHRINK * length)) > best or best <= 0):
        length, best = _SHRINK * length, shorter
    return length, float(np.clip(best, 1e-12, square / 2))
