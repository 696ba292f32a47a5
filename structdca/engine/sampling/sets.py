"""Chains for any evidence, such as that of sets. Each costs a factorisation, so it is remembered."""

from __future__ import annotations

import math
from bisect import bisect, insort
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, islice

import numpy as np
from scipy.sparse import csr_array

from structdca.engine.sampling.evidence import Evidence, ModeEvidence, State
from structdca.engine.sampling.features import FeatureSampler
from structdca.engine.sampling.prior import (
    CACHE_BYTES,
    PYTHON_CALL,
    Draws,
    Meter,
    Model,
    Start,
    refuse_too_many,
)

# Among few sets nearly every likelihood has been met before, so more tries cost little.
_TRIES, _TRIES_AMONG_FEW, _FEW = 2, 5, 20
_REMEMBERED = 2**17
# A guided draw has this many leaps, and as many plain moves: those reach what the guide misjudges.
_LEAPS = 3
# On few rows the guide is poor, and a pass over X for each base is cheap. This is X's most entries for that.
_DEAREST_SCAN = 2**20


def _joined(base: State, candidate: int, slab_index: int) -> State:
    state = list(base)
    insort(state, (candidate, slab_index))
    return tuple(state)


def _pick(cumulative: list[float], uniform: float) -> int:
    return min(bisect(cumulative, uniform * cumulative[-1]), len(cumulative) - 1)


def _state_of(start: Start) -> State:
    return tuple(sorted(zip(start.candidates.tolist(), start.slab_indices.tolist(), strict=True)))


def _start_of(state: State) -> Start:
    return Start(*np.array(state, np.int64).reshape(-1, 2).T)


