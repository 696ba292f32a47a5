"""A few sets that account for the shifts of the significant ones: the genes' scores, regressed on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from structdca.fitting import fit

# No background: every candidate is significant, so a learned one would take them all for the ordinary.
_BOUNDS = (1e-2, 1e12)
_MOST_CANDIDATES = 1000  # Bounds the regression's cost. Sets that shift less than these go unselected.


class Shortlist(NamedTuple):
    """For each set: whether it is selected, its log Bayes factor, and the selected set behind it, or -1."""

    selected: np.ndarray
    evidence: np.ndarray
    explained_by: np.ndarray


def _select(scores: np.ndarray, membership: csr_array, shifts: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """Each set's variance, which is 0 unless it is selected."""
    candidates, variances = passed[:_MOST_CANDIDATES], np.zeros(len(shifts))
    while len(candidates):
        found = fit(
            membership[candidates].T,
            scores,
            bounds=_BOUNDS,
            standardize=False,
            noise_variance=1.0,
            progress=False,
        )
        kept = np.flatnonzero(found.selected)
        # A set that only corrects another one, against its own direction, is no finding.
        support = (np.asarray(found.evidence) * np.sign(np.asarray(found.coef) * shifts[candidates]))[kept]
        # The fit priced the candidates by their own count, but they were picked from all the sets.
        if len(kept) <= 1 or support.min() >= np.log(len(shifts)):
            variances[candidates[kept]] = 1 / np.asarray(found.precision)[kept]
            break
        candidates = np.delete(candidates[kept], support.argmin())
    return variances


def shortlist(scores: np.ndarray, membership: csr_array, shifts: np.ndarray, passed: np.ndarray) -> Shortlist:
    """`scores` are the genes' normal scores, and `passed` the significant sets' positions, best first."""
    variances = _select(scores, membership, shifts, passed)
    chosen, sizes, count = np.flatnonzero(variances), membership.sum(axis=1), membership.shape[1]
    shared = (membership @ membership[chosen].T).toarray()
    cross, totals = shared - np.outer(sizes, sizes[chosen]) / count, membership @ scores
    covariance = np.linalg.inv(cross[chosen] + np.diag(1 / variances[chosen]))
    means = covariance @ totals[chosen]
    information = sizes * (1 - sizes / count) - ((cross @ covariance) * cross).sum(axis=1)
    score = totals - cross @ means
    # The squared z statistic of each set, in the model that lacks it.
    ratio = np.maximum(score**2 / (information * (1 - variances * information)), 1)

    explained_by = np.full(len(shifts), -1)
    if len(chosen):
        parts = shared[passed] * means * np.sign(shifts[passed])[:, None]
        explained_by[passed] = np.where(parts.max(axis=1) > 0, chosen[parts.argmax(axis=1)], -1)
        explained_by[chosen] = -1
    return Shortlist(variances > 0, (ratio - 1 - np.log(ratio)) / 2, explained_by)
