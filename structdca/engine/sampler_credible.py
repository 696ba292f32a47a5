"""Credible sets from joint draws: a few similar candidates, of which at least one is very likely included."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from structdca.engine.design import Design, blocks
from structdca.engine.structure import FeatureSets

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_FEATURES, _MOST_SETS = 2000, 200
# The least likely candidates are left out, up to this share of the probability that a set may miss.
_IGNORED = 0.1
_IDENTICAL = 1 - 1e-9
_MOST_COLUMNS_COMPARED = 500


class Cover(NamedTuple):
    members: np.ndarray
    coverage: float
    purity: float


def _feature_similarity(design: Design, features: np.ndarray) -> Callable[[int], np.ndarray]:
    """Absolute correlations on the working scale, so with the intercept and covariates taken out."""
    rows = np.empty((len(features), design.shape[0]))
    for run in blocks(len(features), design.shape[0]):
        rows[run] = design.columns(features[run]).T
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    similarity = np.abs(rows @ rows.T)
    return lambda index: similarity[index]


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


def credible_sets(
    draws: csr_array,
    probability: np.ndarray,
    design: Design,
    sets: FeatureSets | None,
    level: float,
    purity: float,
) -> list[Cover]:
    """Disjoint sets, each of which has a member included in at least `level` of the draws."""
    counts = np.bincount(draws.indices, minlength=draws.shape[1])
    pool = np.flatnonzero(counts)
    pool = pool[np.argsort(-probability[pool].round(9), kind="stable")]
    pool = pool[np.cumsum(probability[pool][::-1])[::-1] > _IGNORED * (1 - level)]
    pool = pool[: _MOST_FEATURES if sets is None else _MOST_SETS]
    if not len(pool):
        return []
    similarity = _feature_similarity(design, pool) if sets is None else _set_similarity(design, sets, pool)
    by_candidate, total = draws[:, pool].tocsc(), draws.shape[0]

    @lru_cache(None)
    def presence(index: int) -> int:
        """The draws that include a candidate, as the bits of an integer."""
        bits = np.zeros(total, bool)
        bits[by_candidate.indices[by_candidate.indptr[index] : by_candidate.indptr[index + 1]]] = True
        return int.from_bytes(np.packbits(bits).tobytes())

    found, shares = [], counts[pool] / total
    free, untried = np.ones(len(pool), bool), np.ones(len(pool), bool)
    for seed in range(len(pool)):
        if not (untried[seed] and free[seed]):
            continue
        # The likeliest member of a set has at least an even share of its probability.
        if shares[seed:].max() * np.count_nonzero(free) < level or shares[free].sum() < level:
            break
        closeness = similarity(seed)
        near = np.flatnonzero(free & (closeness >= min(purity, _IDENTICAL)))
        if shares[near].sum() < level:
            continue
        rivals = _rivals(seed, near[np.argsort(-closeness[near].round(9), kind="stable")], presence, total)
        untried[rivals] = False
        cover = _smallest(rivals, presence, similarity, free, total, level, purity)
        if cover is not None:
            free[cover.members] = False
            found.append(cover._replace(members=pool[cover.members]))
    return found


def _rivals(seed: int, near: np.ndarray, presence: Callable[[int], int], total: int) -> list[int]:
    """Those that stand in for the seed. A separate effect joins it by chance, and a rival far less often."""
    rivals, covered = [seed], presence(seed)
    for other in near[near != seed].tolist():
        own = presence(other)
        if 2 * (own & covered).bit_count() * total <= own.bit_count() * covered.bit_count():
            rivals.append(other)
            covered |= own
    return sorted(rivals)


def _smallest(
    rivals: list[int],
    presence: Callable[[int], int],
    similarity: Callable[[int], np.ndarray],
    free: np.ndarray,
    total: int,
    level: float,
    purity: float,
) -> Cover | None:
    """Take rivals, likeliest first, until they cover enough draws. Identical candidates go in together."""
    members, covered, lowest = np.zeros(len(free), bool), 0, np.ones(len(free))
    for rival in rivals:
        if members[rival] or lowest[rival] < min(purity, _IDENTICAL):
            continue
        closeness = similarity(rival)
        for twin in np.flatnonzero(free & (closeness >= _IDENTICAL)).tolist():
            members[twin] = True
            covered |= presence(twin)
        lowest = np.minimum(lowest, closeness)
        if covered.bit_count() >= level * total:
            return Cover(np.flatnonzero(members), covered.bit_count() / total, float(lowest[members].min()))
    return None
