"""Timing for the benchmarks, which report ratios within one run."""

from pathlib import Path
from time import perf_counter

from scipy.spatial import cKDTree


def best_time(function, repeats=3):
    times = []
    for _ in range(repeats):
        began = perf_counter()
        function()
        times.append(perf_counter() - began)
    return min(times)


def yardstick(xy, repeats=3):
    """The time to find every point's nearest neighbour."""
    return best_time(lambda: cKDTree(xy).query(xy, k=2), repeats)


def peak_megabytes():
    """This process's own peak memory, on Linux. `ru_maxrss` would start from its parent's."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024
