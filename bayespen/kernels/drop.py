"""Dropping effects down a pedigree: b = links @ b + z, for strictly lower triangular links in compressed rows.

The same loop backwards applies the transpose, which is the gradient.
"""

from __future__ import annotations

from bayespen.arrays import Array
from bayespen.kernels.jit import entry


@entry
def drop(z: Array, pointers: Array, columns: Array, weights: Array, backward: bool) -> Array:
    out = z.copy()
    if backward:
        for i in range(len(out) - 1, -1, -1):
            for k in range(pointers[i], pointers[i + 1]):
                out[columns[k]] += weights[k] * out[i]
    else:
        for i in range(len(out)):
            for k in range(pointers[i], pointers[i + 1]):
                out[i] += weights[k] * out[columns[k]]
    return out
