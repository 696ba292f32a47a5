"""The evidence for each set in a finished fit, what it rests on, and its part in the fitted values."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from structdca.engine.covariance.factored import factor, is_negligible
from structdca.engine.covariance.whitened import MOST_UNFACTORED, WhitenedColumns
from structdca.engine.designs.operator import AbsentDesign
from structdca.engine.estimate.regression import Estimate
from structdca.engine.laplace import Laplace
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.problem import Problem, Settings, Solution, Statistics
from structdca.engine.model.set_algebra import localise, restrict, runs, scatter, sets_of_sizes, take, totals
from structdca.engine.search.glm_mode import GlmPosterior
from structdca.engine.search.glm_moves import fetch
from structdca.engine.search.set_gains import RUN_ENTRIES, Spectra, rough_gains, spectra_in_runs

# Each selected set that is examined costs a factorisation, and one small decomposition for each rival.
_MOST_EXAMINED = 25
_MOST_RIVALS = 200
# Outside the Gaussian family, exact evidence takes a mode for each set. These bound that work.
_MOST_MODES = 50
_MOST_MULTIPLICATIONS_A_STEP = 2e9


class _Scorer:
    """Log Bayes factors of sets, over the fitted background and any variances above it, the `slabs`."""

    def __init__(self, problem: Problem, background: float, max_variance: float) -> None:
        self.problem, self.background, self.most = problem, background, max_variance - background

    @cached_property
    def space(self) -> WhitenedColumns:
        return WhitenedColumns(self.problem, self.background)

    def statistics(self, slabs: np.ndarray) -> Statistics:
        if self.problem.design.is_diagonal:
            return factor(self.problem, self.background + slabs).statistics()
        return self.space.scan(self.background, slabs)

    def rough_gains(self, statistics: Statistics, sets: FeatureSets) -> np.ndarray:
        signals = self.problem.noise.weight(statistics.misfit) * statistics.score**2
        return rough_gains(statistics.information, signals, sets, self.problem.design.shape[0])

    def affordable(self, sets: FeatureSets, scores: np.ndarray, selected: np.ndarray) -> np.ndarray:
        """The positions of all sets or, under conjugate gradients, of the selected and the likeliest."""
        if self.problem.design.is_diagonal or self.space.factored:
            return np.arange(len(sets))
        order = np.lexsort((-scores, ~selected))
        count = max(np.searchsorted(np.cumsum(sets.sizes[order]), MOST_UNFACTORED / 2), selected.sum(), 1)
        return np.sort(order[:count])

    def spectra(self, slabs: np.ndarray, sets: FeatureSets, units: np.ndarray | None = None) -> Spectra:
        if not self.problem.design.is_diagonal:
            return spectra_in_runs(self.space, self.background, slabs, sets, units)
        found, scale = self.statistics(slabs), 1.0 if units is None else units
        information, score = found.information[sets.members], found.score[sets.members]
        return Spectra(sets.starts, scale * information, scale * score**2, found.misfit)

    def gains(self, slabs: np.ndarray, sets: FeatureSets) -> np.ndarray:
        """What each set gains at its best further variance."""
        return self.spectra(slabs, sets).best(self.problem.noise, self.most)[1] if len(sets) else np.empty(0)


def _subset(sets: FeatureSets, kept: np.ndarray) -> tuple[np.ndarray, FeatureSets]:
    """The sets that have an entry in `kept`, a mask of `sets.members`, and those sets cut down to it."""
    sizes = np.add.reduceat(kept.astype(np.int64), sets.starts[:-1])
    return np.flatnonzero(sizes), sets_of_sizes(sizes[sizes > 0], sets.members[kept])


def _gains_at_modes(estimate: Estimate, scorer: _Scorer, sets: FeatureSets) -> np.ndarray:
    """The Laplace evidence alone of as many of the first sets as can be afforded.

    The approximation at the null model misjudges a strong set: it flatters one that marks a rare class, and
    halves one that separates two equal classes.
    """
    data, likelihood = estimate.data, estimate.likelihood
    assert data is not None and likelihood is not None
    rows, columns = data.design.shape
    background = 0.0 if is_negligible(scorer.problem.design, scorer.background) else scorer.background
    work = rows * (np.minimum(sets.sizes, rows) ** 2.0 + bool(background) * min(rows, columns) ** 2)
    count = int(np.searchsorted(np.cumsum(work), _MOST_MULTIPLICATIONS_A_STEP))
    if not count:
        return np.empty(0)
    sets, gains = take(sets, np.arange(count)), np.full(count, np.nan)
    slabs = scorer.spectra(np.zeros(columns), sets).best(scorer.problem.noise, scorer.most)[0].clip(1e-12)
    laplace = Laplace(data, likelihood)
    settings = Settings(scorer.background, scorer.background + scorer.most)
    model = GlmPosterior(laplace, data.design, laplace.null_predictor(), settings)

    def loss(names: np.ndarray) -> float:
        start = model.state(fetch(model, sets, names, slabs[names]), background)
        return model.settle(start, 1e-6).objective

    without = loss(np.empty(0, int))
    for index in range(count):
        with suppress(np.linalg.LinAlgError):
            gains[index] = max(without - loss(np.array([index])), 0.0)
    return gains


class Alone(NamedTuple):
    """For each set: its evidence with no other selected, the feature it rests on or -1, and its stand-ins.

    `is_rough` marks evidence that comes from a Gaussian approximation at another model's mode.
    """

    evidence: np.ndarray
    is_rough: np.ndarray
    rests_on: np.ndarray
    stand_ins: dict[int, np.ndarray]


class SetEvidence:
    """The sets of a fit. Evidence is NaN without the data, and where conjugate gradients cannot afford it."""

    def __init__(self, problem: Problem, solution: Solution, sets: FeatureSets, max_variance: float) -> None:
        self.count, self.solution = len(sets), solution
        self.scorer = _Scorer(problem, solution.background_variance, max_variance)
        self.has_data = not isinstance(problem.design, AbsentDesign)
        self.places, self.sets = restrict(sets, problem.usable)
        self.price = solution.prices[0] if solution.prices else float(np.log(max(len(self.sets), 1)))
        self.slabs = (solution.statistics.variances - solution.background_variance) * problem.usable
        # The variance that each member of each set owes to that set.
        own = solution.set_variances
        self.owed = (
            self.slabs[self.sets.members] if own is None else np.repeat(own[self.places], self.sets.sizes)
        )
        self.selected = np.maximum.reduceat(self.owed, self.sets.starts[:-1]) > 0

    def given_others(self) -> tuple[np.ndarray, np.ndarray]:
        """Each set's log Bayes factor with the rest held, and a score that ranks the sets where that is 0.

        A selected set is compared with the fit that lacks its variance. Any other is given its best one.
        """
        factors, scores = np.zeros(self.count), np.full(self.count, -np.inf)
        scorer, sets, selected = self.scorer, self.sets, self.selected
        if not len(sets):
            return factors, scores
        scores[self.places] = scorer.rough_gains(self.solution.statistics, sets)
        if not self.has_data:
            return np.full_like(factors, np.nan), scores
        factors[self.places] = np.nan
        affordable = np.isin(np.arange(len(sets)), scorer.affordable(sets, scores[self.places], selected))
        # A member with nothing to give up plays no part.
        units = np.where(np.repeat(selected, sets.sizes), self.owed, 1.0) * np.repeat(affordable, sets.sizes)
        kept, sets = _subset(sets, units > 0)
        found, noise = scorer.spectra(self.slabs, sets, units[units > 0]), scorer.problem.noise
        factors[self.places[kept]] = np.where(
            selected[kept], found.losses(noise), found.best(noise, scorer.most)[1]
        )
        exact = self.solution.set_factors
        if exact is not None and len(exact) == self.count:
            factors = np.where(np.isnan(exact), factors, exact)
        return factors, scores

    def alone(self, given_others: np.ndarray, estimate: Estimate) -> Alone:
        """The null model's problem replaces an approximation at the mode, which holds only near the fit."""
        null_problem, is_rough = estimate.null_problem, np.full(self.count, estimate.family != "gaussian")
        found = Alone(np.zeros(self.count), is_rough, np.full(self.count, -1), {})
        if not (self.has_data and len(self.sets)):
            return found._replace(evidence=given_others)
        scorer, places, empty = self.scorer, self.places, np.zeros_like(self.slabs)
        if null_problem is not None:
            scorer = _Scorer(null_problem, scorer.background, scorer.most + scorer.background)
        statistics = scorer.statistics(empty)
        kept = scorer.affordable(self.sets, scorer.rough_gains(statistics, self.sets), self.selected)
        gains = np.full(len(self.sets), np.nan)
        gains[kept] = scorer.gains(empty, take(self.sets, kept))
        found.evidence[places] = gains

        notable = np.flatnonzero((gains > self.price) | self.selected)
        strengths = statistics.score**2 / np.maximum(statistics.information, 1e-300)
        found.rests_on[places[notable]] = self._carriers(scorer, empty, notable, gains[notable], strengths)
        if null_problem is not None and len(notable):
            first = notable[np.lexsort((-gains[notable], ~self.selected[notable]))][:_MOST_MODES]
            exact = _gains_at_modes(estimate, scorer, take(self.sets, first))
            settled = places[first[: len(exact)][~np.isnan(exact)]]
            found.evidence[settled], found.is_rough[settled] = exact[~np.isnan(exact)], False

        rivals = kept[~self.selected[kept]]
        rivals = rivals[np.argsort(-gains[rivals], kind="stable")[:_MOST_RIVALS]]
        chosen = np.flatnonzero(self.selected)
        chosen = chosen[np.argsort(-given_others[places[chosen]], kind="stable")[:_MOST_EXAMINED]]
        beside = scorer.gains(self.slabs, take(self.sets, rivals)) if len(chosen) else np.empty(0)
        strengths = self.solution.statistics.mean**2 * self.scorer.problem.design.squares
        for index in chosen.tolist():
            without = self.slabs.copy()
            without[self.sets[index]] -= self.owed[self.sets.starts[index] : self.sets.starts[index + 1]]
            without[without <= 1e-9 * self.slabs] = 0
            instead = scorer.gains(without, take(self.sets, np.append(index, rivals)))
            found.rests_on[places[[index]]] = self._carriers(
                scorer, without, np.array([index]), instead[:1], strengths
            )
            # What a rival gains only in the set's absence is the same signal.
            taken = (instead[1:] - beside).round(7)
            best = np.argsort(-taken, kind="stable")
            found.stand_ins[int(places[index])] = places[
                rivals[best[taken[best] > max(instead[0], self.price) / 2]]
            ]
        return found

    def _carriers(
        self, scorer: _Scorer, slabs: np.ndarray, chosen: np.ndarray, gains: np.ndarray, strengths: np.ndarray
    ) -> np.ndarray:
        """Each set's strongest member, if the rest miss both the price and half the set's gain; or -1."""
        if not len(chosen):
            return chosen
        sets = take(self.sets, chosen)
        order = np.lexsort((-strengths[sets.members], np.repeat(np.arange(len(sets)), sets.sizes)))
        leaders, others, left = order[sets.starts[:-1]], np.ones(len(order), bool), np.zeros(len(sets))
        others[leaders] = False
        kept, rest = _subset(sets, others)
        left[kept] = scorer.gains(slabs, rest)
        return np.where(left < np.minimum(gains / 2, max(self.price, 1)), sets.members[leaders], -1)


