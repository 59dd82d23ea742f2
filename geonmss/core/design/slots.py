"""The `slots` column: an annealed design's permutations, as short text on each unit.

`K64:1f2a` says that stacks have 64 slices, and that the two under this unit's bar were moved to
slots 0x1f and 0x2a. A border unit has two such lists, its earlier cluster's first: `K64:03/1c`.
"""

import re

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from geonmss.engine.arrays import Ints
from geonmss.engine.stacks import Stacks

_TEXT = re.compile(r"K(\d+):((?:[0-9a-f]{2})+)(?:/((?:[0-9a-f]{2})+))?")


def encode_slots(stacks: Stacks, n_units: int) -> ExtensionArray:
    assert stacks.slots is not None
    low, high = stacks.edges
    first = np.minimum(low // stacks.slice_ticks, stacks.slices - 1)
    last = np.maximum((high - 1) // stacks.slice_ticks, first)
    first, last = (stacks.stack * stacks.slices + index for index in (first, last))
    # Small neighbouring bars share their text, so a large frame has few distinct ones.
    changed = (np.diff(first, prepend=-1) != 0) | (np.diff(last, prepend=-1) != 0)
    runs, code = np.flatnonzero(changed), np.cumsum(changed)
    digits, prefix = stacks.slots.astype(np.uint8).tobytes().hex(), f"K{stacks.slices}:"
    spans = zip((2 * first[runs]).tolist(), (2 * last[runs] + 2).tolist(), strict=True)
    texts = ["", *(prefix + digits[begin:end] for begin, end in spans)]
    unit_code = np.zeros(n_units, np.int64)
    unit_code[stacks.unit] = code
    unit_code[stacks.unit[stacks.tails]] = len(texts) + np.arange(len(stacks.tails))
    texts += [f"{texts[code[i]]}/{texts[code[i + 1]].removeprefix(prefix)}" for i in stacks.tails]
    return pd.Series(texts).array.take(unit_code)


def decode_slots(column: pd.Series, stacks: Stacks) -> Ints | None:
    """The permutations, or None if the text does not describe one for every stack."""
    code, texts = pd.factorize(column)
    code = code[stacks.unit]
    is_head = np.zeros(len(code), bool)
    is_head[stacks.tails + 1] = True
    apart = (np.diff(stacks.stack, prepend=-1) > 0) | np.roll(is_head, 1)
    runs = np.flatnonzero(apart | (np.diff(code, prepend=-2) != 0))
    parsed = [_TEXT.fullmatch(str(text)) for text in texts.tolist()] + [None]
    digits, slice_counts = [], set()
    for text, head in zip(code[runs].tolist(), is_head[runs].tolist(), strict=True):
        if (match := parsed[text]) is None or (head and not match[3]):
            return None
        slice_counts.add(match[1])
        digits.append(match[3] if head else match[2])
    slot = np.frombuffer(bytes.fromhex("".join(digits)), np.uint8).astype(np.int64)
    stack = np.repeat(stacks.stack[runs], [len(part) // 2 for part in digits])
    # Bars that meet inside a slice both name it.
    fresh = (np.diff(slot, prepend=-1) != 0) | (np.diff(stack, prepend=-1) != 0)
    slices = int(slice_counts.pop())
    if slice_counts or (np.bincount(stack[fresh]) != slices).any():
        return None
    slots = slot[fresh].reshape(stacks.n, slices)
    return slots if (np.sort(slots, axis=1) == np.arange(slices)).all() else None
