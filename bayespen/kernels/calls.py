"""The one way in to the kernels that take theta, for Python and for compiled PyTensor graphs alike."""

from __future__ import annotations

import functools
import importlib
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import types

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.jit import c_entry
from bayespen.kernels.records import pack

#: The address of the packed tables, and then those of `tables.Arguments`.
SIGNATURE = types.void(*[types.voidptr] * (1 + len(t.Arguments._fields)))
_EMPTY = np.zeros(0)


class Evaluation(NamedTuple):
    values: Array  # (family,)
    jacobian: Array  # (family, parameter)
    d_offsets: Array  # (observation,): the derivative of its family's value with respect to its offset


class GivenBaseline(Protocol):
    """Computes `tables.Arguments.given` from theta."""

    def __call__(self, theta: Array) -> Array: ...

    def symbolic(self, theta: Any, as_data: Any) -> Any:
        """The same in PyTensor. ``as_data(name, array)`` makes an array an input of the graph."""


@functools.cache
def compiled(name: str) -> Any:
    """The C callback of the kernel in the module of this name, compiled at first use."""
    return c_entry(SIGNATURE, importlib.import_module(f"bayespen.kernels.{name}").kernel)


def run(name: str, packed: Array, theta: Array, offsets: Array, given: Array, count: int) -> Evaluation:
    """Call a kernel that gives ``count`` values. The arrays must be contiguous, and of the sizes that were packed."""
    found = Evaluation(np.zeros(count), np.zeros((count, len(theta))), np.zeros(len(offsets)))
    compiled(name).ctypes(*(array.ctypes.data for array in (packed, theta, offsets, given, *found)))
    return found


class BoundKernel:
    """A kernel with its tables: a function from theta to values and their derivatives."""

    def __init__(self, name: str, tables: t.Tables, given: GivenBaseline | None = None) -> None:
        self.name, self.packed, self.given = name, pack(tables), given
        (sizes,) = tables.sizes
        self.parameters, self.count, self.offsets = (
            int(sizes["parameters"]),
            int(sizes["values"]),
            int(sizes["offsets"]),
        )

    def __call__(self, theta: Array, offsets: Array | None = None) -> Evaluation:
        """``offsets`` is what normal effects add to each observation's log hazard; by default nothing."""
        theta = np.ascontiguousarray(theta, float)
        offsets = np.zeros(self.offsets) if offsets is None else np.ascontiguousarray(offsets, float)
        if theta.shape != (self.parameters,) or offsets.shape != (self.offsets,):
            raise ValueError("theta or the offsets do not fit the tables")
        return run(self.name, self.packed, theta, offsets, self.given(theta) if self.given else _EMPTY, self.count)

    def values(self, thetas: Array) -> Array:
        """The values alone, shaped (draw, value), for thetas shaped (draw, parameter)."""
        thetas = np.ascontiguousarray(thetas, float)
        if self.given or self.offsets or thetas.shape[1:] != (self.parameters,):
            return np.array([self(theta).values for theta in thetas]).reshape(len(thetas), self.count)
        # With thousands of draws and few people, making arrays for each call would take longer than the kernel.
        found, jacobian = np.zeros((len(thetas), self.count)), np.zeros((self.count, self.parameters))
        call, tables, unused = compiled(self.name).ctypes, self.packed.ctypes.data, jacobian.ctypes.data
        theta, values = thetas.ctypes.data, found.ctypes.data
        for draw in range(len(thetas)):
            call(
                tables,
                theta + draw * thetas.strides[0],
                unused,
                unused,
                values + draw * found.strides[0],
                unused,
                unused,
            )
        return found
