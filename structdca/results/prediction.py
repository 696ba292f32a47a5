"""Predictions at new rows, with intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.errors import InputError
from structdca.inputs.annotated import look_up
from structdca.inputs.matrix import is_sparse, read_new_rows
from structdca.inputs.options import one_of, probability
from structdca.inputs.rows import read_covariates, read_offset, read_weights
from structdca.results.multinomial import MultinomialFit

if TYPE_CHECKING:
    from structdca.results.fit import Fit


def predict(
    fit: Fit,
    X: Any,
    covariates: Any,
    offset: Any,
    interval: str | None,
    level: float,
    weights: Any,
    scale: str,
) -> Any:
    if fit.samples.grid is not None:
        raise InputError("A grid fit has no new rows to predict. The mean of each cell is in `fitted`.")
    one_of(interval, "interval", (None, "confidence", "prediction"))
    one_of(scale, "scale", ("response", "link"))
    if interval == "prediction" and fit.family != "gaussian":
        raise InputError(
            f'The {fit.family} family has intervals for the mean only: use interval="confidence".'
        )
    weights = None if isinstance(fit, MultinomialFit) else weights
    covariates, offset, weights = look_up(
        X, fit.covariates.names, covariates=covariates, offset=offset, weights=weights
    )
    if fit.has_offset and offset is None:
        raise InputError("The fit has an offset, so a prediction needs offset= too. It may be 0.")
    matrix = read_new_rows(X, fit.features, "X")
    fixed, _ = read_covariates(covariates, matrix.samples, fit.estimate.intercept, fit.covariates)
    rows = matrix.values.tocsr() if is_sparse(matrix.values) else matrix.values
    samples, posterior = matrix.samples, fit._posterior
    if isinstance(fit, MultinomialFit):
        from structdca.results.class_predictions import predict_classes

        return predict_classes(fit, samples, rows, fixed, offset, interval, level, scale)
    offsets = read_offset(offset, samples)
    predictors = (
        np.asarray(rows @ posterior.each_coefficients.T) + fixed @ posterior.each_fixed.T
    ).T + offsets
    predictor = posterior.shares @ predictors
    family = fit.estimate.likelihood if scale == "response" else None
    mean = predictor if family is None else posterior.mean_response(predictors)
    if interval is None:
        return samples.wrap(mean, "prediction")

    import pandas as pd

    quantile = posterior.quantile(probability(level, "level"))
    variance = posterior.predictor_variance(rows, fixed)
    if interval == "prediction":
        with np.errstate(divide="ignore"):
            variance += posterior.noise_variance / read_weights(weights, samples)
    error = np.sqrt(variance)
    lower, upper = predictor - quantile * error, predictor + quantile * error
    if family is not None:
        lower, upper = np.minimum(family.mean(lower), mean), np.maximum(family.mean(upper), mean)
        error *= family.mean_slope(predictor)
    return pd.DataFrame({"mean": mean, "std": error, "lower": lower, "upper": upper}, samples.names)
