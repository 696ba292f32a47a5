"""Timing, memory and reporting shared by the benchmarks."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path


def data_folder() -> Path:
    folder = os.environ.get("STRUCTDCA_DATA")
    if not folder:
        sys.exit("Set STRUCTDCA_DATA to the folder that holds bio/ and geo/.")
    return Path(folder)


def seconds(job: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> float:
    """The median wall time of a job."""
    if warm_up:
        job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a new Python process that runs `code` in this folder (Linux)."""
    # ru_maxrss would include the parent's peak, which a child inherits.
    probe = "\nprint(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    done = subprocess.run(
        [sys.executable, "-c", code + probe], cwd=Path(__file__).parent, stdout=subprocess.PIPE, check=True
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e6


def report(
    case: str, value: float, *, at_least: float | None = None, at_most: float | None = None, detail: str = ""
) -> None:
    """Print one figure beside its target."""
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{case:<62} {value:>10.6g}  {verdict:<24} {detail}".rstrip(), flush=True)


def run_cases(*cases: Callable[[], None]) -> None:
    """Run the cases named on the command line, or all of them."""
    by_name = {case.__name__: case for case in cases}
    unknown = set(sys.argv[1:]) - set(by_name)
    if unknown:
        sys.exit(f"Unknown case {', '.join(sorted(unknown))}. Choose from: {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
