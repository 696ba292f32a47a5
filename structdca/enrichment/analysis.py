"""`enrich`: from a study and its gene sets to a table of the sets that shift."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.stats import false_discovery_control

from structdca.constraints import Overlap
from structdca.constraints.matching import counted
from structdca.constraints.memberships import membership_matrix, named_sets
from structdca.engine.model import FeatureSets
from structdca.enrichment.rankings import read_ranking
from structdca.enrichment.shifts import can_permute, normal_scores, shifts_in_ranking, shifts_in_samples
from structdca.enrichment.shortlist import shortlist
from structdca.enrichment.study import Study, read_samples
from structdca.enrichment.table import Enrichment
from structdca.errors import InputError, warn
from structdca.inputs.options import count, generator, probability, whole
from structdca.results.group_tables import leading_features

if TYPE_CHECKING:
    from structdca._types import Matrix, Seed, Sets, Vector

_INDEPENDENT_GENES = (
    "A ranked list has no samples to permute, so its p- and q-values treat the genes as independent. "
    "Genes are correlated, which makes both too small."
)


def enrich(
    sets: Sets | Overlap,
    X: Matrix | None = None,
    y: Vector | str | None = None,
    covariates: Matrix | Vector | str | None = None,
    seed: Seed = None,
    *,
    scores: pd.DataFrame | Vector | Mapping[str, float] | None = None,
    pairs: Vector | str | None = None,
    positive: Hashable | None = None,
    fdr: float = 0.1,
    permutations: int = 1000,
    min_size: int = 3,
    max_size: int | None = None,
    feature_names: Sequence[Hashable] | pd.Index | None = None,
) -> Enrichment:
    """Find the sets whose genes shift up or down with a response, compared with the other genes.

    Genes are ranked by a moderated t statistic, and the ranks become normal scores. A set's shift is the z
    statistic of its genes' scores, scaled down by their correlation. Its p-value comes from permuting the
    samples, or from rotating them in a small study. Of the significant sets, the sparse prior selects a few
    that account for the rest.

    Parameters
    ----------
    sets : dict, DataFrame or Overlap
        The members of each set, in any form that `Overlap` takes. Those absent from X are ignored.
    X : array, sparse matrix, DataFrame, AnnData or Dataset
        Expression on a log scale, with a row for each sample. With an AnnData or a Dataset, `y`,
        `covariates` and `pairs` may name its annotations.
    y : vector
        Two classes, or numbers. Labelled rows are matched to X's by label.
    covariates : vector or table, optional
        What to adjust for. A column of text or categories, such as a batch, is taken as labels.
    seed : int or Generator, optional
        Makes the permutations repeatable.
    scores : Series, dict or DataFrame, optional
        In place of X and y, a signed statistic for each gene, or the table of results from DESeq2, edgeR,
        limma, Seurat or scanpy. Missing values are left out. The p- and q-values then cannot allow for
        correlation between genes, and a warning says so.
    pairs : vector, optional
        The subject or block of each sample, so that samples are compared within it.
    positive : label, optional
        The class in which "up" genes are higher. By default it is the second, in sorted or categorical
        order. With more than two classes, it is compared with the rest.
    fdr : float
        The largest q-value that a selected set may have.
    permutations : int
        How many permutations or rotations to draw. No q-value is below 1 / (permutations + 1).
    min_size, max_size : int
        Test only the sets with this many ranked genes. From 3, one gene is too few to carry a set.
    feature_names : sequence, optional
        Labels for the columns of an array or a sparse matrix.

    Returns
    -------
    Enrichment
        A DataFrame by set, with the selected ones first and then by p-value. Its columns are `selected`;
        `direction`, "up" or "down"; `shift`; `evidence`, the log Bayes factor given the selected sets;
        `p_value`; `q_value`, by Benjamini and Hochberg; `size` and `matched`; `leading_features`; and
        `explained_by`, the selected set that accounts for most of a significant set's shift.

    Raises
    ------
    InputError
        If no set can be tested, y is fixed by the covariates, or too few samples are left to show the noise.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(8, 1000))
    >>> X[4:, :50] += 2
    >>> sets = {f"set{k}": range(50 * k, 50 * k + 50) for k in range(20)}
    >>> table = enrich(sets, X, ["control"] * 4 + ["treated"] * 4, seed=0)
    >>> table.loc[table.selected, "direction"].to_dict()
    {'set0': 'up'}
    """
    fdr, draws, random = probability(fdr, "fdr"), count(permutations, "permutations"), generator(seed)
    limits = count(min_size, "min_size"), whole(max_size, "max_size")
    named = sets.sets if isinstance(sets, Overlap) else named_sets(sets, "enrich")
    if scores is not None:
        if any(given is not None for given in (X, y, covariates, pairs, positive, feature_names)):
            raise InputError(
                "scores= replaces X, y and all that describes the samples. Give one or the other."
            )
        study = read_ranking(scores)
    elif X is None:
        raise InputError("enrich needs X and y after the sets, or a ranked list as scores=.")
    else:
        study = read_samples(X, y, covariates, pairs, positive, feature_names)
    membership, names, report = _testable(named, study, *limits)

    gene_scores = normal_scores(study.statistics)
    if study.model is None:
        warn(method := _INDEPENDENT_GENES)
        shifts, p_values = shifts_in_ranking(gene_scores, membership)
    else:
        kind = "permutation" if can_permute(study.model) else "rotation"
        method = (
            f"p_value, q_value: from {counted(draws, kind)} of the samples, to allow for correlated genes."
        )
        shifts, p_values = shifts_in_samples(study.model, gene_scores, membership, draws, random)
    q_values = false_discovery_control(p_values)
    # Rounding keeps identical sets in their own order.
    order = np.argsort(-np.abs(shifts).round(9), kind="stable")
    passed = order[q_values[order] <= fdr]
    found = shortlist(gene_scores, membership, shifts, passed)

    members, labels = FeatureSets(membership.indptr, membership.indices), study.features.index[study.ranked]
    pulls = gene_scores[members.members] * np.repeat(np.where(shifts < 0, -1, 1), members.sizes)
    columns = {
        "selected": found.selected,
        "direction": np.where(shifts < 0, "down", "up"),
        "shift": shifts,
        "evidence": found.evidence,
        "p_value": p_values,
        "q_value": q_values,
        "size": [len(named[name]) for name in names],
        "matched": members.sizes,
        "leading_features": leading_features(members, pulls, labels),
        "explained_by": ["" if other < 0 else str(names[other]) for other in found.explained_by],
    }
    order = order[np.argsort(~found.selected[order], kind="stable")]
    rows = pd.DataFrame(columns, pd.Index(names, name="set", tupleize_cols=False)).iloc[order]
    heading = [
        f"structdca enrichment: {study.heading}",
        report,
        f"Selected {found.selected.sum():,} of the {counted(len(passed), 'set')} with q <= {fdr:g}.",
    ]
    notes = [
        f"direction: up means {study.up}.",
        method,
        "evidence: log Bayes factor, given the selected sets. It shows redundancy, and is no error rate.",
    ]
    table = Enrichment.of(rows, heading, notes, int(found.selected.sum()))
    table.gene_scores = pd.Series(study.statistics, labels, name=study.measure)
    table.up, table.fdr = study.up, fdr
    table._members = {name: members[at] for at, name in enumerate(names)}
    return table


def _testable(
    named: dict[Hashable, list[Hashable]], study: Study, least: int, most: int | None
) -> tuple[csr_array, list[Hashable], str]:
    """The sets of a size to test, as rows over the ranked genes; their names; and a line on the matching."""
    membership, matches = membership_matrix(named, study.features, "enrich")
    membership = membership[:, study.ranked].astype(float)
    sizes, n_genes = np.diff(membership.indptr), membership.shape[1]
    # A set of every gene has no others to be compared with.
    most = min(most or n_genes, n_genes - 1)
    kept = np.flatnonzero((sizes >= least) & (sizes <= most))
    if not len(kept):
        raise InputError(
            f"No set has from {least:,} to {most:,} of the {n_genes:,} ranked genes: they have from "
            f"{sizes.min():,} to {sizes.max():,}. Give every measured gene, or change the limits on size."
        )
    outside = [
        (np.count_nonzero(sizes < least), f"under {least:,}"),
        (np.count_nonzero(sizes > most), f"over {most:,}"),
    ]
    dropped = "".join(f"; left out {number:,} with {limit} genes" for number, limit in outside if number)
    names = list(named)
    report = f"{matches.summary('member')}; tested {counted(len(kept), 'set')}{dropped}."
    return membership[kept], [names[at] for at in kept], report
