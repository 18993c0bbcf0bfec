"""The log-likelihood of families whose ages at onset are joined by a Gaussian copula."""

from __future__ import annotations

import math

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.association import cholesky, correlations
from bayespen.kernels.exposure import Exposure, expose, pull_back
from bayespen.kernels.frailty import rescale
from bayespen.kernels.jit import helper, hot
from bayespen.kernels.lanes import WIDTH, largest, splat
from bayespen.kernels.orthant import Orthant, one_factor, orthant_space, separated, unfactor
from bayespen.kernels.peel import allele_frequency, configurations, space
from bayespen.kernels.special import IMPOSSIBLE, LOG_ROOT_2PI, normal_quantile


@hot
def _score(cumulative: float) -> float:
    """The normal score of 1 - exp(-H), from the smaller tail."""
    ill, well = -math.expm1(-cumulative), math.exp(-cumulative)
    score = largest(normal_quantile(splat(min(ill, well))))
    return score if ill < well else -score


@hot
def _term(
    term: Array, data: t.Hazard, plans: t.Plans, terms: t.Terms, seen: Exposure, prior: tuple[Array, Array], rho: Array,
    o: Orthant, genotype: Array, d_pairs: Array,
) -> tuple[float, float]:  # fmt: skip
    """Sum over the enumerated genotypes. Returns the log, and its slope in the allele frequency's logit."""
    first, end, plan = term[t.FIRST_OBSERVATION], term[t.END_OBSERVATION], plans.plans[term[t.PLAN]]
    size, dated = end - first, 0
    if cholesky(rho, terms.classes, term[t.FIRST_CLASS], size, 1.0, o.root) >= 0:
        return IMPOSSIBLE, 0.0
    for i in range(size):
        dated += data.observations[first + i, t.KIND] == t.ONSET
        o.sign[i] = -1.0 if data.observations[first + i, t.KIND] == t.WELL else 1.0
        for j in range(i):
            d_pairs[i, j] = 0.0
    common = len(rho) == 1 and size - dated > 2 and rho[0] > 1e-8
    unit, mass, d_frequency = IMPOSSIBLE, 0.0, 0.0
    for case in range(plan[t.BLOCKS] * WIDTH):
        block, lane = case // WIDTH, case % WIDTH
        value = prior[0][plan[t.FIRST_BLOCK] + block, lane]
        if value < 0.5 * IMPOSSIBLE:
            continue
        for i in range(size):
            node, g = data.observations[first + i, t.NODE], data.observations[first + i, t.GENOTYPE]
            for copies in range(3 if node >= 0 else 0):
                if plans.members[plan[t.FIRST_MEMBER] + 3 * (block * plan[t.NODES] + node) + copies, lane] == 1:
                    g = copies
            genotype[i], o.limit[i] = g, _score(seen.cumulative[first + i, g])
            if i < dated:
                value += seen.log_hazard[first + i, g] - seen.cumulative[first + i, g]
        if common:
            joint, d_rho = one_factor(o, size, dated, rho[0])
        else:
            joint, d_rho = separated(o, size, dated, terms.rules, terms.points), 0.0
            unfactor(o.root, o.d_root, size)
        value += joint
        if not value > 0.5 * IMPOSSIBLE:
            continue
        if value > unit:  # the sums so far are kept in units of exp(unit)
            by, unit = math.exp(unit - value), value
            mass, d_frequency = mass * by, d_frequency * by
            rescale(seen, first, end, by)
            for i in range(size):
                for j in range(i):
                    d_pairs[i, j] *= by
        weight = math.exp(value - unit)
        mass += weight
        d_frequency += weight * prior[1][plan[t.FIRST_BLOCK] + block, lane]
        for i in range(size):
            g = genotype[i]
            per_hazard = math.exp(o.limit[i] ** 2 / 2 + LOG_ROOT_2PI - seen.cumulative[first + i, g])
            seen.d_cumulative[first + i, g] += weight * (o.d_limit[i] * per_hazard - (i < dated))
            seen.d_log_hazard[first + i, g] += weight
            for j in range(i):
                d_pairs[i, j] += weight * (d_rho * (i == 1) if common else o.d_root[i, j])
    rescale(seen, first, end, 1 / mass)
    for i in range(size):
        for j in range(i):
            d_pairs[i, j] /= mass
    return unit + math.log(mass), d_frequency / mass


@helper
def _largest_term(terms: Array) -> int:
    size = 1
    for k in range(len(terms)):
        size = max(size, terms[k, t.END_OBSERVATION] - terms[k, t.FIRST_OBSERVATION])
    return size


def callback(a: int, b: int, c: int, d: int, e: int, f: int, g: int) -> None:
    theta, offset, ints, floats, out, jacobian, d_offset = t.arrays(a, b, c, d, e, f, g)
    data, plans, terms = t.unpack(ints, floats)
    seen, way = expose(theta, offset, data, terms.mix[-1])
    prior = configurations(plans, allele_frequency(theta, data.settings), space(plans))
    at_pair, at_frequency = data.settings[0, t.FIRST_PAIR], data.settings[0, t.FREQUENCY]
    rho, slope = correlations(theta[at_pair:], terms.pairs, data.settings[0, t.LINK])
    most = _largest_term(terms.terms)
    o, genotype, d_pairs = orthant_space(most), np.zeros(most, np.int64), np.zeros((most, most))
    for k in range(len(terms.terms)):
        term = terms.terms[k]
        value, d_frequency = _term(term, data, plans, terms, seen, prior, rho, o, genotype, d_pairs)
        family, sign, size = term[t.FAMILY], term[t.SIGN], term[t.END_OBSERVATION] - term[t.FIRST_OBSERVATION]
        out[family] += sign * value if value > 0.5 * IMPOSSIBLE else -math.inf
        if at_frequency >= 0:
            jacobian[family, at_frequency] += sign * d_frequency
        for i in range(size):
            for j in range(i):
                for p in range(slope.shape[1]):
                    jacobian[family, at_pair + p] += (
                        sign * d_pairs[i, j] * slope[terms.classes[term[t.FIRST_CLASS] + i * size + j, 0], p]
                    )
    pull_back(data, terms.terms, seen, way, jacobian, d_offset)
