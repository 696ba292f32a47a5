"""Each fast path against the paper's formulas."""

import numpy as np
import pytest
from core import literal
from core.literal import PAPER, A, B, simulate
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import structdca as sd
from structdca.engine.covariance.background import background_for
from structdca.engine.covariance.diagonal import IdentityDesign
from structdca.engine.covariance.factored import ColumnForm, RowForm, factor
from structdca.engine.designs.adjusted import AdjustedDesign
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.designs.sparse import SparseDesign
from structdca.engine.model.gains import best_slab, coordinate_gains, terms_of, without_each
from structdca.engine.model.problem import Noise, Problem

SHAPES = [(20, 35), (35, 20), (20, 20)]
DESIGNS = ["dense", "sparse", "adjusted dense", "adjusted sparse"]


def make_design(kind, X):
    """A design, and the matrix that it stands for."""
    design = SparseDesign.from_matrix(sparse.csr_array(X)) if "sparse" in kind else DenseDesign(X.copy())
    if "adjusted" not in kind:
        return design, X
    random = np.random.default_rng(5)
    rows, columns = (random.uniform(0.5, 2, size) for size in X.shape)
    basis = np.linalg.qr(random.normal(size=(len(X), 2)))[0]
    cleared = (np.eye(len(X)) - basis @ basis.T) @ (rows[:, None] * X * columns)
    return AdjustedDesign(design, rows, basis, columns), cleared


def problem_of(design, y, known=None):
    return Problem(design, y, Noise(1 + len(y) / 2, 1.0, known))


def some_precisions(p, seed=1):
    return 10 ** np.random.default_rng(seed).uniform(-2, 3, p)


