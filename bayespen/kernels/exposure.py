"""From theta to each observation's hazards under each genotype, and derivatives back again."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.baselines import Curve, parametric
from bayespen.kernels.incidence import constrained
from bayespen.kernels.jit import helper, hot, inlined


class Exposure(NamedTuple):
    """By observation and genotype. A dependence kernel reads the first two and fills the next two."""

    cumulative: Array
    log_hazard: Array
    d_cumulative: Array
    d_log_hazard: Array


class Forward(NamedTuple):
    """What `pull_back` needs to know of the way out."""

    curve: Curve
    ratio: Array  # by pattern and genotype
    factor: Array  # exp(offset), by observation


@inlined
def _genotypes(observations: Array, k: int) -> tuple[int, int]:
    return (0, 3) if observations[k, t.NODE] >= 0 else (observations[k, t.GENOTYPE], observations[k, t.GENOTYPE] + 1)


@hot
def _accumulate(data: t.Hazard, offset: Array, log_ratio: Array, way: Forward, out: Exposure) -> None:
    observations, episodes, width = data.observations, data.episodes, data.settings[0, t.GENOTYPES]
    for k in range(len(observations)):
        shift = offset[k] if len(offset) else 0.0
        factor = way.factor[k] = math.exp(shift) if shift else 1.0
        low, high = _genotypes(observations, k)
        for e in range(observations[k, t.FIRST_EPISODE], observations[k, t.END_EPISODE]):
            start, stop, pattern = episodes[e, t.START], episodes[e, t.STOP], episodes[e, t.PATTERN] * width
            gain = (way.curve.cumulative[stop] - (way.curve.cumulative[start] if start >= 0 else 0.0)) * factor
            for g in range(low, high):
                out.cumulative[k, g] += gain * way.ratio[pattern + g]
                out.log_hazard[k, g] = way.curve.log_hazard[stop] + log_ratio[pattern + g] + shift


@helper
def expose(theta: Array, offset: Array, data: t.Hazard, population: Array) -> tuple[Exposure, Forward]:
    design, first = data.design, data.settings[0, t.FIRST_EFFECT]
    log_ratio, ratio = np.zeros(len(design)), np.empty(len(design))
    for row in range(len(design)):
        for j in range(design.shape[1]):
            log_ratio[row] += design[row, j] * theta[first + j]
        ratio[row] = ratio[row - 1] if row and log_ratio[row] == log_ratio[row - 1] else math.exp(log_ratio[row])
    solved = data.settings[0, t.BASELINE] == t.INCIDENCE
    curve = constrained(theta, data, ratio, population) if solved else parametric(theta, data)
    count = len(data.observations)
    way = Forward(curve, ratio, np.empty(count))
    block = np.zeros((4, count, 3))  # malloc keeps one large block between calls, but would give four back
    out = Exposure(block[0], block[1], block[2], block[3])
    _accumulate(data, offset, log_ratio, way, out)
    return out, way


@hot
def pull_back(data: t.Hazard, terms: Array, seen: Exposure, way: Forward, jacobian: Array, d_offset: Array) -> None:
    """Add each term's derivatives with respect to its observations' hazards to its family's row of the Jacobian."""
    observations, episodes, design, curve = data.observations, data.episodes, data.design, way.curve
    width, first, size = (
        data.settings[0, t.GENOTYPES],
        data.settings[0, t.FIRST_EFFECT],
        data.settings[0, t.PER_STRATUM],
    )
    for term in range(len(terms)):
        family, sign = terms[term, t.FAMILY], terms[term, t.SIGN]
        for k in range(terms[term, t.FIRST_OBSERVATION], terms[term, t.END_OBSERVATION]):
            low, high = _genotypes(observations, k)
            factor, whole = sign * way.factor[k], 0.0
            for e in range(observations[k, t.FIRST_EPISODE], observations[k, t.END_EPISODE]):
                start, stop, pattern = episodes[e, t.START], episodes[e, t.STOP], episodes[e, t.PATTERN] * width
                gain = curve.cumulative[stop] - (curve.cumulative[start] if start >= 0 else 0.0)
                onset = observations[k, t.KIND] == t.ONSET and e == observations[k, t.END_EPISODE] - 1
                by_cumulative = by_hazard = 0.0
                for g in range(low, high):
                    part = seen.d_cumulative[k, g] * way.ratio[pattern + g] * factor
                    instant = sign * seen.d_log_hazard[k, g] if onset else 0.0
                    by_cumulative, by_hazard = by_cumulative + part, by_hazard + instant
                    linear = part * gain + instant
                    whole += linear
                    for j in range(design.shape[1]):
                        jacobian[family, first + j] += linear * design[pattern + g, j]
                own = data.strata[stop, 0] * size
                for j in range(curve.d_cumulative.shape[1]):
                    jacobian[family, own + j] += by_cumulative * curve.d_cumulative[stop, j]
                if start >= 0:
                    for j in range(curve.d_cumulative.shape[1]):
                        jacobian[family, own + j] -= by_cumulative * curve.d_cumulative[start, j]
                if onset:
                    for j in range(curve.d_cumulative.shape[1]):
                        jacobian[family, own + j] += by_hazard * curve.d_log_hazard[stop, j]
            if len(d_offset):
                d_offset[k] = whole
