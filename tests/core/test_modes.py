"""The one Newton search, the one gain formula and every background, against plain formulas and SciPy."""

import numpy as np
import pytest
from core import literal
from core.literal import simulate
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

import structdca as sd
from structdca.engine.covariance.background import Background, background_at
from structdca.engine.covariance.reweighted import Gram
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.designs.roots import RowScaling
from structdca.engine.laplace import Laplace
from structdca.engine.model import Binomial, Step, find_mode
from structdca.engine.model.gains import even_gains
from structdca.engine.model.problem import Noise, Problem, Settings
from structdca.engine.prepare import Data
from structdca.engine.sampling import Modes
from structdca.engine.search.glm_mode import GlmPosterior, Selection


def test_a_step_that_overshoots_is_cut_back():
    # From beyond 1, plain Newton on √(1 + x²) diverges.
    def newton(x):
        return Step((-x * (1 + x**2),), (x**2 * np.sqrt(1 + x**2)).sum() / 2, x)

    mode = find_mode(lambda x: np.sqrt(1 + x**2).sum(), newton, (np.array([30.0]),), 1e-10)
    assert mode.converged and abs(mode.position[0][0]) < 1e-4 and mode.height == pytest.approx(1)
    assert mode.step.kept is mode.position[0]


def test_a_search_that_cannot_descend_says_so():
    mode = find_mode(lambda x: 1 + x @ x, lambda x: Step((x,), 1.0, None), (np.ones(2),), 1e-10)
    assert not mode.converged and mode.height == 3


@pytest.mark.parametrize("shape", [(40, 6), (25, 40)])
@pytest.mark.parametrize("background", [0.0, 0.05])
def test_each_route_to_a_mode_agrees_with_scipy(shape, background):
    (n, p), random = shape, np.random.default_rng(3)
    X, slabs = random.normal(size=shape), np.array([4.0, 0.5])
    y, offset = (random.logistic(size=n) < 2 * X[:, 0]).astype(float), random.normal(size=n)
    variances = background + np.r_[slabs, np.zeros(p - 2)]
    scaled = (X * np.sqrt(variances))[:, variances > 0]
    columns, precisions = np.column_stack([np.ones(n), scaled]), np.r_[0, np.ones(scaled.shape[1])]

    def height(theta):
        eta = offset + columns @ theta
        return np.logaddexp(0, eta).sum() - y @ eta + precisions @ theta**2 / 2

    peer = minimize(height, 0 * precisions, method="BFGS", jac="3-point", tol=1e-9)
    predictor = offset + columns @ peer.x
    curvature = (columns.T * expit(predictor) * expit(-predictor)) @ columns + np.diag(precisions)
    loss = peer.fun + np.linalg.slogdet(curvature)[1] / 2

    data = Data(DenseDesign(X), y, np.ones((n, 1)), True, np.ones(n), offset, n)
    laplace = Laplace(data, Binomial())
    null = laplace.null_predictor()
    assert expit(null).sum() == pytest.approx(y.sum(), abs=1e-9)

    general = laplace.mode((null, np.zeros(p)), np.maximum(variances, 1e-14), 1e-12)
    assert_allclose(general.local.predictor, predictor, atol=1e-4)
    assert general.loss == pytest.approx(loss, abs=1e-5)

    search = GlmPosterior(laplace, data.design, null, Settings(background, 1e4))
    chosen = Selection(np.arange(2), np.ones(2, int), X[:, :2], slabs, np.zeros(2))
    state = search.mode(search.state(chosen, background), 1e-10)
    assert_allclose(search.predictor(search.effect(state)), predictor, atol=1e-5)

    assert Modes(data, Binomial(), null).find(scaled)[0] == pytest.approx(-loss, abs=0.01)


@pytest.mark.parametrize("rows", [60, 20_000])
def test_covariates_that_separate_warn_at_any_size(rows):
    random = np.random.default_rng(0)
    level, y = np.arange(rows) % 2, random.integers(2, size=rows)
    with pytest.warns(sd.StructDCAWarning, match="fit some rows perfectly"):
        sd.fit(random.normal(size=(rows, 3)), y * level, family="binomial", covariates=level[:, None])


def assert_background(background, variance, X, y):
    covariance = np.eye(len(X)) + variance * X @ X.T
    inverse, features, slabs = np.linalg.inv(covariance), np.array([1, 4]), np.array([3.0, 0.2])
    assert_allclose(background.solve(variance, X[:, :3].copy()), inverse @ X[:, :3], atol=1e-9)
    assert background.log_det(variance) == pytest.approx(np.linalg.slogdet(covariance)[1])
    assert_allclose(background.information(variance), np.diag(X.T @ inverse @ X))
    background.focus(np.arange(6))
    moments = background.moments(variance, features)
    assert_allclose(moments.cross, X[:, features].T @ inverse @ X[:, features])
    assert_allclose([*moments.score, moments.misfit], [*(y @ inverse @ X[:, features]), y @ inverse @ y])
    inverse = np.linalg.inv(covariance + (X[:, features] * slabs) @ X[:, features].T)
    assert_allclose(
        background.products_with(2, variance, features, slabs), X.T @ inverse @ X[:, 2], atol=1e-9
    )
    assert_allclose(background.scan(variance, features, slabs).score, y @ inverse @ X, atol=1e-9)


@pytest.mark.parametrize("make", [Background, background_at, lambda problem, _: background_at(problem, None)])
@pytest.mark.parametrize("variance", [1e-20, 0.3])
def test_each_gaussian_background(make, variance):
    X, y = simulate(20, 35)
    assert_background(make(Problem(DenseDesign(X), y, Noise(11, 1)), variance), variance, X, y)


@pytest.mark.parametrize("shape", [(20, 35), (35, 20), (200, 210)])
@pytest.mark.parametrize("variance", [1e-20, 0.3])
def test_each_reweighted_background(shape, variance):
    X, weights = simulate(*shape)[0], np.random.default_rng(0).uniform(0.01, 2, shape[0])
    background = Gram(DenseDesign(X), False).background(variance * (variance > 1e-9), RowScaling(weights))
    assert_background(background, variance, np.sqrt(weights)[:, None] * X, np.zeros(shape[0]))


def test_the_gain_of_orthogonal_columns_of_one_length():
    random = np.random.default_rng(0)
    X = 3 * np.linalg.qr(random.normal(size=(20, 4)))[0]
    y = X @ [1, -2, 0, 0.5] + random.normal(size=20)

    def loss(variance):
        return literal.loss(X, y, np.full(4, 1 / variance), known=1.0)

    peer = minimize_scalar(loss, bounds=(1e-3, 100), options={"xatol": 1e-8})
    found = even_gains(np.array([np.sum((y @ X) ** 2)]), np.array([np.sum(X**2)]), np.array([4.0]), 0.0)
    assert_allclose(np.ravel(found), [loss(1e-12) - peer.fun, peer.x], 1e-5)