def single_variances(solution: Solution, sets: FeatureSets) -> np.ndarray:
    """The variance that each feature has by itself, beyond the background's and its selected sets'."""
    variances = solution.statistics.variances
    if solution.set_variances is None:
        return np.zeros(len(variances))
    own = variances - solution.background_variance - scatter(sets, solution.set_variances, len(variances))
    return np.where(own > 1e-9 * variances, own, 0.0)


def marginal_pulls(problem: Problem, mean: np.ndarray) -> np.ndarray:
    """A multiple of each feature's correlation with y. Without the data, the coefficients `mean` stand in."""
    design = problem.design
    if isinstance(design, AbsentDesign):
        return mean * np.sqrt(design.squares)
    return design.rmatmul(problem.response) / np.sqrt(np.where(problem.usable, design.squares, np.inf))


def net_directions(pulls: np.ndarray, sets: FeatureSets) -> np.ndarray:
    """From -1 to 1: the share of the members' squared pulls that is positive, less the rest."""
    return totals(sets, pulls * np.abs(pulls)) / np.maximum(totals(sets, pulls**2), 1e-300)


def explained_shares(problem: Problem, mean: np.ndarray, sets: FeatureSets) -> np.ndarray:
    """‖X_g θ_g‖² / ‖y‖² for each set."""
    design, total = problem.design, problem.total_squares or np.inf
    if isinstance(design, AbsentDesign):
        return np.full(len(sets), np.nan)
    if design.is_diagonal:
        return totals(sets, design.squares * mean**2) / total
    squares = np.empty(len(sets))
    for run in runs(sets, RUN_ENTRIES // design.shape[0]):
        features, local = localise(take(sets, run))
        parts = totals(local, design.columns(features).T * mean[features, None])
        squares[run] = np.einsum("ij,ij->i", parts, parts)
    return squares / total
