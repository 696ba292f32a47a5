import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import structdca as sd
from structdca.engine.covariance import krylov
from structdca.engine.covariance.background import background_for
from structdca.engine.covariance.factored import factor
from structdca.engine.designs import operator as products
from structdca.engine.designs import sparse_tiles
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.designs.sparse import SparseDesign
from structdca.engine.model.problem import Noise, Problem
from structdca.engine.prepare import iterative
from structdca.inputs.designs import is_iterative
from structdca.runtime import memory


def with_background(X, y):
    """Without many small effects, a fit has nothing to factor or to estimate."""
    return y + X[:, 20:] @ np.random.default_rng(9).normal(size=X.shape[1] - 20) / (4 * X.shape[1]) ** 0.5


def test_solves_and_roots_match_dense_algebra():
    random = np.random.default_rng(0)
    X = random.normal(size=(40, 90)) * random.uniform(0.2, 3, (40, 1))
    variances, block = random.uniform(0, 0.2, 90), random.normal(size=(40, 5))
    block[:, 2] = 0
    design, K = DenseDesign(X), X * variances @ X.T
    C = np.eye(40) + K
    assert_allclose(krylov.solve(design, variances, np.diag(C), block), np.linalg.solve(C, block), atol=1e-8)
    values, vectors = np.linalg.eigh(C)
    root = vectors / np.sqrt(values) @ vectors.T
    assert_allclose(krylov.inverse_root_times(design, variances, block), root @ block, atol=5e-3)
    for spectrum, b in zip(krylov.spectra(design, variances, block, np.arange(7)), block.T, strict=True):
        for share in (1e-6, 0.1, 1):
            solved, shrinkage = np.linalg.solve(np.eye(40) + share * K, b), 1 / (1 + share * spectrum.nodes)
            assert_allclose(shrinkage @ spectrum.weights, b @ solved, atol=1e-9)
            assert_allclose(shrinkage @ spectrum.products, solved @ X[:, :7], atol=1e-7)


@pytest.mark.parametrize("p", [5, sparse_tiles._TILE, 2 * sparse_tiles._TILE + 3])
@pytest.mark.parametrize("width", [1, 8, 11])
def test_the_tiled_product_matches_scipy(p, width):
    random = np.random.default_rng(1)
    X = sparse.random_array((30, p), density=0.2, format="csc", rng=random)
    variances, block = random.uniform(size=p), random.normal(size=(30, width))
    image, some = SparseDesign.from_matrix(X).round_trip(variances, block, np.array([4, 0]))
    assert_allclose(image, X @ (variances[:, None] * (X.T @ block)), atol=1e-10)
    assert_allclose(some, (X.T @ block)[[4, 0]], atol=1e-12)


@pytest.mark.parametrize("shape", [(80, 300), (300, 100)])
@pytest.mark.parametrize("raised", [5, 100])
def test_the_form_is_exact_where_it_says_and_close_elsewhere(shape, raised, monkeypatch):
    monkeypatch.setattr("structdca.engine.covariance.iterative._MOST_EXACT", 80)
    random = np.random.default_rng(2)
    X, y = random.normal(size=shape), random.normal(size=shape[0])
    variances = np.full(shape[1], 2e-3)
    variances[:raised] = np.geomspace(1e2, 1e-2, raised)
    form = factor(Problem(iterative(DenseDesign(X)), y, Noise(50, 1)), variances)
    C, covariance = np.eye(len(y)) + X * variances @ X.T, np.linalg.inv(X.T @ X + np.diag(1 / variances))
    information, evidence = np.diag(X.T @ np.linalg.solve(C, X)), form.statistics()
    assert_allclose(form.misfit, y @ np.linalg.solve(C, y), rtol=1e-8)
    assert_allclose(evidence.mean, covariance @ X.T @ y, atol=1e-7)
    assert_allclose(form.covariance_times(np.eye(shape[1])), covariance, atol=1e-7)
    assert_allclose(evidence.information[:5], information[:5], rtol=1e-6)
    assert_allclose(evidence.posterior_variance[:5], np.diag(covariance)[:5], rtol=1e-6)
    assert form.log_det == pytest.approx(np.linalg.slogdet(C)[1], abs=4)
    assert np.median(np.abs(evidence.information / information - 1)) < 0.2
    assert np.abs(np.log(evidence.posterior_variance / np.diag(covariance))).max() < 0.7


