"""The table of features, ranked by evidence."""

from __future__ import annotations

import html
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from structdca.engine.posterior import q_values, signal_ratio
from structdca.errors import InputError, listing
from structdca.inputs.options import one_of, probability
from structdca.results.description import describe

if TYPE_CHECKING:
    from structdca.results.fit import Fit

STAND_IN_CORRELATION = 0.95  # Such a feature shares 90% of its variance. Lower would list looser proxies too.
LEADING, HIDDEN = ("estimate", "lower", "upper", "p_value", "q_value"), ("std_error", "estimate_error")
_MOST_WITH_STAND_INS = 100  # Each takes a product with X.
_MOST_SHOWN = 30
_RUNNERS_UP = 5


class Report(pd.DataFrame):
    """A DataFrame that prints its first `shown` rows between a heading and notes. Its slices are plain."""

    _metadata: ClassVar[list[str]] = ["heading", "notes", "shown", "leading", "hidden"]
    heading: Sequence[str] = ()
    notes: Sequence[str] = ()
    shown: int = _MOST_SHOWN
    # The columns that are printed first, and those that are not printed.
    leading: Sequence[str] = ()
    hidden: Sequence[str] = ()

    @classmethod
    def of(cls, table: pd.DataFrame, heading: Sequence[str], notes: Sequence[str], n_selected: int) -> Self:
        report = cls(table)
        report.heading, report.notes = heading, notes
        report.shown = min(n_selected + _RUNNERS_UP, _MOST_SHOWN)
        return report

    def _parts(self) -> tuple[pd.DataFrame, list[str]]:
        top = pd.DataFrame(self).head(self.shown)
        leading = [name for name in self.leading if name in top]
        top = top[leading + [name for name in top if name not in (*leading, *self.hidden)]]
        empty = [name for name, column in top.items() if len(top) and column.astype(str).eq("").all()]
        hidden = len(self) - len(top)
        return top.drop(columns=empty), [f"... and {hidden:,} more rows"] * (hidden > 0) + list(self.notes)

    def __repr__(self) -> str:
        top, notes = self._parts()
        table = top.to_string(float_format="{:.4g}".format, max_colwidth=48)
        return "\n".join([*self.heading, "", table, *notes])

    def _repr_html_(self) -> str:
        top, notes = self._parts()
        heading, footing = ("<br>".join(map(html.escape, lines)) for lines in (self.heading, notes))
        return f"<p>{heading}</p>{top.to_html(float_format='{:.4g}'.format)}<p>{footing}</p>"


