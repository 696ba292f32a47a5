"""A fit as the parts of R's list, and back."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from structdca.engine.model import Binomial, Cox, Multinomial
from structdca.labels import Features
from structdca.r.encode import raw, text
from structdca.r.messages import in_r_terms
from structdca.r.wire import Vector
from structdca.results.fit import Fit
from structdca.state import fit_from_state, fit_to_state

if TYPE_CHECKING:
    from structdca.inclusion import Inclusion

_MOST_WITH_DRAWS = 100
_SAMPLER_FIGURES = (
    "converged",
    "level",
    "prior_odds",
    "slab_variances",
    "slab_weights",
    "background_variance",
)
_FIGURES = (
    *("family", "noise_variance", "loss", "penalty", "history", "n_iter", "converged"),
    *("remaining_gain", "background_share", "bounds", "classes", "has_offset", "dispersion"),
    *("optimality", "price"),
)


def fit_from_parts(header: str, types: list[str], arrays: list[np.ndarray]) -> Fit:
    return fit_from_state((header, [data.view(kind) for kind, data in zip(types, arrays, strict=True)]))


def _numbered(features: Features, prefix: str) -> Features:
    """Features with no labels would show positions from 0. They get R's names, or coordinates from 1."""
    if features.grid is not None:
        bare = {dim: np.arange(1, size + 1) for dim, size in features.grid.sizes.items()}
        bare = {dim: numbers for dim, numbers in bare.items() if dim not in features.grid.coords}
        return Features.from_grid(features.grid.assign_coords(bare)) if bare else features
    if not features.count or (features.names is not None and not isinstance(features.names, pd.RangeIndex)):
        return features
    return Features(features.count, pd.Index([f"{prefix}{at + 1}" for at in range(features.count)]))


def fit_to_parts(fit: Fit) -> dict[str, Any]:
    features, covariates = _numbered(fit.features, "V"), _numbered(fit.covariates, "Z")
    if features is not fit.features or covariates is not fit.covariates:
        fit = replace(fit, features=features, covariates=covariates)
    on_grid, structure, rows = fit.samples.grid is not None, fit.structure, fit.samples.names
    header, arrays = fit_to_state(fit)
    parts = {name: getattr(fit, name) for name in _FIGURES}
    for name in ("precision", "selected", "evidence", "diverges"):
        parts[name] = _per_feature(fit, getattr(fit, name))
    parts |= _row_parts(fit) | figures(fit)
    parts |= {
        "coef": in_r_order(fit, fit.intercept, fit.covariate_coef, fit.coef),
        "features": None if on_grid else text(features.index),
        "rows": None if on_grid or rows is None or rows.dtype.kind in "iu" else text(rows),
        "intercept": fit.intercept if shows_intercept(fit) else None,
        "covariates": text(covariates.index),
        "selected_groups": None if structure is None or structure.sets is None else text(fit.selected_groups),
        "selected_singles": text(fit.selected_singles),
        "notes": text(map(in_r_terms, fit.notes)),
        "matching": structure.report or None if structure is not None else None,
        "estimated": text(fit.estimated),
        "prior": fit.estimate.prior,
        "solver": fit.estimate.solver,
        "explanations": _explanations(fit) if fit.family == "binomial" and not on_grid else None,
        # The indented lines are a table of the user's own names.
        "description": [line if line[:1] == " " else in_r_terms(line) for line in repr(fit).splitlines()],
        "state": {
            "header": header,
            "types": text(array.dtype.str for array in arrays),
            "arrays": Vector([raw(np.ascontiguousarray(array)) for array in arrays]),
        },
    }
    if on_grid:
        from structdca.r.grids import describe_axes

        assert features.grid is not None
        parts["axes"] = describe_axes(features.grid)
    return parts


def shows_intercept(fit: Fit) -> bool:
    """Summary statistics are of centred data, so they have none."""
    return fit._reports_intercept and _has_rows(fit)


def _per_feature(fit: Fit, values: Any, axis: int = 0) -> np.ndarray:
    """Features that lie on a grid are listed, unless the grid itself was fitted."""
    cells, grid = np.asarray(values), fit.features.grid
    if grid is None or fit.samples.grid is not None:
        return cells
    return cells[(slice(None),) * axis + (grid.to_numpy(),)]


def in_r_order(fit: Fit, intercept: Any, covariates: Any, features: Any, axis: int = 0) -> np.ndarray:
    """Values for all of the coefficients along `axis`, as `coef()` lists them."""
    features = _per_feature(fit, features, axis)
    if fit.samples.grid is not None:
        return features
    first = [np.expand_dims(intercept, axis)] if shows_intercept(fit) else []
    return np.concatenate([*first, *[np.asarray(covariates)] * bool(fit.covariates.count), features], axis)


