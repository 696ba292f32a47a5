"""Families, designs, saved fits, awkward inputs and real data, under structures."""

import numpy as np
import pandas as pd
import pytest
from groups.dense_model import BUILT_IN, EVERY, SETS, FirstIsLeast, problem
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit

import structdca as sd
from structdca.cli import main

GENES = [f"G{j}" for j in range(24)]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("name", EVERY)
def test_each_family_ends_at_the_mode_under_its_precisions(name, family):
    (X, predictor), random = problem(n=150, noise=0), np.random.default_rng(1)
    y = (
        random.binomial(1, expit(predictor))
        if family == "binomial"
        else random.poisson(np.exp(predictor / 3))
    )
    fit = sd.fit(X, y, EVERY[name], family=family, standardize=False)
    assert fit.converged and fit.selected[:4].any()
    mode = fit.estimate.solution.statistics.mean
    link = X @ mode + fit.estimate.scaling.fixed_coefficients(mode)[0]
    expected = expit(link) if family == "binomial" else np.exp(link)
    assert_allclose(X.T @ (y - expected), fit.precision * mode, atol=5e-3)
    if name != "union":
        assert_allclose(EVERY[name].project(fit.precision), fit.precision, rtol=1e-8)
    if fit.structure.sets is not None:
        table = fit.group_summary()
        assert np.isfinite(table.evidence).all() and set(table.index[table.selected]) == set(
            fit.selected_groups
        )


@pytest.mark.parametrize("name", EVERY)
def test_saved_fits_keep_their_structure(name, tmp_path):
    X, y = problem(n=20)
    fit = sd.fit(X, y, EVERY[name])
    fit.save(tmp_path / "fit.nc")
    loaded = sd.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and loaded.selected_groups == fit.selected_groups
    if fit.structure.sets is not None:
        pd.testing.assert_frame_equal(pd.DataFrame(loaded.group_summary()), pd.DataFrame(fit.group_summary()))
    if name in BUILT_IN:
        assert_array_equal(loaded.structure.constraint.project(X[0]), EVERY[name].project(X[0]))
    assert sd.fit(X, y, EVERY[name], init=loaded).n_iter == 0


@pytest.mark.parametrize("kind", ["sparse", "dask", "cg"])
@pytest.mark.parametrize("name", ["groups", "union", "deeper-stronger"])
def test_other_designs_give_the_dense_answer(name, kind):
    X, y = problem(n=22, signal=(0, 6, 12, 18) if name == "groups" else range(4), noise=0.3)
    expected = sd.fit(X, y, EVERY[name])
    if kind == "cg":
        found = sd.fit(X, y, EVERY[name], form="cg")
    elif kind == "dask":
        found = sd.fit(pytest.importorskip("dask.array").from_array(X, (22, 12)), y, EVERY[name])
    else:
        found = sd.fit(sparse.csr_array(X), y, EVERY[name])
    slack = 0.02 if kind == "cg" else 1e-5
    assert found.converged and found.selected_groups == expected.selected_groups != []
    assert_allclose(found.coef, expected.coef, atol=slack)
    assert_allclose(found.group_summary().evidence, expected.group_summary().evidence, atol=10 * slack)


def test_a_users_constraint_on_a_grid_equals_the_built_in_one():
    values = np.random.default_rng(0).normal(size=30) * np.linspace(4, 1, 30)
    own = sd.fit_grid(values, FirstIsLeast(), noise_variance=1.0)
    built_in = sd.fit_grid(values, sd.PartialOrder([(0, j) for j in range(1, 30)]), noise_variance=1.0)
    assert own.converged and own.loss == pytest.approx(built_in.loss, abs=1e-4)


def test_labels_of_any_kind_give_one_answer():
    X, y = problem(signal=(0, 3, 6, 9))
    codes = np.append(np.arange(23) % 3, 3)
    words = np.array(["z", "y", "x", "alone"])[codes]
    expected = sd.fit(X, y, sd.Groups(codes))
    for labels in (words, pd.Categorical(words), dict(zip(GENES[::-1], words[::-1], strict=True))):
        fit = sd.fit(pd.DataFrame(X, columns=GENES), y, sd.Groups(labels))
        assert set(fit.selected_groups) == set(words[expected.selected])
        assert "z" in fit.selected_groups
        assert_allclose(fit.coef, expected.coef, atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*letter case")
@pytest.mark.parametrize("rule", ["union", "deeper-stronger", "deeper-weaker"])
def test_members_of_any_kind_give_one_answer(rule, tmp_path):
    X, y = problem()
    expected = sd.fit(X, y, sd.Overlap(SETS, rule=rule))
    lines = ["\t".join([name, "", *(f"G{j},1.0" for j in members), "", ""]) for name, members in SETS.items()]
    (tmp_path / "sets.txt").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    cases = [
        (GENES, {name: [f"G{j}" for j in members * 2] + ["ABSENT"] for name, members in SETS.items()}),
        (GENES, {name: [f"g{j}" for j in members] for name, members in SETS.items()} | {"lost": ["NONE"]}),
        ([str(7000 + j) for j in range(24)], {name: np.add(members, 7000) for name, members in SETS.items()}),
        (GENES, sd.read_gmt(tmp_path / "sets.txt")),
    ]
    for columns, sets in cases:
        fit = sd.fit(pd.DataFrame(X, columns=columns), y, sd.Overlap(sets, rule=rule))
        assert fit.selected_groups == expected.selected_groups
        assert_allclose(fit.coef, expected.coef, atol=1e-9)


def test_two_sets_with_one_name_are_both_ranked():
    X, y = problem()
    with pytest.warns(UserWarning, match="twin"):
        fit = sd.fit(X, y, sd.Overlap([("twin", [8, 9]), ("twin", [0, 1, 2, 3])]))
    assert fit.group_summary().index.tolist() == ["twin (2)", "twin"]


@pytest.mark.parametrize(
    ("columns", "build", "message"),
    [
        (GENES, lambda: sd.Overlap({"a": ["TP53"]}), "TP53.*G0"),
        (GENES, lambda: sd.PartialOrder([("G0", "G1"), ("G1", "G0")]), "cycle"),
        (GENES, lambda: sd.Monotone([np.nan, *range(23)]), "NaN"),
        (GENES, lambda: sd.Groups([1, 2]), "24"),
        (["G5", *GENES[1:]], lambda: sd.Overlap({"a": ["G1"]}), "G5"),
    ],
)
def test_bad_structures_are_refused_by_name(columns, build, message):
    X, y = problem()
    with pytest.raises(sd.InputError, match=message):
        sd.fit(pd.DataFrame(X, columns=columns), y, build())


def test_the_command_finds_b_cell_signalling_in_leukemia(data_dir, capsys, monkeypatch, tmp_path):
    folder = data_dir.resolve() / "bio" / "leukemia"
    monkeypatch.chdir(tmp_path)
    files = [str(folder / name) for name in ("X.csv.gz", "y.csv", "reactome.gmt")]
    assert not main(["fit", *files[:2], "--gene-sets", files[2], "--family", "binomial"])
    assert "Selected 1 of 1,760 groups or sets: 'Antigen activates B Cell Receptor" in capsys.readouterr().out
