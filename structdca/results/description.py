"""A fit in a few lines of text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from structdca.engine.model import Cox
from structdca.errors import listing

if TYPE_CHECKING:
    from structdca.results.fit import Fit

_MOST_SHOWN = 10


def _reproduces_two_values(fit: Fit) -> bool:
    """Rare features can match class labels row by row, and the Gaussian loss rewards that without limit."""
    y = fit.estimate.response
    if fit.family != "gaussian" or fit.samples.grid is not None or len(np.unique(y)) != 2:
        return False
    return bool(np.mean((y - fit.estimate.predictor) ** 2) < 0.01 * y.var())


def _groups(fit: Fit) -> list[str]:
    assert fit.structure is not None and fit.structure.sets is not None
    groups, solution = fit.selected_groups, fit.estimate.solution
    lines = [f"Selected {len(groups):,} of {len(fit.structure.sets):,} groups or sets"]
    lines[0] += f": {listing(groups)}" if groups else ""
    if (
        groups
        and fit.price is not None
        and solution.set_factors is not None
        and solution.set_variances is not None
    ):
        factors = solution.set_factors[solution.set_variances > 0]
        shown = ", ".join(f"{factor:.3g}" for factor in factors[:_MOST_SHOWN]) + ", ..." * (
            len(groups) > _MOST_SHOWN
        )
        lines.append(f"Their log Bayes factors: {shown}, where selection asks for {fit.price:.3g}")
    if len(singles := fit._singles):
        count = f"{len(singles):,} single feature{'s' * (len(singles) > 1)}"
        lines.append(f"Selected {count} beside them: {listing(fit.selected_singles, 8)}")
    return lines


def _effects(fit: Fit, chosen: np.ndarray) -> list[str]:
    """The surest selected features, as the rows of a table."""
    tests, names = fit._posterior.tests, fit.features.names
    shown = chosen[np.argsort(tests.p_values[chosen], kind="stable")[:_MOST_SHOWN]]
    margins, rows = tests.margins(0.95), [("", "estimate", "95% interval", "p")]
    for at in shown.tolist():
        estimate, name = tests.estimate[at], str(at if names is None else names[at])
        interval = f"{estimate - margins[at]:.4g} to {estimate + margins[at]:.4g}"
        rows.append((name[:48], f"{estimate:.4g}", interval, f"{tests.p_values[at]:.2g}"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    return lines + [f"  ... and {len(chosen) - len(shown):,} more, in summary()"] * (len(chosen) > len(shown))


def describe(fit: Fit, with_names: bool = False) -> list[str]:
    estimate, chosen = fit.estimate, np.flatnonzero(fit._selected)
    solver = "" if estimate.solver == "auto" else f", solver {estimate.solver}"
    lines = [
        f"structdca fit: {fit.family} family, {estimate.prior} prior{solver}; "
        f"{fit.samples.count:,} samples, {fit.features.count:,} features"
    ]
    if fit.family == "multinomial":
        lines.append(f"Models the probabilities of {listing(fit.classes or (), 8)}")
    elif isinstance(cox := estimate.likelihood, Cox):
        events = int(estimate.response @ (estimate.row_weights > 0))
        strata = f" in {len(cox.labels):,} strata" if cox.labels else ""
        lines.append(f"Models the log hazard, from {events:,} event{'s' * (events > 1)}{strata}")
    elif fit.classes is not None:
        lines.append(f"Models the probability of {fit.classes[1]!r} against {fit.classes[0]!r}")
    if fit.structure is not None:
        lines.append(f"Structure: {fit.structure.description}")
        if fit.structure.sets is not None:
            lines += _groups(fit)
    lines.append(f"Selected {len(chosen):,} of {fit.features.count:,} features")
    if estimate.prior == "flat" and len(chosen) and not estimate.problem.design.is_diagonal:
        lines[-1] += " (the flat prior asks no price, so it selects noise too)"
    if with_names and len(chosen) and (fit.features.grid is None or fit.features.grid.ndim == 1):
        lines += _effects(fit, chosen)
    if fit.family == "gaussian":
        lines.append(f"Noise variance {fit.noise_variance:.4g}")
    if fit.dispersion is not None:
        lines.append(f"Dispersion {fit.dispersion:.4g}")
    if fit.background_share >= 0.0005:
        lines.append(
            f"The background of unselected features explains {fit.background_share:.1%} of the variation"
        )
    if not fit.converged:
        lines.append(
            f"NOT CONVERGED after {fit.n_iter:,} iteration{'' if fit.n_iter == 1 else 's'}: "
            f"loss {fit.loss:.6g}, and one more step would gain {fit.remaining_gain:.2g}"
        )
    if fit.structure is None and fit.background_share < 0.5 and _reproduces_two_values(fit):
        lines.append(
            "y has only two values, and the fit reproduces them almost exactly. "
            'It may have memorised rows: try family="binomial".'
        )
    if fit.estimated:
        lines.append(f"Randomised estimates: {', '.join(fit.estimated)}")
    return lines + [f"Note: {note}" for note in fit.notes]
