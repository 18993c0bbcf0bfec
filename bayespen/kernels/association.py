"""The copula's correlations from theta, and how near they are to losing positive definiteness.

As a kernel this gives one value, the gauge m of the association's coefficients: all the matrices in `classes`, whose
sizes are in `rules`, stay positive definite for gamma * s with s < 1 / m. It is reported as 0 where it is below SAFE.
"""

from __future__ import annotations

import math

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.jit import helper, hot

TAU_LINK, KINSHIP_LINK = range(2)
SAFE = 0.9
MARGIN = 1e-3  # the least eigenvalue that counts as positive


@helper
def correlations(gamma: Array, pairs: Array, link: int) -> tuple[Array, Array]:
    """Each class's correlation, and its derivatives."""
    value, slope = np.empty(len(pairs)), np.empty(pairs.shape)
    for c in range(len(pairs)):
        if link == KINSHIP_LINK:
            share = 1 / (1 + math.exp(-gamma[0]))
            value[c], slope[c, 0] = share * pairs[c, 0], share * (1 - share) * pairs[c, 0]
            continue
        linear = 0.0
        for j in range(pairs.shape[1]):
            linear += pairs[c, j] * gamma[j]
        tau = math.tanh(linear / 2)
        value[c] = math.sin(math.pi / 2 * tau)
        for j in range(pairs.shape[1]):
            slope[c, j] = math.cos(math.pi / 2 * tau) * math.pi / 4 * (1 - tau * tau) * pairs[c, j]
    return value, slope


@hot
def cholesky(rho: Array, classes: Array, first: int, size: int, diagonal: float, root: Array) -> int:
    """Factorise the matrix whose classes start at ``first``. Returns the first row that fails, or -1."""
    for i in range(size):
        for j in range(i + 1):
            rest = rho[classes[first + i * size + j, 0]] if j < i else diagonal
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if j == i and not rest > 0:
                return i
            root[i, j] = math.sqrt(rest) if j == i else rest / root[j, j]
    return -1


@helper
def _failure(gamma: Array, scale: float, terms: t.Terms, root: Array) -> tuple[int, int]:
    scaled = gamma.copy()
    for j in range(len(gamma)):
        scaled[j] *= scale
    rho = correlations(scaled, terms.pairs, np.int64(TAU_LINK))[0]
    for shape in range(len(terms.rules)):
        row = cholesky(rho, terms.classes, terms.rules[shape, 0], terms.rules[shape, 1], 1 - MARGIN, root)
        if row >= 0:
            return shape, row
    return -1, -1


def callback(a: int, b: int, c: int, d: int, e: int, f: int, g: int) -> None:
    gamma, _, ints, floats, out, jacobian, _ = t.arrays(a, b, c, d, e, f, g)
    terms = t.unpack(ints, floats)[2]
    largest = 0
    for shape in range(len(terms.rules)):
        largest = max(largest, terms.rules[shape, 1])
    root, inside, outside = np.zeros((largest, largest)), 0.0, 1 / SAFE
    if _failure(gamma, outside, terms, root)[0] < 0:
        return
    for _ in range(40):
        middle = (inside + outside) / 2
        if _failure(gamma, middle, terms, root)[0] < 0:
            inside = middle
        else:
            outside = middle
    shape, row = _failure(gamma, outside, terms, root)
    # The failed factorisation gives the null vector x; x'(dR)x is the change in the least eigenvalue.
    null = np.ones(row + 1)
    for i in range(row - 1, -1, -1):
        rest = 0.0
        for k in range(i + 1, row + 1):
            rest -= root[k, i] * null[k]
        null[i] = rest / root[i, i]
    scaled = gamma.copy()
    for j in range(len(gamma)):
        scaled[j] *= outside
    slope, along = correlations(scaled, terms.pairs, np.int64(TAU_LINK))[1], 0.0
    first, size = terms.rules[shape, 0], terms.rules[shape, 1]
    for j in range(len(gamma)):
        for i in range(row + 1):
            for k in range(i):
                jacobian[0, j] += null[i] * null[k] * slope[terms.classes[first + i * size + k, 0], j]
        along += jacobian[0, j] * gamma[j]
    out[0] = 1 / outside
    for j in range(len(gamma)):
        jacobian[0, j] *= out[0] / along
