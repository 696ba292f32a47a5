"""The table of groups or sets, ranked by evidence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from structdca.engine.designs import blocks
from structdca.engine.model import FeatureSets, totals
from structdca.engine.posterior import SetEvidence, explained_shares, marginal_pulls, net_directions
from structdca.errors import InputError
from structdca.results.description import describe
from structdca.results.tables import Report

if TYPE_CHECKING:
    from structdca.results.fit import Fit

NEAR_DUPLICATE_OVERLAP = 0.7  # Jaccard. Sets of one size then share 82% of their members; lower lists more.
_MOST_NAMED = 5
# Twice as much of the signal one way as the other.
_ONE_WAY = 1 / 3


def summarise_groups(fit: Fit) -> Report:
    structure = fit.structure
    if structure is None or structure.sets is None:
        has = "no structure" if structure is None else f"the structure {structure.description}"
        raise InputError(
            f"This fit has {has}, so it has no groups or sets to rank. "
            "Fit with structure=Groups(...) or Overlap(...), or use summary() to rank the features."
        )
    problem, solution, sets = fit.estimate.problem, fit.estimate.solution, structure.sets
    examined = SetEvidence(problem, solution, sets, 1 / fit.bounds[0])
    evidence, scores = examined.given_others()
    alone = examined.alone(evidence, fit.estimate)
    selected = np.isin(np.arange(len(sets)), examined.places[examined.selected])
    declared = structure.sizes_as_declared
    rests = (alone.rests_on >= 0) & (declared > 1)
    # A set that only lost to a rival would otherwise sink among those with nothing to say.
    displaced = ~selected & ~rests & (alone.evidence > examined.price)
    rank = np.where(displaced, np.fmax(alone.evidence, evidence), evidence)
    # Rounding keeps identical sets in their own order.
    order = np.lexsort(
        (
            -scores.round(7),
            -alone.evidence.round(7),
            -rank.round(7),
            alone.is_rough & displaced,
            ~displaced,
            ~selected,
        )
    )

    mean, names, labels = solution.statistics.mean, list(structure.set_names), fit.features.index
    pulls = marginal_pulls(fit.estimate.null_problem or problem, mean)
    net = net_directions(pulls, sets)
    # The coefficients of an unselected set's members tell only what the selection left over.
    strengths = np.where(
        np.repeat(selected, sets.sizes), fit._strengths[sets.members], pulls[sets.members] ** 2
    )
    columns = {
        "evidence": evidence,
        "selected": selected,
        "size": declared,
        "matched": sets.sizes,
        "variance_explained": explained_shares(problem, mean, sets).round(12),
        "leading_features": leading_features(sets, strengths, labels),
        "near_duplicates": _near_duplicates(sets, names, fit.features.count),
        "evidence_alone": alone.evidence,
        "direction": np.select([net >= _ONE_WAY, net <= -_ONE_WAY], ["up", "down"], "mixed"),
        "rests_on": [
            str(labels[at]) if shown else "" for at, shown in zip(alone.rests_on, rests, strict=True)
        ],
        "stand_ins": [_some_names(names, alone.stand_ins.get(at, ())) for at in range(len(sets))],
    }
    table = pd.DataFrame(columns, pd.Index(names, name="group", tupleize_cols=False)).iloc[order]
    heading = describe(fit) + [structure.report] * bool(structure.report)
    notes = _notes(fit, table, examined.price, bool((alone.is_rough & displaced).any()))
    return Report.of(table, heading, notes, int(selected.sum()))


def set_price(fit: Fit) -> float:
    """The evidence that the sparse prior asks of a set: in format 1, the log of the count that vary."""
    if fit.estimate.solution.prices:
        return fit.estimate.solution.prices[0]
    assert fit.structure is not None and fit.structure.sets is not None
    varying = totals(fit.structure.sets, fit.estimate.problem.usable.astype(int))
    return float(np.log(max(int(np.count_nonzero(varying)), 1)))


def _notes(fit: Fit, table: pd.DataFrame, price: float, has_rough: bool) -> list[str]:
    unknown = table["evidence"].isna()
    up = "rises with y" if fit.classes is None else f"is higher in {fit.classes[-1]!r}"
    notes = {
        "evidence: log Bayes factor for the group, given the others. evidence_alone: without them.": True,
        f"The sparse prior asks for {price:.3g}.": fit.estimate.prior == "sparse",
        "selected: under an order, any member is. Sets that share such members share their evidence.": (
            fit.structure is not None and fit.structure.ordered
        ),
        "evidence_alone is approximate for all but the likeliest groups, which come first.": (
            has_rough and fit.estimate.null_problem is not None
        ),
        "NaN: this fit was saved without its data. The ranking is then approximate.": unknown.all(),
        "Under conjugate gradients, only the likeliest groups have their evidence worked out.": (
            unknown.any() and not unknown.all()
        ),
        "variance_explained: the members' fitted values, as a share of y. Shares need not add up.": True,
        f"direction: up if most of the members' signal {up}.": True,
    }
    for column, meaning in (
        ("near_duplicates", f"sets with a Jaccard overlap of {NEAR_DUPLICATE_OVERLAP} or more"),
        ("rests_on", "the one member without which the set has little evidence"),
        ("stand_ins", "unselected sets that carry over half of a selected one's signal"),
    ):
        notes[f"{column}: {meaning}."] = table[column].astype(bool).any()
    return [note for note, applies in notes.items() if applies]


def _some_names(names: list[object], chosen: Sequence[int] | np.ndarray) -> str:
    # Semicolons, because pathway names hold commas.
    rest = f"; and {len(chosen) - _MOST_NAMED:,} more" if len(chosen) > _MOST_NAMED else ""
    return "; ".join(str(names[at]) for at in chosen[:_MOST_NAMED]) + rest


def leading_features(sets: FeatureSets, strengths: np.ndarray, labels: pd.Index) -> list[str]:
    """For each set, its strongest members. `strengths` has an entry for each of `sets.members`."""
    owners = np.repeat(np.arange(len(sets)), sets.sizes)
    order = np.lexsort((-strengths.astype(np.float32), owners))
    ranked = sets.members[order]
    kept = (np.arange(len(ranked)) - sets.starts[owners] < _MOST_NAMED) & (strengths[order] > 0)
    texts = [str(label) for label in labels[ranked[kept]].tolist()]
    ends = np.cumsum(np.bincount(owners[kept], minlength=len(sets))).tolist()
    return [", ".join(texts[start:end]) for start, end in zip([0, *ends], ends, strict=False)]


def _near_duplicates(sets: FeatureSets, names: list[object], n_features: int) -> list[str]:
    """For each set, those that share most of its matched members, closest first."""
    found, sizes = [""] * len(sets), sets.sizes
    if np.bincount(sets.members).max() <= 1:
        return found
    from scipy.sparse import csr_array

    membership = csr_array(
        (np.ones(len(sets.members), np.int32), sets.members, sets.starts), (len(sets), n_features)
    )
    by_feature = membership.T.tocsr()
    for run in blocks(len(sets), len(sets)):
        shared = (membership[run] @ by_feature).tocoo()
        rows, others = shared.row + run.start, shared.col
        overlap = shared.data / (sizes[rows] + sizes[others] - shared.data)
        near = np.flatnonzero((overlap >= NEAR_DUPLICATE_OVERLAP) & (rows != others))
        near = near[np.lexsort((others[near], -overlap[near], rows[near]))]
        owners, firsts = np.unique(rows[near], return_index=True)
        for owner, twins in zip(owners, np.split(others[near], firsts[1:]), strict=False):
            found[owner] = _some_names(names, twins)
    return found
