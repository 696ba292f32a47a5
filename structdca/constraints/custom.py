"""Constraints that users write, and their intersections by Dykstra's method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from structdca.engine.model import Constraint
from structdca.errors import ConvergenceWarning, InputError, warn

_MOST_SWEEPS = 10_000  # Sets with no common point never settle, so this bounds the wait for the warning.
_TOLERANCE = 1e-11  # Relative: finer than the solvers' own tolerances, and coarser than rounding.


@dataclass(frozen=True)
class CheckedConstraint:
    """A user's operator. It gets copies, and its answers are checked before a solver sees them."""

    operator: Any

    def project(self, precisions: np.ndarray) -> np.ndarray:
        return self._checked(self.operator.project(np.array(precisions, float)), len(precisions), "project")

    def pool(self, variances: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        weights = np.ones(len(variances)) if weights is None else np.array(weights, float)
        return self._checked(self.operator.pool(np.array(variances, float), weights), len(variances), "pool")

    def _checked(self, answer: Any, count: int, method: str) -> np.ndarray:
        values = np.array(answer, float)
        if values.shape != (count,) or not np.isfinite(values).all():
            fault = f"shape {values.shape}" if values.shape != (count,) else "NaN or infinity"
            raise InputError(
                f"{type(self.operator).__name__}.{method} must return {count:,} finite numbers, one per "
                f"feature, but it returned {'None' if answer is None else fault}."
            )
        return values


@dataclass(frozen=True)
class UnsavedConstraint:
    """Stands for a user's operator in a loaded fit: files hold no code."""

    description: str

    def project(self, precisions: np.ndarray) -> np.ndarray:
        raise InputError(
            f"The structure {self.description} has code of its own, which a saved fit does not hold. "
            "Fit again with that structure, and pass the loaded fit as init=."
        )

    def pool(self, variances: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return self.project(variances)


@dataclass(frozen=True)
class DykstraIntersection:
    """The nearest point that obeys several constraints. Plain alternation would only find some such point."""

    parts: Sequence[Constraint]

    def project(self, precisions: np.ndarray) -> np.ndarray:
        return _dykstra([part.project for part in self.parts], precisions)

    def pool(self, variances: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return _dykstra([partial(part.pool, weights=weights) for part in self.parts], variances)


def _dykstra(steps: Sequence[Callable[[np.ndarray], np.ndarray]], start: np.ndarray) -> np.ndarray:
    point = np.array(start, float)
    corrections = np.zeros((len(steps), len(point)))
    for _ in range(_MOST_SWEEPS):
        # A sweep can end where it began while the corrections still move, so every step has to stand still.
        settled = True
        for step, correction in zip(steps, corrections, strict=True):
            moved = step(point + correction)
            slack = _TOLERANCE * np.abs(moved) + 1e-15 * np.abs(correction)
            settled = settled and bool((np.abs(moved - point) <= slack).all())
            correction += point - moved
            point = moved
        if settled:
            return point
    warn(
        f"The intersection did not settle in {_MOST_SWEEPS:,} sweeps. Check that each structure returns the "
        "nearest point of a convex set, and that the sets share a point.",
        ConvergenceWarning,
    )
    return point
