"""The compiled chain over single features. Its move is described in `chains.py`.

The posterior of the included features is kept by rank-one updates, so a move costs the square of their count.
"""

from typing import NamedTuple

import numpy as np

from structdca.engine.model.gains import Terms, slab_gain
from structdca.runtime.compiling import compiled

# The tries of a move among all features, and of one within a neighbourhood, where there are few to choose.
WIDE_TRIES, _NEAR_TRIES = 16, 4
# A scan leaves out features whose weights together are under e⁻¹⁰ of the largest.
_NEGLIGIBLE = 10.0
# The entries of `Chain.counts` and of `Chain.sums`.
SIZE, _CHANGES, _STEPS, DRAWS = range(4)
_MISFIT, _LOG_DET = range(2)

_kernel = compiled(error_model="numpy", fastmath={"reassoc", "contract"})


class Target(NamedTuple):
    """`rows[place[j]]` holds feature j's whitened cross-products, and `misfit` is the empty model's."""

    rows: np.ndarray
    place: np.ndarray
    information: np.ndarray
    score: np.ndarray
    misfit: float
    terms: Terms
    log_odds: float
    slabs: np.ndarray
    weights: np.ndarray


class Proposals(NamedTuple):
    """`table[starts[c]:starts[c + 1]]` lists the features whose `home` is neighbourhood c, with `copies`."""

    table: np.ndarray
    starts: np.ndarray
    home: np.ndarray
    copies: np.ndarray
    wide_share: float


class Chain(NamedTuple):
    """The included features and their posterior, in the leading entries of each array."""

    features: np.ndarray
    slab_indices: np.ndarray
    covariance: np.ndarray
    mean: np.ndarray
    sums: np.ndarray
    counts: np.ndarray


class Record(NamedTuple):
    """The draws as the parts of a sparse matrix, and batches of totals from a scan every `period` draws."""

    starts: np.ndarray
    features: np.ndarray
    slab_numbers: np.ndarray
    log_likelihood: np.ndarray
    totals: np.ndarray
    period: int


@_kernel
def _regress(target: Target, chain: Chain, size: int, j: int, work: np.ndarray) -> tuple[float, float]:
    """S and Q of feature j. Its regression weights on the included features are left in `work[0]`."""
    information, score = target.information[j], target.score[j]
    for a in range(size):
        work[1, a] = target.rows[target.place[chain.features[a]], j]
    for a in range(size):
        weight = 0.0
        for b in range(size):
            weight += chain.covariance[a, b] * work[1, b]
        work[0, a] = weight
        information -= weight * work[1, a]
        score -= chain.mean[a] * work[1, a]
    return information, score


@_kernel
def _update(chain: Chain, size: int, work: np.ndarray, factor: float, score: float) -> None:
    """Add `factor` w wᵀ to the covariance, with w in `work[0]`, and move the mean and the misfit to match."""
    for a in range(size):
        scaled = factor * work[0, a]
        chain.mean[a] -= scaled * score
        for b in range(size):
            chain.covariance[a, b] += scaled * work[0, b]
    chain.sums[_MISFIT] -= factor * score**2
    chain.counts[_CHANGES] += 1


@_kernel
def _include(target: Target, chain: Chain, j: int, slab_index: int, work: np.ndarray) -> None:
    size, slab = chain.counts[SIZE], target.slabs[slab_index]
    information, score = _regress(target, chain, size, j, work)
    variance = 1 / (max(information, 0.0) + 1 / slab)
    for a in range(size + 1):
        chain.covariance[a, size] = chain.covariance[size, a] = 0.0
    work[0, size], chain.mean[size] = -1.0, 0.0
    _update(chain, size + 1, work, variance, score)
    chain.sums[_LOG_DET] += np.log(slab / variance)
    chain.features[size], chain.slab_indices[size], chain.counts[SIZE] = j, slab_index, size + 1


@_kernel
def _resize(chain: Chain, slot: int, old: float, new: float, work: np.ndarray) -> None:
    """Change a slot's slab variance. At 0 the last feature moves into the slot."""
    size, own_variance = chain.counts[SIZE], chain.covariance[slot, slot]
    for a in range(size):
        work[0, a] = chain.covariance[slot, a]
    kept = min(own_variance / old, 1.0)
    stretch = new * (1 - kept) + own_variance
    _update(chain, size, work, (new / old - 1) / stretch, -chain.mean[slot])
    chain.sums[_LOG_DET] += np.log(stretch / old)
    if new == 0:
        chain.counts[SIZE] = last = size - 1
        for a in range(size):
            chain.covariance[slot, a] = chain.covariance[last, a]
        for a in range(size):
            chain.covariance[a, slot] = chain.covariance[a, last]
        chain.features[slot], chain.slab_indices[slot] = chain.features[last], chain.slab_indices[last]
        chain.mean[slot] = chain.mean[last]


