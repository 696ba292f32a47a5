"""The probabilities of several classes at new rows, with intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

from structdca.engine.designs import blocks
from structdca.inputs.matrix import Samples, densified
from structdca.inputs.options import probability
from structdca.inputs.outcomes import read_class_offset

if TYPE_CHECKING:
    from structdca.results.multinomial import MultinomialFit


def predict_classes(
    fit: MultinomialFit,
    samples: Samples,
    rows: Any,
    fixed: np.ndarray,
    offset: Any,
    interval: str | None,
    level: float,
    scale: str,
) -> Any:
    offsets = read_class_offset(offset, samples, list(fit._class_index))
    posterior, width = fit._posterior, fit._width
    shift = offsets @ fit._likelihood.contrasts.T
    predictors = np.array(
        [
            (
                np.asarray(rows @ own.reshape(-1, width)) + fixed @ unpenalised.reshape(-1, width) + shift
            ).ravel()
            for own, unpenalised in zip(posterior.each_coefficients, posterior.each_fixed, strict=True)
        ]
    )
    scores = fit._likelihood.scores(posterior.shares @ predictors)
    means = scores if scale == "link" else posterior.mean_response(predictors)
    if interval is None:
        return fit._by_class(samples, means, "prediction")

    quantile, parts = fit._posterior.quantile(probability(level, "level")), []
    for own, corner in enumerate(fit._likelihood.contrasts.T):
        centre, slopes = scores[:, own], np.tile(corner, (len(scores), 1))
        if scale == "response":
            # The interval is for the log odds of this class against the rest.
            rest = np.where(np.arange(scores.shape[1]) == own, -np.inf, scores)
            centre = centre - logsumexp(rest, axis=1)
            slopes -= softmax(rest, axis=1) @ fit._likelihood.contrasts.T
        error = np.sqrt(_variances(fit, rows, fixed, slopes))
        lower, upper = centre - quantile * error, centre + quantile * error
        if scale == "response":
            error, lower, upper = error * expit(centre) * expit(-centre), expit(lower), expit(upper)
        mean = means[:, own]
        parts.append(np.column_stack([mean, error, np.minimum(lower, mean), np.maximum(upper, mean)]))
    names = pd.RangeIndex(len(scores)) if samples.names is None else samples.names
    index = pd.MultiIndex.from_product([names.to_flat_index(), fit._class_index])
    return pd.DataFrame(np.stack(parts, axis=1).reshape(-1, 4), index, ["mean", "std", "lower", "upper"])


def _variances(fit: MultinomialFit, rows: Any, fixed: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """For each row, of the combination `slopes` of its predictor's columns."""
    result = np.empty(len(slopes))
    for run in blocks(len(result), rows.shape[1] * slopes.shape[1]):
        stacked = [
            (part[:, :, None] * slopes[run, None]).reshape(len(part), -1)
            for part in (np.asarray(densified(rows[run])), fixed[run])
        ]
        result[run] = fit._posterior.predictor_variance(*stacked)
    return result
