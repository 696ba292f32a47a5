"""Chains over single features: feeds the compiled kernels with the cross-products they need."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from structdca.engine.model.gains import terms_of
from structdca.engine.sampling import feature_kernels as kernels
from structdca.engine.sampling.feature_kernels import DRAWS, SIZE, Chain, Proposals, Record, Target
from structdca.engine.sampling.prior import (
    CACHE_BYTES,
    MOST_INCLUDED,
    SLOW_OPERATION,
    Draws,
    Meter,
    Model,
    Start,
    Whitened,
    refuse_too_many,
)
from structdca.runtime.memory import reserve

# A chain's scans, if its budget allows. With under half as many, a common feature's frequency is steadier.
_ENOUGH_SCANS, _COMMON = 20, 0.1
# The blend's weights are estimated, which takes many batches of several scans.
_SCANS_TO_BLEND, _BATCHES = 1000, 100
# The moves of a draw that range over all features. They only link the neighbourhoods, so a few will do.
_WIDE_STEPS = 4
# The square of the correlation at which features may share a credible set.
_SHARED = 0.25
_TWINS = 1 - 1e-13
# A pass over X costs little more for this many rows of cross-products than for one.
_ROWS_PER_PASS = 32
# Past this many multiplications for all cross-products, it is cheaper to fetch the rows that are needed.
_DEAREST_CROSS = 2**33
# Between two reports of progress, which are also the chances to interrupt.
_STEPS_PER_CALL = 2**13


def _blend(totals: np.ndarray) -> np.ndarray:
    """The mix of the two estimates that varies least between batches. With one batch, the first alone.

    The first is the steadier among near-duplicates, and the second in a crowded model.
    """
    first, difference = totals[:, 0], totals[:, 1] - totals[:, 0]
    centred = difference - difference.mean(axis=0)
    share = -(first * centred).sum(axis=0) / np.maximum((centred**2).sum(axis=0), 1e-18)
    return (first + np.clip(share, 0, 1) * difference).sum(axis=0)


class FeatureSampler:
    # Its probabilities are averaged over every feature and slot, so they need fewer draws.
    budget = 3e9

    def __init__(self, data: Whitened, model: Model) -> None:
        self.data, self.usable, count = data, data.usable, len(data.usable)
        cross = data.cross() if data.n_rows * count**2 <= _DEAREST_CROSS else None
        if cross is None:
            rows = np.empty((max(CACHE_BYTES // (8 * count), 1), count))
            place = np.full(count, -1)
        else:
            rows, place = cross, np.arange(count)
        self._complete, self._owner = cross is not None, np.full(len(rows), -1)
        self._last_used, self._clock = np.zeros(len(rows), np.int64), 0
        # How likely each feature is to need its row.
        self._likely_needed, self._passes, self._drawn = np.zeros(count), 0, 0
        self._target = Target(
            rows,
            place,
            data.information * self.usable,
            np.ascontiguousarray(data.score),
            data.misfit,
            terms_of(data.noise),
            float(np.log(model.odds)),
            model.slabs,
            model.weights,
        )

    def work(self, size: int) -> float:
        passing = (5 * SLOW_OPERATION + self.data.n_rows) * len(self.usable)
        moving = 2 * (size + 2) * (100 * SLOW_OPERATION + 4 * size**2)
        return moving + passing * self._passes / max(self._drawn, 1)

    def _period(self, size: int, draws: int) -> int:
        """The draws between two scans. They may cost half as much as the draws, or more to have enough."""
        cost = len(self.usable) * (size + 1) * (3 * SLOW_OPERATION + size / 2)
        enough = min(_ENOUGH_SCANS, self.budget / cost, draws / 10)
        return int(np.clip(min(2 * cost / self.work(size), draws / enough), 1, draws))

    def _fetch(self, features: np.ndarray) -> None:
        """See that these have rows. The least recently used make room, and the likeliest fill any spare."""
        if self._complete:
            return
        if len(features) > len(self._owner):
            capacity, count = len(features) + 8, len(self.usable)
            reserve(
                8 * capacity * count, f"Sampling with {capacity:,} features included", "Lower prior_odds=."
            )
            self._target = self._target._replace(rows=np.empty((capacity, count)), place=np.full(count, -1))
            self._last_used, self._owner = np.zeros(capacity, np.int64), np.full(capacity, -1)
        place, self._clock = self._target.place, self._clock + 1
        places = place[features]
        self._last_used[places[places >= 0]] = self._clock
        missing = features[places < 0]
        if not len(missing):
            return
        rows = self._row_of_twin(int(missing[0])) if len(missing) == 1 else None
        if rows is None:
            if (spare := min(_ROWS_PER_PASS, int((self._owner < 0).sum())) - len(missing)) > 0:
                absent = np.flatnonzero((place < 0) & self.usable)
                missing = np.union1d(missing, absent[np.argsort(-self._likely_needed[absent])[:spare]])
            rows, self._passes = self.data.cross_rows(missing), self._passes + 1
        freed = np.argsort(self._last_used, kind="stable")[: len(missing)]
        evicted = self._owner[freed]
        place[evicted[evicted >= 0]] = -1
        self._target.rows[freed] = rows
        place[missing], self._owner[freed], self._last_used[freed] = freed, missing, self._clock

    def _row_of_twin(self, feature: int) -> np.ndarray | None:
        """A column that is a multiple of one at hand needs no pass over X. Sparse data have many."""
        target, held = self._target, np.flatnonzero(self._owner >= 0)
        crossed, squares = target.rows[held, feature], target.information[self._owner[held]]
        twins = np.flatnonzero(crossed**2 > _TWINS * squares * target.information[feature])
        return target.rows[held[twins[0]]] * (crossed[twins[0]] / squares[twins[0]]) if len(twins) else None

    def _chain(self, start: Start, room: int) -> Chain:
        """A chain at `start`, which is full once `room` more have come in."""
        size = len(start.candidates)
        room = min(size + room, MOST_INCLUDED + 1)
        features, slab_indices = np.zeros((2, room), np.int64)
        features[:size], slab_indices[:size] = start
        counts = np.array([size, 0, 0, 0], np.int64)
        chain = Chain(features, slab_indices, np.empty((room, room)), np.empty(room), np.empty(2), counts)
        self._fetch(start.candidates)
        kernels.rebuild(self._target, chain)
        return chain

    def log_likelihood(self, start: Start) -> float:
        return kernels.log_likelihood(self._target, self._chain(start, 0)) - self.data.log_det / 2

    def _reserve_scan(self, size: int) -> None:
        purpose = f"Sampling with {size:,} features included"
        reserve(16 * (size + 4) * len(self.usable), purpose, "Lower prior_odds=.")

    def initial_probability(self, start: Start, random: np.random.Generator) -> np.ndarray:
        totals = np.zeros((2, len(self.usable)))
        self._reserve_scan(len(start.candidates))
        chain = self._chain(start, 0)
        kernels.add_conditionals(self._target, chain, random.random(), totals)
        self._likely_needed = totals[0]
        return totals[0]

    def proposals(self, start: Start, table: np.ndarray, steps: int) -> Proposals:
        """Each feature joins the neighbourhood of the included one that it is most correlated with."""
        self._fetch(start.candidates)
        target, count = self._target, len(self.usable)
        home, closest = np.zeros(count, np.int64), np.zeros(count)
        for number, anchor in enumerate(start.candidates.tolist()):
            # Two correlated effects can trade rivals, so they share a neighbourhood.
            if closest[anchor] >= _SHARED * target.information[anchor]:
                continue
            closeness = target.rows[target.place[anchor]] ** 2 / target.information[anchor]
            closer = closeness > closest
            home[closer], closest[closer] = number, closeness[closer]
        table = table[np.argsort(home[table], kind="stable")]
        starts = np.searchsorted(home[table], np.arange(len(start.candidates) + 2))
        return Proposals(table, starts, home, np.bincount(table, minlength=count), _WIDE_STEPS / steps)

    def _run(
        self,
        chain: Chain,
        random: np.random.Generator,
        proposals: Proposals,
        steps: int,
        record: Record,
        meter: Meter,
    ) -> Record:
        draws = len(record.log_likelihood)
        while (done := int(chain.counts[DRAWS])) < draws:
            size = int(chain.counts[SIZE])
            refuse_too_many(size)
            if size == len(chain.mean):
                self._reserve_scan(2 * size)
                counts, chain = chain.counts, self._chain(Start(chain.features, chain.slab_indices), size)
                chain.counts[:] = counts
            if record.starts[done] + size > len(record.features):
                room = 2 * (record.starts[done] + size)
                longer = np.resize(record.features, room), np.resize(record.slab_numbers, room)
                record = record._replace(features=longer[0], slab_numbers=longer[1])
            self._fetch(chain.features[:size])
            until = min(done + 1 + _STEPS_PER_CALL // steps, draws)
            kernels.run(self._target, proposals, chain, record, random, steps, until)
            meter.add(int(chain.counts[DRAWS]) - done)
        return record

    def leap(
        self, start: Start, random: np.random.Generator, proposals: Proposals, steps: int
    ) -> tuple[Start, float]:
        """Where some moves lead, and the rise in the log likelihood. Together they are reversible."""
        chain = self._chain(start, _ROWS_PER_PASS)
        before = kernels.log_likelihood(self._target, chain)
        record = _record(1, len(start.candidates), np.empty((0, 2, 0)), 2)
        record = self._run(chain, random, proposals, steps, record, Meter())
        size = record.starts[1]
        return Start(record.features[:size], record.slab_numbers[:size] - 1), record.log_likelihood[
            0
        ] - before

    def advance(
        self,
        start: Start,
        random: np.random.Generator,
        proposal_table: np.ndarray,
        draws: int,
        steps: int,
        meter: Meter,
    ) -> Draws:
        count, size = len(self.usable), len(start.candidates)
        period = self._period(size, draws)
        scans = draws // period
        totals = np.zeros((_BATCHES if scans >= _SCANS_TO_BLEND else 1, 2, count))
        proposals, chain = self.proposals(start, proposal_table, steps), self._chain(start, _ROWS_PER_PASS)
        record = self._run(chain, random, proposals, steps, _record(draws, size, totals, period), meter)
        used = record.starts[-1]
        kept = (record.slab_numbers[:used].copy(), record.features[:used].copy(), record.starts)
        probability, frequency = _blend(totals) / scans, np.bincount(kept[1], minlength=count) / draws
        if scans < _ENOUGH_SCANS / 2:
            probability = np.where(probability + frequency >= 2 * _COMMON, frequency, probability)
        self._likely_needed, self._drawn = probability, self._drawn + draws
        return Draws(
            csr_array(kept, (draws, count)), record.log_likelihood - self.data.log_det / 2, probability
        )


def _record(draws: int, size: int, totals: np.ndarray, period: int) -> Record:
    entries = np.empty(draws * (size + 4), np.int32), np.empty(draws * (size + 4), np.int16)
    return Record(np.zeros(draws + 1, np.int64), *entries, np.empty(draws), totals, period)
