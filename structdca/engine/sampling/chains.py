"""Several chains over which candidates are included, with the coefficients and σ² integrated out.

One move adds, drops or swaps. Of k included candidates and one empty slot, it picks one at random and clears
it, which leaves a base of b. It then draws some tries from a table, the cleared candidate among them, and
fills the slot with a try or with nothing. Each is weighted by its posterior, by the chance that it would lead
back to this base, 1/(b + 2) or 1/(b + 1), and by how seldom the table offers it. That is a Gibbs step on an
extended space, so it is exact for any table. The table is learned in the warm-up and fixed afterwards.

The same move is exact within any fixed part of the candidates. Most moves over single features keep to a
neighbourhood of correlated ones, so that in a large model an effect still meets its own rivals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from structdca.engine.sampling.diagnostics import effective_size, split_r_hat
from structdca.engine.sampling.prior import Draws, Meter, Model, Sampler, Start, draw_at

HIGHEST_R_HAT = 1.05
# With 100 effective draws, a probability has a standard error of 0.05 at most.
LOWEST_ESS = 100
# Among more indicators than this, one would look unconverged by chance.
_MOST_WATCHED = 50
# An indicator that seldom changes has a noisy R-hat, and its probability is near 0 or 1 either way.
_SETTLED = 0.05
# Four shorter chains would seldom meet `LOWEST_ESS`. Longer ones are run only if these disagree.
_FEWEST_DRAWS, _USUAL_DRAWS = 100, 500
# With this few candidates, draws are cheap and users can check them against an enumeration.
_FEW_CANDIDATES, _DRAWS_FOR_FEW = 30, 2500
_MOST_DOUBLINGS = 3
# Chains that disagree double in length, unless that would cost more than this many budgets.
_PATIENCE = 3
# Each stretch learns the proposals for the next. Those of a warm-up are a twentieth and a fifth of a chain.
PILOT_DRAWS = (10, 20, 64)
_WARM_UP_SHARES = (20, 5)


@dataclass(frozen=True, eq=False)
class Chains:
    """`draws` has a row for each draw, chain after chain. It holds 1 + the slab index of what is included.

    `r_hat` and `ess` are for the log posterior, the size, and then the indicators of `watched`.
    """

    draws: sparse.csr_array
    log_posterior: np.ndarray
    probability: np.ndarray
    watched: np.ndarray
    r_hat: np.ndarray
    ess: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.draws.indptr).reshape(self.log_posterior.shape)

    @property
    def converged(self) -> bool:
        return bool(self.r_hat.max() <= HIGHEST_R_HAT and self.ess.min() >= LOWEST_ESS)


def _proposal_table(initial_probability: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Each usable candidate once, and twice as many places again for the promising ones."""
    initial_probability = np.minimum(initial_probability, 0.25) * usable
    extra = (
        2
        * max(int(np.count_nonzero(usable)), 500)
        * initial_probability
        / max(initial_probability.sum(), 1e-300)
    )
    return np.repeat(np.arange(len(usable)), usable + np.floor(extra + 1e-6).astype(np.int64))


def _end_of(stretch: Draws) -> Start:
    return draw_at(stretch.draws, stretch.draws.shape[0] - 1)


def pilot(sampler: Sampler, start: Start, random: np.random.Generator, meter: Meter) -> sparse.csr_array:
    """The later draws of one short chain."""
    initial_probability = sampler.initial_probability(start, random)
    for draws in PILOT_DRAWS:
        stretch = sampler.advance(
            start,
            random,
            _proposal_table(initial_probability, sampler.usable),
            draws,
            _steps(len(start.candidates)),
            meter,
        )
        start, initial_probability = _end_of(stretch), stretch.probability
    return stretch.draws


def _steps(size: int) -> int:
    """The moves between two draws: enough to visit each slot about twice."""
    return 2 * (size + 2)


def _length(sampler: Sampler, size: int, draws: int | None) -> int:
    """The draws to keep from a chain: those asked for, or as many as are affordable."""
    most = _DRAWS_FOR_FEW if np.count_nonzero(sampler.usable) <= _FEW_CANDIDATES else _USUAL_DRAWS
    return draws or int(np.clip(sampler.budget / sampler.work(size) // 50 * 50, _FEWEST_DRAWS, most))


def _planned_draws(sampler: Sampler, start: Start, draws: int | None) -> int:
    """A chain's draws with its warm-up, if the model stays the size it starts at."""
    length = _length(sampler, len(start.candidates), draws)
    return length + sum(max(length // share, 10) for share in _WARM_UP_SHARES)


def sample(
    sampler: Sampler,
    model: Model,
    start: Start,
    randoms: list[np.random.Generator],
    draws: int | None,
    meter: Meter,
) -> Chains:
    """A chain for each generator. If `draws` is None, they run on for a while if they do not yet agree."""
    starts, size = [start] * len(randoms), len(start.candidates)

    def advance(proposal_table: np.ndarray, count: int) -> list[Draws]:
        steps = _steps(size)
        found = [
            sampler.advance(*chain, proposal_table, count, steps, meter)
            for chain in zip(starts, randoms, strict=True)
        ]
        starts[:] = map(_end_of, found)
        return found

    meter.expect(len(randoms) * _planned_draws(sampler, start, draws))
    initial_probability = sampler.initial_probability(start, randoms[0])
    for share in _WARM_UP_SHARES:
        warm = advance(
            _proposal_table(initial_probability, sampler.usable),
            max(_length(sampler, size, draws) // share, 10),
        )
        initial_probability = 0.2 * initial_probability + 0.8 * np.mean(
            [stretch.probability for stretch in warm], axis=0
        )
        size = round(np.mean([len(chain.candidates) for chain in starts]))

    proposal_table, count = (
        _proposal_table(initial_probability, sampler.usable),
        _length(sampler, size, draws),
    )
    meter.expect(len(randoms) * count)
    rounds = [advance(proposal_table, count)]
    chains = _collect(rounds, model)
    for _ in range(0 if draws else _MOST_DOUBLINGS):
        if chains.converged or count * sampler.work(size) > _PATIENCE * sampler.budget:
            break
        meter.expect(len(randoms) * count)
        rounds.append(advance(proposal_table, count))
        chains, count = _collect(rounds, model), 2 * count
    return chains


def _collect(rounds: list[list[Draws]], model: Model) -> Chains:
    n_chains = len(rounds[0])
    stretches = [stretch for chain in zip(*rounds, strict=True) for stretch in chain]
    draws = sparse.vstack([stretch.draws for stretch in stretches], format="csr")
    lengths = [len(stretch.log_likelihood) for stretch in stretches]
    probability = np.average([stretch.probability for stretch in stretches], axis=0, weights=lengths)
    sizes = np.diff(draws.indptr)
    prior = np.log(model.odds * model.weights)[draws.data - 1]
    log_posterior = np.concatenate([stretch.log_likelihood for stretch in stretches])
    log_posterior += np.bincount(np.repeat(np.arange(len(sizes)), sizes), prior, len(sizes))

    frequency = np.bincount(draws.indices, minlength=draws.shape[1]) / len(sizes)
    doubt = np.minimum(frequency, 1 - frequency)
    watched = np.argsort(-doubt, kind="stable")[: min(np.count_nonzero(doubt >= _SETTLED), _MOST_WATCHED)]
    series = np.vstack([log_posterior, sizes, draws[:, watched].toarray().T > 0])
    series = series.reshape(len(series), n_chains, -1)
    return Chains(
        draws,
        series[0].copy(),
        np.clip(probability, 0, 1),
        watched,
        split_r_hat(series),
        effective_size(series),
    )
