import io
from pathlib import Path

import numpy as np
import pandas as pd

import structdca as sd


def table(source):
    return pd.read_csv(source, dtype={"sample": str}).set_index("sample")


def test_columns_are_matched_by_name_and_intervals_agree(command, study):
    command("fit data.csv -r y -o out --plots none")
    new = study.X.iloc[:5] + 1
    new[new.columns[::-1]].assign(note="spare").to_csv("new.csv")
    new.T.to_csv("turned.csv")
    fit = sd.fit(study.X, study.y)

    found = table(io.StringIO(command("predict out new.csv").out))
    assert list(found.index) == list(new.index)
    np.testing.assert_allclose(found, fit.predict(new, interval="prediction"), rtol=1e-6)
    command("predict out/fit.nc new.csv --interval confidence --level 0.5 -o p.csv")
    np.testing.assert_allclose(table("p.csv"), fit.predict(new, interval="confidence", level=0.5), rtol=1e-6)
    found = table(io.StringIO(command("predict out turned.csv --interval none").out))
    np.testing.assert_allclose(found["mean"], fit.predict(new), rtol=1e-6)


def test_covariates_levels_and_offset_are_remembered(command, study):
    about = pd.DataFrame({"y": study.y, "site": list("abc") * 20, "o": study.rng.random(60)})
    about.to_csv("about.csv")
    command("fit X.csv about.csv --covariates site --offset o -o out --plots none")
    study.X.iloc[2::3].to_csv("new.csv")
    command("predict out new.csv about.csv -o p.csv")
    np.testing.assert_allclose(table("p.csv")["mean"], table("out/fitted.csv")["fitted"].iloc[2::3], 1e-6)

    assert "'site'" in command("predict out new.csv", 2).err
    about.assign(site="d").to_csv("about.csv")
    assert "knows only 'a', 'b', 'c'" in command("predict out new.csv about.csv", 2).err


def test_classes_are_named(command, study):
    labels = np.where(study.y > 0, "yes", "no")
    study.X.assign(y=labels).to_csv("data.csv")
    command("fit data.csv -r y -o out --plots none")
    command("predict out X.csv -o p.csv")
    assert (table("p.csv")["class"] == labels).mean() > 0.85


def test_fits_saved_from_python(command, study):
    X, covariates = study.X.iloc[:, 1:], study.X[["g0"]]
    fit = sd.fit(X, study.y, covariates=covariates)
    fit.save("named.nc")
    command("predict named.nc data.csv -o p.csv")
    np.testing.assert_allclose(table("p.csv")["mean"], fit.predict(X, covariates=covariates))

    fit = sd.fit(study.X.to_numpy(), study.y.to_numpy())
    fit.save("plain.nc")
    assert "by position" in command("predict plain.nc X.csv -o p.csv").err
    np.testing.assert_allclose(table("p.csv")["mean"], fit.predict(study.X.to_numpy()))
    assert "has 13 features, but the fit has 12" in command("predict plain.nc data.csv", 2).err


def test_mistakes(command, study):
    command("fit data.csv -r y -o out --plots none")
    study.X.drop(columns="g4").to_csv("new.csv")
    Path("p.csv").write_text("earlier")
    assert "new.csv lacks 'g4'" in command("predict out new.csv -o p.csv", 2).err
    assert Path("p.csv").read_text() == "earlier"
    assert "overwrite the input" in command("predict out X.csv -o X.csv", 2).err
    assert "X.csv" in command("predict X.csv out", 2).err
