"""The paper's solvers, warm starts and priors."""

import numpy as np
import pandas as pd
import pytest
from core import literal
from core.literal import PAPER, A, B, simulate
from numpy.testing import assert_allclose
from scipy import stats

import structdca as sd

pytestmark = pytest.mark.filterwarnings("ignore::structdca.ConvergenceWarning")
SOLVERS = ["dca", "dca-euclidean", "em", "pgd"]


@pytest.mark.parametrize("shape", [(20, 35), (35, 20)])
@pytest.mark.parametrize("solver", ["dca", "dca-euclidean"])
def test_dc_follows_the_paper_to_its_stopping_rule(solver, shape):
    X, y = simulate(*shape)
    d = np.ones(shape[1])
    losses = [literal.loss(X, y, d)]
    while len(losses) < 3 or (np.abs(np.diff(losses[-3:]) / losses[-3:-1]) >= 1e-5).any():
        d = literal.dc_step(X, y, d)
        losses.append(literal.loss(X, y, d))
    fit = sd.fit(X, y, solver=solver, **PAPER)
    assert fit.converged
    assert_allclose(fit.history, losses, 1e-9)
    assert_allclose(fit.precision, d, 1e-6)
    assert_allclose(fit.residual, literal.residual(X, y, d), 1e-5)


def test_residual_at_both_bounds():
    X, y = simulate(30, 20)
    fit = sd.fit(X, y, solver="dca", bounds=(0.5, 20), max_iter=3, **PAPER)
    assert (fit.precision.min(), fit.precision.max()) == (0.5, 20)
    assert_allclose(fit.residual, literal.residual(X, y, fit.precision, (0.5, 20)))


def test_em_is_tippings():
    X, y = simulate(30, 20)
    d, shape = np.ones(20), 1 + 30 / 2
    noise = (1 + literal.rss(X, y, d) / 2) / shape
    for _ in range(10):
        mean, covariance = literal.mean(X, y, d), noise * literal.covariance(X, d)
        squares = np.sum((y - X @ mean) ** 2) + np.trace(X @ covariance @ X.T)
        noise = (1 + squares / 2) / shape
        d = np.clip(noise / (mean**2 + np.diag(covariance)), A, B)
    assert_allclose(sd.fit(X, y, solver="em", max_iter=10, **PAPER).precision, d, 1e-7)


def test_pgd_steps_along_log_precisions():
    X, y = simulate(30, 20)
    d = np.ones(20)
    for _ in range(10):
        step = d * literal.gradient(X, y, d)
        while literal.loss(X, y, np.clip(d / np.exp(step), A, B)) > literal.loss(X, y, d):
            step /= 2
        d = np.clip(d / np.exp(step), A, B)
    assert_allclose(sd.fit(X, y, solver="pgd", max_iter=10, **PAPER).precision, d, 1e-7)


@pytest.mark.parametrize("known", [None, 0.25])
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_reaches_the_default_solvers_optimum(solver, known):
    X, y = simulate(60, 8)
    options = {"prior": "flat", "bounds": (1e-3, 100), "noise_variance": known}
    fit, fast = sd.fit(X, y, solver=solver, tol=1e-11, **options), sd.fit(X, y, **options)
    # EM's update of σ² ignores the box, so it stops a little short when a bound is active.
    slack = 100 if solver == "em" and known is None else 1
    assert_allclose(fit.loss, fast.loss, atol=1e-5 * slack)
    assert_allclose(fit.coef, fast.coef, atol=1e-4 * slack)


