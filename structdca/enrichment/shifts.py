"""How far each set's genes lie towards one end of the ranking, and how often chance puts a set that far."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln, ndtr, ndtri, stdtrit
from scipy.stats import rankdata

from structdca.engine.designs import blocks
from structdca.enrichment.genes import GeneModel
from structdca.runtime.memory import reserve

# Three samples against three leave 4 degrees of freedom. There the typical set counts as much as a set's own
# samples do, and in any larger study it counts less.
_TYPICAL_SET_FREEDOM = 4
# From about here, a permuted response that is cleared of the covariates again behaves like a fresh one.
_FREEDOM_TO_PERMUTE = 30
_FEWEST_ARRANGEMENTS = 1000  # With fewer, the default 1,000 permutations would have to repeat.


def normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank, with mean 0 and variance 1. No gene can count for much."""
    scores = ndtri((rankdata(values) - 0.5) / len(values))
    return (scores - scores.mean()) / scores.std()


def _independent_variances(membership: csr_array) -> np.ndarray:
    """The variance of the total score of as many genes, drawn at random."""
    sizes, count = membership.sum(axis=1), membership.shape[1]
    return sizes * (count - sizes) / (count - 1)


def shifts_in_ranking(scores: np.ndarray, membership: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each set's z statistic and two-sided p-value, were the genes independent."""
    shifts = membership @ scores / np.sqrt(_independent_variances(membership))
    return shifts, 2 * ndtr(-np.abs(shifts))


def can_permute(model: GeneModel) -> bool:
    """Permutations need no normal errors, but do need enough samples. Rotations serve the other studies."""
    if model.basis.shape[1] > 1:
        return model.freedom >= _FREEDOM_TO_PERMUTE
    counts = np.unique(model.observed.round(12), return_counts=True)[1]
    arrangements = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
    return bool(model.freedom >= _FREEDOM_TO_PERMUTE or arrangements >= np.log(_FEWEST_ARRANGEMENTS))


def _null_directions(model: GeneModel, count: int, permute: bool, random: np.random.Generator) -> np.ndarray:
    copies = np.tile(model.observed, (count, 1))
    drawn = model.residuals(
        (random.permuted(copies, axis=1) if permute else random.normal(size=copies.shape)).T
    )
    return drawn / np.maximum(np.linalg.norm(drawn, axis=0), 1e-8)


class _Spreads:
    """The standard error of each set's total score, in any direction among the samples."""

    def __init__(self, model: GeneModel, membership: csr_array) -> None:
        self.model, self.membership, self.scales = model, membership, model.scales
        self.variances = _independent_variances(membership)
        self.squares = model.set_squares(membership) / self.variances
        others = membership.sum(axis=1) - 1
        correlation = np.median((self.squares / (model.freedom + 1) - 1) / np.maximum(others, 1))
        self.typical_inflation = 1 + max(correlation, 0) * others
        self.noise_range = 2 * stdtrit(model.freedom + model.prior_freedom, 0.75)

    def __call__(self, effects: np.ndarray, ordered_t: np.ndarray) -> np.ndarray:
        scaled = effects * self.scales
        along = (self.membership @ (scaled - scaled.mean(axis=1, keepdims=True)).T).T
        residual = self.squares - along**2 / self.variances + _TYPICAL_SET_FREEDOM * self.typical_inflation
        inflation = np.maximum(residual / (self.model.freedom + _TYPICAL_SET_FREEDOM), 1)
        # Where real effects widen the bulk of the t statistics, noise moves a gene's rank that much less.
        quarter = ordered_t.shape[1] // 4
        widening = np.maximum((ordered_t[:, [-1 - quarter]] - ordered_t[:, [quarter]]) / self.noise_range, 1)
        return np.sqrt(self.variances * (1 + (inflation - 1) / widening**2))


def shifts_in_samples(
    model: GeneModel, scores: np.ndarray, membership: csr_array, draws: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each set's shift, and its two-sided p-value among the shifts of all sets under `draws` false responses.

    A shift is the set's total score over a standard error that grows with its genes' correlation in the
    residuals. That puts all sets on one scale, so they can share a null distribution, and p-values reach far
    below 1 / draws. Every false response goes through the same steps as the real one.
    """
    n_sets, n_genes = membership.shape
    reserve(16 * (draws + 1) * n_sets, f"{draws:,} permutations of {n_sets:,} sets", "Ask for fewer.")
    spreads, ladder, permute = (
        _Spreads(model, membership),
        normal_scores(np.arange(n_genes)),
        can_permute(model),
    )
    # Row 0 is the real response, which counts among the draws: no p-value is 0.
    totals, errors = np.empty((2, draws + 1, n_sets))
    effects = model.effects(model.observed[:, None])
    totals[:1], errors[:1] = membership @ scores, spreads(effects, np.sort(model.moderated_t(effects)))
    for run in blocks(draws, 4 * max(n_genes, n_sets, len(model.observed))):
        effects = model.effects(_null_directions(model, run.stop - run.start, permute, random))
        t, ranked = model.moderated_t(effects), np.empty(effects.shape)
        order = t.argsort(axis=1)
        np.put_along_axis(ranked, order, ladder[None], axis=1)
        totals[1:][run] = (membership @ ranked.T).T
        errors[1:][run] = spreads(effects, np.take_along_axis(t, order, axis=1))
    if permute:
        # With a rare class, genes that are mostly 0 rank low whichever samples it holds.
        totals -= totals.mean(axis=0)
    totals /= errors
    shifts = totals[0].copy()
    null = np.abs(totals, out=totals).ravel()
    null.sort()
    return shifts, (len(null) - np.searchsorted(null, np.abs(shifts) * (1 - 1e-9))) / len(null)