@pytest.mark.parametrize("background_variance", [None, 4e-3])
def test_the_background_stays_exact_as_its_focus_and_floor_move(background_variance):
    random = np.random.default_rng(4)
    X, y = random.normal(size=(50, 200)), random.normal(size=50)
    design = iterative(DenseDesign(X))
    background = background_for(design)(Problem(design, y, Noise(25, 1)), background_variance)
    for size, tried in ((90, 1e-5), (120, 1e-2), (30, 1e-7), (150, 4e-3)):
        focus, level = np.sort(random.choice(200, size, replace=False)), background_variance or tried
        background.focus(focus)
        C = np.eye(50) + level * X @ X.T
        for features in (focus[::9], focus):
            moments, solved = background.moments(level, features), np.linalg.solve(C, X[:, features])
            assert_allclose(moments.cross, X[:, features].T @ solved, atol=1e-7)
            assert_allclose(moments.score, y @ solved, atol=1e-7)
    active, slabs = focus[:3], np.array([5.0, 0.3, 40.0])
    products = X.T @ np.linalg.solve(C + X[:, active] * slabs @ X[:, active].T, X)
    exact = slice(None) if background_variance else focus
    assert_allclose(
        background.scan(level, active, slabs).information[exact], np.diag(products)[exact], rtol=1e-6
    )
    assert_allclose(background.products_with(7, level, active, slabs), products[7], atol=1e-7)


def test_doubtful_features_are_solved_for_on_a_large_problem(regression, monkeypatch):
    monkeypatch.setattr("structdca.engine.covariance.iterative_background._CHECKED_ENTRIES", 100_000)
    X, y = regression(70, 400)
    fit = sd.fit(X, y, prior="flat", form="cg")
    polished = sd.fit(X, y, prior="flat", init=fit)
    assert fit.converged
    assert_allclose(fit.coef, polished.coef, atol=1e-4)


@pytest.mark.parametrize("shape", [(70, 400), (200, 40)])
@pytest.mark.parametrize("prior", ["sparse", "flat"])
@pytest.mark.parametrize("seed", range(3))
def test_it_selects_what_the_direct_form_selects(regression, shape, prior, seed):
    X, y = regression(*shape, seed)
    if prior == "sparse":
        y = with_background(X, y)
    exact, fit = (sd.fit(X, y, prior=prior, form=form) for form in ("direct", "cg"))
    assert_array_equal(fit.selected, exact.selected)
    assert fit.converged and "loss" in fit.estimated and not exact.estimated
    assert_allclose(fit.coef, exact.coef, atol=1e-4 if prior == "flat" else 0.03)
    assert fit.loss == pytest.approx(exact.loss, abs=1)


@pytest.mark.parametrize("storage", [sparse.csr_array, aslinearoperator])
def test_weights_covariates_intervals_and_draws(regression, storage):
    X, y = regression(60, 150)
    X[:, 5] = 4.0
    random = np.random.default_rng(3)
    options = {"weights": random.integers(0, 4, 60), "covariates": random.normal(size=(60, 2))}
    options["bounds"] = (1e-4, 500)
    exact, fit = sd.fit(X, y, **options), sd.fit(storage(X), y, form="cg", **options)
    assert fit.coef[5] == 0
    assert_allclose(fit.coef, exact.coef, atol=1e-5)
    assert_allclose(fit.fitted, exact.fitted, atol=1e-4)
    assert_allclose(fit.std_error[fit.selected], exact.std_error[exact.selected], rtol=1e-4)
    new = {"covariates": options["covariates"], "interval": "prediction"}
    assert_allclose(fit.predict(storage(X), **new), exact.predict(X, **new), atol=1e-4)
    assert_allclose(fit.sample(20, seed=0), exact.sample(20, seed=0), atol=1e-4)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_families(regression, family):
    X, y = regression(150, 200)
    y = (y - y.mean()) / y.std()
    y = y > 0 if family == "binomial" else np.random.default_rng(0).poisson(np.exp(y))
    exact, fit = (sd.fit(X, y, family=family, form=form) for form in ("direct", "cg"))
    assert fit.converged and exact.selected.any()
    assert_array_equal(fit.selected, exact.selected)
    assert_allclose(fit.coef, exact.coef, atol=0.03)


@pytest.mark.parametrize("solver", ["dca", "dca-euclidean", "em", "pgd"])
def test_reference_solvers(regression, solver):
    X, y = regression(80, 25)
    exact, fit = (sd.fit(X, y, solver=solver, tol=1e-4, form=form) for form in ("direct", "cg"))
    assert fit.converged and fit.estimated
    assert_allclose(fit.coef, exact.coef, atol=0.02)


