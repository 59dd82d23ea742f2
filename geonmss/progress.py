"""Progress bars, and the time limit of a search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from tqdm import tqdm


def progress_bar(total: int, description: str, progress: bool | None) -> tqdm:
    """A bar on standard error. With `progress=None` it shows only on a terminal."""
    disable = None if progress is None else not progress
    return tqdm(total=total, desc=description, disable=disable, leave=False)


@contextmanager
def search_monitor(
    description: str, progress: bool | None, time_limit: float | None
) -> Iterator[Callable[[float], bool]]:
    """A callback that takes the fraction done, shows it, and says whether to go on."""
    deadline = None if time_limit is None else monotonic() + time_limit
    with progress_bar(100, description, progress) as bar:
        bar.bar_format = "{l_bar}{bar}| {elapsed}<{remaining}"

        def keep_going(done: float) -> bool:
            if not bar.disable:
                bar.update(int(100 * done) - bar.n)
            return deadline is None or monotonic() < deadline

        yield keep_going
