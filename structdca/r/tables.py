"""A fit's tests and covariances, for all of its coefficients in the order of R's `coef()`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from structdca.engine.model import Multinomial
from structdca.engine.posterior import Tests
from structdca.r.fits import in_r_order, shows_intercept
from structdca.results.fit import Fit
from structdca.results.tables import column_spreads


def report(fit: Fit, level: float, intervals: str) -> dict[str, Any]:
    """`summary()`, and its figures for every coefficient."""
    table = fit.summary(level, intervals=intervals)
    return {"summary": table, "coefficients": _coefficients(fit, table, level, intervals)}


def coefficient_table(fit: Fit, level: float, intervals: str) -> dict[str, Any]:
    return _coefficients(fit, fit.summary(level, intervals=intervals), level, intervals)


def _coefficients(fit: Fit, table: pd.DataFrame, level: float, intervals: str) -> dict[str, Any]:
    fixed, is_marginal = _fixed_tests(fit, intervals), intervals == "marginal"
    margins = fixed.margins(level) if is_marginal else fixed.error * fit._posterior.quantile(level)
    columns = {
        "estimate": ("estimate" if is_marginal else "coef", fixed.estimate),
        "error": ("estimate_error" if is_marginal else "std_error", fixed.error),
        "lower": ("lower", fixed.estimate - margins),
        "upper": ("upper", fixed.estimate + margins),
        "p_value": ("p_value", fixed.p_values),
        "q_value": ("q_value", np.full(fixed.estimate.shape, np.nan)),
    }
    labels, first = fit.features.index, int(fit.estimate.intercept)
    if fit.family == "multinomial":
        labels = pd.MultiIndex.from_product([labels.to_flat_index(), fit.classes])
    rows, found = table.index.get_indexer(labels), {}
    for name, (column, values) in columns.items():
        own = table[column].to_numpy()[rows]
        own = own.reshape(fit.features.count, -1) if values.ndim > 1 else fit.features.wrap(own, name)
        found[name] = in_r_order(fit, values[0] if first else None, values[first:], own)
    return found | {"freedom": fixed.freedom}


def _contrasts(fit: Fit) -> np.ndarray:
    """What turns the engine's columns for one term into a coefficient for each class."""
    likelihood = fit.estimate.likelihood
    return likelihood.contrasts if isinstance(likelihood, Multinomial) else np.ones((1, 1))


def _fixed_tests(fit: Fit, intervals: str) -> Tests:
    posterior, contrasts = fit._posterior, _contrasts(fit)
    if intervals == "marginal" and fit.family != "multinomial":
        return posterior.fixed_tests
    estimates = posterior.fixed_coefficients.reshape(-1, len(contrasts)) @ contrasts
    errors = np.full(estimates.shape, np.nan)
    if errors.size and fit.estimate.problem.design.has_data:
        errors = np.sqrt(_covariance(fit, np.empty(0, int)).diagonal()).reshape(errors.shape, order="F")
    if fit.family != "multinomial":
        estimates, errors = estimates.ravel(), errors.ravel()
    return Tests(estimates, errors, posterior.tests.freedom)


def _covariance(fit: Fit, features: np.ndarray) -> np.ndarray:
    contrasts = _contrasts(fit)
    width, classes = contrasts.shape
    stacked = fit._posterior.covariance((features[:, None] * width + np.arange(width)).ravel())
    terms = len(stacked) // width
    blocks = stacked.reshape(terms, width, terms, width)
    by_class = np.einsum("iajb,ac,bd->cidj", blocks, contrasts, contrasts, optimize=True)
    return by_class.reshape(classes * terms, classes * terms)


def covariance(fit: Fit, features: np.ndarray) -> np.ndarray:
    """Of the unshrunk terms and of the features at these positions from 1, one class after another."""
    hidden = int(fit.estimate.intercept and not shows_intercept(fit))
    return _covariance(fit, features.astype(int) - 1)[hidden:, hidden:]


def effects(fit: Fit, top: int) -> pd.DataFrame:
    """The leading rows of `summary()`, as effects of one standard deviation."""
    table = pd.DataFrame(fit.summary())
    per_feature = len(table) // fit.features.count
    table = table.head(min(top, (int(np.sum(fit._selected)) + 5) * per_feature))
    features = table.index if per_feature == 1 else table.index.get_level_values(0)
    labels = fit.features.index if per_feature == 1 else fit.features.index.to_flat_index()
    spreads = column_spreads(fit)[:: fit._width][labels.get_indexer(features)]
    found = table[["estimate", "lower", "upper"]].mul(spreads, axis=0).assign(selected=table["selected"])
    names = [", ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.index]
    return found.reset_index(drop=True).assign(term=names)
