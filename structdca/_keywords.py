"""The keywords that one public function passes on to another, for type checkers."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    import xarray as xr

    from structdca._types import ArrayLike, Matrix, Vector
    from structdca.engine.model import DCPrior, Likelihood
    from structdca.geo.kinds import Shapes
    from structdca.results.fit import Fit


class _ModelKeywords(TypedDict, total=False):
    prior: str | DCPrior
    solver: str
    bounds: tuple[float, float] | None
    a0: float | None
    b0: float | None
    noise_variance: float | None
    tol: float | None
    max_iter: int | None


class ManyKeywords(_ModelKeywords, total=False):
    family: str | Likelihood
    standardize: bool
    intercept: bool
    covariates: Matrix | Vector | str | None
    weights: Vector | float | str | None
    offset: Matrix | Vector | float | str | None
    backend: str
    form: str
    products: str
    frequency_weights: bool
    explore_every: int | None
    trials: Vector | int | str | None
    strata: Vector | str | None


class SliceKeywords(_ModelKeywords, total=False):
    family: str
    init: Fit | str | Matrix | Vector | None


class PredictKeywords(TypedDict, total=False):
    covariates: Matrix | Vector | None
    offset: Matrix | Vector | float | None
    level: float
    weights: Vector | None
    scale: str


class InclusionKeywords(TypedDict, total=False):
    level: float
    min_purity: float
    min_probability: float
    chains: int
    draws: int | None
    prior_odds: float | None
    slab_variances: ArrayLike | None
    slab_weights: ArrayLike | None
    background_variance: float | None
    progress: bool | None


class ForecastKeywords(TypedDict, total=False):
    center: Shapes | None
    radius_km: float | None
    cell_km: float | None
    region: Shapes | xr.DataArray | None
    min_magnitude: float | None
    observed: str | None


class BacktestKeywords(ForecastKeywords, total=False):
    max_magnitude: float | None
