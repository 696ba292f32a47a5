"""A fit, or draws from it, as an xarray Dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from structdca.labels import Features

if TYPE_CHECKING:
    from structdca.result import Fit

_PER_FEATURE = {
    "coef": "posterior mean",
    "std_error": "posterior standard error, given the precisions",
    "precision": "prior precision on the working scale",
    "evidence": "log Bayes factor, given the other features",
    "selected": "whether the precision is under its upper bound",
}
_SCALARS = ("intercept", "noise_variance", "loss", "penalty", "residual", "n_iter", "background_share")


def _along(features: Features, values: object, dimension: str, leading: tuple[str, ...] = ()) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values
    labels = features.index.to_flat_index().to_numpy()
    return xr.DataArray(np.asarray(values), {dimension: labels}, (*leading, dimension))


def fit_dataset(fit: Fit) -> xr.Dataset:
    dataset = xr.Dataset({name: _along(fit.features, getattr(fit, name), "feature") for name in _PER_FEATURE})
    for name, meaning in _PER_FEATURE.items():
        dataset[name].attrs = dataset[name].attrs | {"long_name": meaning}
    if fit.covariates.count:
        dataset["covariate_coef"] = _along(fit.covariates, fit.covariate_coef, "covariate")
    dataset["history"] = xr.DataArray(fit.history, dims="iteration", attrs={"long_name": "objective"})
    dataset.attrs = {name: getattr(fit, name) for name in _SCALARS} | {
        "Conventions": "CF-1.8",
        "family": fit.family,
        "prior": fit.estimate.prior,
        "solver": fit.estimate.solver,
        "converged": int(fit.converged),
    }
    if fit.structure is not None:
        dataset.attrs["structure"] = fit.structure.description
    return dataset


def draws_dataset(fit: Fit, coefficients: np.ndarray, fixed: np.ndarray, noise: np.ndarray) -> xr.Dataset:
    labelled = fit.features.wrap(coefficients, "coef", leading="draw")
    dataset = xr.Dataset({"coef": _along(fit.features, labelled, "feature", ("draw",))})
    if fit.estimate.intercept:
        dataset["intercept"] = ("draw", fixed[:, 0])
    if fit.covariates.count:
        dataset["covariate_coef"] = _along(
            fit.covariates, fixed[:, -fit.covariates.count :], "covariate", ("draw",)
        )
    if fit.family == "gaussian":
        dataset["noise_variance"] = ("draw", noise)
    return dataset
