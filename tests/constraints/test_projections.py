"""Every projection against its definition, solved some other way."""

import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression, lsq_linear

import structdca as sd
from structdca.constraints import BlockOrder
from structdca.labels import Features

COUNT = 24


def solve_qp(values, weights, below):
    """The QP through its dual, a non-negative least squares: cvxpy's solvers blur the smallest entries."""
    low, high = np.nonzero(below & ~np.eye(len(values), dtype=bool))
    differences, root = np.eye(len(values))[:, low] - np.eye(len(values))[:, high], np.sqrt(weights)
    dual = lsq_linear(differences / root[:, None], root * values, (0, np.inf), "bvls", tol=1e-15)
    return values - differences @ dual.x / weights


def random_dag(rng, count, density):
    shuffle = rng.permutation(count)
    return np.triu(rng.random((count, count)) < density, 1)[np.ix_(shuffle, shuffle)]


def as_graph(matrix):
    return nx.from_numpy_array(matrix, create_using=nx.DiGraph)


def structures(seed):
    """Name -> (structure, the matrix of pairs for which its definition says d[i] <= d[j])."""
    rng = np.random.default_rng(seed)
    labels, score, dag = rng.integers(0, 30, COUNT), rng.integers(0, 12, COUNT), random_dag(rng, COUNT, 0.1)
    row, column = np.divmod(np.arange(COUNT), 6)
    inside = rng.random((4, COUNT)) < 0.4
    sets, depth = [np.flatnonzero(members) for members in inside], inside.sum(axis=0)
    within = (inside[:, :, None] <= inside[:, None, :]).all(axis=0)
    equal = within & within.T
    within = equal | (within & (depth > 0)[:, None])
    fewer = equal | (np.less.outer(depth, depth) & (depth > 0)[:, None])
    rising = np.less_equal.outer
    made = {
        "groups": (sd.Groups(labels), np.equal.outer(labels, labels)),
        "rising": (sd.Monotone(score), rising(score, score)),
        "falling": (sd.Monotone(score, increasing=False), rising(score, score).T),
        "dag": (sd.PartialOrder(as_graph(dag)), dag),
        "grid": (sd.GridOrder((4, 6)), rising(row, row) & rising(column, column)),
        "flipped": (sd.GridOrder((4, 6), (True, False)), rising(row, row) & rising(-column, -column)),
        "line": (sd.GridOrder((1, COUNT), (True, False)), np.tri(COUNT, dtype=bool)),
        "stronger": (sd.Overlap(sets, "deeper-stronger"), within),
        "weaker": (sd.Overlap(sets, "deeper-weaker"), within.T),
        "stronger by count": (sd.Overlap(sets, "deeper-stronger", "count"), fewer),
        "weaker by count": (sd.Overlap(sets, "deeper-weaker", "count"), fewer.T),
    }
    for names in (("groups", "dag"), ("rising", "dag"), ("groups", "grid"), ("dag", "weaker by count")):
        (first, below), (second, also) = (made[name] for name in names)
        made[" & ".join(names)] = (first & second, below | also)
    return made


@pytest.mark.parametrize("name", structures(0))
def test_project_and_pool_match_a_qp_solver(name):
    for seed in range(4):
        structure, below = structures(seed)[name]
        rng = np.random.default_rng(seed + 100)
        values, weights = 10 ** rng.uniform(-4, 4, COUNT), 10 ** rng.uniform(-1, 1, COUNT)
        values = rng.choice(values[:5], COUNT) if seed % 2 else values
        assert_allclose(structure.project(values), solve_qp(values, np.ones(COUNT), below), rtol=1e-6)
        pooled = structure.bind(COUNT).constraint.pool(values, weights)
        assert_allclose(pooled, solve_qp(values, weights, below.T), rtol=1e-6)


@pytest.mark.parametrize("name", structures(0))
def test_project_matches_cvxpy(name):
    cp = pytest.importorskip("cvxpy")
    structure, below = structures(9)[name]
    values = 10 ** np.random.default_rng(9).uniform(-4, 4, COUNT)
    x, (low, high) = cp.Variable(COUNT), np.nonzero(below)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - values)), [x[low] <= x[high]])
    problem.solve("OSQP", eps_abs=1e-10, eps_rel=1e-10, max_iter=1_000_000)
    assert np.linalg.norm(structure.project(values) - x.value) <= 1e-6 * np.linalg.norm(x.value)


@pytest.mark.parametrize("name", structures(0))
def test_blocks_and_edges_are_the_reduction_that_networkx_finds(name):
    for seed in range(5):
        structure, below = structures(seed)[name]
        order, condensed = structure.bind(COUNT).constraint, nx.condensation(as_graph(below))
        block = {node: set(order.block[list(members)]) for node, members in condensed.nodes("members")}
        assert sorted(map(list, block.values())) == [[number] for number in range(order.n_blocks)]
        covers = [[*block[u], *block[v]] for u, v in nx.transitive_reduction(condensed).edges]
        assert sorted(order.edges.tolist()) == sorted(covers)
        assert order.n_edges == len(covers)


