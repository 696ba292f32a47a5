"""A fit, or draws from it, as an xarray Dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from structdca.labels import Features

if TYPE_CHECKING:
    from structdca.results.fit import Fit
    from structdca.results.multinomial import MultinomialFit

_PER_FEATURE = {
    "coef": "posterior mean",
    "std_error": "posterior standard error, given the precisions",
    "precision": "prior precision on the working scale",
    "evidence": "log Bayes factor, given the other features",
    "selected": "whether the precision is under its upper bound",
}
_SCALARS = ("intercept", "noise_variance", "loss", "penalty", "residual", "n_iter", "background_share")

_RESERVED = (*_PER_FEATURE, "covariate_coef", "covariate", "history", "iteration", "draw", *_SCALARS[:2])


def _free_names(array: xr.DataArray) -> xr.DataArray:
    """A dimension or coordinate that has a result's name gains an underscore."""
    return array.rename(
        {name: f"{name}_" for name in _RESERVED if name in array.dims or name in array.coords}
    )


def _freely_named(features: Features) -> Features:
    return features if features.grid is None else Features.from_grid(_free_names(features.grid))


def _along(features: Features, values: object, dimension: str, leading: tuple[str, ...] = ()) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values
    labels = features.index.to_flat_index().to_numpy()
    return xr.DataArray(np.asarray(values), {dimension: labels}, (*leading, dimension))


def fit_dataset(fit: Fit) -> xr.Dataset:
    dataset = xr.Dataset(
        {name: _free_names(_along(fit.features, getattr(fit, name), "feature")) for name in _PER_FEATURE}
    )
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
    labelled = _freely_named(fit.features).wrap(coefficients, "coef", leading="draw")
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


def _by_class(
    fit: MultinomialFit, features: Features, values: np.ndarray, dimension: str, leading: str | None = None
) -> xr.DataArray:
    """`values` has the features along its last axis but one, and the classes along its last."""

    def one_class(part: np.ndarray) -> xr.DataArray:
        wrapped = features.wrap(np.ascontiguousarray(part), "coef", leading)
        return _along(features, wrapped, dimension, (leading,) if leading else ())

    features = _freely_named(features)
    return xr.concat([one_class(part) for part in np.moveaxis(values, -1, 0)], fit._class_index).transpose(
        ..., "class"
    )


def _with_fixed(
    fit: MultinomialFit, dataset: xr.Dataset, fixed: np.ndarray, leading: str | None
) -> xr.Dataset:
    if fit.estimate.intercept:
        dataset["intercept"] = ((leading, "class") if leading else "class", fixed[..., 0, :])
    if fit.covariates.count:
        own = fixed[..., -fit.covariates.count :, :]
        dataset["covariate_coef"] = _by_class(fit, fit.covariates, own, "covariate", leading)
    return dataset


def class_draws(fit: MultinomialFit, coefficients: np.ndarray, fixed: np.ndarray) -> xr.Dataset:
    coefficients, fixed = (
        fit._likelihood.scores(part).reshape(len(part), -1, len(fit._class_index))
        for part in (coefficients, fixed)
    )
    dataset = _by_class(fit, fit.features, coefficients, "feature", "draw").to_dataset(name="coef")
    return _with_fixed(fit, dataset, fixed, "draw")


def class_dataset(fit: MultinomialFit) -> xr.Dataset:
    whole = fit._stacked.to_xarray()
    dataset = whole[["history"]]
    del dataset.attrs["intercept"]
    for name, values in (
        ("coef", fit._class_coefficients),
        ("std_error", fit._class_errors(fit._blocks.covariance)),
    ):
        dataset[name] = _by_class(fit, fit.features, values, "feature").assign_attrs(whole[name].attrs)
    for name in ("precision", "evidence", "selected"):
        labelled = _free_names(_along(fit.features, getattr(fit, name), "feature"))
        dataset[name] = labelled.assign_attrs(whole[name].attrs)
    return _with_fixed(fit, dataset, fit._class_fixed, None)
