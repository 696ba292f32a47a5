"""A regression whose predictor has several columns, as one whose predictor has one.

Each feature becomes `width` adjacent ones with a variance in common, so it is selected for all or for none.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from structdca.engine.designs.dense import DenseDesign
from structdca.engine.designs.stacked import StackedDesign
from structdca.engine.model.candidates import Constraint, FeatureSets
from structdca.engine.model.problem import Settings
from structdca.engine.prepare import Data


@dataclass(frozen=True, eq=False)
class StackedConstraint:
    """A feature's columns are tied, and the features obey `inner` if there is one."""

    inner: Constraint | None
    width: int

    def project(self, precisions: np.ndarray) -> np.ndarray:
        means = precisions.reshape(-1, self.width).mean(axis=1)
        return np.repeat(means if self.inner is None else self.inner.project(means), self.width)

    def pool(self, variances: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        each = (np.ones(len(variances)) if weights is None else weights).reshape(-1, self.width)
        totals = each.sum(axis=1)
        means = (each * variances.reshape(each.shape)).sum(axis=1) / totals
        if self.inner is not None:
            means = self.inner.pool(means, None if weights is None else totals)
        return np.repeat(means, self.width)


def stack_sets(sets: FeatureSets | None, n_features: int, width: int) -> FeatureSets:
    """Each set with all of its members' columns. With no sets, each feature is one."""
    if sets is None:
        sets = FeatureSets(np.arange(n_features + 1), np.arange(n_features))
    return FeatureSets(sets.starts * width, (sets.members[:, None] * width + np.arange(width)).ravel())


def stack_data(data: Data, width: int) -> Data:
    """The response keeps a value for each row. The offset must have `width` for each already."""
    raw = data.design.copy() if isinstance(data.design, DenseDesign) else data.design
    return replace(
        data,
        design=StackedDesign(raw, width),
        fixed=np.kron(data.fixed, np.eye(width)),
        weights=np.repeat(data.weights, width),
    )


def stack_settings(settings: Settings, n_features: int, width: int) -> Settings:
    is_union = settings.sets is not None and settings.constraint is None
    return replace(
        settings,
        constraint=None if is_union else StackedConstraint(settings.constraint, width),
        sets=stack_sets(settings.sets, n_features, width),
        singles=settings.singles * width,
        start=None if settings.start is None else np.repeat(settings.start, width),
    )
