import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import structdca as sd
from structdca.engine.designs.backend import HOST
from structdca.engine.designs.dense import DenseDesign
from structdca.errors import InputError


def test_the_products_are_in_float32(simulate):
    X = simulate()[0][:, :-1]
    design, exact = DenseDesign(X, HOST.in_float32()), X @ X.T
    for found, expected in [
        (design.gram(), exact),
        (design.quadratic_diagonal(exact), np.diag(X.T @ exact @ X)),
        (design.scanner(exact).columns(np.arange(5)), exact @ X[:, :5]),
    ]:
        assert found.dtype == np.float64
        assert 1e-9 < np.abs(found - expected).max() / np.abs(expected).max() < 1e-5


@pytest.mark.parametrize("backend", ["numpy", "cupy"])
@pytest.mark.parametrize("shape", [(50, 90), (120, 15)])
@pytest.mark.parametrize("case", ["sparse", "flat", "groups", "order", "binomial", "poisson", "dca"])
def test_the_answer_is_that_of_float64(cupy, simulate, backend, shape, case, recwarn):
    options = {
        "flat": {"prior": "flat"},
        "groups": {"structure": sd.Groups(np.arange(shape[1]) // 3)},
        "order": {"structure": sd.Monotone(np.arange(shape[1]))},
        "binomial": {"family": "binomial"},
        "poisson": {"family": "poisson"},
        "dca": {"solver": "dca", "tol": 1e-4},
    }.get(case, {})
    X, y = simulate(shape, family=options.get("family", "gaussian"))
    found, expected = sd.fit(X, y, products="float32", backend=backend, **options), sd.fit(X, y, **options)
    assert found.converged
    assert not recwarn.list
    assert not found.estimate.problem.design.backend.is_float32
    assert_allclose(found.loss, expected.loss, rtol=1e-3 if case == "dca" else 1e-5)
    assert_allclose(found.coef, expected.coef, atol=1e-2)
    if case != "dca":
        assert_array_equal(found.selected, expected.selected)


def test_the_final_figures_have_float64_digits(simulate):
    X, y = simulate()
    X, steps = X[:, :-1], []
    plain = {"prior": "flat", "standardize": False, "intercept": False}
    fit = sd.fit(X, y, products="float32", progress=lambda step, _: steps.append(step), **plain)
    assert_allclose(fit.coef, np.linalg.solve(X.T @ X + np.diag(fit.precision), X.T @ y), atol=1e-9)
    assert steps == sorted(steps)
    assert steps[-1] == fit.n_iter


def test_a_breakdown_in_float32_is_redone_with_a_warning(simulate):
    X, y = simulate()
    with pytest.warns(sd.StructDCAWarning, match="done again in float64"):
        found = sd.fit(X * 1e25, y, standardize=False, products="float32")
    assert_array_equal(found.coef, sd.fit(X * 1e25, y, standardize=False).coef)


def test_a_failed_check_warns(simulate):
    with pytest.warns(sd.ConvergenceWarning, match="after 5 iterations"):
        sd.fit(*simulate(), solver="dca", max_iter=5, products="float32")


def test_many_responses(simulate):
    X, y = simulate()
    fits = sd.fit_many(X, np.column_stack([y, -y]), products="float32")
    assert_allclose(fits[1].coef, sd.fit(X, -y, products="float32").coef)


@pytest.mark.parametrize(
    ("storage", "options", "message"),
    [
        ("sparse", {"products": "float32"}, "dense X"),
        ("dense", {"products": "float32", "form": "cg"}, "more digits"),
        ("dense", {"products": "half"}, "products= must be one of"),
        ("dense", {"backend": "torch"}, "backend= must be one of"),
    ],
)
def test_what_is_not_offered_is_refused(simulate, storage, options, message):
    with pytest.raises(InputError, match=message):
        sd.fit(*simulate(storage=storage), **options)


@pytest.mark.parametrize("estimator", [sd.DCARegressor, sd.DCAClassifier])
def test_the_estimators_pass_it_on(device, simulate, estimator):
    X, y = simulate()
    estimator(backend="cupy", products="float32").fit(X, y > 0)
    # Only a float32 product is checked for overflow.
    assert "isfinite" in device.calls
