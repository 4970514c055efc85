"""Progress of a sweep, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_bar(done: int, total: int, *, shown: bool) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each point: a bar on a terminal, a few lines in a log."""
    if not shown:
        yield lambda: None
        return
    if done:
        print(f"{done} of {total} points are already saved", file=sys.stderr)
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task("solving", total=total, completed=done)
            yield lambda: bar.advance(task)
        return
    last = time.monotonic()

    def advance() -> None:
        nonlocal done, last
        done += 1
        if done == total or time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            print(f"solved {done} of {total} points", file=sys.stderr, flush=True)
            last = time.monotonic()

    yield advance
