"""Hazards alone, for penetrance curves and predictions.

As a likelihood kernel this gives, in place of families, each observation's H and then its log h for 0, 1 and 2 copies.
"""

from __future__ import annotations

from bayespen.kernels import tables as t
from bayespen.kernels.exposure import expose


def callback(a: int, b: int, c: int, d: int, e: int, f: int, g: int) -> None:
    theta, offset, ints, floats, out, _, _ = t.arrays(a, b, c, d, e, f, g)
    data, _, terms = t.unpack(ints, floats)
    seen = expose(theta, offset, data, terms.mix[-1])[0]
    for k in range(len(seen.cumulative)):
        for copies in range(3):
            out[6 * k + copies], out[6 * k + 3 + copies] = seen.cumulative[k, copies], seen.log_hazard[k, copies]
