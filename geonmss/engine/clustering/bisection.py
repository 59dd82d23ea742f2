"""Cutting a cloud of weighted points into compact cells of equal mass."""

import numpy as np

from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.jit import inner_kernel, kernel
from geonmss.engine.threads import map_in_threads, run_in_chunks

_DEEPEST = 130
_BOTH, _LOWER, _UPPER = range(3)
_CLEARLY_MORE = 1 + 1e-6
_WORTH_THREADS = 50_000


def equal_cells(xy: Floats, weight: Floats, start: Ints, cells: Ints) -> tuple[Ints, Floats]:
    """Cut group g, the rows start[g] to start[g + 1], into cells[g] cells of equal mass.

    A point on a cut is divided between the cells. Returns the cell that holds most of each
    point, and each cell's centre of mass. Cells are numbered on
    from group to group.
    """
    first_cell = np.cumsum(cells) - cells
    cell, held = np.zeros(len(xy), np.int64), np.zeros(len(xy))
    centres = np.zeros((int(cells.sum()), xy.shape[1]))

    def cut(low: int, high: int) -> None:
        groups = start[low : high + 1], first_cell[low:], cells[low:]
        _bisect(xy, weight, *groups, _BOTH, cell, held, centres)

    if len(cells) > 1 or cells[0] == 1 or len(xy) <= _WORTH_THREADS:
        run_in_chunks(cut, len(cells), len(xy) > _WORTH_THREADS)
        return cell, centres
    # One large group is shared out by halves, which have only a divided point in common.
    upper, upper_held = np.zeros(len(xy), np.int64), np.zeros(len(xy))
    halves = [(_LOWER, cell, held), (_UPPER, upper, upper_held)]
    map_in_threads(
        lambda half: _bisect(xy, weight, start, first_cell, cells, *half, centres), halves
    )
    return np.where(upper_held > held * _CLEARLY_MORE, upper, cell), centres


@inner_kernel
def select_by_mass(
    key: Floats, weight: Floats, index: Ints, low: int, high: int, target: float
) -> tuple[int, float]:
    """Partly sort low..high by key, about the entry where the running mass passes `target`.

    Returns that entry's place and the mass before it.

    Reorders `key`, `weight` and `index`, each (N).
    """
    before = 0.0
    while high - low > 1:
        a, b, c = key[low], key[(low + high) // 2], key[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split = low
        mass = 0.0
        for tied in range(2):
            # Swapping always, and advancing or not, spares the processor a coin-toss branch.
            for i in range(low, high):
                k, w, j = key[i], weight[i], index[i]
                left = (k < pivot) | ((tied == 1) & (k == pivot))
                key[i], weight[i], index[i] = key[split], weight[split], index[split]
                key[split], weight[split], index[split] = k, w, j
                mass += w * left
                split += left
            if split > low:
                break
        if split == high:  # All keys are equal.
            while low < high - 1 and before + weight[low] <= target:
                before += weight[low]
                low += 1
            break
        if before + mass > target:
            high = split
        else:
            before += mass
            low = split
    return low, before


@inner_kernel
def _fill_keys(xy: Floats, index: Ints, low: int, high: int, key: Floats) -> None:
    """Each point's position along the axis of greatest variance; ties follow the next axis.

    `xy` (N, d), `index` (M). Writes `key` (M) from `low` to `high`.
    """
    stride = 1 + (high - low) // 256
    best_axis, best_spread = 0, -1.0
    for axis in range(xy.shape[1]):
        origin = xy[index[low], axis]
        total = squares = count = 0.0
        for i in range(low, high, stride):
            value = xy[index[i], axis] - origin
            total += value
            squares += value * value
            count += 1
        spread = squares - total * total / count
        if spread > best_spread * (1 + 1e-6):
            best_axis, best_spread = axis, spread
    other = (best_axis + 1) % xy.shape[1]
    for i in range(low, high):
        key[i] = xy[index[i], best_axis] + 1e-6 * xy[index[i], other]


@kernel
def _bisect(
    xy: Floats,
    full_weight: Floats,
    start: Ints,
    first_cell: Ints,
    cells: Ints,
    side: int,
    cell: Ints,
    held: Floats,
    centres: Floats,
) -> None:
    """Halve each of G groups until it has its cells, on one `side` of the first cut or both.

    `xy` (N, d), `full_weight` (N), `start` (G + 1), `first_cell` and `cells` (G). Writes `cell` and
    `held` (N), and `centres` (all cells, d).
    """
    size = start[-1] - start[0]
    index, weight, key = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for i in range(size):
        index[i], weight[i] = start[0] + i, full_weight[start[0] + i]
    # A pending half: its range, its cells, and the divided point that begins it.
    pending, pending_weight = np.empty((_DEEPEST, 5), np.int64), np.empty(_DEEPEST)
    for group in range(len(start) - 1):
        low, high = start[group] - start[0], start[group + 1] - start[0]
        if low == high:
            continue
        first, count = first_cell[group], cells[group]
        share = 0.0
        for i in range(low, high):
            share += weight[i]
        share /= count
        depth = 0
        while True:
            while count > 1:
                half = count // 2
                _fill_keys(xy, index, low, high, key)
                cut, before = select_by_mass(key, weight, index, low, high, half * share)
                part = min(half * share - before, weight[cut])
                pending[depth, 0], pending[depth, 1], pending[depth, 2] = cut, high, index[cut]
                pending[depth, 3], pending[depth, 4] = first + half, count - half
                pending_weight[depth] = weight[cut] - part
                is_first_cut = count == cells[group]
                depth += not (is_first_cut and side == _LOWER)
                weight[cut], high, count = part, cut + 1, half
                if is_first_cut and side == _UPPER:
                    high, count = low, 1
            mass = 1e-300
            for i in range(low, high):
                mass += weight[i]
            for i in range(low, high):
                point = index[i]
                for axis in range(xy.shape[1]):
                    centres[first, axis] += weight[i] / mass * xy[point, axis]
                own = max(weight[i], 1e-300)  # Even a point of no weight is held by some cell.
                if own > held[point] * _CLEARLY_MORE:
                    cell[point], held[point] = first, own
            if depth == 0:
                break
            depth -= 1
            low, high = pending[depth, 0], pending[depth, 1]
            first, count = pending[depth, 3], pending[depth, 4]
            index[low], weight[low] = pending[depth, 2], pending_weight[depth]
