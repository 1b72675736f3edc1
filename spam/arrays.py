"""The array types of the package, and the checks that turn a caller's data into them."""

from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Lock an array that is cached or that belongs to a frozen value."""
    array.flags.writeable = False
    return array


def as_count(number: object, name: str, least: int = 0) -> int:
    if isinstance(number, bool) or not isinstance(number, Integral):
        raise TypeError(f"{name} must be an integer, not {number!r}")
    if int(number) < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return int(number)


def as_counts(numbers: ArrayLike, name: str) -> Integers:
    array = np.asarray(numbers)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must be integers, not {array.dtype}")
    array = array.astype(np.int64, copy=False)
    if array.size and array.min() < 0:
        raise ValueError(f"{name} must not be negative, but one is {array.min()}")
    return array


def as_reals(numbers: ArrayLike, name: str) -> Floats:
    array = np.asarray(numbers)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {array.dtype}")
    if isinstance(numbers, np.ma.MaskedArray):  # what lies under a mask is not data
        array = np.where(np.ma.getmaskarray(numbers), np.nan, array)
    return array.astype(np.float64, copy=False)


def as_values(values: ArrayLike, nodes: Floats) -> Floats:
    """One finite row of values for each node."""
    array = as_reals(values, "values")
    if array.shape[:1] != (len(nodes),) or array.size == 0:
        raise ValueError(
            f"values must have one row for each node, shape ({len(nodes)},) or "
            f"({len(nodes)}, ...), not {array.shape}"
        )
    bad = np.flatnonzero(~np.isfinite(array).reshape(len(nodes), -1).all(axis=1))
    if bad.size:
        listed = "; ".join(
            f"node {row} at {np.array2string(nodes[row], separator=', ', threshold=12)}"
            for row in bad[:5]
        )
        raise ValueError(
            f"values are NaN or infinite at {bad.size} of {len(nodes)} nodes: {listed}"
            + ("; ..." if bad.size > 5 else "")
        )
    return array
