"""Progress, shown as a bar or told to the caller's hook, and the time limit of a search."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import monotonic

from geonmss.errors import GeonmssCancelled

# A hook takes a step's name and the fraction of it that is done. It returns False to cancel.
Hook = Callable[[str, float], bool | None]
Progress = bool | Hook | None


@contextmanager
def reporting(step: str, progress: Progress) -> Iterator[Callable[[float], None]]:
    """A function to call with the fraction done. With `progress=None`, terminals get a bar."""
    if callable(progress):
        _tell(progress, step, 0.0)
        yield partial(_tell, progress, step)
        _tell(progress, step, 1.0)
    # Under pythonw there is no standard error at all.
    elif sys.stderr is not None and (sys.stderr.isatty() if progress is None else progress):
        from tqdm import tqdm

        form = "{l_bar}{bar}| {elapsed}<{remaining}"
        with tqdm(total=100, desc=step, leave=False, bar_format=form) as bar:
            yield lambda done: bar.update(int(100 * done) - bar.n)
    else:
        yield lambda done: None


def announce(step: str, progress: Progress) -> None:
    """Tell a hook of a step that cannot be measured, which is also a chance to cancel."""
    if callable(progress):
        _tell(progress, step, 0.0)


def _tell(hook: Hook, step: str, done: float) -> None:
    if (answer := hook(step, min(done, 1.0))) is not None and not answer:
        raise GeonmssCancelled("Cancelled. Nothing was changed.")


@contextmanager
def counting(total: int, step: str, progress: Progress) -> Iterator[Callable[[int], None]]:
    """As `reporting`, for a function that takes how many more of the `total` items are done."""
    with reporting(step, progress) as report:
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            report(done / max(total, 1))

        yield advance


@contextmanager
def search_monitor(
    step: str, progress: Progress, time_limit: float | None
) -> Iterator[Callable[[float], bool]]:
    """A callback that takes the fraction done, reports it, and says whether time remains."""
    deadline = None if time_limit is None else monotonic() + time_limit
    with reporting(step, progress) as report:

        def keep_going(done: float) -> bool:
            report(done)
            return deadline is None or monotonic() < deadline

        yield keep_going