@pytest.mark.parametrize(
    "structure",
    [
        sd.Groups(np.arange(120) // 4),
        sd.Overlap({start: range(start, start + 6) for start in range(0, 115, 3)}),
        sd.Monotone(np.arange(120)),
    ],
)
def test_structures(regression, structure):
    X, y = regression(80, 120)
    exact, fit = (sd.fit(X, y, structure, form=form) for form in ("direct", "cg"))
    assert fit.converged and fit.selected_groups == exact.selected_groups
    assert_allclose(fit.coef, exact.coef, atol=0.05)


def test_awkward_data(regression):
    X, _ = regression(50, 120)
    X[:, 100] = X[:, 3]
    noiseless = sd.fit(X, 2 * X[:, 3] - X[:, 11], form="cg")
    assert np.flatnonzero(noiseless.selected).tolist() in ([3, 11], [11, 100])
    assert not sd.fit(X, np.ones(50), form="cg").selected.any()
    assert not sd.fit(sparse.csr_array((50, 120)), X[:, 0], form="cg").coef.any()


def test_fits_repeat_and_survive_saving(regression, tmp_path):
    X, y = regression(50, 120)
    fit = sd.fit(sparse.csr_array(X), y, form="cg")
    assert fit.loss == sd.fit(sparse.csr_array(X), y, form="cg").loss
    fit.save(tmp_path / "fit.nc")
    loaded = sd.load(tmp_path / "fit.nc")
    assert loaded.estimated == fit.estimated and "Randomised estimates" in repr(loaded)
    assert_allclose(loaded.sample(3, seed=0), fit.sample(3, seed=0), atol=1e-8)
    loaded = pickle.loads(pickle.dumps(sd.fit(aslinearoperator(X), y)))
    assert_allclose(loaded.predict(X), fit.predict(X), atol=1e-5)
    with pytest.raises(sd.InputError, match=r"needs the training data\. X was a LinearOperator"):
        loaded.sample(3)


def test_it_is_chosen_when_a_factorisation_would_not_fit(regression, monkeypatch):
    X, y = regression(100, 200)
    X, y = sparse.csr_array(X), with_background(X, y)
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 390_000)
    monkeypatch.setattr("structdca.engine.covariance.iterative_background.reserve", lambda *_: None)
    assert sd.fit(X, y).estimated
    with pytest.raises(sd.TooLargeError, match='form="cg"'):
        sd.fit(X, y, form="direct")


def test_it_is_chosen_when_far_quicker():
    assert is_iterative(sparse.eye_array(10_000, format="csc"), "auto")
    assert not is_iterative(sparse.eye_array(1000, 100_000, format="csc"), "auto")
    with pytest.raises(sd.InputError, match="form= must be one of"):
        sd.fit(np.eye(3), np.arange(3), form="fast")


@pytest.mark.parametrize("shape", [(40, 90), (90, 40)])
def test_an_operator_can_be_written_out(regression, shape):
    X, y = regression(*shape)
    fit = sd.fit(LinearOperator(shape, lambda v: X @ v, lambda v: X.T @ v), y, form="direct")
    assert not fit.estimated
    assert_allclose(fit.coef, sd.fit(X, y).coef, atol=1e-9)


def test_a_large_operator_has_estimated_scales(regression, monkeypatch):
    monkeypatch.setattr(products, "_EXACT_NORMS", 10)
    X, y = regression(100, 200)
    fit = sd.fit(aslinearoperator(X + 50), y)
    assert "column scales" in fit.estimated
    assert np.flatnonzero(fit.selected).tolist() == [3, 11, 17]


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (LinearOperator((4, 4), np.cumsum), "without rmatvec"),
        (LinearOperator((4, 4), np.cumsum, np.cumsum), "not the transpose"),
        (aslinearoperator(np.diag([1, 2, np.nan, 4])), "missing or infinite"),
        (aslinearoperator(np.eye(4) * 1j), "real numbers"),
    ],
)
def test_bad_operators_are_refused(operator, message):
    with pytest.raises(sd.InputError, match=message):
        sd.fit(operator, np.arange(4))


def test_a_stalled_solve_is_an_error(regression, monkeypatch):
    monkeypatch.setattr(krylov, "_MAX_ITERATIONS", 2)
    for prior in ("sparse", "flat"):
        with pytest.raises(sd.InputError, match="did not converge in 2 steps"):
            sd.fit(*regression(40, 90), prior=prior, form="cg")
