"""`structdca doctor`: what this installation can use."""

import argparse
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from typing import Any

from structdca._version import __version__
from structdca.errors import InputError

_CORE = ("numpy", "scipy", "numba", "pandas", "xarray", "scikit-learn")
_FOR_FILES = ("pyarrow", "h5py", "h5netcdf", "matplotlib")
_EXTRAS = {
    "geo": ("defusedxml", "geopandas", "pyproj", "rasterio", "rioxarray", "shapely"),
    "dask": ("dask", "distributed", "zarr"),
    "arviz": ("arviz",),
    "bio": ("anndata", "bed-reader"),
    "excel": ("python-calamine",),
    "r": ("rpy2",),
}
# Where the module that has to load is not named as its distribution is.
_MODULES = {"scikit-learn": "sklearn", "scipy": "scipy.linalg", "dask": "dask.array", "rpy2": "rpy2.robjects"}
_IMPORT_SECONDS = 120
_IMPORT_REPORT = """
import importlib, sys
for name in sys.argv[1:]:
    try:
        importlib.import_module(name)
        fault = ""
    except BaseException as error:
        fault = " ".join(f"{type(error).__name__}: {error}".split())
    print(f"\\nimported={fault}", flush=True)
"""
_NO_FOLDER = "No folder is writable: set NUMBA_CACHE_DIR to one that is."
_R_PACKAGES = ("structdca", "generics", "Matrix", "sf", "terra")
_R_SECONDS = 30
_R_REPORT = (
    "writeLines(paste('R', getRversion())); for (name in commandArgs(TRUE)) "
    "if (nzchar(system.file(package = name))) writeLines(paste(name, utils::packageVersion(name)))"
)

Lines = Iterator[tuple[str, str]]


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "doctor",
        help="report the backends, BLAS, extras and R that can be used",
        description="Report the backends, BLAS, extras and R that this installation can use.",
    )
    parser.set_defaults(run=_run)
    parser.add_argument(
        "--warm",
        nargs="*",
        metavar="PART",
        help="in place of the report, compile the kernels, so that no first fit waits for that. "
        "The parts are regression, sparse, structures, inclusion and distances (default: all)",
    )


def _run(arguments: argparse.Namespace) -> None:
    for label, text in _report() if arguments.warm is None else _warm(arguments.warm):
        print(f"{label:<14} {' '.join(text.split())}", flush=True)


def _report() -> Lines:
    for section in (_machine, _kernels, _blas, _backends, _extras, _r):
        try:
            yield from section()
        except ImportError as error:
            yield section.__name__.strip("_"), f"unknown: {error}"


def _faults(names: list[str]) -> dict[str, str]:
    """Why each library fails to import, or "". Another process tries, since a broken one can crash it."""
    faults: list[str] = []
    while len(faults) < len(names):
        modules = [_MODULES.get(name, name.replace("-", "_")) for name in names[len(faults) :]]
        # -P keeps the files of the current folder from standing in for libraries.
        command = [sys.executable, "-P", "-c", _IMPORT_REPORT, *modules]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_IMPORT_SECONDS
            )
            output, ending = done.stdout, f"it ends Python with status {done.returncode}"
        except subprocess.TimeoutExpired as error:
            output, ending = error.stdout or b"", f"no answer in {_IMPORT_SECONDS} s"
        faults += [
            *re.findall(r"^imported=([^\r\n]*)", output.decode(errors="replace"), re.MULTILINE),
            ending,
        ]
    return dict(zip(names, faults, strict=False))


def _installed(names: tuple[str, ...]) -> dict[str, str]:
    versions = {name: next(iter(metadata.distributions(name=name)), None) for name in names}
    return {name: found.version for name, found in versions.items() if found is not None}


def _describe(names: tuple[str, ...], versions: dict[str, str]) -> str:
    present = ", ".join(f"{name} {versions[name]}" for name in names if name in versions)
    absent = ", ".join(name for name in names if name not in versions)
    return "; ".join(filter(None, [present, absent and f"not installed: {absent}"]))


def _libraries(names: tuple[str, ...], target: str) -> str:
    versions = _installed(names)
    faults = {name: fault for name, fault in _faults(list(versions)).items() if fault}
    broken = [f"{name} {versions[name]} does not import ({fault})" for name, fault in faults.items()]
    others = _describe(tuple(name for name in names if name not in faults), versions)
    remedy = f". Run: pip install '{target}'" if len(versions) < len(names) else ""
    return "; ".join(filter(None, [*broken, others])) + remedy


def _machine() -> Lines:
    from structdca.runtime.memory import describe_free
    from structdca.runtime.threads import core_count

    yield "structdca", __version__
    yield "Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    yield "machine", f"{core_count()} usable core(s), {describe_free()}"
    yield "libraries", _libraries(_CORE + _FOR_FILES, ".")


def _kernels() -> Lines:
    from structdca.runtime.compiling import cache_folder

    folder = cache_folder()
    yield "kernels", f"kept under {folder}" if folder else f"compiled in each process. {_NO_FOLDER}"


def _warm(parts: list[str]) -> Lines:
    from structdca.runtime.compiling import announced, cache_folder

    if cache_folder() is None:
        raise InputError(f"The compiled kernels could not be kept. {_NO_FOLDER}")
    from structdca.cli.work.warming import warm

    announced.set()
    for name, seconds in warm(parts):
        yield name, f"ready in {seconds:.1f} s"


def _blas() -> Lines:
    import numpy as np
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    for pool in pools:
        name = " ".join(filter(None, [pool["internal_api"], pool["version"], pool.get("architecture")]))
        yield "BLAS", f"{name}, {pool['num_threads']} thread(s)"
    if not pools:
        # threadpoolctl does not see Apple's Accelerate.
        yield "BLAS", np.show_config("dicts")["Build Dependencies"]["blas"]["name"]


def _backends() -> Lines:
    from structdca.engine.designs import DeviceBackend

    yield "backend numpy", "ready"
    try:
        found = f"ready: {DeviceBackend().describe()}"
    except InputError as error:
        found = f"unusable: {error.__cause__}"
    except ImportError as error:
        is_broken = find_spec("cupy") is not None
        found = f"unusable: {error.__cause__}" if is_broken else "not installed. Run: pip install '.[cuda12]'"
    yield "backend cupy", found


def _extras() -> Lines:
    for extra, names in _EXTRAS.items():
        yield f"extra {extra}", _libraries(names, f".[{extra}]")


def _r() -> Lines:
    program = shutil.which("Rscript")
    if program is None:
        yield "R", "Rscript is not on the PATH"
        return
    command = [program, "-e", _R_REPORT, *_R_PACKAGES]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_R_SECONDS, errors="replace"
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        reason = error.strerror if isinstance(error, OSError) else f"no answer in {_R_SECONDS} s"
        yield "R", f"{program} does not run: {reason}"
        return
    versions = {words[0]: words[1] for words in map(str.split, done.stdout.splitlines()) if len(words) == 2}
    if done.returncode or "R" not in versions:
        yield "R", f"{program} does not run: {done.stderr or f'its exit status is {done.returncode}'}"
        return
    yield "R", f"{versions['R']}, at {program}"
    yield "R packages", _describe(_R_PACKAGES, versions)
