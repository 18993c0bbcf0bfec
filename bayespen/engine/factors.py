"""Sparse factors, and the lists of sums that multiply two of them. See `kernels.elimination`.

A factor is a table over some variables, of which only the entries that can be non-zero are kept. Which entries those
are is its layout. Families have few distinct layouts, so the work of multiplying two is planned once and shared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.engine.hazard_tables import Growing

MOST_PAIRS = 30_000_000  # in one product


class TooLarge(Exception):
    """A product would not fit in memory."""


class Factor(NamedTuple):
    variables: tuple[int, ...]
    layout: int
    first_entry: int
    source: int = 0  # 1 + the product that made it
    constant: bool = False


class Sums(NamedTuple):
    layout: int  # of the result
    first: int
    end: int


class Algebra:
    def __init__(self) -> None:
        self.layouts: list[Array] = []  # each shaped (entry, variable): the states of each entry
        self._numbers: dict[tuple[tuple[int, ...], bytes], int] = {}
        self._sums: dict[tuple[object, ...], Sums] = {}
        self.sum_ends, self.left_entries, self.right_entries = Growing(), Growing(), Growing()

    def layout(self, states: Array) -> int:
        states = np.ascontiguousarray(states, np.int16)
        number = self._numbers.setdefault((states.shape, states.tobytes()), len(self.layouts))
        if number == len(self.layouts):
            self.layouts.append(states)
        return number

    def size(self, factor: Factor) -> int:
        return len(self.layouts[factor.layout])

    def multiply(self, left: Factor, right: Factor, kept: tuple[int, ...]) -> Sums:
        """The product, summed over every variable that is not ``kept``."""
        both = left.variables + right.variables
        key = (left.layout, right.layout, tuple(map(both.index, right.variables)), tuple(map(both.index, kept)))
        if key not in self._sums:
            self._sums[key] = self._plan(self.layouts[key[0]], self.layouts[key[1]], key[2], key[3])
        return self._sums[key]

    def _plan(self, left: Array, right: Array, right_axes: tuple[int, ...], kept_axes: tuple[int, ...]) -> Sums:
        """Axes count the left factor's variables, and then the right one's."""
        shared = [k for k, axis in enumerate(right_axes) if axis < left.shape[1]]
        codes = _codes(np.vstack([left[:, [right_axes[k] for k in shared]], right[:, shared]]))
        order = np.argsort(codes[len(left) :], kind="stable")
        low, high = (np.searchsorted(codes[len(left) :][order], codes[: len(left)], side) for side in ("left", "right"))
        counts = high - low
        if counts.sum() > MOST_PAIRS:
            raise TooLarge
        i = np.repeat(np.arange(len(left)), counts)
        j = order[np.arange(len(i)) + np.repeat(low - (np.cumsum(counts) - counts), counts)]

        states = np.hstack([left[i], right[j]])[:, list(kept_axes)]
        _, first, entry, counts = np.unique(_codes(states), True, True, True)
        by_entry = np.argsort(entry, kind="stable")
        self.right_entries.add(j[by_entry].astype(np.uint32))
        first_pair = self.left_entries.add(i[by_entry].astype(np.uint32))
        first_sum = self.sum_ends.add((first_pair + np.cumsum(counts)).astype(np.uint32))
        return Sums(self.layout(states[first]), first_sum, self.sum_ends.length)


def _codes(states: Array) -> Array:
    """One number for each row, in the rows' lexical order."""
    code = np.zeros(len(states), np.int64)
    for column in states.T:
        code = code * (int(column.max()) + 1) + column
    return code
