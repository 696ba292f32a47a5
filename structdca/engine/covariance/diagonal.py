"""The identity design, one coefficient for each observation, and its direct solution.

C is diagonal here. For a fixed σ², the best 1 + v is the structure's fit to y², over σ², clipped to the
box. What is left is a search over σ² alone, in which the loss is known in closed form piece by piece.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from structdca.engine.covariance.factored import Form, form_for
from structdca.engine.designs.base import Design, scale_rows
from structdca.engine.model.problem import Noise, Problem, Settings, Solution, Statistics
from structdca.runtime.memory import reserve

# Cells taken at a time, so that temporary arrays stay in the cache.
_RUN = 2**14


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """An inner product without BLAS, whose threads can take longer to wake than a whole fit does."""
    return float(np.einsum("i,i", left, right))


class IdentityDesign(Design):
    """X = diag(roots), which is the identity unless the rows are weighted."""

    is_diagonal = True

    def __init__(self, size: int, roots: np.ndarray | None = None) -> None:
        self.shape = (size, size)
        self.roots = np.broadcast_to(1.0, size) if roots is None else roots
        self.squares = self.roots if roots is None else roots**2

    def matmul(self, block: np.ndarray) -> np.ndarray:
        return scale_rows(self.roots, block)

    rmatmul = matmul

    def columns(self, features: np.ndarray) -> np.ndarray:
        reserve(8.0 * self.shape[0] * len(features), "Copying columns of the identity", "Use fewer cells.")
        block = np.zeros((self.shape[0], len(features)))
        block[features, np.arange(len(features))] = self.roots[features]
        return block

    def column_squares(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        return self.squares * (1.0 if row_weights is None else row_weights)

    def gram(self, variances: np.ndarray | None = None) -> np.ndarray:
        reserve(8.0 * self.shape[0] ** 2, "A square matrix over all cells", "Use fewer cells.")
        return np.diag(self.column_squares(variances))

    def cross(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        return self.gram(row_weights)

    def quadratic_diagonal(self, symmetric: np.ndarray) -> np.ndarray:
        return self.squares * np.diagonal(symmetric)

    def to_arrays(self) -> dict[str, Any]:
        return {"kind": "identity", "roots": np.array(self.roots)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> IdentityDesign:
        return cls(len(arrays["roots"]), arrays["roots"])


class IdentityForm(Form):
    """C = 1 + v x², cell by cell."""

    def __init__(self, problem: Problem, variances: np.ndarray) -> None:
        super().__init__(problem, variances)
        design, response = cast(IdentityDesign, problem.design), problem.response
        self.log_det, self.misfit = 0.0, problem.leftover
        self._information, self._score, self._posterior_variance = (
            np.empty(len(variances)) for _ in range(3)
        )
        for start in range(0, len(variances), _RUN):
            run = slice(start, start + _RUN)
            scaled_variance = variances[run] * design.squares[run]
            inverse = 1 / (1 + scaled_variance)
            solved = inverse * response[run]
            self.log_det += float(np.log1p(scaled_variance).sum())
            self.misfit += dot(response[run], solved)
            np.multiply(design.squares[run], inverse, out=self._information[run])
            np.multiply(design.roots[run], solved, out=self._score[run])
            np.multiply(variances[run], inverse, out=self._posterior_variance[run])

    def mean(self) -> np.ndarray:
        return self.variances * self._score

    def statistics(self) -> Statistics:
        return Statistics(
            self.variances,
            self.log_det,
            self.misfit,
            self._information,
            self._score,
            self._posterior_variance,
        )

    def covariance_times(self, block: np.ndarray) -> np.ndarray:
        return scale_rows(self._posterior_variance, block)


form_for.register(IdentityDesign, lambda design: IdentityForm)


def solve_identity(problem: Problem, settings: Settings) -> Solution:
    """The global optimum for unweighted cells, under equalities and inequalities between precisions.

    The sparse prior's candidates are the cells, or `settings.sets` where those are disjoint groups.
    """
    squares, sets, constraint = problem.response**2, settings.sets, settings.constraint
    pooled = squares if constraint is None else constraint.pool(squares)
    low, high = 1 + settings.background_variance, 1 + settings.max_variance
    price = float(np.log(len(squares) if sets is None else len(sets))) if settings.is_priced else 0.0
    if price and sets is not None:
        levels, sizes = pooled[sets.members[sets.starts[:-1]]], sets.sizes
        distinct, which = np.unique(sizes, return_inverse=True)
        entry = _entry_ratio(price / distinct, low, high)[which]
        cell_entry, prices = np.empty_like(pooled), np.full(len(sets), price)
        cell_entry[sets.members] = np.repeat(entry, sizes)
    else:
        levels, sizes = np.unique(pooled, return_counts=True)
        entry = cell_entry = _entry_ratio(np.array([price]), low, high)
        prices = price * sizes

    noise_variance = problem.noise.known or _best_noise(
        levels, sizes, prices, entry, low, high, problem.noise
    )
    variances = np.divide(pooled, noise_variance, out=squares)
    if price:
        variances[variances <= cell_entry] = 0
    variances -= 1
    np.clip(variances, settings.background_variance, settings.max_variance, out=variances)
    del pooled
    form = IdentityForm(problem, variances)
    set_variances, candidates = None, variances
    if sets is not None and not settings.ordered:
        candidates = variances[sets.members[sets.starts[:-1]]]
        set_variances = candidates - settings.background_variance
    penalty = price * np.count_nonzero(candidates > settings.background_variance)
    history = np.array([form.loss + penalty])
    settings.report(0, history[0])
    return Solution(
        form.statistics(), settings.background_variance, history, True, 0.0, 0.0, penalty, set_variances
    )


def _entry_ratio(price: np.ndarray, low: float, high: float) -> np.ndarray:
    """The y²/σ² above which leaving the background gains more than `price` a cell."""
    if not price.any() or high <= low:
        return np.full(len(price), np.inf if price.any() else low)
    # Unclipped, r = ratio/low solves r − log r = 1 + 2·price, and Newton's method falls to it from above.
    root = 2 + 4 * price
    for _ in range(40):
        root = root - (root - np.log(root) - 1 - 2 * price) / (1 - 1 / root)
    clipped = (2 * price + np.log(high / low)) / (1 / low - 1 / high)
    return np.where(root * low <= high, root * low, clipped)


def _best_noise(
    levels: np.ndarray,
    sizes: np.ndarray,
    prices: np.ndarray,
    entry: np.ndarray,
    low: float,
    high: float,
    noise: Noise,
) -> float:
    """The σ² that minimises the loss, given each block's mean of y², its size and its price.

    As σ² falls, a block leaves the background, and later meets its bound. Between such events the loss is
    A + B log σ² + C/σ², so the least of all the pieces' minima is the global one.
    """
    leaves = levels / entry
    meets = np.minimum(leaves, levels / high)
    mass = sizes * levels / 2
    free = sizes * (1 + np.log(np.where(levels > 0, levels, 1))) / 2
    smallest, largest = ((noise.rate + mass.sum() / bound) / noise.shape for bound in (high, low))
    events = np.concatenate([meets, leaves])
    cuts = np.r_[smallest, np.sort(events[(events > smallest) & (events < largest)], kind="stable"), largest]

    def totals(moments: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """Each column's sum over the blocks whose moment has not come, in each piece."""
        order = np.argsort(moments, kind="stable")
        count = np.searchsorted(moments[order], cuts[:-1], side="right")
        return [np.r_[0, np.cumsum(column[order])][count] for column in columns]

    low_size, low_mass, low_free, saved = totals(leaves, sizes, mass, free, prices)
    under_size, under_mass, under_free = totals(meets, sizes, mass, free)
    constant = (low_size * np.log(low) - under_size * np.log(high)) / 2 + under_free - low_free - saved
    slope = noise.shape - (under_size - low_size) / 2
    scale = noise.rate + low_mass / low + np.maximum(mass.sum() - under_mass, 0) / high
    best = np.clip(scale / np.maximum(slope, 1e-100), cuts[:-1], cuts[1:])
    return float(best[np.argmin(constant + slope * np.log(best) + scale / best)])
