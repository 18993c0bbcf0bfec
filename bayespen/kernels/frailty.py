"""The log-likelihood of families whose members are independent given genotypes and one shared frailty."""

from __future__ import annotations

import math

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.exposure import Exposure, expose, pull_back
from bayespen.kernels.incidence import add_variance_slope, frailty_variance
from bayespen.kernels.jit import hot, inlined
from bayespen.kernels.lanes import Lanes, if_less, largest, load, maximum, splat, store, total
from bayespen.kernels.peel import Space, allele_frequency, configurations, peel, space
from bayespen.kernels.quadrature import nodes, place
from bayespen.kernels.special import IMPOSSIBLE, TINY, exp, expm1, log, log1p, rows


@inlined
def _known(observations: Array, first: int, end: int, seen: Exposure) -> tuple[int, int, float, float]:
    """Counts of dated and undated onsets, and the sums of log h and H over those whose genotype's effect is known."""
    events = undated = 0
    log_hazard = cumulative = 0.0
    for k in range(first, end):
        kind, g = observations[k, t.KIND], observations[k, t.GENOTYPE]
        events += kind == t.ONSET
        undated += kind == t.BEFORE
        if observations[k, t.NODE] < 0 and kind != t.BEFORE:
            cumulative += seen.cumulative[k, g]
            if kind == t.ONSET:
                log_hazard += seen.log_hazard[k, g]
    return events, undated, log_hazard, cumulative


@inlined
def _chosen(members: Array, row: int) -> Lanes:
    member = load(members, row)
    return if_less(member, 1.5, member, 0.0)


@inlined
def _closed_form(
    observations: Array, first: int, end: int, seen: Exposure, plan: Array, members: Array, prior: tuple[Array, Array],
    variance: float, events: int, known: float, held: Array,
) -> tuple[float, float, float]:  # fmt: skip
    """Sum (1 + variance S) ** (-1 / variance - events) over enumerated genotypes; exp(-S) at a variance of 0."""
    top, size = IMPOSSIBLE, 3 * plan[t.NODES]
    for block in range(plan[t.BLOCKS]):
        value, hazard = load(prior[0], plan[t.FIRST_BLOCK] + block), splat(known)
        for k in range(first, end):
            if observations[k, t.NODE] >= 0:
                for g in range(3):
                    chosen = _chosen(members, plan[t.FIRST_MEMBER] + block * size + 3 * observations[k, t.NODE] + g)
                    hazard += chosen * seen.cumulative[k, g]
                    if observations[k, t.KIND] == t.ONSET:
                        value += chosen * seen.log_hazard[k, g]
        mean = (1 + variance * events) / (1.0 + variance * hazard)
        power = log1p(variance * hazard) * (1 / variance) if variance else hazard
        value -= (1 + variance * events) * power
        store(held, 3 * block, value)
        store(held, 3 * block + 1, mean)
        store(held, 3 * block + 2, power - mean * hazard)
        top = max(top, largest(value))
    mass = 0.0
    for block in range(plan[t.BLOCKS]):
        store(held, 3 * block, exp(load(held, 3 * block) - top))
        mass += total(load(held, 3 * block))
    d_frequency = d_variance = 0.0
    for block in range(plan[t.BLOCKS]):
        weight = load(held, 3 * block) * (1 / mass)
        pull = weight * load(held, 3 * block + 1)
        d_frequency += total(weight * load(prior[1], plan[t.FIRST_BLOCK] + block))
        d_variance += total(weight * load(held, 3 * block + 2))
        mean_frailty = total(pull)
        for k in range(first, end):
            if observations[k, t.NODE] < 0:
                seen.d_cumulative[k, observations[k, t.GENOTYPE]] -= mean_frailty
                seen.d_log_hazard[k, observations[k, t.GENOTYPE]] = 1.0
                continue
            for g in range(3):
                chosen = _chosen(members, plan[t.FIRST_MEMBER] + block * size + 3 * observations[k, t.NODE] + g)
                seen.d_cumulative[k, g] -= total(chosen * pull)
                if observations[k, t.KIND] == t.ONSET:
                    seen.d_log_hazard[k, g] += total(chosen * weight)
    result = top + math.log(mass)
    for j in range(1, events if variance else 0):
        result += math.log1p(j * variance)
        d_variance += j * variance / (1 + j * variance)
    return result, d_frequency, d_variance


