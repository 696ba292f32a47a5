"""Run `structdca enrich`: read a study or a ranked list, test the sets, print and write the results."""

import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from structdca.cli.options import PLOT_FORMATS, named_files, refuse_negative_seed
from structdca.cli.output import Writers, check_outputs, drawing, warn_of_stale, write_all
from structdca.cli.work.dataset import has_names
from structdca.cli.work.ranked_lists import read_ranked_list
from structdca.cli.work.structures import load_sets
from structdca.cli.work.study import read_study
from structdca.cli.work.variables import is_file
from structdca.enrichment import enrich
from structdca.errors import InputError, warn
from structdca.io.tables import write_csv
from structdca.io.text import suffix_of

_TABLES = ["enrichment.csv", "gene_scores.csv", "summary.txt"]
_PLOTS = [f"{kind}.{suffix}" for kind in ("sets", "genes") for suffix in PLOT_FORMATS]
_NEED_SAMPLES = ("positive", "covariates", "labels", "pairs", "normalize", "drop_incomplete", "layer")
_NEVER_RANKED = (".gct", ".h5ad", ".h5", ".mtx", ".npz", ".npy", ".bed")


def run(arguments: Namespace) -> None:
    if not arguments.gene_sets:
        raise InputError("enrich needs the sets to test: add --gene-sets FILE.")
    refuse_negative_seed(arguments)
    folder = Path(arguments.output).expanduser()
    plots = [name for name in _PLOTS if name.endswith(arguments.plots)]
    check_outputs([folder / name for name in (*_TABLES, *plots)], [*filter(is_file, named_files(arguments))])

    data, genes = _ranking(arguments) if _is_ranked(arguments) else _samples(arguments)
    sets = load_sets(arguments, genes)
    limits = dict(zip(("min_size", "max_size"), arguments.set_size or (), strict=False))
    if limits:
        limits["min_size"] = max(limits["min_size"], 1)
    with warnings.catch_warnings():
        # Reading the study has said so, in the command's terms.
        warnings.filterwarnings("ignore", "X looks like raw counts")
        table = enrich(
            sets,
            **data,
            **limits,
            seed=arguments.seed,
            fdr=arguments.fdr,
            permutations=arguments.permutations,
        )

    shown = arguments.plot_set
    if shown is not None and shown not in table.index:
        warn(f"--plot-set: no set {shown!r} was tested, so the first in the table is drawn.")
        shown = None
    scores = table.gene_scores.sort_values(ascending=False, kind="stable").rename_axis("gene").to_frame()
    writers: Writers = {
        "enrichment.csv": partial(write_csv, table, index=True),
        "gene_scores.csv": partial(write_csv, scores, index=True),
        "summary.txt": lambda path: path.write_text(f"{table}\n", "utf-8"),
    }
    pictures = {"sets": drawing(table.plot_sets), "genes": drawing(table.plot_genes, shown)}
    writers |= {name: pictures[Path(name).stem] for name in plots}
    write_all(folder, writers)
    print(f"\n{table}\n\nWrote to {folder}: {', '.join(writers)}")
    warn_of_stale(folder, _PLOTS, plots)


def _is_ranked(arguments: Namespace) -> bool:
    if arguments.samples is None and arguments.response is None:
        is_folder = Path(arguments.data).expanduser().is_dir()
        return not is_folder and suffix_of(arguments.data) not in _NEVER_RANKED
    if arguments.score or suffix_of(arguments.data) == ".rnk":
        raise InputError("A ranked list has no samples: leave out SAMPLES and --response.")
    return False


def _ranking(arguments: Namespace) -> tuple[dict[str, Any], pd.Index]:
    for option in _NEED_SAMPLES:
        if getattr(arguments, option):
            raise InputError(
                f"--{option.replace('_', '-')} is for a study of samples, which needs SAMPLES or --response. "
                "Without them, DATA is read as a ranked list."
            )
    scores = read_ranked_list(arguments)
    return {"scores": scores}, scores.index


def _samples(arguments: Namespace) -> tuple[dict[str, Any], pd.Index]:
    study = read_study(arguments, labelled={"--pairs": arguments.pairs})
    data = {
        "X": study.X,
        "y": study.labelled_y,
        "covariates": None if study.covariates is None else study.covariates.to_numpy(),
        "pairs": study.labels.get("--pairs"),
        "feature_names": study.features if has_names(study.features) else None,
    }
    return data, study.features
