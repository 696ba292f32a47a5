"""The explanations of y that a default fit averages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from structdca.engine.glm_tests import glm_tests
from structdca.engine.inference import Tests, wald_tests
from structdca.engine.laplace import Laplace
from structdca.engine.model.problem import Statistics
from structdca.engine.prepare import Preparation, Scaling
from structdca.engine.search.glm import GlmModel
from structdca.engine.search.selection import Part


@dataclass(frozen=True, eq=False)
class Explanation:
    """A posterior, and its share in a prediction. `fixed` are the unpenalised coefficients.

    `predictor` is its linear predictor at the training rows, and `doubt` its variance at a typical new one.
    """

    share: float
    statistics: Statistics
    fixed: np.ndarray
    predictor: np.ndarray
    doubt: float = 0.0

    @classmethod
    def of(
        cls, share: float, statistics: Statistics, scaling: Scaling, predictor: np.ndarray, doubt: float = 0.0
    ) -> Explanation:
        fixed = scaling.fixed_coefficients(scaling.coefficients(statistics.mean))
        return cls(share, statistics, fixed, predictor, doubt)


def explain_gaussian(
    parts: list[Part], preparation: Preparation, scaling: Scaling, offset: np.ndarray
) -> tuple[tuple[Explanation, ...], Tests]:
    found, solved = [], [part.model.statistics(part.point) for part in parts]
    for part, (_, statistics) in zip(parts, solved, strict=True):
        predictor = preparation.linear_predictor(scaling, statistics.mean) + offset
        found.append(Explanation.of(part.share, statistics, scaling, predictor))
    return tuple(found), wald_tests(solved[0][0], scaling, solved[0][1], preparation.data.n_samples)


def explain_glm(parts: list[Part], laplace: Laplace) -> tuple[tuple[Explanation, ...], Tests]:
    found: list[Explanation] = []
    for part in parts:
        assert isinstance(part.model, GlmModel)
        local, statistics = part.model.approximation(part.point)
        predictor = laplace.predictor(local, statistics.mean)
        # The mean leverage, as it is for a row that is left out, over the mean weight. The background is no
        # part of it: its mode is already nearer 0 than its mean by about as much as averaging would take off.
        # Nor is the intercept, whose mode gives the observed share, and so does its mean.
        slabs, data = statistics.variances - part.point.background_variance, laplace.data
        count, width = data.n_samples * laplace.likelihood.width, laplace.likelihood.width
        used = float(slabs @ statistics.information) + data.fixed.shape[1] - data.intercept * width
        doubt = used / max(1 - used / count, 1 / count) / local.total_weight
        # A pool of selections is a background on a few features.
        doubt = 0.0 if part.is_pool else doubt
        found.append(Explanation.of(part.share, statistics, local.scaling, predictor, doubt))
        if len(found) == 1:
            tests = glm_tests(laplace, part.model.modes.design, local, statistics, predictor)
    return tuple(found), tests