def assert_evidence(evidence, problem, X, y, d):
    noise = problem.noise
    assert_allclose(
        noise.loss(evidence.log_det, evidence.misfit), literal.loss(X, y, d, known=noise.known), 1e-9
    )
    assert_allclose(evidence.mean, literal.mean(X, y, d), 1e-6, 1e-9)
    assert_allclose(evidence.posterior_variance, np.diag(literal.covariance(X, d)), 1e-7)
    assert_allclose(evidence.second_moment(noise), -2 * literal.gradient_h(X, y, d, known=noise.known), 1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize("form", [RowForm, ColumnForm])
def test_both_forms(form, kind, shape):
    X, y = simulate(*shape, density=0.5)
    design, X = make_design(kind, X)
    d = some_precisions(shape[1])
    d[[1, 3]] = 1e-7
    problem = problem_of(design, y)
    point = form(problem, 1 / d)
    assert_evidence(point.statistics(), problem, X, y, d)
    assert_allclose(point.mean(), literal.mean(X, y, d), 1e-6, 1e-9)
    assert_allclose(point.covariance_times(np.eye(len(d))), literal.covariance(X, d), 1e-6, 1e-8)


def test_identity_design():
    y, d = simulate(20)[1], some_precisions(20)
    problem = problem_of(IdentityDesign(20), y)
    assert_evidence(factor(problem, 1 / d).statistics(), problem, np.eye(20), y, d)


@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("kind", DESIGNS)
def test_the_working_sets_scan(kind, learned):
    X, y = simulate(20, 35, density=0.5)
    design, X = make_design(kind, X)
    problem, background_variance = problem_of(design, y), 0.01
    features, slabs = np.array([1, 3, 8]), np.array([5.0, 1e4, 1e-3])
    background = background_for(design)(problem, None if learned else background_variance)
    background.focus(np.arange(10))
    variances = np.full(35, background_variance)
    variances[features] += slabs
    assert_evidence(background.scan(background_variance, features, slabs), problem, X, y, 1 / variances)


@pytest.mark.parametrize("known", [None, 0.3])
@pytest.mark.parametrize("shape", SHAPES[:2])
def test_gradient_against_finite_differences(shape, known):
    X, y = simulate(*shape)
    d, problem = some_precisions(shape[1]), problem_of(DenseDesign(X), y, known)
    by_log_variance = factor(problem, 1 / d).statistics().gradient(problem.noise) / d

    def moved(j, step):
        return literal.loss(X, y, literal.replaced(d, j, d[j] / np.exp(step)), known=known)

    differences = [(moved(j, 1e-3) - moved(j, -1e-3)) / 2e-3 for j in range(len(d))]
    assert_allclose(by_log_variance, differences, 1e-4, 1e-6)


@pytest.mark.parametrize("known", [None, 0.3])
def test_coordinate_step_against_a_numerical_search(known):
    X, y = simulate(20, 12)
    d, problem = some_precisions(12), problem_of(DenseDesign(X), y, known)
    evidence = factor(problem, 1 / d).statistics()
    gains = coordinate_gains(evidence, problem.noise, 1 / B, 1 / A, origin=1 / d)
    terms = terms_of(problem.noise, 1 / A, 1 / B)
    for j, statistics in enumerate(zip(*without_each(evidence), strict=True)):
        best, lowest = literal.best_coordinate(
            lambda value, j=j: literal.loss(X, y, literal.replaced(d, j, value), known=known)
        )
        assert_allclose(best_slab(*statistics, terms), 1 / best, 1e-3)
        assert_allclose(gains[j], literal.loss(X, y, d, known=known) - lowest, atol=1e-7)


def chunked(X):
    return pytest.importorskip("dask.array").from_array(X, chunks=(16, 16))


@pytest.mark.parametrize("known", [None, 0.3])
@pytest.mark.parametrize("shape", [(30, 70), (70, 30)])
@pytest.mark.parametrize(
    "storage", [np.asarray, np.asfortranarray, sparse.csc_array, aslinearoperator, chunked]
)
def test_the_end_point_is_a_fixed_point_of_the_dc_step(storage, shape, known):
    X, y = simulate(*shape, density=0.5)
    fit = sd.fit(storage(X), y, noise_variance=known, form="direct", **PAPER)
    d = fit.precision
    assert fit.converged
    assert_allclose(fit.loss, literal.loss(X, y, d, known=known), 1e-9)
    assert_allclose(fit.coef, literal.mean(X, y, d), 1e-6, 1e-9)
    assert_allclose(literal.dc_step(X, y, d, known=known), d, 1e-3)
    assert_array_equal(fit.selected, d < B)


def test_fixed_point_with_many_more_features_than_the_working_set():
    X, y = simulate(40, 700)
    fit = sd.fit(X, y, **PAPER)
    assert_allclose(literal.dc_step(X, y, fit.precision), fit.precision, 1e-3)


def test_bounds_and_noise_prior_are_those_given():
    X, y = simulate()
    fit = sd.fit(X, y, bounds=(0.5, 50), a0=3, b0=0.2, **PAPER)
    d = fit.precision
    assert (d.min(), d.max()) == fit.bounds == (0.5, 50)
    assert_allclose(fit.loss, literal.loss(X, y, d, 3, 0.2))
    assert_allclose(literal.dc_step(X, y, d, (0.5, 50), a0=3, b0=0.2), d, 1e-3)
    assert fit.residual < 1e-3


def test_no_single_move_lowers_the_sparse_objective():
    X, y = simulate(25, 30)
    fit = sd.fit(X, y, standardize=False, intercept=False, a0=1, b0=1)
    d, b, count = fit.precision, fit.bounds[1], fit.selected.sum()
    prices = np.log(30 / np.sqrt(np.arange(2, count + 3)))
    assert_allclose([fit.penalty, fit.price], [prices[:-1].sum(), prices[-1]])
    assert_allclose(fit.loss, literal.loss(X, y, d) + fit.penalty)
    for j in range(30):
        without = literal.loss(X, y, literal.replaced(d, j, b))
        best = literal.best_coordinate(lambda v, j=j: literal.loss(X, y, literal.replaced(d, j, v)), (A, b))[
            1
        ]
        assert_allclose(fit.evidence[j], without - best, atol=1e-6)
        assert fit.selected[j] == (without - best > prices[-1])


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_theorem_1(shape):
    X, y = simulate(*shape)
    fit = sd.fit(X, y, solver="dca", **PAPER)
    expected = [literal.theorem_1(X, y, fit.precision, j) for j in range(shape[1])]
    assert_array_equal(fit.diverges, expected)
    assert 0 < sum(expected) < shape[1]
    for j in np.flatnonzero(expected):
        losses = [literal.loss(X, y, literal.replaced(fit.precision, j, d)) for d in np.geomspace(A, B, 9)]
        assert (np.diff(losses) < 0).all()
