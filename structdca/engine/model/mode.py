"""The one Newton search for a mode. Each caller brings the linear algebra that suits its prior."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

# Under separation a step adds about 1 to a predictor, and `LARGEST_LOG_RATE` is 100.
_MOST_STEPS = 200
# A loss that is summed over many rows has about this share of rounding in it.
_ROUNDING = 1e-12

# The coefficients in any parts, with anything else that is linear in them, such as the predictor.
Position = tuple[np.ndarray, ...]
# The negative log posterior, given the parts of a position.
Height = Callable[..., float]
Kept = TypeVar("Kept")


class Step(NamedTuple, Generic[Kept]):
    """Newton's move, the fall that it promises, and what the caller keeps of the approximation."""

    move: Position
    gain: float
    kept: Kept


class Mode(NamedTuple, Generic[Kept]):
    """`step` is the one from `position` that was not worth taking. `height` counts its gain."""

    position: Position
    height: float
    step: Step[Kept]
    converged: bool

    @property
    def polished(self) -> Position:
        """The position with that last step, which is safe only near the mode."""
        return advance(self.position, self.step.move) if self.converged else self.position


def advance(position: Position, move: Position, length: float = 1.0) -> Position:
    return tuple(part + length * change for part, change in zip(position, move, strict=True))


def move_between(start: Position, end: Position) -> Position:
    return tuple(there - here for here, there in zip(start, end, strict=True))


def backtrack(
    height: Height, position: Position, move: Position, now: float
) -> tuple[Position, float, float]:
    """The first of 1, ½, ¼... of a move that ends no higher than `now`: its end, height and length."""
    for halvings in range(50):
        trial = advance(position, move, 0.5**halvings)
        if (lower := height(*trial)) <= now + _ROUNDING * abs(now):
            return trial, lower, 0.5**halvings
    return position, now, 0.0


def find_mode(
    height: Height, newton: Callable[..., Step[Kept]], start: Position, tolerance: float
) -> Mode[Kept]:
    """Take `newton`'s steps until one promises no more than `tolerance`, or rounding hides its gain."""
    position, now, step = start, height(*start), newton(*start)
    for _ in range(_MOST_STEPS):
        if step.gain <= tolerance:
            return Mode(position, now - step.gain, step, True)
        moved, lower, _ = backtrack(height, position, step.move, now)
        if now - lower <= _ROUNDING * abs(lower):
            break
        position, now, step = moved, lower, newton(*moved)
    return Mode(position, now, step, step.gain < 1e-8 * abs(now))