class SetSampler:
    budget = 2e10

    def __init__(self, evidence: Evidence, model: Model, usable: np.ndarray) -> None:
        self.model, self.usable, self._evidence = model, usable, evidence
        self._tries = _TRIES_AMONG_FEW if len(usable) <= _FEW else _TRIES
        self._log_weights = np.log(model.weights).tolist()
        self._known: dict[State, float] = {}

    def log_likelihood(self, state: State) -> float:
        if (value := self._known.get(state)) is None:
            if len(self._known) >= _REMEMBERED:
                self._known = dict(islice(self._known.items(), _REMEMBERED // 2))
            value = self._known[state] = self._evidence(state)
        return value

    def _jumps(self, random: np.random.Generator) -> Callable[[State], State]:
        """A Gibbs step among the selections met so far. It costs nothing, and links distant modes."""
        known, priors = dict(self._known), np.log(self.model.odds * self.model.weights).tolist()
        states = list(known)
        logs = np.array([value + sum(priors[index] for _, index in state) for state, value in known.items()])
        cumulative = np.cumsum(np.exp(logs - logs.max(initial=-np.inf))).tolist()
        return lambda state: states[_pick(cumulative, random.random())] if state in known else state

    def _informed(self, base: State) -> np.ndarray | None:
        """The chances with which half of the tries are drawn for this base, if not from the table."""
        return None

    def _move_work(self, size: int) -> float:
        return 20 * PYTHON_CALL + min(len(self.usable) / 100, 1.0) * _TRIES * self._evidence.work(size)

    def work(self, size: int) -> float:
        return 2 * (size + 2) * self._move_work(size)

    def _plan(
        self, start: Start, random: np.random.Generator, proposal_table: np.ndarray, steps: int
    ) -> tuple[Callable[[State], State], int]:
        """What comes first in each draw, and how many moves follow it."""
        return lambda state: state, steps

    def initial_probability(self, start: Start, random: np.random.Generator) -> np.ndarray:
        """Sets that add to the start, and those that do well alone: they may stand in for a member."""
        base, candidates = _state_of(start), np.flatnonzero(self.usable)
        added, alone = np.empty((2, len(candidates)))
        for index, candidate in enumerate(candidates.tolist()):
            alone[index] = self.log_likelihood(((candidate, 0),))
            # A selection that held a set twice would be remembered, and a jump could land on it.
            is_held = candidate in start.candidates
            added[index] = self.log_likelihood(base if is_held else _joined(base, candidate, 0))
        initial_probability = np.zeros(len(self.usable))
        initial_probability[candidates] = np.exp(
            np.minimum(added - self.log_likelihood(base) + np.log(self.model.odds), 0)
        )
        ranked = candidates[np.argsort(-alone.round(6), kind="stable")]
        initial_probability[ranked] += 1 / (1 + np.arange(len(ranked)) / (len(base) + 1)) ** 2
        initial_probability[start.candidates] = 1
        return initial_probability

    def _move_slab(
        self, base: State, candidate: int, slab_index: int, direction: float, uniform: float
    ) -> State:
        """A Metropolis step to a neighbouring slab."""
        state, other = _joined(base, candidate, slab_index), slab_index + (1 if direction < 0.5 else -1)
        if not 0 <= other < len(self._log_weights):
            return state
        proposed = _joined(base, candidate, other)
        gain = self.log_likelihood(proposed) - self.log_likelihood(state)
        gain += self._log_weights[other] - self._log_weights[slab_index]
        return proposed if uniform < math.exp(min(gain, 0.0)) else state

    def advance(
        self,
        start: Start,
        random: np.random.Generator,
        proposal_table: np.ndarray,
        draws: int,
        steps: int,
        meter: Meter,
    ) -> Draws:
        count, state, likelihood = len(self.usable), _state_of(start), self.log_likelihood
        shares = np.maximum(np.bincount(proposal_table, minlength=count), 1) / len(proposal_table)
        log_odds, jump = math.log(self.model.odds / self._tries), self._jumps(random)
        slab_chances, totals = np.cumsum(self.model.weights).tolist(), [0.0] * count
        (leap, steps), states = self._plan(start, random, proposal_table, steps), []
        for _ in range(draws):
            state = leap(jump(state))
            proposals = proposal_table[
                random.integers(len(proposal_table), size=(steps, self._tries))
            ].tolist()
            for tries, uniforms in zip(proposals, random.random((steps, 5)).tolist(), strict=True):
                slot = int(uniforms[0] * (len(state) + 1))
                base = state[:slot] + state[slot + 1 :]
                if (informed := self._informed(base)) is not None:
                    marks = 2 * random.random(len(tries))
                    drawn = np.searchsorted(informed.cumsum(), marks).tolist()
                    tries = [own if own < count else other for own, other in zip(drawn, tries, strict=True)]
                if slot < len(state):
                    tries[0], slab_index = state[slot]
                else:
                    slab_index = _pick(slab_chances, uniforms[1])
                held = [candidate for candidate, _ in base]
                tries = [candidate for candidate in tries if candidate not in held]
                logs = [
                    likelihood(_joined(base, g, slab_index))
                    + log_odds
                    - math.log(shares[g] if informed is None else (shares[g] + informed[g]) / 2)
                    for g in tries
                ]
                logs.append(likelihood(base) + math.log((len(base) + 2) / (len(base) + 1)))
                top = max(logs)
                chances = [math.exp(value - top) for value in logs]
                cumulative = list(accumulate(chances))
                for candidate in held:
                    totals[candidate] += 1
                for candidate, chance in zip(tries, chances, strict=False):
                    totals[candidate] += chance / cumulative[-1]
                chosen = _pick(cumulative, uniforms[2])
                state = (
                    base
                    if chosen == len(tries)
                    else self._move_slab(base, tries[chosen], slab_index, *uniforms[3:])
                )
            refuse_too_many(len(state))
            states.append(state)
            meter.add(1)
        pairs = np.array([pair for state in states for pair in state], np.int32).reshape(-1, 2)
        starts = np.cumsum([0, *map(len, states)])
        kept = csr_array(((pairs[:, 1] + 1).astype(np.int16), pairs[:, 0].copy(), starts), (draws, count))
        return Draws(
            kept, np.array([likelihood(state) for state in states]), np.array(totals) / (draws * steps)
        )


class GuidedSampler(SetSampler):
    """Single features under an evidence that is dear, with a quick Gaussian approximation as the guide.

    A leap is some moves of the guide. It is accepted by how much more the evidence gains than the guide's
    does, so the chain follows the evidence exactly (Liu's surrogate transitions).
    """

    def __init__(self, evidence: ModeEvidence, model: Model, guide: FeatureSampler) -> None:
        super().__init__(evidence, model, guide.usable)
        self._guide, self._tries, count = guide, _TRIES, len(guide.usable)
        self._scans = count > _FEW and evidence.n_rows * count <= _DEAREST_SCAN
        middle = len(model.slabs) // 2

        @lru_cache(max(CACHE_BYTES // (32 * count), 1))
        def chances(held: tuple[int, ...]) -> np.ndarray:
            gains = evidence.rough_gains(tuple((j, middle) for j in held), model.slabs[middle])
            weights = np.exp(gains - gains.max()) * self.usable + 1e-300 * self.usable
            return weights / weights.sum()

        self._chances = chances

    def _informed(self, base: State) -> np.ndarray | None:
        return self._chances(tuple(j for j, _ in base)) if self._scans else None

    def work(self, size: int) -> float:
        return _LEAPS * (100 * PYTHON_CALL + self._guide.work(size) + 1.5 * self._move_work(size))

    def initial_probability(self, start: Start, random: np.random.Generator) -> np.ndarray:
        guide, nothing = self._guide, _start_of(())
        return guide.initial_probability(start, random) + guide.initial_probability(nothing, random)

    def _plan(
        self, start: Start, random: np.random.Generator, proposal_table: np.ndarray, steps: int
    ) -> tuple[Callable[[State], State], int]:
        proposals = self._guide.proposals(start, proposal_table, steps)

        def leap(state: State) -> State:
            # Short leaps are accepted where the guide is poor, and long ones pay where it is good.
            for length, uniform in random.random((_LEAPS, 2)).tolist():
                end, rise = self._guide.leap(_start_of(state), random, proposals, int((4 * steps) ** length))
                if (moved := _state_of(end)) != state:
                    excess = self.log_likelihood(moved) - self.log_likelihood(state) - rise
                    state = moved if uniform < math.exp(min(excess, 0.0)) else state
            return state

        return leap, _LEAPS
