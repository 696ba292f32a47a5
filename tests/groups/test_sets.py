"""The default solver for groups and unions, against dense formulas and numerical search."""

from itertools import combinations

import numpy as np
import pytest
from groups.dense_model import LABELS, RAW, SETS, loss, membership, problem
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import structdca as sd
from structdca.engine.covariance.whitened import WhitenedColumns, Whitening
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.model.problem import Noise, Problem
from structdca.engine.search.background_search import best_background
from structdca.engine.search.variance_newton import derivatives, minimise_quadratic
from structdca.engine.solvers import choose

GROUPS = {label: np.flatnonzero(label == LABELS).tolist() for label in range(6)}


def own_variances(fit):
    return fit.estimate.solution.set_variances


@pytest.mark.parametrize("known", [None, 0.5])
@pytest.mark.parametrize(("n", "p"), [(40, 24), (8, 24), (5, 120)])
def test_derivatives_match_differences(n, p, known):
    X, y = problem(n=n, p=p)
    named = SETS | {"rest": list(range(15, p))}
    A, point = membership(named, p), np.array([0.5, 0.0, 0.2, 0.1, 1.0, 0.05])
    subproblem = WhitenedColumns(Problem(DenseDesign(X), y, Noise(1 + n / 2, 1.0, known)), 0.01).subproblem(
        0.01, np.arange(p)
    )
    found = derivatives(Whitening(subproblem, A @ point), sd.Overlap(named).bind(p).sets)

    def at(move):
        return loss(X, y, 0.01 + A @ (point + move), known)

    steps = 3e-5 * np.eye(6)
    assert_allclose(found.gradient, [(at(a) - at(-a)) / 6e-5 for a in steps], rtol=1e-4, atol=1e-6)
    second = [[(at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 6e-5**2 for a in steps] for b in steps]
    assert_allclose(found.hessian, second, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("chain", [False, True])
def test_quadratic_step_matches_a_general_solver(chain):
    for seed in range(10):
        random = np.random.default_rng(seed)
        root, slope, start = random.normal(size=(14, 7)), 6 * random.normal(size=7), np.sort(random.random(7))
        curvature = root.T @ root
        expected = minimize(
            lambda x, start, slope, curvature: (x - start) @ (slope + curvature @ (x - start) / 2),
            start,
            (start, slope, curvature),
            method="SLSQP",
            bounds=[(0, 1)] * 7,
            constraints=[{"type": "ineq", "fun": np.diff}] * chain,
            tol=1e-13,
        ).x
        found = minimise_quadratic(curvature, slope, np.diag(curvature), start, 1.0, chain)
        assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("best", [1e-8, 2e-6, 0.0095, 0.5])
def test_the_background_search_finds_the_dip_or_the_bound(best):
    def dip(background_variance):
        return 10 * (np.log(background_variance) + best / background_variance)

    found = best_background(dip, 1e-19, 1e-2, 1e-8)
    assert found <= 1e-2 and dip(found) < dip(min(best, 1e-2)) + 1e-6


@pytest.mark.parametrize("known", [None, 0.5])
@pytest.mark.parametrize("n", [7, 40])
@pytest.mark.parametrize("bounds", [(1e-4, 1e4), (4.0, 100.0)])
@pytest.mark.parametrize("sets", [SETS, GROUPS])
def test_flat_prior_ends_where_numerical_search_cannot_improve(sets, bounds, n, known):
    (X, y), A, background_variance = problem(n=n), membership(sets), 1 / bounds[1]
    fit = sd.fit(X, y, sd.Overlap(sets), prior="flat", bounds=bounds, noise_variance=known, **RAW)
    own = own_variances(fit)
    assert fit.converged and (np.diff(fit.history) <= 0).all() and own.max() <= 1 / bounds[0]
    assert fit.loss == pytest.approx(loss(X, y, background_variance + A @ own, known), abs=1e-9)
    assert fit.residual < 1e-4 * max(own.max() ** 2, 1)
    box = [(0, 1 / bounds[0] - background_variance)] * len(own)
    assert (
        minimize(lambda own: loss(X, y, background_variance + A @ own, known), own, bounds=box).fun
        > fit.loss - 1e-6
    )


@pytest.mark.parametrize("seed", range(4))
def test_sparse_prior_finds_the_best_of_all_subsets(seed):
    (X, y), A = problem(seed, n=20, signal=(0, 1, 2, 3, 10, 11)[: 2 * seed]), membership(SETS)
    fit, prices = (
        sd.fit(X, y, sd.Overlap(SETS, singles=False), **RAW),
        np.maximum(np.log(5 / np.sqrt([2, 3, 4])), 1),
    )

    def search(chosen):
        def objective(powers):
            return loss(X, y, 1e-14 + A[:, chosen] @ np.exp(powers[1:])) + prices[: len(chosen)].sum()

        return minimize(objective, np.zeros(len(chosen) + 1), bounds=[(-12, 8)] * (len(chosen) + 1)).fun

    best, chosen = min((search(list(some)), some) for k in range(4) for some in combinations(range(5), k))
    assert fit.selected_groups == [list(SETS)[index] for index in chosen]
    assert best - 5e-3 < fit.loss < best + 1e-6
    assert fit.penalty == pytest.approx(prices[: len(chosen)].sum())
    assert fit.loss == pytest.approx(loss(X, y, 1 / fit.precision) + fit.penalty, abs=1e-8)


def test_a_set_whose_slope_at_zero_is_uphill_is_still_found():
    random = np.random.default_rng(0)
    X = random.normal(size=(60, 400))
    X[:, 1:4] = X[:, [0]] + 0.03 * X[:, 1:4]
    y = 30 * (X[:, 1] - X[:, 2]) + 0.1 * random.normal(size=60)
    y -= X[:, 0] * (X[:, 0] @ y) / (X[:, 0] @ X[:, 0])
    assert sd.fit(X, y, sd.Groups(np.arange(400) // 4)).selected_groups == [0]


def test_many_groups_are_found_together():
    labels = np.arange(600) // 3
    X, y = problem(n=120, p=600, signal=range(36), noise=0.5)
    assert sd.fit(X, y, sd.Groups(labels)).selected_groups == list(range(12))


def test_the_right_one_of_nested_sets_is_chosen():
    X, y = problem(n=80, p=200, signal=range(10, 20))
    sets = {f"{a}-{b}": range(a, b) for a in range(0, 60, 5) for b in range(a + 5, 200, 15)} | {
        "it": range(10, 20)
    }
    assert sd.fit(X, y, sd.Overlap(sets)).selected_groups == ["it"]


@pytest.mark.parametrize("seed", range(3))
def test_the_set_search_on_sets_of_one_ends_where_the_feature_search_does(seed, monkeypatch):
    X, y = problem(seed, n=50, p=60, signal=range(5))
    plain = sd.fit(X, y)
    monkeypatch.setattr(choose, "FeatureModel", choose.SetModel)
    alone = sd.fit(X, y, sd.Groups(np.arange(60)))
    assert_array_equal(alone.selected, plain.selected)
    assert (
        alone.loss == pytest.approx(plain.loss, abs=1e-6) and alone.estimate.solution.history[0] > alone.loss
    )
    assert_allclose(alone.coef, plain.coef, atol=0.02)


@pytest.mark.parametrize("prior", ["sparse", "flat"])
def test_identities(prior):
    X, y = problem(n=30, p=60, signal=range(8))
    labels, shuffle = np.arange(60) // 4, np.random.default_rng(0).permutation(60)

    plain, alone = sd.fit(X, y, prior=prior), sd.fit(X, y, sd.Groups(shuffle), prior=prior)
    assert_array_equal(alone.coef, plain.coef)
    assert alone.loss == plain.loss and sorted(alone.selected_groups) == sorted(shuffle[plain.selected])

    grouped = sd.fit(X, y, sd.Groups(labels), prior=prior)
    shuffled = sd.fit(X[:, shuffle], y, sd.Groups(labels[shuffle]), prior=prior)
    assert_allclose(shuffled.coef, grouped.coef[shuffle], atol=1e-7)
    union = sd.fit(
        X, y, sd.Overlap({g: np.flatnonzero(labels == g) for g in range(15)}, singles=False), prior=prior
    )
    assert_allclose(union.coef, grouped.coef, atol=1e-10)

    padded = sd.fit(np.column_stack([X, np.ones((30, 3))]), y, sd.Groups([*labels, 15, 15, 0]), prior=prior)
    assert padded.selected_groups == grouped.selected_groups and not padded.selected[60:].any()
    assert padded.loss == pytest.approx(grouped.loss, abs=1e-7)


@pytest.mark.parametrize("prior", ["sparse", "flat"])
@pytest.mark.parametrize("structure", [sd.Overlap(SETS), sd.Groups(LABELS)])
def test_warm_starts(structure, prior):
    X, y = problem()
    cold = sd.fit(X, y, structure, prior=prior)
    warm = sd.fit(X, y, structure, prior=prior, init=cold)
    assert warm.n_iter == 0 and warm.loss == pytest.approx(cold.loss, abs=1e-7)
    for init in (cold.precision, 1.0, "marginal"):
        assert sd.fit(X, y, structure, prior=prior, init=init).loss == pytest.approx(cold.loss, abs=1e-6)


@pytest.mark.parametrize("structure", [sd.Groups(np.arange(300) // 3), sd.GridOrder((15, 20))])
def test_progress_and_a_short_budget(structure):
    (X, y), seen = problem(p=300), []
    full = sd.fit(X, y, structure, prior="flat", progress=lambda *step: seen.append(step))
    assert seen == list(enumerate(full.history)) and full.remaining_gain < 2e-8
    with pytest.warns(sd.ConvergenceWarning):
        short = sd.fit(X, y, structure, prior="flat", max_iter=1)
    assert short.n_iter == 1 and short.remaining_gain == pytest.approx(full.history[1] - full.history[2])


@pytest.mark.parametrize("structure", [sd.Groups(LABELS), sd.Overlap(SETS), sd.Monotone(LABELS)])
def test_nothing_to_explain_or_to_explain_with(structure):
    X, y = problem()
    for fit in (sd.fit(np.ones_like(X), y, structure), sd.fit(X, np.ones_like(y), structure)):
        assert fit.converged and not fit.selected.any() and not fit.coef.any()
