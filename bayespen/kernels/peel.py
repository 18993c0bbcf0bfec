"""Elston-Stewart peeling for one biallelic locus, eight sets of emissions at a time.

Row ``3 * node + copies`` of a lanes array belongs to one genotype of one node. A step sums a nuclear family out onto
one member, the target: ``(target, other, second, first child, end of children)``. With ``second`` at -1 the target is a
parent and ``other`` the other one; otherwise they are the target's parents. With ``other`` at -1 the target is the
root of its component. The children's evidence depends on the parents through six unordered pairs of genotypes.

Loops are cut by copying a person, and each state pins the person and the copies to one genotype.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.jit import entry, helper, hot, inlined
from bayespen.kernels.lanes import WIDTH, Lanes, counting, exponent, if_less, load, maximum, power_of_two, splat, store
from bayespen.kernels.special import IMPOSSIBLE, LOG_2, TINY, exp, log, rows


class Space(NamedTuple):
    emission: Array  # the input
    posterior: Array  # the output: genotype probabilities
    value: Array
    saved: Array
    state: Array


@helper
def space(plans: t.Plans) -> Space:
    nodes = 1
    for plan in range(len(plans.plans)):
        nodes = max(nodes, plans.plans[plan, t.NODES])
    return Space(rows(3 * nodes), rows(3 * nodes), rows(3 * nodes), rows(9 * nodes), rows(3 * nodes))


@inlined
def _three(array: Array, node: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(array, 3 * node), load(array, 3 * node + 1), load(array, 3 * node + 2)


@inlined
def _put(array: Array, node: int, a: Lanes, b: Lanes, c: Lanes) -> None:
    store(array, 3 * node, a)
    store(array, 3 * node + 1, b)
    store(array, 3 * node + 2, c)


@hot
def _up(steps: Array, children: Array, value: Array, saved: Array) -> Lanes:
    """The log-likelihood. Rescaling is by powers of two, which are exact."""
    powers, result = splat(0.0), splat(0.0)
    for step in range(len(steps)):
        target, other, second = steps[step, 0], steps[step, 1], steps[step, 2]
        v0, v1, v2 = _three(value, target)
        if other < 0:
            result += log(v0 + v1 + v2)
            continue
        t00 = t01 = t02 = t11 = t12 = t22 = splat(1.0)
        for k in range(steps[step, 3], steps[step, 4]):
            c0, c1, c2 = _three(value, children[k, 0])
            low, high = 0.5 * (c0 + c1), 0.5 * (c1 + c2)
            t00, t01, t02, t11, t12, t22 = t00 * c0, t01 * low, t02 * c1, t11 * 0.5 * (low + high), t12 * high, t22 * c2
            if (k - steps[step, 3]) % 4 == 3:
                power = exponent(t00 + t01 + t02 + t11 + t12 + t22)
                by = power_of_two(0.0 - power)
                t00, t01, t02, t11, t12, t22 = t00 * by, t01 * by, t02 * by, t11 * by, t12 * by, t22 * by
                powers += power
        a0, a1, a2 = _three(value, other)
        if second < 0:
            m0, m1, m2 = t00 * a0 + t01 * a1 + t02 * a2, t01 * a0 + t11 * a1 + t12 * a2, t02 * a0 + t12 * a1 + t22 * a2
        else:
            b0, b1, b2 = _three(value, second)
            p01, p11, p12 = 0.5 * t01 * (a0 * b1 + a1 * b0), 0.25 * t11 * a1 * b1, 0.5 * t12 * (a1 * b2 + a2 * b1)
            m0 = t00 * a0 * b0 + p01 + p11
            m1 = p01 + t02 * (a0 * b2 + a2 * b0) + 2.0 * p11 + p12
            m2 = p11 + p12 + t22 * a2 * b2
        _put(saved, 3 * step, t00, t01, t02)
        _put(saved, 3 * step + 1, t11, t12, t22)
        _put(saved, 3 * step + 2, m0, m1, m2)
        v0, v1, v2 = v0 * m0, v1 * m1, v2 * m2
        power = exponent(v0 + v1 + v2)
        by = power_of_two(0.0 - power)
        _put(value, target, v0 * by, v1 * by, v2 * by)
        powers += power
    return result + powers * LOG_2


@hot
def _down(steps: Array, children: Array, value: Array, saved: Array, posterior: Array) -> None:
    """Each node's genotype probabilities. A probability is 0 wherever the message that divides it is."""
    for step in range(len(steps) - 1, -1, -1):
        target, other, second = steps[step, 0], steps[step, 1], steps[step, 2]
        if other < 0:
            v0, v1, v2 = _three(value, target)
            by = 1.0 / maximum(v0 + v1 + v2, TINY)
            _put(posterior, target, v0 * by, v1 * by, v2 * by)
            continue
        t00, t01, t02 = _three(saved, 3 * step)
        t11, t12, t22 = _three(saved, 3 * step + 1)
        m0, m1, m2 = _three(saved, 3 * step + 2)
        r0, r1, r2 = _three(posterior, target)
        b0, b1, b2 = r0 / maximum(m0, TINY), r1 / maximum(m1, TINY), r2 / maximum(m2, TINY)
        a0, a1, a2 = _three(value, other)
        if second >= 0:
            low, high = 0.5 * (b0 + b1), 0.5 * (b1 + b2)
            t00, t01, t02, t11, t12, t22 = t00 * b0, t01 * low, t02 * b1, t11 * 0.5 * (low + high), t12 * high, t22 * b2
            b0, b1, b2 = _three(value, second)
            r0, r1, r2 = t00 * a0 + t01 * a1 + t02 * a2, t01 * a0 + t11 * a1 + t12 * a2, t02 * a0 + t12 * a1 + t22 * a2
            _put(posterior, second, b0 * r0, b1 * r1, b2 * r2)
        r0, r1, r2 = t00 * b0 + t01 * b1 + t02 * b2, t01 * b0 + t11 * b1 + t12 * b2, t02 * b0 + t12 * b1 + t22 * b2
        _put(posterior, other, a0 * r0, a1 * r1, a2 * r2)
        p00, p11, p22 = t00 * a0 * b0, t11 * a1 * b1, t22 * a2 * b2
        p01, p02, p12 = t01 * (a0 * b1 + a1 * b0), t02 * (a0 * b2 + a2 * b0), t12 * (a1 * b2 + a2 * b1)
        for k in range(steps[step, 3], steps[step, 4]):
            c0, c1, c2 = _three(value, children[k, 0])
            low, high = maximum(c0 + c1, TINY), maximum(c1 + c2, TINY)
            u01, u11, u12 = p01 / low, p11 / (low + high), p12 / high
            _put(
                posterior, children[k, 0], p00 + c0 * (u01 + u11), p02 + c1 * (u01 + 2.0 * u11 + u12),
                p22 + c2 * (u11 + u12),
            )  # fmt: skip