def rational_fit(values, weights, dag):
    """The max-min formula over upper and lower sets, in exact arithmetic."""
    nodes = range(len(values))
    subsets = [
        frozenset(part) for size in range(len(values) + 1) for part in itertools.combinations(nodes, size)
    ]
    uppers = [part for part in subsets if all(v in part for u, v in np.argwhere(dag) if u in part)]
    mean = {
        part: sum(Fraction(weights[i]) * Fraction(values[i]) for i in part)
        / sum(Fraction(weights[i]) for i in part)
        for part in subsets[1:]
    }
    return [
        float(max(min(mean[up - out] for out in uppers if i not in out) for up in uppers if i in up))
        for i in nodes
    ]


@pytest.mark.parametrize("decades", [0, 4, 8])
def test_every_entry_is_accurate_across_scales(decades):
    rng = np.random.default_rng(decades)
    for _ in range(40):
        dag = random_dag(rng, 7, 0.35)
        values, weights = 10 ** rng.uniform(-4, 4, 7), 10 ** rng.uniform(-decades, decades, 7)
        pooled = BlockOrder(np.arange(7), np.argwhere(dag.T)).pool(values, weights)
        assert_allclose(pooled, rational_fit(values, weights, dag), rtol=1e-12)


def test_the_graph_kernel_matches_scipy_on_a_long_chain():
    rng = np.random.default_rng(0)
    values, weights = np.linspace(3, 0, 3000) + rng.normal(size=3000), rng.uniform(0.1, 10, 3000)
    order = BlockOrder(np.arange(3000), np.column_stack([np.arange(2999), np.arange(1, 3000)]))
    expected = isotonic_regression(values, weights=weights, increasing=False).x
    assert_allclose(order.pool(values, weights), expected, atol=1e-12)


def test_a_large_fit_obeys_the_order_exactly_and_is_a_fixed_point():
    values = 10 ** np.random.default_rng(0).uniform(-4, 4, (60, 50))
    fitted = sd.GridOrder((60, 50)).project(values)
    assert np.diff(fitted, axis=0).min() >= 0 and np.diff(fitted, axis=1).min() >= 0
    assert_allclose(sd.GridOrder((60, 50)).project(fitted), fitted, rtol=1e-13)


def test_pool_gives_the_exact_dc_step():
    cp = pytest.importorskip("cvxpy")
    structure, below = structures(1)["groups & dag"]
    u, d, (low, high) = np.random.default_rng(0).lognormal(size=COUNT), cp.Variable(COUNT), np.nonzero(below)
    cp.Problem(cp.Minimize(u @ d - cp.sum(cp.log(d))), [d[low] <= d[high], d >= 0.6, d <= 2]).solve(
        "CLARABEL"
    )
    assert_allclose(np.clip(1 / structure.bind(COUNT).constraint.pool(u), 0.6, 2), d.value, rtol=2e-3)


def test_the_order_holds_across_masked_cells():
    rng = np.random.default_rng(0)
    mask = rng.random((5, 4, 3)) < 0.5
    cells, values = np.argwhere(mask), rng.lognormal(size=mask.shape)
    below = (cells[:, None] <= cells[None]).all(axis=2)
    fitted = sd.GridOrder(mask.shape).project(xr.DataArray(values).where(mask))
    assert_array_equal(fitted.notnull(), mask)
    assert_allclose(fitted.to_numpy()[mask], solve_qp(values[mask], np.ones(len(cells)), below), rtol=1e-6)
    order = sd.GridOrder(mask.shape).bind(Features.from_grid(xr.DataArray(mask))).constraint
    assert order.n_edges == nx.transitive_reduction(as_graph(below & ~below.T)).number_of_edges()


class FirstBelowLast(sd.Structure):
    def pool(self, variances, weights):
        if variances[0] < variances[-1]:
            variances[[0, -1]] = np.average(variances[[0, -1]], weights=weights[[0, -1]])
        return variances

    def project(self, d):
        return -self.pool(-np.array(d), np.ones(len(d)))


@pytest.mark.parametrize("name", ["groups", "dag", "flipped", "falling"])
def test_an_intersection_with_a_custom_structure_is_the_nearest_point(name):
    structure, below = structures(3)[name]
    below[0, -1] = True
    rng = np.random.default_rng(1)
    values, weights = 10 ** rng.uniform(-4, 4, COUNT), rng.uniform(0.3, 3, COUNT)
    values[0], both = 1e4, structure & FirstBelowLast()
    assert_allclose(both.project(values), solve_qp(values, np.ones(COUNT), below), rtol=1e-6)
    pooled = both.bind(COUNT).constraint.pool(1 / values, weights)
    assert_allclose(pooled, solve_qp(1 / values, weights, below.T), rtol=1e-6)
