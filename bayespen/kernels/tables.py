"""The data that a likelihood kernel reads: named tables, packed into one integer and one float array.

Packing gives every kernel the same C signature, so one PyTensor Op serves them all and compiles in a moment.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numba import carray

from bayespen.arrays import Array
from bayespen.kernels.jit import helper

# The head of the integer array.
N_INTS, N_FLOATS, N_THETA, N_OFFSETS, N_FAMILIES, _DIRECTORY = range(6)

# The columns of `settings`, a single row. Positions are in theta, and -1 where the model has no such parameter.
BASELINE, PER_STRATUM, FIRST_EFFECT, GENOTYPES, FREQUENCY, FIRST_SPREAD, FIRST_PAIR, LINK, EVER = range(9)
WEIBULL, PLATEAU, GOMPERTZ, LOGLOGISTIC, PIECEWISE, SPLINE, INCIDENCE = range(7)

# An observation is about one person over a run of episodes. Its node is -1 if the genotype's effect is known.
KIND, NODE, GENOTYPE, FIRST_EPISODE, END_EPISODE = range(5)
WELL, ONSET, BEFORE = range(3)

# An episode runs from one point to another (-1 for the start of risk) under one pattern of covariates.
START, STOP, PATTERN = range(3)

# A term is the probability of a run of observations, added to (sign 1) or taken from (-1) a family's log-likelihood.
FAMILY, SIGN, FRAILTY, PLAN, FIRST_OBSERVATION, END_OBSERVATION, FIRST_CLASS = range(7)
NO_FRAILTY, GAMMA, LOGNORMAL = range(3)

# A plan is a pedigree with its genotype constraints, ready to peel. See `peel.py`.
FIRST_NODE, NODES, FIRST_STEP, END_STEP, FIRST_PIN, PINS, STATES, FIRST_BLOCK, BLOCKS, FIRST_MEMBER = range(10)
MOST_ENUMERATED = 16  # blocks of configurations in one plan


class Hazard(NamedTuple):
    settings: Array
    strata: Array  # by point
    observations: Array
    episodes: Array
    cells: Array  # incidence only: stratum and pattern of each age cell
    basis: Array  # by point: what the baseline needs to know of its age
    constants: Array  # spline contrasts, or the incidence cells' widths and cumulative hazards
    design: Array  # by pattern and genotype


class Plans(NamedTuple):
    plans: Array
    nodes: Array  # allowed genotypes as bits; whether a founder
    steps: Array
    children: Array
    pins: Array
    members: Array  # lanes by block, node and genotype: 1 for the genotype that stands for its class, 2 for others


class Terms(NamedTuple):
    terms: Array
    classes: Array  # copula only: the row of `pairs` for each pair of a term's observations
    mix: Array  # by term, then one row for the population: the weight of each variance in its frailty
    pairs: Array  # copula only: covariates of each class of pairs
    rules: Array  # copula only: first block and number of blocks of the rule for each dimension
    points: Array  # copula only: the rules, as lanes


_TABLES = Hazard._fields + Plans._fields + Terms._fields
_FLOAT_TABLES = {"basis", "constants", "design", "members", "mix", "pairs", "points"}


class Packed(NamedTuple):
    ints: Array
    floats: Array


def pack(tables: Mapping[str, Array], n_theta: int, n_families: int, n_offsets: int = 0) -> Packed:
    """Pack two-dimensional tables. Those left out are empty."""
    assert set(tables) <= set(_TABLES)
    head = np.zeros(_DIRECTORY + 3 * len(_TABLES), np.int64)
    parts: tuple[list[Array], list[Array]] = ([head], [np.zeros(1)])
    used = [len(head), 1]
    for slot, name in enumerate(_TABLES):
        table = np.asarray(tables.get(name, np.zeros((0, 1))))
        side = int(name in _FLOAT_TABLES)
        head[_DIRECTORY + 3 * slot :][:3] = used[side], *table.shape
        parts[side].append(table.astype(parts[side][0].dtype).ravel())
        used[side] += table.size
    head[:_DIRECTORY] = *used, n_theta, n_offsets, n_families
    return Packed(np.concatenate(parts[0]), np.concatenate(parts[1]))


@helper
def _table(ints: Array, source: Array, slot: int) -> Array:
    at = _DIRECTORY + 3 * slot
    start, height, width = ints[at], ints[at + 1], ints[at + 2]
    return source[start : start + height * width].reshape(height, width)


@helper
def unpack(ints: Array, floats: Array) -> tuple[Hazard, Plans, Terms]:
    # In the order of _TABLES. Slots come from a loop so that `_table` is compiled once, not once per literal.
    whole = [_table(ints, ints, slot) for slot in (0, 1, 2, 3, 4, 8, 9, 10, 11, 12, 14, 15, 18)]
    real = [_table(ints, floats, slot) for slot in (5, 6, 7, 13, 16, 17, 19)]
    return (
        Hazard(whole[0], whole[1], whole[2], whole[3], whole[4], real[0], real[1], real[2]),
        Plans(whole[5], whole[6], whole[7], whole[8], whole[9], real[3]),
        Terms(whole[10], whole[11], real[4], real[5], whole[12], real[6]),
    )


@helper
def arrays(
    theta: int, offset: int, ints: int, floats: int, out: int, jacobian: int, d_offset: int
) -> tuple[Array, ...]:
    """The arrays behind the pointers that a kernel's C callback receives."""
    head = carray(ints, _DIRECTORY, np.int64)
    return (
        carray(theta, head[N_THETA], np.float64),
        carray(offset, head[N_OFFSETS], np.float64),
        carray(ints, head[N_INTS], np.int64),
        carray(floats, head[N_FLOATS], np.float64),
        carray(out, head[N_FAMILIES], np.float64),
        carray(jacobian, (head[N_FAMILIES], head[N_THETA]), np.float64),
        carray(d_offset, head[N_OFFSETS], np.float64),
    )
