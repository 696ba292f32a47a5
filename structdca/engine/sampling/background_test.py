"""Whether the data call for a background once the selection is averaged over.

A fit learns its background beside one selection. Among strongly correlated columns that background can
stand in for an effect that no single column carries convincingly, and so hide the effect from the chains.
Without it, a few columns stand in for many small effects. So draws are taken under both models.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from structdca.engine.model.problem import Problem
from structdca.engine.sampling.prior import Start, draw_at

# Each costs two evidences, and the answer need only be on the right side of the price.
_MOST_DRAWS = 32
# The fit tuned the background's variance to these data. That is worth about 1 in log likelihood (Akaike).
PRICE_OF_TUNING = 1.0
# A background that adds less than this to the trace of the covariance changes nothing.
_NEGLIGIBLE = 0.01


def changes_no_draw(problem: Problem, background_variance: float) -> bool:
    return bool(background_variance * problem.design.squares.sum() < _NEGLIGIBLE)


def log_bayes_factor(
    gain: Callable[[Start], float], draws_with: csr_array, draws_without: csr_array
) -> float:
    """For the background against none, by bridge sampling. `gain` is what it adds to a log likelihood.

    Draws without it would not do alone: they seldom visit the small models in which it matters most.
    """
    from scipy.optimize import brentq

    under, apart = (
        np.array([gain(draw_at(draws, row)) for row in range(0, count, -(-count // _MOST_DRAWS))])
        for draws, count in ((draws_with, draws_with.shape[0]), (draws_without, draws_without.shape[0]))
    )
    both = np.concatenate([under, apart])

    def imbalance(guess: float) -> float:
        return float(expit(apart - guess).mean() - expit(guess - under).mean())

    return float(brentq(imbalance, both.min() - 1, both.max() + 1, xtol=1e-6, disp=False))
