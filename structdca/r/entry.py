"""The one entry point for R, from the engine's own process and from rpy2 alike."""

from __future__ import annotations

import difflib
import inspect
import re
import sys
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

import structdca
from structdca.errors import ConvergenceWarning, InputError, StructDCAWarning, TooLargeError
from structdca.r.decode import Decoder
from structdca.r.encode import encode, tagged, text
from structdca.r.messages import in_r_terms
from structdca.r.wire import Vector, pack, unpack

PROTOCOL = 2
_STAMP = ("protocol", "version")
_HELPERS = {
    **dict.fromkeys(("report", "coefficient_table", "covariance", "effects"), "structdca.r.tables"),
    **dict.fromkeys(("figures", "training_survival", "posterior_draws"), "structdca.r.fits"),
    "enrich_sets": "structdca.r.studies",
    "installed_commit": "structdca.r.install",
}
_CLASSES = {
    "structdca_too_large_error": TooLargeError,
    "structdca_input_error": InputError,
    "structdca_file_error": OSError,
    "structdca_setup_error": ImportError,
    "structdca_convergence_warning": ConvergenceWarning,
}


class _Unwind(BaseException):
    """An R function failed. R has kept the condition, and signals it once Python has returned."""


def handle(request: Any, callback: Callable[[Any], Any]) -> bytearray:
    """Answer a request, which is a message or the path of a file that holds one. This never raises.

    A request names a public function, or a method of its `target`. `callback` runs R functions for Python.
    """
    scratch, largest = None, 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StructDCAWarning)
        try:
            message = np.fromfile(request, np.uint8) if isinstance(request, str) else request
            vector = unpack(message)
            _check_match(vector)
            parts = Decoder(partial(_run_in_r, callback))(vector)
            del vector, message, request
            scratch, largest = parts["scratch"], parts["largest"]
            value = _call(parts["name"], parts["target"], parts["positional"], parts["named"])
            reply = {"value": encode(value)}
        except (KeyboardInterrupt, _Unwind):
            reply = {"interrupted": encode(True)}
        except Exception as error:
            # Numba reports an interrupt that arrives inside a kernel as the cause of a SystemError.
            interrupted = isinstance(error.__cause__, KeyboardInterrupt)
            reply = {"interrupted": encode(True)} if interrupted else {"error": _condition(error)}
    distinct = {str(each.message): each.message for each in caught}
    conditions = Vector([_condition(each) for each in distinct.values()])
    pieces = list(pack(tagged("reply", **reply, warnings=conditions)))
    if scratch is not None and sum(memoryview(piece).nbytes for piece in pieces) > largest:
        # Neither route carries a raw vector of over 2 GB.
        try:
            with open(scratch, "wb") as stream:
                stream.writelines(pieces)
            pieces = list(pack(tagged("reply", in_file=True)))
        except OSError as error:
            pieces = list(pack(tagged("reply", error=_condition(error))))
    return bytearray().join(pieces)


def receive(message: Any, callback: Callable[[Any], Any]) -> Any:
    return Decoder(partial(_run_in_r, callback))(unpack(message))


def _run_in_r(callback: Callable[[Any], Any], number: int, *arguments: Any) -> Any:
    request = tagged("call", number=number, arguments=Vector([encode(each) for each in arguments]))
    answer = receive(callback(bytearray().join(pack(request))), callback)
    if "failed" in answer:
        raise _Unwind
    return answer["value"]


def _check_match(request: Vector | None) -> None:
    """This comes before decoding, which another release's request might not survive."""
    assert request is not None
    parts = dict(zip(request.get("names"), request.values, strict=True))
    protocol, version = (parts[name].values[0] if parts.get(name) else None for name in _STAMP)
    release = re.findall(r"\d+", structdca.__version__)[:3]
    if protocol != PROTOCOL or (version is not None and version.split(".")[:3] != release):
        raise ImportError(
            f"The R package (version {version or 'unknown'}, protocol {protocol}) does not match the Python "
            f"package in {sys.prefix} (version {structdca.__version__}, protocol {PROTOCOL}). "
            "Install both from the same source: see ?dca_setup."
        )


def _call(name: str, target: Any, positional: list[Any], named: Any) -> Any:
    if target is None and name in _HELPERS:
        target = import_module(_HELPERS[name])
    elif target is None and name in (*structdca.__all__, "__version__"):
        target = structdca
    elif target is None or name.startswith("_") or not hasattr(type(target), name):
        raise InputError(f"structdca has no function or method {name!r}.")
    function, named = getattr(target, name), dict(named)
    if not callable(function):
        return function
    _check_arguments(function, positional, named)
    return function(*positional, **named)


def _check_arguments(function: Callable[..., Any], positional: list[Any], named: dict[str, Any]) -> None:
    signature = inspect.signature(function)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for name in named.keys() - signature.parameters.keys():
            near = difflib.get_close_matches(name, signature.parameters, 1)
            raise InputError(
                f"There is no argument {name!r}." + "".join(f" Did you mean {each}=?" for each in near)
            )
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        raise InputError(f"The arguments do not fit: {error}.") from error


def _condition(problem: Any) -> Vector:
    message = str(problem)
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        message = f"Cannot use the file {str(problem.filename)!r}: {problem.strerror}."
    elif isinstance(problem, TypeError) and "unexpected keyword argument" in message:
        message = f"There is no argument {message.partition('keyword argument ')[2]}."
        problem = InputError(message)
    elif not isinstance(problem, (*_CLASSES.values(), Warning)):
        message = f"{type(problem).__name__} in Python: {message}"
    classes = [name for name, kind in _CLASSES.items() if isinstance(problem, kind)]
    # An error that is not the package's own is a bug. Its trace is kept for a report, and is never printed.
    trace = None if classes else "".join(traceback.format_exception(problem))
    missing = _missing_module(problem)
    if missing is not None:
        classes, trace = ["structdca_setup_error"], None
    return tagged(
        "condition", message=in_r_terms(message), classes=text(classes), trace=trace, missing=missing
    )


def _missing_module(problem: BaseException | None) -> str | None:
    """The library whose absence led to this error, which R may then install."""
    while problem is not None and not isinstance(problem, ModuleNotFoundError):
        problem = problem.__cause__ or (problem.__context__ if isinstance(problem, ImportError) else None)
    return problem.name.partition(".")[0] if problem is not None and problem.name else None
