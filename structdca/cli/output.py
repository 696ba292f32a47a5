"""Write a command's files into a folder: all of them or none, and never over an input."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from os import W_OK, PathLike, access
from pathlib import Path
from typing import TYPE_CHECKING, ParamSpec

from structdca.errors import InputError, listing, warn
from structdca.io.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
Writer = Callable[[Path], object]
Writers = dict[str, Writer]


def check_outputs(outputs: Iterable[Path], inputs: Iterable[str | PathLike[str] | None]) -> None:
    """Refuse, before the work starts, an output that cannot be written or that is one of the inputs."""
    sources = [Path(path).expanduser() for path in inputs if path]
    for output in outputs:
        if output.is_dir():
            raise InputError(f"Cannot write {output}: it is a folder.")
        if output.exists() and any(source.exists() and output.samefile(source) for source in sources):
            raise InputError(f"The results would overwrite the input {output}. Choose another --output.")
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"Cannot write {output}: {folder} is a file, not a folder.")
        if not access(folder, W_OK):
            raise InputError(f"Cannot write {output}: there is no permission to write in {folder}.")


def write_all(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Call each writer with a scratch path, and put the files in place only once all are written."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with ExitStack() as stack:
            for name, write in writers.items():
                write(stack.enter_context(replacing(folder / name)))
    except BaseException:
        for path in created:
            with suppress(OSError):
                path.rmdir()
        raise


def drawing(plot: Callable[P, "Figure"], *arguments: P.args, **options: P.kwargs) -> Writer:
    """A writer of the figure that this call would draw."""

    def write(path: Path) -> None:
        import matplotlib

        # Files need no display, and a broken one must not cost the user a finished fit.
        matplotlib.use("Agg")
        from matplotlib import pyplot

        figure = plot(*arguments, **options)
        figure.savefig(path, dpi=150)
        pyplot.close(figure)

    return write


def warn_of_stale(folder: Path, possible: Iterable[str], written: Collection[str]) -> None:
    if stale := [name for name in possible if name not in written and (folder / name).exists()]:
        warn(f"{folder} also holds {listing(stale)}, which this run did not write.")


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of a table, with its first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for label, *cells in rows
    ]
