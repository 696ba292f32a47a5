"""Labels, weights, offsets, covariates and sparse X, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import structdca as sd
from structdca.errors import InputError, StructDCAWarning

pytestmark = pytest.mark.filterwarnings("error")
both_priors = pytest.mark.parametrize("prior", ["sparse", "flat"])
both_shapes = pytest.mark.parametrize("shape", [(120, 12), (60, 90)])
binomial_only = pytest.mark.parametrize("family", ["binomial"])


def assert_same(first, second):
    assert_array_equal(first.selected, second.selected)
    assert_allclose(first.coef, second.coef, atol=1e-4)
    assert first.loss == pytest.approx(second.loss, abs=1e-3)


@binomial_only
@pytest.mark.parametrize(
    ("classes", "kind"),
    [
        (["case", "control"], np.array),
        (["no", "yes"], lambda labels: pd.Series(labels, dtype="string")),
        (["no", "yes"], list),
        ([False, True], np.array),
        ([False, True], lambda labels: pd.Series(labels, dtype="boolean")),
        ([-1, 1], np.array),
        ([1.0, 2.0], np.array),
        (["well", "ill"], lambda labels: pd.Categorical(labels, ["well", "unused", "ill"])),
        (["well", "ill"], lambda labels: pd.Series(pd.Categorical(labels, ["well", "ill"]))),
    ],
)
def test_labels(family, planted, classes, kind):
    X, y = planted(80, 6)
    fit = sd.fit(X, kind([classes[int(value)] for value in y]), family=family)
    assert list(fit.classes) == classes
    assert_array_equal(fit.coef, sd.fit(X, y, family=family).coef)


@pytest.mark.parametrize(
    ("name", "y", "options", "message"),
    [
        ("poisson", [1, 2, -1, 0], {}, "y is -1 in the row .*negative or fractional"),
        ("poisson", [1, 2.5, 1, 0], {}, "y is 2.5 in the row .*negative or fractional"),
        ("poisson", [0, 0, 0, 0], {}, "0 in every row"),
        ("poisson", [1, np.nan, 1, 0], {}, "NaN"),
        ("poisson", [1, 2, 1, 0], {"offset": [10, 200, 35, 900]}, "log of the exposure"),
        ("poisson", [1, 2, 1, 0], {"offset": 900, "intercept": False}, "log of the exposure"),
        ("poisson", [1, 2, 1, 0], {"noise_variance": 1}, "no noise variance"),
        ("binomial", ["a", "a", "a", "a"], {}, "only one class"),
        ("binomial", ["a", "a", "a", "b"], {"weights": [1, 1, 1, 0]}, "only one class"),
        ("binomial", ["a", "b", "c", "a"], {}, "3 distinct values"),
        ("binomial", [0.2, 0.7, 0.2, 0.7], {}, "not fractions"),
        ("binomial", ["a", None, "b", "a"], {}, "missing value"),
    ],
)
def test_refusals(name, y, options, message):
    with pytest.raises(InputError, match=message):
        sd.fit(np.arange(8.0).reshape(4, 2) ** 2, y, family=name, **options)


@both_priors
@both_shapes
def test_frequencies_are_copies_and_zeros_are_absent(family, planted, prior, shape):
    X, y = planted(*shape)
    copies = np.random.default_rng(0).choice([0, 1, 1, 1, 2], len(y))
    X[copies == 0] *= 100
    weighted = sd.fit(X, y, family=family, prior=prior, weights=copies, frequency_weights=True)
    assert_same(weighted, sd.fit(X.repeat(copies, axis=0), y.repeat(copies), family=family, prior=prior))


@both_priors
@both_shapes
def test_sparse_is_dense(family, planted, prior, shape):
    X, y = planted(*shape)
    X[:, 3:] *= X[:, 3:] > 0.8
    options = {"family": family, "prior": prior, "covariates": np.cos(np.arange(len(y)))[:, None]}
    assert_same(sd.fit(sparse.csr_array(X), y, **options), sd.fit(X, y, **options))


@both_priors
def test_an_offset_moves_only_what_can_take_it_up(family, planted, prior):
    X, y = planted(100, 20)
    age = np.linspace(-1, 1, 100)[:, None]
    plain = sd.fit(X, y, family=family, prior=prior, covariates=age)
    moved = sd.fit(X, y, family=family, prior=prior, covariates=age, offset=30 + 2 * age[:, 0])
    assert_same(plain, moved)
    assert moved.intercept == pytest.approx(plain.intercept - 30, abs=1e-4)
    assert_allclose(moved.covariate_coef, plain.covariate_coef - 2, atol=1e-4)
    assert_allclose(moved.predict(X, covariates=age, offset=30 + 2 * age[:, 0]), plain.fitted, rtol=1e-3)


def test_a_covariate_is_not_selected_again(family, planted):
    X, y = planted(200, 30)
    fit = sd.fit(X, y, family=family, covariates=X[:, :1])
    assert np.flatnonzero(fit.selected).tolist() == [1, 2]


def test_no_intercept(family, planted):
    X, y = planted(300, 20, offset=-0.5 * (family == "poisson"))
    fit = sd.fit(X, y, family=family, intercept=False)
    assert fit.intercept == 0 and np.flatnonzero(fit.selected).tolist() == [0, 1, 2]


def test_a_covariate_that_separates_is_reported(family, planted):
    X, y = planted(200, 10)
    batch = np.arange(200) < 20
    with pytest.warns(StructDCAWarning, match="covariates alone fit some rows perfectly"):
        fit = sd.fit(X, y * ~batch, family=family, covariates=batch[:, None])
    assert_allclose(fit.coef, sd.fit(X[~batch], y[~batch], family=family).coef, atol=0.01)


def test_a_saved_fit_predicts_the_same_intervals(family, planted, tmp_path):
    X, y = planted(80, 100)
    fit = sd.fit(X, y, family=family)
    fit.save(tmp_path / "fit.npz")
    table = sd.load(tmp_path / "fit.npz").predict(X, interval="confidence")
    assert_allclose(table, fit.predict(X, interval="confidence"))
    assert_allclose(table["mean"], fit.fitted)
    assert ((table["lower"] > 0) & (table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()