@_kernel
def rebuild(target: Target, chain: Chain) -> None:
    """Find the posterior afresh, which also clears the rounding that updates leave."""
    size, work = chain.counts[SIZE], np.empty((2, len(chain.mean)))
    chain.counts[SIZE], chain.sums[_MISFIT], chain.sums[_LOG_DET] = 0, target.misfit, 0.0
    for a in range(size):
        _include(target, chain, chain.features[a], chain.slab_indices[a], work)
    chain.counts[_CHANGES] = 0


@_kernel
def log_likelihood(target: Target, chain: Chain) -> float:
    shape, rate, known = target.terms[:3]
    misfit = max(chain.sums[_MISFIT], 0.0)
    return -chain.sums[_LOG_DET] / 2 - (misfit / known / 2 if known else shape * np.log(rate + misfit / 2))


@_kernel
def _cleared(chain: Chain, slot: int) -> tuple[float, float, float]:
    """Clearing a slot adds a w² to S and b w to Q, for a weight w on it. This gives a, b and the misfit."""
    misfit = max(chain.sums[_MISFIT], 0.0)
    if slot == chain.counts[SIZE]:
        return 0.0, 0.0, misfit
    precision = 1 / chain.covariance[slot, slot]
    return precision, chain.mean[slot] * precision, misfit + chain.mean[slot] ** 2 * precision


@_kernel
def _pick(chances: np.ndarray, count: int, uniform: float) -> int:
    total = 0.0
    for t in range(count):
        total += chances[t]
    total *= uniform
    for t in range(count - 1):
        total -= chances[t]
        if total < 0:
            return t
    return count - 1


@_kernel
def _draw_slab(target: Target, s: float, q: float, misfit: float, uniform: float, chances: np.ndarray) -> int:
    top, count = -np.inf, len(target.slabs)
    for index in range(count):
        chances[index] = slab_gain(s, q, 0.0, target.slabs[index], misfit, target.terms)
        top = max(top, chances[index])
    for index in range(count):
        chances[index] = target.weights[index] * np.exp(chances[index] - top)
    return _pick(chances, count, uniform)


