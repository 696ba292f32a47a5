"""Whether a selection leaves work for a background, judged by a few passes over X."""

from __future__ import annotations

import numpy as np

from structdca.engine.covariance import krylov
from structdca.engine.covariance.whitened import Subproblem, Whitening
from structdca.engine.model.problem import Problem
from structdca.engine.search.driver import SMALL, Point, SelectionModel

# A factorisation of this many multiplications takes a few milliseconds.
_CHEAP = 3e7
# A selection that gains this many times its price leaves the background alone no share in a prediction.
_DECISIVE = 4.0
# Neighbours with a correlation of 0.5 spread the eigenvalues by less than this factor.
_UNEVEN = 2.0
# With this many, the probes add 7% to the gain's own standard error.
_PROBES = 7


def components_behind(model: SelectionModel, point: Point) -> float:
    """About how many of X's leading components a ridge would need, to fit what the selection fits."""
    problem, statistics = model.statistics(point)
    design, active = problem.design, np.flatnonzero(statistics.variances > statistics.variances.min())
    # The score is Xᵀ of the residual, so this is Xᵀ of the fitted values.
    pulls = design.rmatmul(problem.response) - statistics.score
    own = float(pulls[active] @ statistics.mean[active])
    pulls[active] = 0
    return float(design.squares.sum() * own / (pulls @ pulls)) if own > 0 and pulls.any() else np.inf


def wants_background(model: SelectionModel, point: Point) -> bool:
    """A small problem gets one unless its selection is plainly the whole story. A large one must earn it."""
    (problem, statistics), n_samples = model.statistics(point), model.n_samples
    count = int(problem.usable.sum())
    size, longer = sorted([n_samples, count])
    # A tall Gaussian problem has been compressed already.
    if size**2 * (count if point.mode is None else longer) <= _CHEAP:
        return count > 0
    if size <= SMALL:
        noise = problem.noise
        gain = noise.loss(0.0, problem.total_squares) - noise.loss(statistics.log_det, statistics.misfit)
        if gain <= _DECISIVE * model.price.total(point.active) + 1:
            return True
        if n_samples < count and components_behind(model, point) < n_samples / 2:
            return True
    return _earns_background(model, point)


def _earns_background(model: SelectionModel, point: Point) -> bool:
    # A selection may stand in for a few leading components, which a background fits more cheaply.
    if components_behind(model, point) < min(model.price.total(point.active), model.n_samples / 2):
        return True
    (problem, statistics), n_samples = model.statistics(point), model.n_samples
    design, noise, least = problem.design, problem.noise, statistics.variances.min()
    active, weight = np.flatnonzero(statistics.variances > least), noise.weight(statistics.misfit)
    rows = design.columns(active).T
    fitted = statistics.mean[active] @ rows

    # The score test of a variance component, with the average of its observed and expected information.
    signal = weight * float(statistics.score @ statistics.score)
    slope = (signal - statistics.information.sum()) / 2
    subproblem = Subproblem(problem, rows, design.matmul(statistics.score), 0.0, 0.0)
    curvature = weight * Whitening(subproblem, statistics.variances[active]).misfit / 2
    # Three standard errors, or on fewer rows a gain that would take 1% off the squared error.
    enough, overlap = min(4.5, n_samples / 200), signal**2 / (4 * noise.shape) if noise.known is None else 0.0
    if slope > 0 and slope**2 > 2 * (curvature - overlap) * enough:
        return True
    # A few leading components of X rule that test, and blind it to the rest. Independent features have none.
    even = signal * design.squares.sum() * (1 / n_samples + 1 / np.count_nonzero(problem.usable)) / 2
    # An approximation at the mode understates the gain, so another family needs only significance at 5%.
    enough = enough if point.mode is None else min(enough, 1.35)
    return curvature > _UNEVEN * even and _probed_gain(problem, problem.response - fitted, n_samples) > enough


def _probed_gain(problem: Problem, residual: np.ndarray, n_samples: float) -> float:
    """The most that a background would gain on a residual, by Lanczos quadrature with a few random probes."""
    design, noise = problem.design, problem.noise
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(residual), _PROBES))
    variances = np.full(design.shape[1], n_samples / design.squares.sum())
    own, *probed = krylov.spectra(design, variances, np.column_stack([residual, probes]), tolerance=0.1)
    losses = [
        noise.loss(
            np.mean([each.weights @ np.log1p(level * each.nodes) for each in probed]),
            own.weights @ (1 / (1 + level * own.nodes)) + problem.leftover,
        )
        for level in (0.0, *np.geomspace(0.01, 1, 7))
    ]
    return losses[0] - min(losses)
