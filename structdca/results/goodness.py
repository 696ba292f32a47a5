"""How well a fit matches its training rows."""

from __future__ import annotations

import numpy as np

from structdca.engine.estimate import Estimate
from structdca.errors import InputError


def require_rows(estimate: Estimate) -> None:
    if not len(estimate.response):
        raise InputError(
            "A fit to summary statistics has no rows, so no fitted values, residuals or deviance."
        )


def residuals(estimate: Estimate) -> np.ndarray:
    require_rows(estimate)
    if estimate.likelihood is None:
        return estimate.response - estimate.predictor
    return estimate.likelihood.residuals(estimate.response, estimate.predictor, estimate.row_weights)


def deviance(estimate: Estimate) -> float:
    if estimate.likelihood is None:
        return float(estimate.row_weights @ residuals(estimate) ** 2)
    return 2 * estimate.likelihood.loss(estimate.response, estimate.predictor, estimate.row_weights)


def log_likelihood(estimate: Estimate, noise_variance: float) -> float:
    if estimate.likelihood is not None:
        return -deviance(estimate) / 2 - estimate.likelihood.least_loss(
            estimate.response, estimate.row_weights
        )
    if not noise_variance:
        return np.inf
    precisions = 0.0 if estimate.weights is None else np.log(estimate.weights[estimate.weights > 0]).sum()
    normaliser = estimate.n_samples * np.log(2 * np.pi * noise_variance)
    return float(precisions - normaliser - deviance(estimate) / noise_variance) / 2
