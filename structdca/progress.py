"""Progress of a long fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from structdca.engine.model import ignore_progress
from structdca.inputs.options import flag
from structdca.runtime import at_terminal

Report = Callable[[int, float], None]


@contextmanager
def reporting(progress: bool | Report | None) -> Iterator[Report]:
    """A function to call after each iteration. None shows a counter at a terminal, after a second."""
    if callable(progress):
        yield progress
    elif at_terminal() if progress is None else flag(progress, "progress"):
        from tqdm import tqdm

        layout = "Fitting: iteration {n}{postfix} [{elapsed}]"
        with tqdm(bar_format=layout, delay=0 if progress else 1, leave=bool(progress)) as bar:

            def report(iteration: int, objective: float) -> None:
                bar.set_postfix_str(f"loss {objective:.6g}", refresh=False)
                bar.update(iteration - bar.n)

            yield report
    else:
        yield ignore_progress
