"""A fit of several classes as text and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from structdca.engine.posterior import q_values
from structdca.errors import listing
from structdca.inputs.options import one_of, probability
from structdca.results.description import describe
from structdca.results.group_tables import leading_features
from structdca.results.tables import HIDDEN, LEADING, Report, name_stand_ins

if TYPE_CHECKING:
    from structdca.results.multinomial import MultinomialFit

_MOST_SHOWN = 8


def class_ranking(fit: MultinomialFit) -> np.ndarray:
    """The features' positions, selected ones first and then by evidence."""
    evidence, scores = fit._evidence_and_scores
    return np.lexsort((-scores.round(7), -evidence.round(7), ~fit._selected))


def describe_classes(fit: MultinomialFit) -> list[str]:
    """`describe`, with the strongest features named."""
    lines, chosen = describe(fit), np.flatnonzero(fit._selected)
    names = fit.features.index[chosen[np.argsort(-fit._strengths[chosen], kind="stable")]]
    counted = f"Selected {len(chosen):,} of {fit.features.count:,} features" * (len(chosen) > 0)
    return [f"{line}: {listing(names, 8)}" if line == counted else line for line in lines]


def summarise_classes(fit: MultinomialFit, level: float, intervals: str) -> Report:
    one_of(intervals, "intervals", ("marginal", "conditional"))
    selected, labels, width = fit._selected, fit.features.index.to_flat_index(), fit._width
    order, coefficients, tests = class_ranking(fit), fit._class_coefficients, fit._blocks.tests
    errors, estimate_errors = map(fit._class_errors, (fit._blocks.covariance, tests.covariance))
    estimates = fit._likelihood.scores(fit.estimate.scaling.coefficients(tests.estimate.ravel()))
    centre, scale = (estimates, estimate_errors) if intervals == "marginal" else (coefficients, errors)
    around = "estimate" if intervals == "marginal" else "coef"
    margin = fit._posterior.quantile(probability(level, "level")) * scale

    columns = {
        "coef": coefficients,
        "std_error": errors,
        "lower": centre - margin,
        "upper": centre + margin,
        "evidence": fit._log_bayes_factors()[:, None],
        "selected": selected[:, None],
        "stand_ins": name_stand_ins(fit, order)[:, None],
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
    heading = describe(fit) + [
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
    table["size"] = structure.sizes_as_declared[order]
    table["matched"] = sets.sizes[order]
    leading = leading_features(sets, fit._strengths[sets.members], fit.features.index)
    table["leading_features"] = np.array(leading, object)[order]
    heading = describe(fit) + [structure.report] * bool(structure.report)
    notes = [note for note in stacked.notes if not note.startswith(dropped)]
    return Report.of(table, heading, notes, int(table["selected"].sum()))
