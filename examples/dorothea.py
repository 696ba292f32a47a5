"""The paper's study of Dorothea: its plain DC recipe, the fast solver on the same loss, and the default fit.

Run: python examples/dorothea.py [--quick] [--dc-iterations N] [--output FOLDER]

STRUCTDCA_DATA must name the folder that holds bio/dorothea/. The data is from DuPont Pharmaceuticals Research
Laboratories and KDD Cup 2001, as prepared by Guyon, Gunn, Ben-Hur and Dror (2004), doi:10.24432/C5NK6X.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import structdca as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
from data import paper_dorothea
from harness import data_folder

# The paper centres the data and still counts n rows. An intercept costs one, so a0 gains ½ to match its loss.
PAPERS_LOSS = {"prior": "flat", "a0": 1.5}


def draw(fast, plain):
    layout = [["precisions", "coefficients"], ["loss", "coefficients"]]
    figure, panels = pyplot.subplot_mosaic(layout, figsize=(10, 6.5), layout="constrained")
    fast.plot("precisions", ax=panels["precisions"])
    fast.plot("coefficients", ax=panels["coefficients"], top=30)
    axes = panels["loss"]
    if plain is not None:
        axes.plot(plain.history, color="#c0392b", label="plain DC from the marginal start")
    axes.axhline(fast.loss, color="#0b5fa5", label=f"fast solver: {fast.loss:,.1f}")
    axes.set(xlabel="DC iteration", ylabel="loss", title="Loss")
    axes.legend(frameon=False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="leave out plain DC")
    parser.add_argument("--dc-iterations", type=int, default=200, help="the paper takes 5,000")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    X, y = paper_dorothea(data_folder())
    arguments.output.mkdir(parents=True, exist_ok=True)
    print(
        f"Dorothea: {X.shape[0]:,} compounds and {X.shape[1]:,} features, numbered without the empty ones\n"
    )

    runs = {"fast solver": PAPERS_LOSS, "default fit": {}}
    if not arguments.quick:
        recipe = {"solver": "dca", "init": "marginal", "explore_every": 100, "tol": 0}
        runs["plain DC"] = PAPERS_LOSS | recipe | {"max_iter": arguments.dc_iterations}
    fits = {}
    print(f"{'':<12} {'loss':>9} {'iterations':>11} {'d < b':>7} {'d < b/10':>9} {'CPU seconds':>12}")
    for name, options in runs.items():
        start = time.process_time()
        with warnings.catch_warnings():
            if name == "plain DC":  # Like the paper's, it runs for a set number of iterations.
                warnings.simplefilter("ignore", sd.ConvergenceWarning)
            fit = fits[name] = sd.fit(X, y, **options)
        clear = np.sum(fit.precision < fit.bounds[1] / 10)
        print(
            f"{name:<12} {fit.loss:>9.2f} {fit.n_iter:>11} {fit.selected.sum():>7} {clear:>9} "
            f"{time.process_time() - start:>12.1f}",
            flush=True,
        )

    print(f"\n{fits['default fit'].summary()}\n")
    draw(fits["fast solver"], fits.get("plain DC")).savefig(arguments.output / "dorothea.png", dpi=100)
    fits["default fit"].plot().savefig(arguments.output / "dorothea-default.png", dpi=100)
    print(f"Wrote dorothea.png and dorothea-default.png to {arguments.output}")


if __name__ == "__main__":
    main()
