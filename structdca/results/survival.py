"""Survival curves from a Cox fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from structdca.engine.model import Cox
from structdca.errors import InputError
from structdca.inputs.annotated import look_up
from structdca.inputs.matrix import Samples, as_array, as_numbers, place
from structdca.inputs.survival import read_strata
from structdca.labels import is_a
from structdca.runtime.memory import reserve

if TYPE_CHECKING:
    from structdca.results.fit import Fit


def cox_of(fit: Fit) -> Cox:
    if not isinstance(fit.estimate.likelihood, Cox):
        raise InputError(f'Survival curves need family="cox", and this fit has family="{fit.family}".')
    return fit.estimate.likelihood


def event_times(fit: Fit) -> np.ndarray:
    return np.unique(cox_of(fit).time[fit.estimate.response * fit.estimate.row_weights > 0])


def new_risks(
    fit: Fit, X: Any, strata: Any, covariates: Any, offset: Any
) -> tuple[Samples, np.ndarray, np.ndarray]:
    """New rows, with the linear predictor and the stratum of each."""
    labels = cox_of(fit).labels
    # A name may be that of a stratum, or of the annotation that holds them.
    if not (isinstance(strata, str) and strata in (labels or ())):
        (strata,) = look_up(X, strata=strata)
    if strata is None and labels is not None:
        raise InputError("The fit has strata, so a survival curve needs strata= too.")
    if strata is not None and labels is None:
        raise InputError("The fit has no strata, so a survival curve cannot use strata=.")
    risks: Any = fit.predict(X, covariates=covariates, offset=offset, scale="link")
    risks = risks.to_series() if is_a(risks, "xarray", "DataArray") else risks
    samples = Samples(len(risks), getattr(risks, "index", None))
    codes = np.zeros(len(risks), int) if strata is None else read_strata(strata, samples, labels)[0]
    return samples, np.asarray(risks), codes


def curves(fit: Fit, risks: np.ndarray, strata: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The chance of no event by each time, with a row for each risk."""
    estimate = fit.estimate
    reserve(
        16 * len(risks) * len(times), f"{len(risks):,} curves at {len(times):,} times", "Give fewer times=."
    )
    sets = cox_of(fit).risk_sets(estimate.response, estimate.row_weights)
    present, owners = np.unique(strata, return_inverse=True)
    baselines = sets.log_hazards(estimate.predictor, present[:, None], times)
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(baselines[owners] + risks[:, None]))


def predict_survival(fit: Fit, X: Any, times: Any, strata: Any, covariates: Any, offset: Any) -> pd.DataFrame:
    samples, risks, codes = new_risks(fit, X, strata, covariates, offset)
    if times is None:
        times = event_times(fit)
    times = as_array(times, "times").ravel()
    days = times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times
    days = as_numbers(days, "times", lambda index: place(None, index)).astype(float)
    if (days < 0).any():
        raise InputError(f"times= holds {days.min():g}. Times cannot be negative.")
    return pd.DataFrame(curves(fit, risks, codes, days), samples.names, pd.Index(times, name="time"))
