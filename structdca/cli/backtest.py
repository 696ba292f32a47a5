"""`structdca backtest`: score the hazard map and the forecast on later events, beside simpler maps."""

import argparse
from pathlib import Path
from typing import Any

from structdca.cli.options import SEVERAL, named_files
from structdca.cli.output import aligned, check_outputs, drawing, write_all
from structdca.cli.sequence import add_sequence_options
from structdca.errors import InputError

_EXAMPLES = """\
examples:
  structdca backtest catalog.csv --fault rupture.json
  structdca backtest catalog.csv --fault trace.geojson --radius-km 75 --cell-km 5 --cutoffs 6h 3d -o gains.csv
"""


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "backtest",
        help="score the hazard map and the forecast on later events",
        description="Forecast from each cut-off, and score that on the events that came later.",
        usage="%(prog)s CATALOG --fault FILE [options]",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=_run)
    add_sequence_options(parser)
    add = parser.add_argument_group("the back-test").add_argument
    add(
        "--cutoffs",
        **SEVERAL,
        metavar="WHEN",
        help="times, or spans after the start such as 90min, 6h, 1d or 2w (default: 6h 1d 7d)",
    )
    add("--horizon", default="7d", metavar="SPAN", help="the period whose count is scored (default: 7d)")
    add("--magnitude", type=float, metavar="M", help="of that count (default: 0.5 above the catalog's least)")
    add("--covariates", **SEVERAL, metavar="RASTER", help="may explain the rate")
    add("-o", "--output", metavar="FILE", help="also write the table as CSV")
    add("--plot", metavar="FILE", help="draw the gains, counts and reliability, as .png, .pdf or .svg")


def _run(arguments: argparse.Namespace) -> None:
    from structdca.cli.work.sequence import describe_mainshock, load_sequence
    from structdca.hazard.backtest import backtest

    output, plot = (name and Path(name).expanduser() for name in (arguments.output, arguments.plot))
    if plot and (plot.suffix.lower() not in (".png", ".pdf", ".svg") or plot == output):
        raise InputError(f"plot= needs a name of its own that ends in .png, .pdf or .svg, not {plot}.")
    inputs = named_files(argparse.Namespace(**vars(arguments) | {"plot": None}))
    check_outputs(filter(None, [output, plot]), inputs)
    sequence = load_sequence(arguments, for_backtest=True)
    table = backtest(
        sequence.events,
        sequence.fault,
        sequence.cutoffs,
        start=sequence.start,
        end=sequence.end,
        covariates=arguments.covariates,
        horizon=arguments.horizon,
        magnitude=arguments.magnitude,
        **sequence.grid,
    )
    if output:
        write_all(output.parent, {output.name: table.to_csv})
    if plot:
        from structdca.plot.backtests import plot_backtest

        write_all(plot.parent, {plot.name: drawing(plot_backtest, table)})
    if sequence.mainshock is not None:
        print(describe_mainshock(sequence.mainshock))
    counted = table["events_fitted"].iloc[0] + table["events_scored"].iloc[0]
    print(f"Events: {counted:,} counted; {table.attrs['events_outside']:,} outside the region\n")
    print("\n".join([*_gains(table), *_counts(table), *_reliability(table.attrs["reliability"])]))


def _gains(table: Any) -> list[str]:
    names = {
        "hazard": "hazard model",
        "forecast": "forecast",
        "adaptive_kernel": "adaptive kernel",
        "gaussian": f"Gaussian, {table.attrs['gaussian_width_km']:.3g} km",
        "raw_counts": "raw counts",
        "uniform": "uniform",
        "lead": "hazard less adaptive",
    }
    rows = [["cut-off", *table.index, "mean"]]
    for column in ("events_fitted", "events_scored"):
        rows.append([column.replace("_", " "), *(f"{count:,}" for count in table[column]), ""])
    for column, name in names.items():
        gains, margins = table[column], table[f"{column}_upper"] - table[column]
        if gains.notna().any():
            cells = [f"{gain:.3f} ± {margin:.2f}" for gain, margin in zip(gains, margins, strict=True)]
            cells = [cell.removesuffix(" ± nan").replace("nan", "-") for cell in cells]
            rows.append([name, *cells, f"{gains.mean(skipna=False):.3f}".replace("nan", "-")])
    title = "Information gain per later event over a uniform map, in nats (higher is better)"
    return [
        title,
        "",
        *aligned(rows),
        "",
        "The intervals are of 95%. The Gaussian's width is the best in hindsight.",
    ]


def _counts(table: Any) -> list[str]:
    from structdca.hazard.outlook import count_in_words
    from structdca.hazard.spans import in_words

    rows = [["cut-off", "in the next", "forecast (95% range)", "observed"]]
    for label, row in table.dropna(subset="count_days").iterrows():
        stated = count_in_words(row[["count_lower", "count_median", "count_upper"]])
        rows.append([label, in_words(row["count_days"]), stated, f"{row['count_observed']:,.0f}"])
    return (
        ["", f"Events of M {table.attrs['magnitude']:g} or more", "", *aligned(rows)] if len(rows) > 1 else []
    )


def _reliability(bands: dict[str, list[Any]]) -> list[str]:
    rows = [["model", "band", "cells", "stated", "observed"]]
    for model, low, high, cells, stated, observed in zip(*bands.values(), strict=True):
        rows.append([model, f"{low:.0%} to {high:.0%}", f"{cells:,}", f"{stated:.1%}", f"{observed:.1%}"])
    return ["", "The chance of at least one event in a cell", "", *aligned(rows)] if len(rows) > 1 else []
