"""Sharing a kernel's independent items among threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from numba import config

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    return int(config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def map_in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], worth_it: bool = True
) -> list[Result]:
    """The results, in order, of work on items that do not depend on each other."""
    results: dict[int, Result] = {}

    def chunk(low: int, high: int) -> None:
        results.update((i, work(items[i])) for i in range(low, high))

    run_in_chunks(chunk, len(items), worth_it)
    return [results[i] for i in range(len(items))]


def run_in_chunks(work: Callable[[int, int], None], count: int, worth_it: bool = True) -> None:
    """Call `work(low, high)` over 0..count. Items must not depend on each other's results."""
    threads = min(thread_count(), count) if worth_it else 1
    if threads <= 1:
        work(0, count)
        return
    bounds = [count * i // threads for i in range(threads + 1)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(work, bounds[1:-1], bounds[2:])
        work(0, bounds[1])
        list(others)
