"""What a type checker sees of the package, installed from its wheel in an empty environment."""

import re
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

PROGRAM = """\
import structdca as sd, typing
X, y, stack = [[1.0, 2.0]], [1.0], typing.cast(typing.Any, None)
fit: sd.Fit = sd.fit(X, y, family="binomial")
sd.fitt(X, y)
sd.fit(X, y, famly="binomial")
sd.fit(X, y).sumary()
sd.fit_many(X, X, family="poisson", max_itr=5)
sd.fit_many(X, X).predict(X, scale="link", ofset=0)
sd.fit_slices(stack, family="poisson", noise_varience=1)
fit.inclusion(0, chains=2, drws=100)
sd.forecast("catalog.csv", cell_km=2, radius=50)
sd.forecast("catalog.csv", max_magnitude=5)
sd.backtest("catalog.csv", max_magnitude=5, centre=(0, 0))
fit.inclusion().probabilty
fit.selected_groups[0].uper()
sd.fit_many(X, X, tol="small")
"""


def test_mypy_rejects_misspelt_names(tmp_path, monkeypatch):
    pytest.importorskip("mypy")
    builder = pytest.importorskip("hatchling.builders.wheel").WheelBuilder(str(Path(__file__).parents[2]))
    (wheel,) = builder.build(directory=str(tmp_path), versions=["standard"])
    environment = venv.EnvBuilder(symlinks=sys.platform != "win32")
    environment.create(tmp_path / "env")
    python = environment.ensure_directories(tmp_path / "env").env_exe
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(next((tmp_path / "env").rglob("site-packages")))

    for name in ("PYTHONPATH", "MYPYPATH"):
        monkeypatch.delenv(name, raising=False)
    command = [sys.executable, "-m", "mypy", "--config-file=", "--python-executable", python, "-c", PROGRAM]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    errors = re.findall(r':(\d+): error: .*?(?:attribute|[aA]rgument) "(\w+)"', output)
    wrong = ["fitt", "famly", "sumary", "max_itr", "ofset", "noise_varience", "drws", "radius"]
    wrong += ["max_magnitude", "centre", "probabilty", "uper", "tol"]
    assert errors == [(str(line), name) for line, name in enumerate(wrong, 4)], output
    assert output.count(": error: ") == len(wrong), output