def _explanations(fit: Fit) -> list[dict[str, Any]]:
    """What a probability is averaged over, so that R predicts it with no engine."""
    posterior = fit._posterior
    return [
        {"share": part.share, "doubt": part.doubt, "coefficients": np.concatenate([part.fixed, own])}
        for part, own in zip(posterior.parts, posterior.each_coefficients, strict=True)
    ]


def _has_rows(fit: Fit) -> bool:
    """A fit to summary statistics has none."""
    return len(fit.estimate.response) > 0


def _row_parts(fit: Fit) -> dict[str, Any]:
    estimate, likelihood = fit.estimate, fit.estimate.likelihood
    parts: dict[str, Any] = dict.fromkeys(("fitted.values", "residuals", "linear.predictors", "weights"))
    parts["nobs"] = estimate.n_samples
    if not _has_rows(fit):
        return parts
    weights = estimate.row_weights[:: fit._width]
    parts |= {
        "fitted.values": np.asarray(fit.fitted),
        "residuals": np.asarray(fit.residuals),
        "linear.predictors": (
            likelihood.scores(estimate.predictor)
            if isinstance(likelihood, Multinomial)
            else np.asarray(fit.samples.wrap(estimate.predictor, "predictor"))
        ),
        "weights": None if estimate.weights is None else estimate.weights[:: fit._width],
        "row_weights": None if (weights == 1).all() else weights,
    }
    if isinstance(likelihood, Binomial) and likelihood.trials is not None:
        parts |= {"trials": np.where(weights > 0, likelihood.trials, 0), "nobs": np.count_nonzero(weights)}
    if isinstance(likelihood, Cox):
        parts |= {
            "survival": np.column_stack([likelihood.time, estimate.response]),
            "strata": text(likelihood.labels or ()),
            "centering": fit.intercept,
        }
    return parts


def figures(fit: Fit) -> dict[str, float]:
    """What glm's methods need."""
    if not _has_rows(fit):
        return {}
    return {
        "effective_df": fit.effective_df - (fit.family == "cox"),
        "log_likelihood": fit.log_likelihood,
        "deviance": fit.deviance,
    }


def training_survival(fit: Fit, times: np.ndarray | None) -> pd.DataFrame:
    """`predict_survival` for the training rows, which R does not keep."""
    from structdca.results.survival import cox_of, curves, event_times

    times = event_times(fit) if times is None else times
    chances = curves(fit, fit.estimate.predictor, cox_of(fit).strata, times.astype(float))
    return pd.DataFrame(chances, columns=times)


def posterior_draws(fit: Fit, draws: int, seed: Any) -> dict[str, Any]:
    """Draws as plain arrays, with a draw along the first axis."""
    dataset: Any = fit.sample(draws, seed, full=True)
    found = {str(name): each.to_numpy() for name, each in dataset.items()}
    values = in_r_order(fit, found.get("intercept"), found.get("covariate_coef"), found["coef"], axis=1)
    return {"coef": values, "noise_variance": found.get("noise_variance")}


def fits_to_parts(fits: Mapping[Any, Fit]) -> dict[str, Any]:
    """Fits to one X each hold it. It is sent once, and R's lists then share it."""
    pool: dict[bytes, tuple[int, Vector]] = {}
    found = {}
    for label, fit in fits.items():
        parts = found[label] = fit_to_parts(fit)
        numbers = [
            pool.setdefault(hashlib.sha256(array.values).digest(), (len(pool) + 1, array))[0]
            for array in parts["state"]["arrays"].values
        ]
        parts["state"]["arrays"] = numbers
    return {"fits": found, "pool": Vector([array for _, array in pool.values()])}


def inclusion_to_parts(result: Inclusion) -> dict[str, Any]:
    chains, likeliest = result._chains, result._ranking[:_MOST_WITH_DRAWS]
    included = (chains.draws[:, likeliest] > 0).toarray().reshape(result.chains, result.draws, -1)
    names = [f"included[{name}]" for name in text(result._candidates[likeliest]).values]
    sets, groups = result.credible_sets, result.group_probability
    sets["members"] = pd.Series([text(members).values for members in sets["members"]], sets.index, object)
    return {
        "probability": pd.Series(result._per_feature, text(result._features.index).values),
        "group_probability": None if groups is None else groups.set_axis(text(groups.index).values),
        "table": result.table,
        "credible_sets": sets,
        "diagnostics": result.diagnostics,
        "draws": np.dstack([chains.log_posterior, chains.sizes, included]).transpose(1, 0, 2),
        "variables": ["lp__", "size", *names],
        "description": repr(result).partition("\n\n")[0].splitlines(),
        **{name: getattr(result, name) for name in _SAMPLER_FIGURES},
    }
