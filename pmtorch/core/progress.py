"""Progress of long work: a bar on a terminal, and a line now and then in a log."""

import logging
import time
from collections.abc import Generator, Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

log = logging.getLogger(__name__)

Item = TypeVar("Item")

SECONDS_BETWEEN_LINES = 15
_console = Console(stderr=True)
_under_way: list[str] = []


def track(
    items: Iterable[Item], task: str, total: int | None = None
) -> Generator[Item, None, None]:
    """`items`, with the progress shown. Work inside other tracked work shows none of its own."""
    if _under_way or not log.isEnabledFor(logging.INFO):
        yield from items
        return
    _under_way.append(task)
    try:
        if _console.is_terminal:
            with Progress(console=_console, transient=True) as bar:
                yield from bar.track(items, total=total, description=task)
        else:
            yield from _logged(items, task, total or getattr(items, "__len__", int)())
    finally:
        _under_way.pop()


def _logged(items: Iterable[Item], task: str, total: int) -> Iterator[Item]:
    last_line = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last_line > SECONDS_BETWEEN_LINES:
            log.info("%s: %d%s", task, done, f" of {total}" if total else "")
            last_line = time.monotonic()
        yield item
