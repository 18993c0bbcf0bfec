"""A progress bar on standard error."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(what: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number done. A notebook gets a percentage, and a log one line."""
    if shown and "ipykernel" in sys.modules:
        yield lambda done: print(f"\r{what}: {done / total:.0%}", end="", file=sys.stderr, flush=True)
        print(f"\r{what}: done", file=sys.stderr)
        return
    if not shown or not sys.stderr.isatty():
        if shown:
            print(f"{what}...", file=sys.stderr, flush=True)
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done: bar.update(task, completed=done)
