"""A fit of several classes as text, tables and Datasets."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from structdca.engine.posterior import q_values
from structdca.errors import listing
from structdca.inputs.options import one_of, probability
from structdca.labels import Features
from structdca.results.description import describe
from structdca.results.group_tables import leading_features
from structdca.results.tables import HIDDEN, LEADING, STAND_IN_CORRELATION, Report

if TYPE_CHECKING:
    import xarray as xr

    from structdca.results.multinomial import MultinomialFit

_MOST_WITH_STAND_INS = 100
_MOST_SHOWN = 8


def class_ranking(fit: MultinomialFit) -> np.ndarray:
    """The features' positions, selected ones first and then by evidence."""
    evidence, scores = fit._evidence_and_scores
    return np.lexsort((-scores.round(7), -evidence.round(7), ~fit._selected))


def _strengths(fit: MultinomialFit) -> np.ndarray:
    squares = fit.estimate.solution.statistics.mean**2 * fit.estimate.problem.design.squares
    return squares.reshape(fit.features.count, -1).sum(axis=1)


def describe_classes(fit: MultinomialFit, with_names: bool = False) -> list[str]:
    lines, chosen = describe(fit), np.flatnonzero(fit._selected)
    names = fit.features.index[chosen[np.argsort(-_strengths(fit)[chosen], kind="stable")]]
    counted = f"Selected {len(chosen):,} of {fit.features.count:,} features" * (
        with_names and len(chosen) > 0
    )
    return [f"{line}: {listing(names, 8)}" if line == counted else line for line in lines]


def summarise_classes(fit: MultinomialFit, level: float, intervals: str) -> Report:
    one_of(intervals, "intervals", ("marginal", "conditional"))
    selected, labels, width = fit._selected, fit.features.index.to_flat_index(), fit._likelihood.width
    order, coefficients, tests = class_ranking(fit), fit._class_coefficients, fit._blocks.tests
    errors, estimate_errors = map(fit._class_errors, (fit._blocks.covariance, tests.covariance))
    estimates = fit._likelihood.scores(fit.estimate.scaling.coefficients(tests.estimate.ravel()))
    centre, scale = (estimates, estimate_errors) if intervals == "marginal" else (coefficients, errors)
    around = "estimate" if intervals == "marginal" else "coef"
    margin = fit._posterior.quantile(probability(level, "level")) * scale

    stand_ins, leaders = np.full(len(order), "", object), order[: min(selected.sum(), _MOST_WITH_STAND_INS)]
    columns_near = fit._posterior.near_duplicates(leaders * width, STAND_IN_CORRELATION)
    for leader, near in zip(leaders, columns_near, strict=True):
        others = pd.unique(near // width)
        stand_ins[leader] = ", ".join(map(str, labels[others[~selected[others]]]))

    columns = {
        "coef": coefficients,
        "std_error": errors,
        "lower": centre - margin,
        "upper": centre + margin,
        "evidence": fit._log_bayes_factors()[:, None],
        "selected": selected[:, None],
        "stand_ins": stand_ins[:, None],
        "estimate": estimates,
        "estimate_error": estimate_errors,
        "p_value": tests.p_values[:, None],
        "q_value": q_values(tests.p_values)[:, None],
    }
    table = pd.DataFrame(
        {name: np.broadcast_to(values, errors.shape)[order].ravel() for name, values in columns.items()},
        pd.MultiIndex.from_product([labels[order], fit._class_index], names=["feature", "class"]),
    )
    names = ["Intercept"] * fit.estimate.intercept + [f"Covariate {name}" for name in fit.covariates.index]
    heading = describe_classes(fit) + [
        f"{name}: {', '.join(f'{value:.4g}' for value in values)}"
        for name, values in zip(names, fit._class_fixed, strict=True)
    ]
    notes = [
        "estimate: unshrunk. coef: shrunk, as predictions use it. A feature's add up to 0 over the classes,\n"
        "and the difference of two is a log odds ratio.",
        f"lower, upper: {100 * level:g}% intervals around {around}.",
        "p_value, evidence: the Wald test and the log Bayes factor for the feature, in all classes together.",
        "Where a feature nearly separates the classes, its p_value is too large.",
    ]
    report = Report.of(table, heading, notes, 0)
    report.leading, report.hidden = LEADING, HIDDEN
    report.shown = min(int(selected.sum()) + 2, _MOST_SHOWN) * (width + 1)
    return report


def summarise_class_groups(fit: MultinomialFit) -> Report:
    stacked, structure = fit._stacked.group_summary(), fit.structure
    assert structure is not None and structure.sets is not None
    sets, names = structure.sets, pd.Index(list(structure.set_names), tupleize_cols=False)
    order = names.get_indexer(stacked.index)
    # These two speak of single columns, which depend on the order of the classes.
    dropped = ("direction", "rests_on")
    table = pd.DataFrame(stacked).drop(columns=list(dropped))
    table["size"] = (sets.sizes if structure.declared_sizes is None else structure.declared_sizes)[order]
    table["matched"] = sets.sizes[order]
    leading = leading_features(sets, _strengths(fit)[sets.members], fit.features.index)
    table["leading_features"] = np.array(leading, object)[order]
    heading = describe_classes(fit) + [structure.report] * bool(structure.report)
    notes = [note for note in stacked.notes if not note.startswith(dropped)]
    return Report.of(table, heading, notes, int(table["selected"].sum()))


def _labelled(
    fit: MultinomialFit, features: Features, values: np.ndarray, dimension: str, leading: str | None = None
) -> xr.DataArray:
    """`values` has the features along its last axis but one, and the classes along its last."""
    import xarray as xr

    from structdca.results.export import _along, _free_names

    def one_class(part: np.ndarray) -> xr.DataArray:
        wrapped = features.wrap(np.ascontiguousarray(part), "coef", leading)
        return _along(features, wrapped, dimension, (leading,) if leading else ())

    if features.grid is not None:
        features = Features.from_grid(_free_names(features.grid))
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
        dataset["covariate_coef"] = _labelled(fit, fit.covariates, own, "covariate", leading)
    return dataset


def class_draws(fit: MultinomialFit, coefficients: np.ndarray, fixed: np.ndarray) -> xr.Dataset:
    coefficients, fixed = (
        fit._likelihood.scores(part).reshape(len(part), -1, len(fit._class_index))
        for part in (coefficients, fixed)
    )
    dataset = _labelled(fit, fit.features, coefficients, "feature", "draw").to_dataset(name="coef")
    return _with_fixed(fit, dataset, fixed, "draw")


def class_dataset(fit: MultinomialFit) -> xr.Dataset:
    from structdca.results.export import _along, _free_names

    whole = fit._stacked.to_xarray()
    dataset = whole[["history"]]
    del dataset.attrs["intercept"]
    for name, values in (
        ("coef", fit._class_coefficients),
        ("std_error", fit._class_errors(fit._blocks.covariance)),
    ):
        dataset[name] = _labelled(fit, fit.features, values, "feature").assign_attrs(whole[name].attrs)
    for name in ("precision", "evidence", "selected"):
        labelled = _free_names(_along(fit.features, getattr(fit, name), "feature"))
        dataset[name] = labelled.assign_attrs(whole[name].attrs)
    return _with_fixed(fit, dataset, fit._class_fixed, None)
