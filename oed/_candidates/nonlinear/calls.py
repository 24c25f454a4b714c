"""A progress bar that counts the calls of a slow mean."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..._solvers.progress import DELAY, someone_is_watching

_bar: ContextVar[Any] = ContextVar("bar of calls", default=None)


@contextmanager
def calls_shown() -> Iterator[None]:
    """Within this, calls that take a while get a bar on a terminal or in a notebook."""
    if _bar.get() is not None or not someone_is_watching():
        yield
        return
    from tqdm import tqdm

    layout = "{n:,} of {total:,} calls of the mean |{bar}| {elapsed}"
    with tqdm(total=0, bar_format=layout, delay=DELAY, leave=False, miniters=1) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def expect_calls(count: int) -> None:
    """So many more are about to be made."""
    if (bar := _bar.get()) is not None:
        bar.total += count


def count_call() -> None:
    if (bar := _bar.get()) is not None:
        bar.update()