@inlined
def _emit(observations: Array, first: int, end: int, seen: Exposure, nodes: Array, frailty: Lanes, out: Array) -> Lanes:
    """Fill in the emissions, scaled so that each peaks at 1, and return the log of all that was left out of them."""
    scale = splat(0.0)
    for row in range(3 * len(nodes)):
        store(out, row, 1.0)
    for k in range(first, end):
        node, kind = observations[k, t.NODE], observations[k, t.KIND]
        if node < 0:
            if kind == t.BEFORE:
                scale += log(0.0 - expm1(frailty * -seen.cumulative[k, observations[k, t.GENOTYPE]]))
            continue
        if kind == t.BEFORE:
            top = maximum(0.0 - expm1(frailty * -seen.cumulative[k, 1]), TINY)
            scale += log(top)
            for g in range(3):
                store(
                    out, 3 * node + g, load(out, 3 * node + g) * expm1(frailty * -seen.cumulative[k, g]) / (0.0 - top)
                )
            continue
        on, allowed = kind == t.ONSET, nodes[node, 0]
        e0 = (
            (seen.log_hazard[k, 0] if on else 0.0) - frailty * seen.cumulative[k, 0]
            if allowed & 1
            else splat(IMPOSSIBLE)
        )
        e1 = (seen.log_hazard[k, 1] if on else 0.0) - frailty * seen.cumulative[k, 1]
        e2 = (seen.log_hazard[k, 2] if on else 0.0) - frailty * seen.cumulative[k, 2]
        top = maximum(maximum(e0, e1), e2)
        scale += top
        dominant = seen.cumulative[k, 1] == seen.cumulative[k, 2] and seen.log_hazard[k, 1] == seen.log_hazard[k, 2]
        e0, e1 = exp(e0 - top), exp(e1 - top)
        e2 = e1 if dominant else exp(e2 - top)
        store(out, 3 * node, load(out, 3 * node) * e0)
        store(out, 3 * node + 1, load(out, 3 * node + 1) * e1)
        store(out, 3 * node + 2, load(out, 3 * node + 2) * e2)
    return scale


@inlined
def _collect(
    observations: Array, first: int, end: int, seen: Exposure, posterior: Array, frailty: Lanes, weight: Lanes
) -> None:
    """The genotype probabilities are the derivatives with respect to the log emissions."""
    pull = weight * frailty
    mass, mean = total(weight), total(pull)
    for k in range(first, end):
        node, kind = observations[k, t.NODE], observations[k, t.KIND]
        if node < 0:
            g = observations[k, t.GENOTYPE]
            if kind == t.BEFORE:
                seen.d_cumulative[k, g] += total(pull / maximum(expm1(frailty * seen.cumulative[k, g]), TINY))
            else:
                seen.d_cumulative[k, g] -= mean
                seen.d_log_hazard[k, g] += mass
            continue
        for g in range(3):
            share = load(posterior, 3 * node + g)
            if kind == t.BEFORE:
                seen.d_cumulative[k, g] += total(share * pull / maximum(expm1(frailty * seen.cumulative[k, g]), TINY))
            else:
                seen.d_cumulative[k, g] -= total(share * pull)
                if kind == t.ONSET:
                    seen.d_log_hazard[k, g] += total(share * weight)


@inlined
def rescale(seen: Exposure, first: int, end: int, by: float) -> None:
    for k in range(first, end):
        for g in range(3):
            seen.d_cumulative[k, g] *= by
            seen.d_log_hazard[k, g] *= by


