"""The non-carriers' baseline under which the population's risk equals a registry's.

The hazard is constant within short age cells. Cell by cell, its increment d solves

    sum over g of  P(g) E[exp(-frailty (A_g + d r_g))]  =  the registry's survival at the cell's end,

where A_g is genotype g's cumulative hazard so far and r_g its hazard ratio. The implicit function theorem carries the
derivatives along. They are with respect to all of theta.
"""

from __future__ import annotations

import math

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.baselines import Curve, empty_curve
from bayespen.kernels.jit import helper, hot
from bayespen.kernels.lanes import splat, total
from bayespen.kernels.peel import allele_frequency
from bayespen.kernels.quadrature import nodes, place
from bayespen.kernels.special import exp, expm1


@hot
def _risk(kind: int, variance: float, hazard: float) -> tuple[float, float, float]:
    """1 - E[exp(-frailty hazard)], and its derivatives with respect to the hazard and the log variance."""
    if kind == t.NO_FRAILTY:
        return -math.expm1(-hazard), math.exp(-hazard), 0.0
    if kind == t.GAMMA:
        power, damped = math.log1p(variance * hazard) / variance, 1 / (1 + variance * hazard)
        well = math.exp(-power)
        return -math.expm1(-power), well * damped, well * (hazard * damped - power)
    rule = place(kind, variance, 0.0, 1.0, 0.0, 0.0, hazard)
    risk = slope = spread = splat(0.0)
    for block in range(rule.blocks):
        _, frailty, log_weight, change = nodes(kind, variance, rule, block)
        weight, ill = exp(log_weight), 0.0 - expm1(frailty * -hazard)
        risk, slope, spread = (
            risk + weight * ill,
            slope + weight * frailty * (1.0 - ill),
            spread + weight * ill * change,
        )
    return total(risk), total(slope), total(spread)


@hot
def frailty_variance(theta: Array, first: int, kind: int, mix: Array) -> float:
    """A gamma's coordinate is its log variance; normal effects have log standard deviations, and add up."""
    variance = 0.0
    for k in range(len(mix)):
        if mix[k]:
            variance += mix[k] * math.exp(theta[first + k] * (1 if kind == t.GAMMA else 2))
    return variance


@hot
def add_variance_slope(theta: Array, first: int, kind: int, mix: Array, variance: float, by: float, out: Array) -> None:
    """Carry a derivative with respect to the log variance back to theta."""
    for k in range(len(mix)):
        if mix[k]:
            out[first + k] += by if kind == t.GAMMA else by * 2 * mix[k] * math.exp(2 * theta[first + k]) / variance


@hot
def _solve(theta: Array, data: t.Hazard, ratio: Array, mix: Array, scratch: Array, own: Array, cell: Curve) -> None:
    # `cell.cumulative` gets the increments and `cell.d_cumulative` their derivatives.
    kind, effects, first = data.cells[0, 2], data.settings[0, t.FIRST_EFFECT], data.settings[0, t.FIRST_SPREAD]
    genotypes, q = data.settings[0, t.GENOTYPES], allele_frequency(theta, data.settings)
    variance = frailty_variance(theta, first, kind, mix)
    share, reached, risk, slope, spread = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    share[0], share[1], share[2] = (1 - q) ** 2 if genotypes == 3 else 1.0, 2 * q * (1 - q), q * q
    for c in range(len(data.cells)):
        if c == 0 or data.cells[c, 0] != data.cells[c - 1, 0]:
            reached[:], own[:] = 0.0, 0.0
        pattern, target = data.cells[c, 1] * genotypes, -math.expm1(-data.constants[c, 1])
        step = gradient = 0.0
        for _ in range(100):  # the risk is concave in the step, so Newton's method climbs to the root from below
            gap, gradient = target, 0.0
            for g in range(genotypes):
                risk[g], slope[g], spread[g] = _risk(kind, variance, reached[g] + step * ratio[pattern + g])
                gap -= share[g] * risk[g]
                gradient += share[g] * slope[g] * ratio[pattern + g]
            step += gap / gradient
            if abs(gap / gradient) <= 1e-7 * step:
                break
        cell.cumulative[c], change = step, cell.d_cumulative[c]
        for g in range(genotypes):
            reached[g] += step * ratio[pattern + g]
            for j in range(data.design.shape[1]):
                own[g, effects + j] += step * ratio[pattern + g] * data.design[pattern + g, j]
            for j in range(len(theta)):
                change[j] -= share[g] * slope[g] * own[g, j] / gradient
            add_variance_slope(theta, first, kind, mix, variance, -share[g] * spread[g] / gradient, change)
            if genotypes == 3:
                change[data.settings[0, t.FREQUENCY]] -= share[g] * (g - 2 * q) * risk[g] / gradient
        for g in range(genotypes):
            for j in range(len(theta)):
                own[g, j] += ratio[pattern + g] * change[j]


@helper
def constrained(theta: Array, data: t.Hazard, ratio: Array, mix: Array) -> Curve:
    """The baseline at each point, whose basis is its cell and the share of that cell gone by."""
    size, cells = len(theta), len(data.cells)
    cell, before = empty_curve(cells, size), empty_curve(cells, size)
    _solve(theta, data, ratio, mix, np.zeros((5, 3)), np.zeros((3, size)), cell)
    for c in range(1, cells):
        if data.cells[c, 0] == data.cells[c - 1, 0]:
            before.cumulative[c] = before.cumulative[c - 1] + cell.cumulative[c - 1]
            for j in range(size):
                before.d_cumulative[c, j] = before.d_cumulative[c - 1, j] + cell.d_cumulative[c - 1, j]
    out = empty_curve(len(data.basis), size)
    for k in range(len(data.basis)):
        c, gone = int(data.basis[k, 0]), data.basis[k, 1]
        out.cumulative[k] = before.cumulative[c] + gone * cell.cumulative[c]
        out.log_hazard[k] = math.log(cell.cumulative[c] / data.constants[c, 0])
        for j in range(size):
            out.d_cumulative[k, j] = before.d_cumulative[c, j] + gone * cell.d_cumulative[c, j]
            out.d_log_hazard[k, j] = cell.d_cumulative[c, j] / cell.cumulative[c]
    return out