def ranking(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The features' positions, selected ones first and then by evidence; and each feature's evidence."""
    solution, noise = fit.estimate.solution, fit.estimate.problem.noise
    evidence = fit._log_bayes_factors()
    # Rounding keeps duplicated columns in their own order.
    keys = (-signal_ratio(solution.statistics, noise).round(7), -evidence.round(7), ~fit._selected)
    return np.lexsort(keys), evidence


def column_spreads(fit: Fit) -> np.ndarray:
    """Each column's standard deviation, beyond what the intercept and covariates explain."""
    estimate = fit.estimate
    design, factors = (estimate.data or estimate.problem).design, estimate.scaling.column_factors
    if design.is_diagonal:
        return np.ones(len(factors))
    is_weighted = estimate.likelihood is not None and estimate.data is None
    rows = estimate.n_samples if estimate.data is None else np.count_nonzero(estimate.data.weights)
    spreads = 1.0 if is_weighted else np.sqrt(design.squares / rows)
    return spreads / np.where(factors > 0, factors, np.inf)


def name_stand_ins(fit: Fit, order: np.ndarray) -> np.ndarray:
    """For each feature, its unselected near-copies. Only the first selected ones in `order` are examined."""
    selected, width, stand_ins = fit._selected, fit._width, np.full(len(order), "", object)
    leaders = order[: min(selected.sum(), _MOST_WITH_STAND_INS)]
    columns_near = fit._posterior.near_duplicates(leaders * width, STAND_IN_CORRELATION)
    for leader, near in zip(leaders, columns_near, strict=True):
        others = pd.unique(near // width)
        stand_ins[leader] = ", ".join(map(str, fit.features.index[others[~selected[others]]]))
    return stand_ins


def summarise(fit: Fit, level: float, intervals: str = "marginal") -> Report:
    one_of(intervals, "intervals", ("marginal", "conditional"))
    posterior, selected, index = fit._posterior, fit._selected, fit.features.index
    (order, evidence), tests, level = ranking(fit), posterior.tests, probability(level, "level")
    centre, margin = tests.estimate, tests.margins(level)
    if intervals == "conditional":
        centre, margin = posterior.coefficients, posterior.quantile(level) * posterior.errors

    stand_ins = name_stand_ins(fit, order)
    columns: dict[str, Any] = {
        "coef": posterior.coefficients,
        "std_error": posterior.errors,
        "lower": centre - margin,
        "upper": centre + margin,
        "evidence": evidence,
        "selected": selected,
        "stand_ins": stand_ins,
        "estimate": tests.estimate,
        "estimate_error": tests.error,
        "p_value": tests.p_values,
        "q_value": q_values(tests.p_values),
    }
    table = pd.DataFrame(columns, index).iloc[order]
    if index.nlevels == 1:
        table = table.rename_axis("feature")

    heading = describe(fit) + [f"Intercept: {fit.intercept:.4g}"] * fit._reports_intercept
    if fit.covariates.count:
        heading += [
            f"Covariate {name}: {row.estimate:.4g} ({row.lower:.4g} to {row.upper:.4g}), "
            f"p = {row.p_value:.2g}"
            for name, row in fixed_summary(fit, level).tail(fit.covariates.count).iterrows()
        ]
    around = "estimate, selected or not" if intervals == "marginal" else "coef, given the fitted precisions"
    notes = [
        "estimate: the effect given the other features, unshrunk. coef: shrunk, as predictions use it.",
        f"lower, upper: {100 * level:g}% intervals around {around}.",
        "p_value: among strongly correlated features it cannot tell a cause from its proxy,\n"
        "and may be large for each of a cluster that matters. inclusion() gives sets that hold the cause.",
        "evidence: log Bayes factor for the feature, given the others."
        + (
            f" Selection asks for {fit.price:.3g}." if fit.price is not None and fit.structure is None else ""
        ),
    ]
    if table["estimate"].isna().any():
        notes.append("A feature that is constant, or a combination of others, has no estimate.")
    if fit.family != "gaussian":
        notes.append("Where a feature nearly separates the outcomes, its p_value is too large.")
    if stand_ins.any():
        notes.append(f"stand_ins: unselected features with a correlation of {STAND_IN_CORRELATION} or more.")
    report = Report.of(table, heading, notes, int(selected.sum()))
    report.leading, report.hidden = LEADING, HIDDEN
    return report


def _fixed_names(fit: Fit) -> list[Any]:
    return ["Intercept"] * fit.estimate.intercept + list(fit.covariates.index)


def fixed_summary(fit: Fit, level: float) -> pd.DataFrame:
    """The estimates and tests of the intercept and the covariates."""
    tests = fit._posterior.fixed_tests
    margin = tests.margins(level)
    columns = {"estimate": tests.estimate, "estimate_error": tests.error, "p_value": tests.p_values}
    return pd.DataFrame(
        columns | {"lower": tests.estimate - margin, "upper": tests.estimate + margin}, _fixed_names(fit)
    )


def covariance(fit: Fit, features: Sequence[Hashable] | None) -> pd.DataFrame:
    index = fit.features.index
    if len(fit._posterior.coefficients) != len(index):
        raise InputError("A fit of several classes has no covariance table. Take it from sample().")
    places = np.flatnonzero(fit._selected) if features is None else index.get_indexer(list(features))
    if features is not None and (places < 0).any():
        raise InputError(
            f"The fit has no feature {listing([name for name in features if name not in index])}."
        )
    names = pd.Index(_fixed_names(fit) + index[places].tolist(), tupleize_cols=False)
    return pd.DataFrame(fit._posterior.covariance(places), names, names)
