"""The identity design's solvers, against dense formulas and general-purpose optimisers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import gammaln

import structdca as sd
from structdca.engine.covariance.diagonal import IdentityDesign, solve_identity
from structdca.engine.covariance.factored import factor
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.model.problem import Noise, Problem, Settings
from structdca.engine.solvers.grid_cells import Counts, Measurements, solve_ordered_counts, solve_sets
from structdca.labels import Features

SIZE = 24
GROUPS = np.repeat(np.arange(6), [1, 2, 3, 4, 6, 8])
STRUCTURES = {
    "none": None,
    "monotone": sd.Monotone(np.arange(SIZE)),
    "groups": sd.Groups(GROUPS),
    "grid": sd.GridOrder((4, 6)),
    "both": sd.Groups(GROUPS) & sd.Monotone(np.arange(SIZE) // 3),
}


def problem_for(seed, known=None):
    response = np.random.default_rng(seed).normal(size=SIZE) * np.r_[np.geomspace(30, 1, 10), np.ones(14)]
    return Problem(IdentityDesign(SIZE), response, Noise(1 + SIZE / 2, 1.0, known))


def settings_for(structure, background_variance=1e-2, max_variance=1e2, **options):
    if structure is None:
        return Settings(background_variance, max_variance, **options)
    bound = structure.bind(Features(SIZE))
    return Settings(
        background_variance,
        max_variance,
        constraint=bound.constraint,
        sets=bound.sets,
        ordered=bound.ordered,
        **options,
    )


def dense(problem):
    return replace(problem, design=DenseDesign(np.diag(problem.design.roots)))


def gaussian_loss(problem, variances):
    return problem.noise.loss(np.log1p(variances).sum(), np.sum(problem.response**2 / (1 + variances)))


def test_form_matches_the_dense_one():
    random = np.random.default_rng(0)
    problem = replace(problem_for(0), design=IdentityDesign(SIZE, random.uniform(0.2, 3, SIZE)))
    variances, block = random.lognormal(0, 2, SIZE), random.normal(size=(SIZE, 3))
    fast, slow = factor(problem, variances), factor(dense(problem), variances)
    assert fast.loss == pytest.approx(slow.loss)
    np.testing.assert_allclose(fast.covariance_times(block), slow.covariance_times(block))
    for name in ("information", "score", "posterior_variance"):
        np.testing.assert_allclose(getattr(fast.statistics(), name), getattr(slow.statistics(), name))


@pytest.mark.parametrize("known", [None, 0.5])
@pytest.mark.parametrize("name", STRUCTURES)
def test_direct_solution_is_a_fixed_point_that_no_feasible_point_beats(name, known):
    problem, settings = problem_for(1, known), settings_for(STRUCTURES[name])
    solution = solve_identity(problem, settings)
    variances = solution.statistics.variances

    def feasible(values):
        return np.clip(values if settings.constraint is None else settings.constraint.pool(values), 1e-2, 1e2)

    moment = factor(dense(problem), variances).statistics().second_moment(problem.noise)
    np.testing.assert_allclose(feasible(moment), variances, rtol=1e-8)
    random = np.random.default_rng(0)
    for spread in np.geomspace(0.01, 5, 60):
        rival = feasible(variances * random.lognormal(0, spread, SIZE))
        assert gaussian_loss(problem, rival) >= solution.history[-1] - 1e-9


@pytest.mark.parametrize("max_variance", [3.0, 1e2, 1e4])
@pytest.mark.parametrize("seed", range(3))
def test_sparse_prior_finds_the_best_of_all_subsets(seed, max_variance):
    problem = problem_for(seed)
    squares = (np.bincount(GROUPS, problem.response**2) / np.bincount(GROUPS))[GROUPS]
    noise = np.geomspace(1e-2, 1e3, 4000)[:, None]
    best = np.inf
    for chosen in map(np.array, product([False, True], repeat=6)):
        total = 1 + np.where(chosen[GROUPS], np.clip(squares / noise - 1, 1e-2, max_variance), 1e-2)
        losses = np.log(total).sum(axis=1) / 2 + 13 * np.log(1 + (squares / total).sum(axis=1) / 2)
        best = min(best, losses.min() + chosen.sum() * np.log(6))
    found = solve_identity(
        problem, settings_for(sd.Groups(GROUPS), max_variance=max_variance, is_priced=True)
    )
    assert best - 1e-3 <= found.history[-1] <= best + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_singleton_groups_equal_no_groups(seed):
    alone, grouped = (
        solve_identity(problem_for(seed), settings_for(structure, is_priced=True))
        for structure in (None, sd.Groups(np.arange(SIZE)))
    )
    np.testing.assert_allclose(alone.statistics.variances, grouped.statistics.variances)


def test_union_of_sets_matches_a_general_optimiser():
    sets = {"a": range(6), "b": range(4, 12), "c": range(10, 20), "d": [0, 1, 22]}
    problem = problem_for(2)
    solution = solve_sets(Measurements(problem), settings_for(sd.Overlap(sets), max_variance=1e4), SIZE)
    holds = np.array([np.isin(np.arange(SIZE), members) for members in sets.values()]).T
    peer = minimize(lambda root: gaussian_loss(problem, 1e-2 + holds @ root**2), np.ones(4))
    assert solution.converged
    assert solution.history[-1] == pytest.approx(peer.fun, abs=1e-5)
    np.testing.assert_allclose(solution.statistics.variances, 1e-2 + holds @ solution.set_variances)


def laplace_loss(counts, offset, intercept, variances):
    total = 0.0
    for count, prior, variance in zip(counts, intercept + offset, variances, strict=True):
        effect = brentq(lambda t, y, m, v: y - np.exp(m + t) - t / v, -60, 60, (count, prior, variance))
        rate = np.exp(prior + effect)
        total += count * np.log(rate) - rate - effect**2 / (2 * variance) - np.log1p(variance * rate) / 2
    return gammaln(counts + 1).sum() - total


@pytest.mark.parametrize("ordered", [True, False])
def test_counts_reach_the_minimum_of_the_laplace_loss(ordered):
    random = np.random.default_rng(3)
    level, offset = np.arange(SIZE) // 8, random.normal(0, 0.3, SIZE)
    counts = random.poisson(np.exp(1.5 + offset + random.normal(size=SIZE) * np.array([2, 1, 0.5])[level]))
    cells = Counts(counts.astype(float), offset)
    if ordered:
        solution = solve_ordered_counts(cells, settings_for(sd.Monotone(level)))
    else:
        solution = solve_sets(cells, settings_for(sd.Groups(level)), SIZE)

    def loss(point):
        variances = np.cumsum(point[:0:-1] ** 2)[::-1] if ordered else point[1:] ** 2
        return laplace_loss(counts, offset, point[0], 1e-2 + variances[level])

    peer = minimize(loss, np.ones(4))
    assert solution.converged
    assert (np.diff(solution.history) <= 1e-9).all()
    assert solution.history[-1] == pytest.approx(peer.fun, abs=1e-5)
    assert cells.intercept == pytest.approx(peer.x[0], abs=1e-2)
    rate = np.exp(cells.intercept + offset + solution.statistics.mean)
    np.testing.assert_allclose(
        counts - rate, solution.statistics.mean / solution.statistics.variances, atol=1e-8
    )