def test_the_papers_projection_is_not_the_dc_step():
    X, y = simulate(30, 24)
    groups = sd.Groups(np.arange(24) // 4)
    moments = -2 * literal.gradient_h(X, y, np.ones(24)).reshape(6, 4)
    one = {
        name: sd.fit(X, y, groups, solver=name, max_iter=1, **PAPER).precision[::4] for name in SOLVERS[:2]
    }
    assert_allclose(one["dca"], 1 / moments.mean(axis=1))
    assert_allclose(one["dca-euclidean"], (1 / moments).mean(axis=1))
    exact, euclidean = (sd.fit(X, y, groups, solver=name, **PAPER) for name in SOLVERS[:2])
    assert np.diff(exact.history).max() <= 1e-10 < np.diff(euclidean.history).max()
    assert exact.loss < euclidean.loss - 1


def test_boundary_exploration():
    X, y = simulate(30, 60)
    options = PAPER | {"solver": "dca", "bounds": (A, 300), "max_iter": 12}
    plain, explored = sd.fit(X, y, **options), sd.fit(X, y, explore_every=12, **options)
    d = plain.precision.copy()
    near = np.flatnonzero((d >= 30) & (d < 300))
    assert len(near) > 20
    d[near[np.argsort(-d[near])[:20]]] = 300
    assert_allclose(explored.precision, d)
    assert explored.loss < plain.loss


def test_exploration_that_would_raise_the_loss_is_rejected():
    X, y = simulate(30, 6)
    options = PAPER | {"solver": "dca", "bounds": (0.5, 4), "max_iter": 3}
    assert_allclose(sd.fit(X, y, explore_every=1, **options).history, sd.fit(X, y, **options).history)


def test_the_marginal_start():
    X, y = simulate()
    X, y = stats.zscore(X), stats.zscore(y)
    start = np.clip((X.T @ y / len(y)) ** -2, A, B)
    fit = sd.fit(X, y, solver="dca", init="marginal", max_iter=1, **PAPER)
    assert_allclose(fit.history[0], literal.loss(X, y, start))
    assert_allclose(fit.precision, literal.dc_step(X, y, start), 1e-7)
    assert sd.fit(X, y, init="marginal").selected.nonzero()[0].tolist() == [1, 3, 5]


@pytest.mark.parametrize("options", [{}, {"prior": "flat"}, {"solver": "dca"}])
def test_a_fit_restarts_where_it_ended(options):
    X, y = simulate()
    X = pd.DataFrame(X).add_prefix("g")
    first = sd.fit(X, y, **options)
    again = sd.fit(X.iloc[:, ::-1], y, init=first, **options)
    assert_allclose(again.history[0], first.loss, 1e-7)
    assert again.n_iter <= 2
    assert_allclose(again.coef[X.columns], first.coef, atol=1e-2)


@pytest.mark.parametrize("solver", [*SOLVERS, "auto"])
def test_stopping_early_warns_and_says_what_to_change(solver):
    X, y = simulate(60, 900)
    with pytest.warns(sd.ConvergenceWarning, match="Raise max_iter=") as caught:
        fit = sd.fit(X, y, solver=solver, max_iter=1, **PAPER)
    assert caught[0].filename == __file__
    assert not fit.converged and fit.remaining_gain > 0 and "NOT CONVERGED" in repr(fit)


def test_a_loss_of_zero_still_stops():
    fit = sd.fit(np.ones((5, 2)), np.ones(5), solver="dca")
    assert fit.converged and fit.n_iter == 2 and abs(fit.loss) < 1e-12


class Mixed(sd.DCPrior):
    """A user's prior with both a convex and a concave part."""

    def penalty(self, precisions):
        return 1e-4 * precisions**2 + 0.2 * np.log1p(precisions)

    def convex_slope(self, precisions):
        return 2e-4 * precisions

    def concave_slope(self, precisions):
        return 0.2 / (1 + precisions)


@pytest.mark.parametrize("prior", [sd.GammaPrior(2, 0.1), sd.GammaPrior(0.8, 0.01), Mixed()], ids=repr)
def test_a_dc_prior_descends_to_a_stationary_point(prior):
    X, y = simulate(30, 10)
    fit = sd.fit(X, y, tol=1e-13, **PAPER | {"prior": prior})
    d = fit.precision
    assert np.diff(fit.history).max() < 1e-9
    assert_allclose(fit.loss, literal.loss(X, y, d) + prior.penalty(d).sum())
    slope = (prior.penalty(d * (1 + 1e-6)) - prior.penalty(d * (1 - 1e-6))) / 2e-6
    assert_allclose(d * literal.gradient(X, y, d) + slope, 0, atol=1e-4)


def test_the_built_in_priors_are_the_densities_that_they_name():
    d = np.geomspace(0.01, 100, 9)
    gamma = sd.GammaPrior(2.5, 0.3).penalty(d) + stats.gamma(2.5, scale=1 / 0.3).logpdf(d)
    horseshoe = (
        sd.HorseshoePrior(0.7).penalty(d) + stats.halfcauchy(scale=0.7).logpdf(d**-0.5) - 1.5 * np.log(d)
    )
    assert np.ptp(gamma) < 1e-12 and np.ptp(horseshoe) < 1e-12


def test_a_flat_gamma_prior_is_plain_dc():
    X, y = simulate(20, 30)
    assert_allclose(sd.fit(X, y, prior=sd.GammaPrior()).history, sd.fit(X, y, solver="dca").history, 1e-9)


def test_the_horseshoes_mode_shrinks_nothing():
    X, y = simulate(30, 20)
    prior = sd.HorseshoePrior()
    fit = sd.fit(X, y, **PAPER | {"prior": prior})
    assert fit.selected.all()
    assert_allclose(fit.coef, np.linalg.lstsq(X, y)[0], atol=0.01)
    for d in 10 ** np.random.default_rng(0).uniform(-4, 4, (10, 20)):
        assert (literal.gradient(X, y, d) + prior.concave_slope(d) > 0).all()


@pytest.mark.parametrize(
    "slope", [lambda d: d * np.nan, lambda d: np.ones(3), lambda d: -d], ids=["nan", "shape", "wrong sign"]
)
def test_a_faulty_prior_is_named(slope):
    faulty = type("Faulty", (Mixed,), {"concave_slope": staticmethod(slope)})()
    with pytest.raises(sd.InputError, match="Faulty"):
        sd.fit(*simulate(30, 10), prior=faulty)


def test_a_prior_with_its_parts_swapped_is_refused():
    swapped = {"convex_slope": Mixed.concave_slope, "concave_slope": Mixed.convex_slope}
    with pytest.raises(sd.InputError, match="convex_slope that never falls"):
        sd.fit(*simulate(30, 10), prior=type("Swapped", (Mixed,), swapped)())


def test_progress_is_reported_at_each_iteration(capsys):
    seen = []
    fit = sd.fit(*simulate(), solver="dca", max_iter=4, progress=lambda *step: seen.append(step))
    assert seen == list(enumerate(fit.history))[1:]
    assert not capsys.readouterr().err
    sd.fit(*simulate(), progress=True)
    assert "Fitting: iteration" in capsys.readouterr().err
