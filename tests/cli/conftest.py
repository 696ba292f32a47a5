from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from structdca.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = main(line.split())
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def study(tmp_path):
    """Twelve genes, of which g1 and g4 matter, saved as X.csv and y.csv, and together as data.csv."""
    rng = np.random.default_rng(0)
    samples = pd.Index([f"{number:03d}" for number in range(60)], name="sample")
    X = pd.DataFrame(rng.normal(size=(60, 12)), samples, [f"g{j}" for j in range(12)])
    y = (2 * X["g1"] - 1.5 * X["g4"] + 0.5 * rng.normal(size=60)).rename("y")
    X.to_csv(tmp_path / "X.csv")
    y.iloc[::-1].to_csv(tmp_path / "y.csv")
    X.assign(y=y).to_csv(tmp_path / "data.csv")
    return SimpleNamespace(X=X, y=y, rng=rng)
