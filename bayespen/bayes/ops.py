"""PyTensor Ops around the numba kernels. Data are inputs, so a cached compilation is right for any data."""

from __future__ import annotations

from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayespen.arrays import Array
from bayespen.bayes.compat import DifferentiableOp
from bayespen.kernels import calls
from bayespen.kernels.drop import drop
from bayespen.kernels.tables import N_FAMILIES, N_OFFSETS, N_THETA, Packed

_VERSION = 1  # PyTensor caches by an Op's props and this number: raise it when a function below changes


class Kernel(DifferentiableOp):
    """(theta, offsets, each offset's family, integers, floats) to (values by family, Jacobian, slopes by offset)."""

    __props__ = ("name",)

    def __init__(self, name: str) -> None:
        self.name = name

    def make_node(self, *inputs: Any) -> Any:
        return Apply(
            self, [pt.as_tensor_variable(value) for value in inputs], [pt.dvector(), pt.dmatrix(), pt.dvector()]
        )

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        theta, offset, _, ints, floats = map(np.ascontiguousarray, inputs)
        for output, value in zip(outputs, calls.evaluate(self.name, Packed(ints, floats), theta, offset)):
            output[0] = value

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[k < 2] * 3 for k in range(5)]

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        unused = [DisconnectedType()() for _ in range(3)]
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [
                grad_undefined(self, k, inputs[k], "the kernels have first derivatives only") for k in range(2)
            ] + unused
        by_family = cotangents[0]
        return [(by_family[:, None] * outputs[1]).sum(axis=0), by_family[inputs[2]] * outputs[2], *unused]


@register_funcify_default_op_cache_key(Kernel)
def _compile_kernel(op: Kernel, node: Any = None, **_: Any) -> tuple[Any, int]:
    # Calling the kernel through a C symbol keeps it out of the graph's own compilation, which it would dominate.
    symbol = f"bayespen_{op.name}"
    llvmlite.binding.add_symbol(symbol, calls.compiled(op.name).address)
    external = numba.types.ExternalFunction(symbol, calls.SIGNATURE)

    @numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def kernel(theta: Array, offset: Array, family: Array, ints: Array, floats: Array) -> tuple[Array, Array, Array]:
        a, b = np.ascontiguousarray(theta), np.ascontiguousarray(offset)
        c, d = np.ascontiguousarray(ints), np.ascontiguousarray(floats)
        if len(a) != c[N_THETA] or len(b) != c[N_OFFSETS]:
            raise ValueError("theta or the offsets do not fit the data")
        out, jacobian, d_offset = np.zeros(c[N_FAMILIES]), np.zeros((c[N_FAMILIES], len(a))), np.zeros(len(b))
        external(a.ctypes, b.ctypes, c.ctypes, d.ctypes, out.ctypes, jacobian.ctypes, d_offset.ctypes)
        return out, jacobian, d_offset

    return kernel, _VERSION


class Drop(DifferentiableOp):
    """(z, row pointers, columns, weights) to the effects that z gives down a pedigree, or the transposed map."""

    __props__ = ("transposed",)

    def __init__(self, transposed: bool = False) -> None:
        self.transposed = transposed

    def make_node(self, *inputs: Any) -> Any:
        variables = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, variables, [variables[0].type()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = drop(*inputs, self.transposed)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[k == 0] for k in range(4)]

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [Drop(not self.transposed)(cotangents[0], *inputs[1:]), *(DisconnectedType()() for _ in range(3))]


@register_funcify_default_op_cache_key(Drop)
def _compile_drop(op: Drop, node: Any = None, **_: Any) -> tuple[Any, int]:
    transposed = op.transposed

    @numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def dropped(z: Array, pointers: Array, columns: Array, weights: Array) -> Array:
        return drop(z, pointers, columns, weights, transposed)

    return dropped, _VERSION
