"""The R package against glmnet and susieR in one R process, and the cost of passing a matrix to Python.

Run: python benchmarks/r_bridge.py [fit] [transfer]

It needs R with reticulate, generics, glmnet and susieR.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from data import simulate
from harness import report, run_cases

HERE = Path(__file__).resolve().parent


def timings(case: str) -> dict[str, float]:
    X, y, _ = simulate(0)
    with tempfile.TemporaryDirectory() as folder:
        X.tofile(Path(folder, "x"))
        y.tofile(Path(folder, "y"))
        install = ["R", "CMD", "INSTALL", "--no-docs", "-l", folder, str(HERE.parent / "r_bridge")]
        subprocess.run(install, check=True, capture_output=True)
        libraries = os.pathsep.join(filter(None, [folder, os.environ.get("R_LIBS")]))
        environment = os.environ | {"R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable}
        output = subprocess.check_output(
            ["Rscript", HERE / "r_bridge.R", case, folder], env=environment, text=True
        )
    return {name: float(value) for name, value in map(str.split, output.splitlines())}


def fit() -> None:
    seconds = timings("fit")
    for peer, name, target in (("glmnet", "cv.glmnet", 3), ("susie", "susie", 5)):
        detail = f"{seconds['structdca']:.3f} s against {seconds[peer]:.3f} s"
        ratio = seconds[peer] / seconds["structdca"]
        report(f"200 x 5,000 from R: times faster than {name}", ratio, at_least=target, detail=detail)


def transfer() -> None:
    seconds = timings("transfer")
    detail = f"{seconds['passing']:.3f} s against {seconds['serialize']:.3f} s"
    ratio = seconds["passing"] / seconds["serialize"]
    report("passing 1,000 x 10,000: cost over serialize(x, NULL)", ratio, at_most=3, detail=detail)


if __name__ == "__main__":
    run_cases(fit, transfer)
