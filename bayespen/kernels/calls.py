"""The one way in to the likelihood kernels, for Python and for compiled PyTensor graphs alike."""

from __future__ import annotations

import functools
import importlib
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.jit import c_entry

#: theta, offsets, integers, floats; then the outputs, zeroed: values by family, their Jacobian, slopes by offset.
SIGNATURE = types.void(*[types.voidptr] * 7)
_NONE = np.zeros(0)


class Evaluation(NamedTuple):
    values: Array  # by family
    jacobian: Array  # by family and element of theta
    d_offset: Array  # of each observation's family, with respect to its offset


@functools.cache
def compiled(name: str) -> Any:
    """The C callback of the kernel in the module of this name, compiled at first use."""
    return c_entry(SIGNATURE, importlib.import_module(f"bayespen.kernels.{name}").callback)


def evaluate(name: str, data: t.Packed, theta: Array, offset: Array = _NONE) -> Evaluation:
    theta, offset = np.ascontiguousarray(theta, float), np.ascontiguousarray(offset, float)
    if theta.shape != (data.ints[t.N_THETA],) or offset.shape != (data.ints[t.N_OFFSETS],):
        raise ValueError("theta or the offsets do not fit the data")
    families = data.ints[t.N_FAMILIES]
    out = Evaluation(np.zeros(families), np.zeros((families, len(theta))), np.zeros(len(offset)))
    compiled(name).ctypes(*(array.ctypes.data for array in (theta, offset, *data, *out)))
    return out


def values(name: str, data: t.Packed, thetas: Array) -> Array:
    """The values alone, for each row of ``thetas``."""
    thetas = np.ascontiguousarray(thetas, float)
    if thetas.shape[1:] != (data.ints[t.N_THETA],) or data.ints[t.N_OFFSETS]:
        raise ValueError("theta does not fit the data")
    out = np.zeros((len(thetas), data.ints[t.N_FAMILIES]))
    spare = np.zeros((out.shape[1], thetas.shape[1]))
    call, first, target = compiled(name).ctypes, thetas.ctypes.data, out.ctypes.data
    ints, floats, unused = data.ints.ctypes.data, data.floats.ctypes.data, spare.ctypes.data
    for k in range(len(thetas)):
        call(first + k * thetas[0].nbytes, unused, ints, floats, target + k * out[0].nbytes, unused, unused)
    return out
