"""Credible sets from joint draws: a few similar candidates, of which at least one is very likely included."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from structdca.engine.designs.base import Design, blocks
from structdca.engine.model.candidates import FeatureSets

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Each pair may be compared, and a pair of sets takes a decomposition.
_MOST_FEATURES, _MOST_SETS = 2000, 200
# The least likely candidates are left out, up to this share of the probability that a set may miss.
_IGNORED = 0.02
_IDENTICAL = 1 - 1e-9
# A larger set is judged by an even sample of its columns.
_MOST_COLUMNS_COMPARED = 500


class Thresholds(NamedTuple):
    """The least coverage, probability and purity that a set may have."""

    level: float
    probability: float
    purity: float


class Cover(NamedTuple):
    """`probability` is that of any member being included, and `coverage` the same given the effect."""

    members: np.ndarray
    coverage: float
    probability: float
    purity: float


def _feature_similarity(design: Design, features: np.ndarray) -> Callable[[int], np.ndarray]:
    """Absolute correlations on the working scale, so with the intercept and covariates taken out."""
    rows = np.empty((len(features), design.shape[0]))
    for run in blocks(len(features), design.shape[0]):
        rows[run] = design.columns(features[run]).T
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return lru_cache(None)(lambda index: np.abs(rows @ rows[index]))


def _set_similarity(design: Design, sets: FeatureSets, chosen: np.ndarray) -> Callable[[int], np.ndarray]:
    """The root of the RV coefficient, which is the absolute correlation for sets of one."""

    @lru_cache(max(2**24 // (design.shape[0] * _MOST_COLUMNS_COMPARED), _MOST_SETS // 10))
    def columns(index: int) -> np.ndarray:
        members = np.sort(sets[chosen[index]])
        members = members[design.squares[members] > 0]
        block = design.columns(members[:: -(-len(members) // _MOST_COLUMNS_COMPARED)])
        return block / np.sqrt(np.linalg.norm(block.T @ block))

    @lru_cache(None)
    def row(index: int) -> np.ndarray:
        own = columns(index).T
        return np.array([np.linalg.norm(own @ columns(other)) for other in range(len(chosen))])

    return row


class _Pool:
    """The candidates worth a look, likeliest first, with the draws that include each."""

    def __init__(
        self, draws: csr_array, probability: np.ndarray, similarity: Callable[[int], np.ndarray]
    ) -> None:
        self.probability, self.similarity, self.total = probability, similarity, draws.shape[0]
        self.free = np.ones(len(probability), bool)
        self._draws = draws.tocsc()
        self.presence = lru_cache(None)(self._presence)

    def _presence(self, index: int) -> int:
        """The draws that include a candidate, as the bits of an integer."""
        bits, starts = np.zeros(self.total, bool), self._draws.indptr
        bits[self._draws.indices[starts[index] : starts[index + 1]]] = True
        return int.from_bytes(np.packbits(bits).tobytes())

    def rivals(self, seed: int, near: np.ndarray) -> tuple[list[int], int]:
        """Those that stand in for the seed, and the draws that hold any: together they are one effect.

        A separate effect is drawn beside them as often as chance has it, and a rival far less often.
        """
        rivals, covered = [seed], self.presence(seed)
        for other in near[near != seed].tolist():
            own = self.presence(other)
            if 2 * (own & covered).bit_count() * self.total <= own.bit_count() * covered.bit_count():
                rivals.append(other)
                covered |= own
        return sorted(rivals), covered

    def smallest(self, rivals: list[int], effect: int, wanted: Thresholds) -> Cover | None:
        """Take rivals, likeliest first. Identical candidates go in together.

        It stops once the set reaches the level outright. Failing that, it gives the first set that did so
        given the effect, and was likely enough.
        """
        members, covered, lowest = np.zeros(len(self.free), bool), 0, np.ones(len(self.free))
        fallback = None
        for rival in rivals:
            if members[rival] or lowest[rival] < wanted.purity:
                continue
            closeness = self.similarity(rival)
            for twin in np.flatnonzero(self.free & (closeness >= _IDENTICAL)).tolist():
                members[twin] = True
                covered |= self.presence(twin)
            lowest = np.minimum(lowest, closeness)
            coverage = covered.bit_count() / (covered | effect).bit_count()
            # The members' own probabilities are the better estimates, and their sum is an upper bound.
            probability = min(covered.bit_count() / self.total, float(self.probability[members].sum()))
            if coverage >= wanted.level and probability >= wanted.probability:
                cover = Cover(np.flatnonzero(members), coverage, probability, float(lowest[members].min()))
                if probability >= wanted.level:
                    return cover
                fallback = fallback or cover
        return fallback


def find_covers(
    draws: csr_array, probability: np.ndarray, design: Design, sets: FeatureSets | None, wanted: Thresholds
) -> list[Cover]:
    """Disjoint sets, one for each effect that is likely enough and can be located."""
    chosen = np.flatnonzero(np.bincount(draws.indices))
    chosen = chosen[np.argsort(-probability[chosen].round(9), kind="stable")]
    chosen = chosen[np.cumsum(probability[chosen][::-1])[::-1] > _IGNORED * (1 - wanted.level)]
    chosen = chosen[: _MOST_FEATURES if sets is None else _MOST_SETS]
    if not len(chosen):
        return []
    similarity = (
        _feature_similarity(design, chosen) if sets is None else _set_similarity(design, sets, chosen)
    )
    pool, untried = _Pool(draws[:, chosen], probability[chosen], similarity), np.ones(len(chosen), bool)
    wanted, found = wanted._replace(purity=min(wanted.purity, _IDENTICAL)), []
    for seed in range(len(chosen)):
        if pool.probability[seed:][pool.free[seed:]].sum() < wanted.probability:
            break
        if not (untried[seed] and pool.free[seed]):
            continue
        closeness = similarity(seed)
        near = np.flatnonzero(pool.free & (closeness >= wanted.purity))
        if pool.probability[near].sum() < wanted.probability:
            continue
        rivals, effect = pool.rivals(seed, near[np.argsort(-closeness[near].round(9), kind="stable")])
        untried[rivals] = False
        cover = pool.smallest(rivals, effect, wanted)
        if cover is not None:
            pool.free[cover.members] = False
            found.append(cover._replace(members=chosen[cover.members]))
    return found