@hot
def peel(plans: t.Plans, plan: int, frequency: Lanes, work: Space) -> tuple[Lanes, Lanes]:
    """Sum ``work.emission`` over the genotypes that the plan allows, and fill ``work.posterior``.

    Returns the log of the sum and its derivative with respect to the logit of the allele frequency.
    """
    row = plans.plans[plan]
    nodes = plans.nodes[row[t.FIRST_NODE] : row[t.FIRST_NODE] + row[t.NODES]]
    steps = plans.steps[row[t.FIRST_STEP] : row[t.END_STEP]]
    rest = 1.0 - frequency
    result = splat(IMPOSSIBLE)
    for state in range(row[t.STATES]):
        for node in range(len(nodes)):
            e0, e1, e2 = _three(work.emission, node)
            if nodes[node, 1]:
                e0, e1, e2 = e0 * rest * rest, e1 * 2.0 * frequency * rest, e2 * frequency * frequency
            allowed = nodes[node, 0]
            _put(work.value, node, e0 * (allowed & 1), e1 * (allowed >> 1 & 1), e2 * (allowed >> 2))
        for pin in range(row[t.FIRST_PIN] + state * row[t.PINS], row[t.FIRST_PIN] + (state + 1) * row[t.PINS]):
            for copies in range(3):
                if copies != plans.pins[pin, 1]:
                    store(work.value, 3 * plans.pins[pin, 0] + copies, 0.0)
        part = _up(steps, plans.children, work.value, work.saved)
        _down(steps, plans.children, work.value, work.saved, work.state if state else work.posterior)
        if state == 0:
            result = part
            continue
        top = maximum(result, part)
        old, new = exp(result - top), exp(part - top)
        result = top + log(old + new)
        old, new = old / (old + new), new / (old + new)
        for k in range(3 * len(nodes)):
            store(work.posterior, k, old * load(work.posterior, k) + new * load(work.state, k))
    slope = splat(0.0)
    for node in range(len(nodes)):
        if nodes[node, 1]:
            slope += load(work.posterior, 3 * node + 1) + 2.0 * (load(work.posterior, 3 * node + 2) - frequency)
    return result, slope


