"""Which candidates to add, drop or swap, as the Gaussian approximation at the current mode predicts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from structdca.engine.designs.backend import HOST
from structdca.engine.designs.base import narrowed
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.gains import even_gains, gain, terms_of
from structdca.engine.model.problem import UNIT_NOISE
from structdca.engine.model.set_algebra import take, totals
from structdca.engine.search.glm_mode import Approximation, GlmPosterior, Selection, State

# These bound the cross-products and the passes over X that a round of proposals takes.
_SHORTLIST = 60
_SHORTLIST_COLUMNS = 600
_SHORTLIST_ENTRIES = 2**24
# An exploration asks for a quarter of the price. With half of that, a candidate is not worth fetching.
_HOPELESS = 0.125
_SWAPPED = 12
# A swap that the approximation expects to lose less than this may still gain at its own mode.
_SWAP_ERROR = 0.5
_TERMS = terms_of(UNIT_NOISE)


def fetch(model: GlmPosterior, sets: FeatureSets, names: np.ndarray, slabs: np.ndarray) -> Selection:
    """A set with more members than X has rows is replaced by a square root of its X Xᵀ."""
    own, n_rows = take(sets, names), model.design.shape[0]
    columns = model.design.columns(own.members) if len(names) else np.empty((n_rows, 0))
    if (own.sizes > n_rows).any():
        columns = np.hstack([narrowed(part) for part in np.split(columns, own.starts[1:-1], axis=1)])
    return Selection(names, np.minimum(own.sizes, n_rows), columns, slabs, np.zeros(columns.shape[1]))


def _best_first(gains: np.ndarray, count: int) -> np.ndarray:
    """Of candidates that gain, the best. Rounding never chooses among duplicates: the first wins."""
    gains = gains.astype(np.float32)
    bar = np.partition(gains, -count)[-count] if count < len(gains) else 0
    chosen = np.flatnonzero((gains >= bar) & (gains > 0))
    return chosen[np.argsort(-gains[chosen], kind="stable")][:count]


class GlmMoves:
    def __init__(
        self, model: GlmPosterior, sets: FeatureSets, state: State, first_prices: np.ndarray
    ) -> None:
        self._first_prices = np.maximum(first_prices, 1.0)
        self.model, self.sets, self.chosen = model, sets, state.chosen
        self.local = Approximation(model, state, model.effect(state))
        self._ranks = np.minimum(sets.sizes, float(model.data.n_samples))

    @cached_property
    def _removals(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Each candidate's worth, G and g: without it, F Fᵀ loses FG (FG)ᵀ and the residual gains FGg."""
        local, found = self.local, []
        for start, size, slab in zip(self.chosen.starts, self.chosen.sizes, self.chosen.slabs, strict=True):
            own = slice(local.n_fixed + start, local.n_fixed + start + size)
            root = local.root[:, own]
            whitener, log_det = HOST.whitener(root.T @ root, 0.0)
            mean = whitener @ local.mean[own]
            worth = gain(mean @ mean, size * np.log(slab) - log_det, 0.0, _TERMS)
            found.append((worth, root @ whitener.T, mean))
        return found

    @cached_property
    def worth(self) -> np.ndarray:
        """What each active candidate gains, following the likelihood along the step that removes it.

        Near separation the Gaussian approximation alone would make a candidate's worth far too little.
        """
        local, loss = self.local, self.model.laplace.misfit
        if not len(self.chosen):
            return np.empty(0)
        shifts = np.column_stack([directions @ mean for _, directions, mean in self._removals])
        moves = -local.predictor_moves(shifts)
        rooted = local.curvature.times(moves)
        expected = np.einsum("ij,ij->j", rooted, rooted) / 2 - local.pull @ rooted
        with np.errstate(over="ignore", invalid="ignore"):
            found = np.array([loss(local.predictor + move) for move in moves.T])
        excess = np.nan_to_num(found - loss(local.predictor) - expected, nan=np.inf)
        approximate = np.array([removal[0] for removal in self._removals])
        return np.maximum(approximate + excess, np.minimum(approximate, 0))

    @cached_property
    def _scan(self) -> tuple[np.ndarray, np.ndarray]:
        alone = self.local.background.information(self.local.state.background_variance)
        information, score = self.model.design.scan(alone, self.local.update, self.local.residual)
        return score, np.where(information > 1e-10 * alone, information, 0)

    @cached_property
    def _trust(self) -> np.ndarray:
        """The share of each candidate's Q² that the likelihood would bear out.

        A column confined to a few rows whose events had a chance of 1/ρ scores ρ, and gains about 2 log ρ.
        Rare features would otherwise crowd every list of candidates.
        """
        design, weights = self.model.design, self.model.data.weights
        observed, expected = (
            self.local.residual**2 / np.where(weights > 0, weights, 1),
            self.local.curvature.diagonal,
        )
        observed, expected = (totals(self.sets, design.column_squares(rows)) for rows in (observed, expected))
        surprise = observed / np.maximum(expected, 1e-300)
        surprise = np.maximum(surprise / max(observed.sum() / expected.sum(), 1), 1)
        return np.minimum((1 + 2 * np.log(surprise)) / surprise, 1)

    def candidate_gains(
        self, score: np.ndarray, information: np.ndarray, trusted: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        squares = totals(self.sets, score**2) * (1.0 if trusted else self._trust)
        gains, slabs = even_gains(squares, totals(self.sets, information), self._ranks, 0.0)
        gains[self.chosen.names] = 0
        return gains, slabs

    @cached_property
    def _shortlist(self) -> tuple[Selection, np.ndarray, np.ndarray]:
        shares = self.candidate_gains(*self._scan)[0] / self._first_prices
        names = _best_first(np.where(shares > _HOPELESS, shares, 0), _SHORTLIST + len(self.chosen))
        room = min(_SHORTLIST_COLUMNS + len(self.chosen), _SHORTLIST_ENTRIES // self.model.design.shape[0])
        names = names[: max(np.searchsorted(np.cumsum(self._ranks[names]), room), 5)]
        chosen = fetch(self.model, self.sets, names, np.zeros(len(names)))
        return (
            chosen,
            chosen.columns.T @ self.local.solve(chosen.columns),
            self.local.residual @ chosen.columns,
        )

    def additions(self, prices: np.ndarray, most: int) -> Selection:
        """Up to `most` candidates, each of which gains its price after those before it."""
        chosen, cross, score = self._shortlist
        slabs, starts, least = np.zeros(len(chosen)), chosen.starts, 1e-10 * chosen.totals(cross.diagonal())
        spans = [slice(start, start + size) for start, size in zip(starts, chosen.sizes, strict=True)]
        for _ in range(min(most, len(chosen))):
            information, ranks = chosen.totals(cross.diagonal()), np.ones(len(chosen))
            for wide in np.flatnonzero((chosen.sizes > 1) & (information > least)):
                ranks[wide] = information[wide] ** 2 / np.sum(cross[spans[wide], spans[wide]] ** 2)
            squares = chosen.totals(score**2) * self._trust[chosen.names]
            gains, best = even_gains(squares, information * (information > least), ranks, 0.0)
            profits = np.where(slabs > 0, 0, gains - prices[chosen.names])
            place = int(np.argmax(profits.astype(np.float32)))
            if profits[place] <= 0:
                break
            slabs[place], own = min(best[place], self.model.settings.max_variance), spans[place]
            whitener = HOST.whitener(cross[own, own].copy(), 1 / slabs[place])[0]
            rows = whitener @ cross[own]
            cross, score = cross - rows.T @ rows, score - (whitener @ score[own]) @ rows
        return replace(chosen, slabs=slabs).only(slabs > 0)

    def swaps(self, prices: np.ndarray, most: int) -> list[Selection]:
        """The selections, one swap away, that gain most, or lose less than the approximation may err."""
        (score, information), found = self._scan, []
        for place in np.argsort(self.worth, kind="stable")[:_SWAPPED]:
            worth, directions, mean = self._removals[place]
            products = self.model.design.rmatmul(self.local.update @ directions)
            gains, slabs = self.candidate_gains(
                score + products @ mean, information + np.einsum("ij,ij->i", products, products)
            )
            name = int(np.argmax((gains - prices).astype(np.float32)))
            loss = worth - prices[self.chosen.names[place]] - (gains[name] - prices[name])
            if gains[name] > 0 and loss < _SWAP_ERROR:
                found.append((loss, place, name, min(slabs[name], self.model.settings.max_variance)))
        return [
            self.chosen.only(np.arange(len(self.chosen)) != place).plus(
                fetch(self.model, self.sets, np.array([name]), np.array([slab]))
            )
            for _, place, name, slab in sorted(found)[:most]
        ]
