"""Run `structdca fit`: read the files, fit, print the summary and write the results."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import structdca as sd
from structdca.cli.options import PLOT_FORMATS, named_files, refuse_negative_seed
from structdca.cli.output import Writers, check_outputs, drawing, warn_of_stale, write_all
from structdca.cli.work.column_coding import FIT_FILE, ColumnCoding, fit_path
from structdca.cli.work.responses import class_table
from structdca.cli.work.structures import load_structure
from structdca.cli.work.study import Study, read_study
from structdca.cli.work.variables import is_file
from structdca.errors import InputError, listing
from structdca.inputs.datasets import Dataset
from structdca.io.tables import write_csv

_PASSED_ON = (
    "prior solver backend noise_variance a0 b0 standardize intercept tol max_iter progress "
    "frequency_weights form products"
)
_NEEDS = {
    "rule": "gene_sets",
    "depth": "gene_sets",
    "set_size": "gene_sets",
    "decreasing": "order",
    "time": "event",
    "strata": "event",
}
_TABLES = ["features.csv", "fitted.csv", "group_summary.csv", "inclusion.csv"]
_PLOTS = ["coefficients", "residuals", "precisions", "loss", "groups", "survival"]


def run(arguments: Namespace) -> None:
    for option, needed in _NEEDS.items():
        if getattr(arguments, option) and not getattr(arguments, needed):
            raise InputError(f"--{option} needs --{needed}.".replace("_", "-"))
    refuse_negative_seed(arguments)
    folder = Path(arguments.output).expanduser()
    inputs = filter(is_file, named_files(arguments))
    earlier = None if arguments.init in (None, "marginal") else fit_path(arguments.init)
    check_outputs([folder / name for name in _output_names(arguments, arguments.family)], [*inputs, earlier])

    study = _read(arguments)
    model = _model(study, arguments)
    names = _output_names(arguments, model["family"])
    options = {name: getattr(arguments, name) for name in _PASSED_ON.split()}
    start = arguments.init if earlier is None else sd.load(earlier)
    fit = sd.fit(**model, **options, init=start, bounds=arguments.bounds and tuple(arguments.bounds))

    reports = [fit.summary(arguments.level, intervals=arguments.intervals)]
    tables = {"features.csv": reports[0], "fitted.csv": _fitted(fit, study)}
    if "group_summary.csv" in names:
        reports.insert(0, tables.setdefault("group_summary.csv", fit.group_summary()))
    if arguments.inclusion:
        reports.append(fit.inclusion(seed=arguments.seed))
        tables["inclusion.csv"] = reports[-1].table
    report = _join(list(map(str, reports)))
    if fit.structure is not None and fit.structure.report not in report:
        report = f"{fit.structure.report}\n\n{report}"

    writers: Writers = {name: partial(write_csv, table, index=True) for name, table in tables.items()}
    writers["summary.txt"] = lambda path: path.write_text(report, "utf-8")
    writers[FIT_FILE] = partial(_save, fit, study.coding)
    writers |= {name: drawing(fit.plot, Path(name).stem) for name in names if name not in writers}
    write_all(folder, writers)
    print(f"\n{report}\nWrote to {folder}: {', '.join(names)}")
    every = [*_TABLES, *(f"{kind}.{suffix}" for kind in _PLOTS for suffix in PLOT_FORMATS)]
    warn_of_stale(folder, every, names)


def _join(reports: list[str]) -> str:
    """Reports one under another, with the heading that they share given once."""
    heading = set(reports[0].split("\n\n")[0].splitlines())
    later = ("\n".join(line for line in text.splitlines() if line not in heading) for text in reports[1:])
    return "\n\n".join(text.strip("\n") for text in (reports[0], *later)) + "\n"


def _output_names(arguments: Namespace, family: str | None) -> list[str]:
    grouped = bool(arguments.groups or arguments.gene_sets)
    wanted = {"group_summary.csv": grouped, "groups": grouped, "inclusion.csv": arguments.inclusion}
    wanted |= {"survival": bool(arguments.event)}
    wanted |= dict.fromkeys(["precisions", "residuals"], family != "multinomial")
    tables = [name for name in _TABLES if wanted.get(name, True)]
    plots = [f"{kind}.{arguments.plots}" for kind in _PLOTS if wanted.get(kind, True)]
    return [FIT_FILE, "summary.txt", *tables, *(plots if arguments.plots != "none" else [])]


def _read(arguments: Namespace) -> Study:
    """Check that the options describe one kind of response, and read it."""
    family = arguments.family
    if arguments.time and arguments.response:
        raise InputError("--time is the response of a Cox model: leave out --response.")
    arguments.response = arguments.time or arguments.response
    if (family == "cox" and not arguments.event) or (arguments.event and not arguments.response):
        raise InputError("A Cox model needs both --time and --event.")
    if arguments.event and (family not in (None, "cox") or arguments.trials):
        other = "--trials" if arguments.trials else f"--family {family}"
        raise InputError(f"--event is for a Cox model, and cannot go with {other}.")
    if arguments.trials and (family not in (None, "binomial") or arguments.positive):
        raise InputError("--trials is for a count of successes, under --family binomial.")
    return read_study(
        arguments,
        numeric={f"--{name}": getattr(arguments, name) for name in ("weights", "offset", "trials")},
        labelled={"--strata": arguments.strata},
        event=arguments.event,
        has_classes=family == "multinomial",
    )


def _choose_family(study: Study, arguments: Namespace) -> str:
    family, classes = arguments.family, study.classes or []
    if len(classes) > 2 and family not in (None, "multinomial"):
        raise InputError(
            f"The response has the classes {listing(classes)}, which --family {family} cannot fit. Use "
            "--family multinomial, or set one class against the rest with --positive."
        )
    if len(classes) > 2 and arguments.offset:
        raise InputError("--offset cannot go with several classes, each of which would need its own.")
    if arguments.trials and classes:
        raise InputError(f"With --trials the response counts successes, but it has {listing(classes)}.")
    if family is not None or arguments.event or arguments.trials or not classes:
        return family or ("cox" if arguments.event else "binomial" if arguments.trials else "gaussian")
    if len(classes) > 2:
        print(f"The response has {len(classes):,} classes, so the family is multinomial.")
        return "multinomial"
    if any(getattr(arguments, name) is not None for name in ("noise_variance", "a0", "b0")):
        print(
            "The options describe noise, so the model is linear. For a logistic one, use --family binomial."
        )
        return "gaussian"
    print(
        "The response has two classes, so the family is binomial. For a linear model, add --family gaussian."
    )
    return "binomial"


def _model(study: Study, arguments: Namespace) -> dict[str, Any]:
    """The data arguments of `fit`."""
    family = _choose_family(study, arguments)
    return {
        # Under their names, so that a message or a saved fit can say which sample it means.
        "X": Dataset(arguments.data, study.X, study.samples, study.features, kind="prepared"),
        "y": study.labelled_y if family in ("binomial", "multinomial") else study.y,
        "family": family,
        "structure": load_structure(arguments, study.features),
        "covariates": study.covariates,
        **{option.removeprefix("--"): values for option, values in (study.numbers | study.labels).items()},
    }


def _fitted(fit: sd.Fit, study: Study) -> pd.DataFrame:
    fitted = np.asarray(fit.fitted)
    if fit.family == "multinomial":
        table = class_table(fitted, study.classes or []).set_axis(study.samples)
        table.insert(0, "observed", np.array(study.classes)[study.y.astype(int)])
        return table
    observed = {"observed": study.y}
    if fit.family == "cox":
        observed = {"time": study.y[:, 0], "event": study.y[:, 1]}
    elif (trials := study.numbers.get("--trials")) is not None:
        shares = np.divide(study.y, trials, np.full(len(trials), np.nan), where=trials > 0)
        observed = {"observed": shares, "trials": trials}
    return pd.DataFrame(observed | {"fitted": fitted, "residual": np.asarray(fit.residuals)}, study.samples)


def _save(fit: Any, coding: ColumnCoding, path: Path) -> None:
    fit.save(path)
    coding.attach(path)
