"""Rows of integers that are mostly zero, such as levels, labels and degrees.

A row is packed as the short list of its non-zero entries, one code each, padded with zeros.
Work on packed rows is independent of the dimension, and they sort as the full rows would.
"""

import numpy as np

from spam.arrays import Integers

_ENTRY_BITS = 20
_ENTRY_MASK = (1 << _ENTRY_BITS) - 1


def encode(columns: Integers, entries: Integers, dimension: int) -> Integers:
    return np.where(entries > 0, (dimension - columns) << _ENTRY_BITS | entries, 0)


def decode(codes: Integers, dimension: int) -> tuple[Integers, Integers]:
    """Columns and entries. Padding decodes to entry 0 of column `dimension`."""
    return dimension - (codes >> _ENTRY_BITS), codes & _ENTRY_MASK


def tidy(codes: Integers) -> Integers:
    """Put each row's codes in the order of their columns, with the padding last."""
    return np.sort(codes, axis=1)[:, ::-1]


def pack(rows: Integers) -> Integers:
    which, columns = np.divmod(np.flatnonzero(rows != 0), rows.shape[1])
    slots = np.arange(len(which)) - np.searchsorted(which, which)
    codes = np.zeros((len(rows), slots.max(initial=0) + 1), dtype=np.int64)
    codes[which, slots] = encode(columns, rows[which, columns], rows.shape[1])
    return codes


def unpack(codes: Integers, dimension: int) -> Integers:
    which, present = listed(codes)
    columns, entries = decode(present, dimension)
    rows = np.zeros((len(codes), dimension), dtype=np.int64)
    rows[which, columns] = entries
    return rows


def listed(codes: Integers) -> tuple[Integers, Integers]:
    """The row and the code of every entry that is not padding."""
    places = np.flatnonzero(codes != 0)
    return places // codes.shape[1], codes.ravel()[places]


def distinct(rows: Integers) -> tuple[Integers, Integers]:
    """The distinct rows in lexicographic order, and the place of each row among them.

    This is np.unique(axis=0), made fast by folding each row into one integer.
    """
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in np.ascontiguousarray(rows.T):
        # Closing the gap between a code's two parts keeps its order, and lets more fit in a key.
        high, low = column >> _ENTRY_BITS, column & _ENTRY_MASK
        column = high * (low.max(initial=0) + 1) + low
        base = int(column.max(initial=0)) + 1
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    unique, places = np.unique(keys, return_inverse=True)
    examples = np.empty(len(unique), dtype=np.int64)
    examples[places] = np.arange(len(rows))
    return rows[examples], places


def by_total(codes: Integers) -> tuple[Integers, Integers]:
    """As `distinct` for packed rows, but ordered by the sum of the entries first."""
    totals = decode(codes, 0)[1].sum(axis=1)
    rows, places = distinct(np.column_stack([totals, codes]))
    return rows[:, 1:], places
