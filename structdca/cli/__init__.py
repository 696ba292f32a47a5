"""The `structdca` command.

Every module here that has `add_commands(subparsers)` adds its commands, and sets `run=` with set_defaults.
Those modules import heavy libraries inside `run`, so that `--help` is quick.
"""

import argparse
import os
import pkgutil
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any, TextIO

from structdca._version import __version__
from structdca.errors import InputError, StructDCAWarning

_LEADING_MODULES = ["fit", "predict", "enrich"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 if it worked, 2 for a mistake in its input."""
    parser, commands = _build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return 2
    command = commands[arguments.command]
    if hasattr(sys.stdout, "reconfigure"):
        # A name that the terminal cannot show must not cost the user a finished fit.
        sys.stdout.reconfigure(errors="backslashreplace")

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        _say("warning", message, command)

    output = _Output(sys.stdout)
    with warnings.catch_warnings(), redirect_stdout(output):
        warnings.simplefilter("default", StructDCAWarning)
        warnings.showwarning = show_warning
        try:
            status = arguments.run(arguments)
            sys.stdout.flush()
        except (InputError, ImportError, MemoryError, OSError) as error:
            _say("error", _describe(error), command)
            return 2
        except KeyboardInterrupt:
            print("structdca: interrupted", file=sys.stderr)
            return 130
    return status or (141 if output.reader_left else 0)


class _Output:
    """Standard output whose reader may leave early, as `head` does, without costing the user the results."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self.reader_left = stream, False

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except BrokenPipeError:
            # Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            self.reader_left = True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = argparse.ArgumentParser(
        prog="structdca",
        description="Bayesian variable selection with structured sparsity.",
        epilog="Run `structdca COMMAND --help` for a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"structdca {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    names = [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]
    for name in sorted(names, key=lambda name: (name not in _LEADING_MODULES, name)):
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "add_commands"):
            module.add_commands(subparsers)
    for command in subparsers.choices.values():
        if command.epilog:  # Its examples keep their own lines.
            command.formatter_class = argparse.RawDescriptionHelpFormatter
    return parser, subparsers.choices


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error) or "There is not enough memory."


def _say(kind: str, message: object, command: argparse.ArgumentParser) -> None:
    """Print one line, with the library's `name=` arguments spelled as this command's options."""
    usage = command.format_help()

    def as_option(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), (match[2] or "").strip("\"'")
        option = f"--no-{name}" if value == "False" else f"--{name}"
        if not re.search(rf"{option}(?![\w-])", usage):
            return match[0]
        return option if value in ("", "True", "False") else f"{option} {value}"

    def as_pairs(match: re.Match[str]) -> str:
        pairs = re.findall(r"""'(\w+)': ('[^']*'|"[^"]*"|[\w.]+)""", match[1])
        return "--columns " + " ".join(f"{role}={name.replace('...', 'NAME')}" for role, name in pairs)

    text = re.sub(r"""(?<![\w'"/-])([a-z]\w*)=("[^"]*"|'[^']*'|True|False|\d+)?""", as_option, str(message))
    text = re.sub(r"--columns\{(.*?)\}", as_pairs, text)
    print(f"structdca: {kind}: {' '.join(text.splitlines())}", file=sys.stderr)