@hot
def _by_quadrature(
    observations: Array, first: int, end: int, seen: Exposure, plans: t.Plans, plan: int, frequency: float,
    kind: int, variance: float, events: int, undated: int, known: float, work: Space,
) -> tuple[float, float, float]:  # fmt: skip
    """Peel at each node of a rule placed for this family."""
    least = most = known
    pending = 0.0
    for k in range(first, end):
        h0, h1, h2 = seen.cumulative[k, 0], seen.cumulative[k, 1], seen.cumulative[k, 2]
        if observations[k, t.KIND] == t.BEFORE:
            pending += max(h0, max(h1, h2))
        elif observations[k, t.NODE] >= 0:
            least, most = least + min(h0, min(h1, h2)), most + max(h0, max(h1, h2))
    rule = place(kind, variance, float(events), float(undated), least, most, pending)
    row = plans.plans[plan]
    constraints = plans.nodes[row[t.FIRST_NODE] : row[t.FIRST_NODE] + row[t.NODES]]
    unit = mass = d_frequency = d_variance = 0.0
    for block in range(rule.blocks):
        log_frailty, frailty, value, change = nodes(kind, variance, rule, block)
        value += events * log_frailty - known * frailty
        value += _emit(observations, first, end, seen, constraints, frailty, work.emission)
        peeled, slope = peel(plans, plan, splat(frequency), work)
        value += peeled
        top = largest(value)
        if block == 0:
            unit = top
        elif top > unit + 200:  # the sums so far are kept in units of exp(unit)
            by, unit = math.exp(unit - top), top
            mass, d_frequency, d_variance = mass * by, d_frequency * by, d_variance * by
            rescale(seen, first, end, by)
        weight = exp(value - unit)
        mass += total(weight)
        d_frequency += total(weight * slope)
        d_variance += total(weight * change)
        _collect(observations, first, end, seen, work.posterior, frailty, weight)
    rescale(seen, first, end, 1 / mass)
    return unit + math.log(mass), d_frequency / mass, d_variance / mass


@hot
def _sum_terms(
    theta: Array, data: t.Hazard, plans: t.Plans, terms: t.Terms, seen: Exposure, prior: tuple[Array, Array],
    work: Space, held: Array, loglik: Array, jacobian: Array,
) -> None:  # fmt: skip
    frequency, observations = allele_frequency(theta, data.settings), data.observations
    at_frequency, at_spread = data.settings[0, t.FREQUENCY], data.settings[0, t.FIRST_SPREAD]
    for k in range(len(terms.terms)):
        term, mix = terms.terms[k], terms.mix[k]
        first, end, kind, plan = term[t.FIRST_OBSERVATION], term[t.END_OBSERVATION], term[t.FRAILTY], term[t.PLAN]
        variance = frailty_variance(theta, at_spread, kind, mix)
        events, undated, log_hazard, known = _known(observations, first, end, seen)
        if plans.plans[plan, t.BLOCKS] and not undated and kind != t.LOGNORMAL:
            value, d_frequency, d_variance = _closed_form(
                observations, first, end, seen, plans.plans[plan], plans.members, prior, variance, events, known, held
            )
        else:
            value, d_frequency, d_variance = _by_quadrature(
                observations, first, end, seen, plans, plan, frequency, kind, variance, events, undated, known, work
            )
        family, sign = term[t.FAMILY], term[t.SIGN]
        # A term too small to represent makes the family impossible, even if it is one that is subtracted.
        loglik[family] += sign * (value + log_hazard) if value > 0.5 * IMPOSSIBLE else -math.inf
        if at_frequency >= 0:
            jacobian[family, at_frequency] += sign * d_frequency
        add_variance_slope(theta, at_spread, kind, mix, variance, sign * d_variance, jacobian[family])


def callback(a: int, b: int, c: int, d: int, e: int, f: int, g: int) -> None:
    theta, offset, ints, floats, out, jacobian, d_offset = t.arrays(a, b, c, d, e, f, g)
    data, plans, terms = t.unpack(ints, floats)
    seen, way = expose(theta, offset, data, terms.mix[-1])
    work = space(plans)
    prior = configurations(plans, allele_frequency(theta, data.settings), work)
    held = rows(np.int64(3 * t.MOST_ENUMERATED))
    _sum_terms(theta, data, plans, terms, seen, prior, work, held, out, jacobian)
    pull_back(data, terms.terms, seen, way, jacobian, d_offset)
