"""The spike-and-slab model that the samplers explore, and the data as that model sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from structdca.engine.covariance.background import FactoredBackground, NoBackground, background_at
from structdca.engine.covariance.choose import ready_to_factor
from structdca.engine.model.problem import Problem
from structdca.errors import TooLargeError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The most candidates that a model may hold at once, and the memory for cross-products.
MOST_INCLUDED = 1000
CACHE_BYTES = 2**28
# A Bayes factor goes as 1/√τ, so those of neighbouring wide slabs differ by a factor of 2.
_SLAB_RATIO = 4.0
# Work is counted in multiplications. A logarithm or a random read counts as a hundred, and a call from
# Python as a hundred of those. Only the orders of magnitude matter.
SLOW_OPERATION, PYTHON_CALL = 1e2, 1e4
# τ xᵀx of a lone effect whose z-score is about 4. A narrower slab could not be told from the spike.
_LOWEST_SCALED_VARIANCE = 16.0


@dataclass(frozen=True, eq=False)
class Model:
    """v_j = background + Σ τ_g over the included candidates g that hold j.

    Each usable candidate is included with the prior `odds`, and its τ is then `slabs[i]` with the
    probability `weights[i]`.
    """

    odds: float
    slabs: np.ndarray
    weights: np.ndarray
    background: float


class Start(NamedTuple):
    candidates: np.ndarray
    slab_indices: np.ndarray


def draw_at(draws: csr_array, row: int) -> Start:
    entries = slice(*draws.indptr[row : row + 2])
    return Start(draws.indices[entries].astype(np.int64), draws.data[entries].astype(np.int64) - 1)


class Draws(NamedTuple):
    """Some draws of one chain. `draws` has a row for each, of 1 + the slab index of what is included."""

    draws: csr_array
    log_likelihood: np.ndarray
    probability: np.ndarray


class Meter:
    """Counts the draws of all chains, and tells `report` how many are done and how many are planned."""

    def __init__(self, report: Callable[[float, float], None] | None = None) -> None:
        self._report, self._done, self._total = report, 0.0, 0.0

    def expect(self, remaining: float) -> None:
        self._total = self._done + remaining

    def add(self, draws: float) -> None:
        self._done += draws
        if self._report is not None:
            self._report(self._done, max(self._total, self._done))


class Sampler(Protocol):
    """Moves chains, each of which is a `Start` and a generator.

    `work` is a draw's rough count of multiplications, and `budget` what a chain may take at first. No clock
    is read, so no result depends on the machine.
    """

    usable: np.ndarray
    budget: float

    def work(self, size: int) -> float: ...

    def initial_probability(self, start: Start, random: np.random.Generator) -> np.ndarray:
        """A first guess at the inclusion probabilities, for the proposals."""

    def advance(
        self,
        start: Start,
        random: np.random.Generator,
        proposal_table: np.ndarray,
        draws: int,
        steps: int,
        meter: Meter,
    ) -> Draws:
        """Take `steps` moves for each draw, proposing candidates picked evenly from the table."""


def refuse_too_many(size: int) -> None:
    if size > MOST_INCLUDED:
        raise TooLargeError(
            f"inclusion() holds at most {MOST_INCLUDED} features, groups or sets in the model at once, "
            "and these data call for more. Lower prior_odds=, or raise background_variance=."
        )


def slab_grid(squares: np.ndarray, set_size: float, n_samples: float, largest: float) -> np.ndarray:
    """Variances from a barely visible effect up to one as large as the noise, or as the fit's largest."""
    if not squares.any():
        return np.ones(1)
    lowest = _LOWEST_SCALED_VARIANCE / (squares[squares > 0].mean() * set_size)
    highest = max(n_samples / np.median(squares[squares > 0]), largest, lowest)
    return lowest * _SLAB_RATIO ** np.arange(
        1 + np.ceil(np.log(highest / lowest) / np.log(_SLAB_RATIO) - 1e-9)
    )


class Whitened:
    """X and y in coordinates where the background's covariance, I + variance · XXᵀ, is the identity."""

    def __init__(self, problem: Problem, variance: float) -> None:
        problem = ready_to_factor(problem) if variance else problem
        background, nothing = background_at(problem, variance), np.empty(0, np.int64)
        assert isinstance(background, FactoredBackground)
        self._background, self._variance, self._design = background, variance, problem.design
        self.usable, self.n_rows = problem.usable, problem.design.shape[0]
        self.leftover, self.noise = problem.leftover, problem.noise
        self.response = background.whiten(variance, nothing)[1]
        alone = background.scan(variance, nothing, np.empty(0))
        self.information, self.score = alone.information, alone.score
        self.misfit, self.log_det = alone.misfit, alone.log_det

    def columns(self, features: np.ndarray) -> np.ndarray:
        return self._design.backend.to_host(self._background.backend_rows(self._variance, features)).T

    def cross_rows(self, features: np.ndarray) -> np.ndarray:
        design, background = self._design, self._background
        if isinstance(background, NoBackground):
            return design.cross_rows(features)[0]
        return design.rmatmul(background.solve(self._variance, design.columns(features))).T

    def cross(self) -> np.ndarray | None:
        """Every cross-product, or None if they would not fit in the cache."""
        design, count = self._design, len(self.usable)
        if 8 * count**2 > CACHE_BYTES:
            return None
        if isinstance(self._background, NoBackground):
            return np.ascontiguousarray(design.backend.to_host(design.cross()))
        columns = self.columns(np.arange(count))
        return columns.T @ columns