@helper
def configurations(plans: t.Plans, frequency: float, work: Space) -> tuple[Array, Array]:
    """By block: the log probability of each enumerated configuration of genotype classes, and its derivative."""
    blocks = 0
    for plan in range(len(plans.plans)):
        blocks += plans.plans[plan, t.BLOCKS]
    log_probability, slope = rows(blocks), rows(blocks)
    for plan in range(len(plans.plans)):
        row = plans.plans[plan]
        size = 3 * row[t.NODES]
        for block in range(row[t.BLOCKS]):
            for k in range(size):
                member = load(plans.members, row[t.FIRST_MEMBER] + block * size + k)
                store(work.emission, k, if_less(member, 0.5, 0.0, 1.0))
            value, change = peel(plans, plan, splat(frequency), work)
            if size == 0:  # no genotypes: one configuration, which is certain
                value = if_less(counting(), 0.5, 0.0, IMPOSSIBLE)
            store(log_probability, row[t.FIRST_BLOCK] + block, value)
            store(slope, row[t.FIRST_BLOCK] + block, change)
    return log_probability, slope


@inlined
def allele_frequency(theta: Array, settings: Array) -> float:
    at = settings[0, t.FREQUENCY]
    return 1 / (1 + math.exp(-theta[at])) if at >= 0 else 0.5


@entry
def peel_many(ints: Array, floats: Array, emission: Array, frequency: Array) -> tuple[Array, Array]:
    """Peel the first plan under any number of emissions, shaped (person, genotype, case), with a frequency per case.

    Returns each case's log-likelihood and the genotype probabilities. People are the plan's first nodes.
    """
    plans = t.unpack(ints, floats)[1]
    work, spare = space(plans), rows(1)
    people, _, cases = emission.shape
    loglik, posterior = np.empty(cases), np.empty_like(emission)
    for k in range(len(work.emission)):
        store(work.emission, k, 1.0)
    for first in range(0, cases, WIDTH):
        count = min(WIDTH, cases - first)
        for lane in range(count):
            spare[0, lane] = frequency[first + lane]
        for k in range(3 * people):
            for lane in range(count):
                work.emission[k, lane] = emission[k // 3, k % 3, first + lane]
        store(spare, 0, peel(plans, np.int64(0), load(spare, 0), work)[0])
        for lane in range(count):
            loglik[first + lane] = spare[0, lane]
        for k in range(3 * people):
            for lane in range(count):
                posterior[k // 3, k % 3, first + lane] = work.posterior[k, lane]
    return loglik, posterior