@_kernel
def _move(
    target: Target, proposals: Proposals, chain: Chain, random: np.random.Generator,
    included: np.ndarray, tries: np.ndarray, found: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """The slab is drawn before the choice and after it, which keeps the move reversible."""
    size, first, end, count, near = chain.counts[SIZE], 0, len(proposals.table), WIDE_TRIES, -1
    if random.random() > proposals.wide_share:
        near = proposals.home[proposals.table[int(random.random() * end)]]
        first, end, count = proposals.starts[near], proposals.starts[near + 1], _NEAR_TRIES
    slot, slots = size, 0
    for a in range(size):
        if near < 0 or proposals.home[chain.features[a]] == near:
            slots += 1
            slot = a if random.random() * (slots + 1) < 1 else slot
    base, holder, old = slots - (slot < size), -1, 0.0
    to_information, to_score, misfit = _cleared(chain, slot)
    if slot < size:
        holder, old = chain.features[slot], target.slabs[chain.slab_indices[slot]]
        own = max(to_information - 1 / old, 0.0)
        slab_index = _draw_slab(target, own, to_score, misfit, random.random(), found[3])
    else:
        own, slab_index = 0.0, _pick(target.weights, len(target.weights), random.random())

    top = found[2, count] = np.log((base + 2) / (base + 1) * count / (end - first)) - target.log_odds
    for t in range(count):
        j = (
            holder
            if t == 0 and slot < size
            else proposals.table[first + int(random.random() * (end - first))]
        )
        tries[t], found[2, t] = j, -np.inf
        if j == holder:
            s, q = own, to_score
        elif included[j]:
            continue
        else:
            s, q = _regress(target, chain, size, j, work)
            if slot < size:
                s, q = s + to_information * work[0, slot] ** 2, q + to_score * work[0, slot]
        found[0, t], found[1, t] = max(s, 0.0), q
        found[2, t] = slab_gain(found[0, t], q, 0.0, target.slabs[slab_index], misfit, target.terms)
        top = max(top, found[2, t])
    for t in range(count + 1):
        found[2, t] = np.exp(found[2, t] - top) / (proposals.copies[tries[t]] if t < count else 1)
    chosen = _pick(found[2], count + 1, random.random())

    if chosen < count:
        slab_index = _draw_slab(target, found[0, chosen], found[1, chosen], misfit, random.random(), found[3])
        if tries[chosen] == holder:
            if slab_index != chain.slab_indices[slot]:
                chain.slab_indices[slot] = slab_index
                _resize(chain, slot, old, target.slabs[slab_index], work)
            return
    if slot < size:
        included[holder] = False
        _resize(chain, slot, old, 0.0, work)
    if chosen < count:
        included[tries[chosen]] = True
        _include(target, chain, tries[chosen], slab_index, work)


@_kernel
def add_conditionals(target: Target, chain: Chain, uniform: float, totals: np.ndarray) -> None:
    """Add two unbiased estimates of every inclusion probability to the rows of `totals`.

    The first lets any feature take any slot. The second is each feature's probability given all the others.
    """
    size, count = chain.counts[SIZE], len(target.score)
    crossed, covariance = np.zeros((size + 1, count)), np.zeros((size + 1, size + 1))
    information, score, free = target.information.copy(), target.score.copy(), np.empty(count, np.bool_)
    for a in range(size):
        row = target.place[chain.features[a]]
        for j in range(count):
            crossed[a, j] = target.rows[row, j]
        for b in range(size):
            covariance[a, b] = chain.covariance[a, b]
    weights = np.dot(covariance, crossed)
    for j in range(count):
        free[j] = information[j] > 0
    for a in range(size):
        free[chain.features[a]] = False
        for j in range(count):
            information[j] -= weights[a, j] * crossed[a, j]
            score[j] -= chain.mean[a] * crossed[a, j]

    rivals, chances, gap = np.empty(count, np.int64), np.empty(count), _NEGLIGIBLE + np.log(count)
    for slot in range(size + 1):
        to_information, to_score, misfit = _cleared(chain, slot)
        base, held = size - (slot < size), int(slot < size)
        slab = target.slabs[
            chain.slab_indices[slot] if held else _pick(target.weights, len(target.slabs), uniform)
        ]
        top = nothing = np.log((base + 2) / (base + 1)) - target.log_odds
        if held:
            own = max(to_information - 1 / slab, 0.0)
            rivals[0], chances[0] = (
                chain.features[slot],
                slab_gain(own, to_score, 0.0, slab, misfit, target.terms),
            )
            top = max(top, chances[0])
        # A feature that lowers the misfit by less than one already found negligible needs no logarithm.
        listed, bar = held, -1.0
        for j in range(count):
            s = max(information[j] + to_information * weights[slot, j] ** 2, 0.0)
            q = score[j] + to_score * weights[slot, j]
            if q * q > bar * (1 + slab * s) and free[j]:
                gain = slab_gain(s, q, 0.0, slab, misfit, target.terms)
                if gain > top - gap:
                    rivals[listed], chances[listed], top = j, gain, max(top, gain)
                    listed += 1
                elif gain + np.log1p(slab * s) / 2 < top - gap:
                    bar = q * q / (1 + slab * s)
        total = np.exp(nothing - top)
        alone = total * (base + 1) / (base + 2)
        for t in range(listed):
            chances[t] = np.exp(chances[t] - top)
            total += chances[t]
        share = (1.0 if held else (size + 2) / (size + 1)) / total
        for t in range(listed):
            totals[0, rivals[t]] += share * chances[t]
            if not held:
                totals[1, rivals[t]] += chances[t] / (chances[t] + alone)
        if held:
            gain = slab_gain(own, to_score, 0.0, slab, misfit, target.terms)
            totals[1, rivals[0]] += 1 / (1 + np.exp(-gain - target.log_odds))


@_kernel
def run(
    target: Target, proposals: Proposals, chain: Chain, record: Record,
    random: np.random.Generator, steps: int, until: int,
) -> None:  # fmt: skip
    """Record a draw after every `steps` moves, until there are `until`.

    It returns early if the chain or the record is full, or if a feature comes in that has no row.
    """
    counts, included = chain.counts, np.zeros(len(target.score), np.bool_)
    for a in range(counts[SIZE]):
        included[chain.features[a]] = True
    tries, work = np.empty(WIDE_TRIES, np.int64), np.empty((2, len(chain.mean)))
    found = np.empty((4, max(WIDE_TRIES + 1, len(target.slabs))))
    while counts[DRAWS] < until:
        size, draw = counts[SIZE], counts[DRAWS]
        if size == len(chain.mean) or (size and target.place[chain.features[size - 1]] < 0):
            return
        if counts[_CHANGES] > 2 * size:
            rebuild(target, chain)
        if counts[_STEPS] < steps:
            counts[_STEPS] += 1
            _move(target, proposals, chain, random, included, tries, found, work)
            continue
        start = record.starts[draw]
        if start + size > len(record.features):
            return
        for a in range(size):
            record.features[start + a] = chain.features[a]
            record.slab_numbers[start + a] = chain.slab_indices[a] + 1
        record.starts[draw + 1], record.log_likelihood[draw] = start + size, log_likelihood(target, chain)
        if (draw + 1) % record.period == 0:
            batch = draw * len(record.totals) // len(record.log_likelihood)
            add_conditionals(target, chain, random.random(), record.totals[batch])
        counts[_STEPS], counts[DRAWS] = 0, draw + 1
