"""From theta to each observation's hazards under each genotype, and derivatives back again."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.baselines import Baseline, empty_baseline, fill_given, fill_parametric
from bayespen.kernels.incidence import fill_from_rates
from bayespen.kernels.jit import helper, hot, inlined

BIALLELIC = 3  # genotypes; `peel` reads this many columns even in a model without a gene


class Exposure(NamedTuple):
    """Each shaped (observation, genotype), at a frailty of 1. A likelihood reads the first two and fills the rest."""

    cumulative: Array  # the hazard summed over the observation's interval
    log_hazard: Array  # at its end
    d_cumulative: Array  # the derivatives of the log of the observation's term
    d_log_hazard: Array


class Forward(NamedTuple):
    """What `expose` computed on the way, and `pull_back` needs again."""

    baseline: Baseline
    ratio: Array  # the hazard ratio of each row of the design
    offset_ratio: Array  # by observation


@inlined
def _genotypes(observation: t.Observation, count: int) -> tuple[int, int]:
    """The run of genotypes under which an observation's hazard is needed."""
    first = 0 if observation.node >= 0 else observation.genotype
    return first, count if observation.node >= 0 else first + 1


@inlined
def _gain(baseline: Baseline, episode: t.Episode) -> float:
    return baseline.cumulative[episode.stop] - (baseline.cumulative[episode.start] if episode.start >= 0 else 0.0)


@hot
def _fill_ratios(theta: Array, diseases: Array, design: Array, log_ratio: Array, ratio: Array) -> None:
    for disease in diseases:
        for row in range(disease.first_design_row, disease.end_design_row):
            for j in range(disease.effects):
                log_ratio[row] += design[row, j] * theta[disease.first_effect + j]
            repeated = row > 0 and log_ratio[row] == log_ratio[row - 1]  # as one and two copies often are
            ratio[row] = ratio[row - 1] if repeated else math.exp(log_ratio[row])


@hot
def _accumulate(hazards: t.Hazards, offsets: Array, log_ratio: Array, forward: Forward, exposure: Exposure) -> None:
    genotypes = hazards.locus[0].genotypes
    for k in range(len(hazards.observations)):
        observation = hazards.observations[k]
        offset = offsets[k] if len(offsets) else 0.0
        offset_ratio = forward.offset_ratio[k] = math.exp(offset) if offset else 1.0
        first, end = _genotypes(observation, genotypes)
        for e in range(observation.first_episode, observation.end_episode):
            episode = hazards.episodes[e]
            gain, pattern = _gain(forward.baseline, episode) * offset_ratio, episode.pattern
            log_hazard = forward.baseline.log_hazard[episode.stop] + offset
            for g in range(first, end):
                exposure.cumulative[k, g] += gain * forward.ratio[pattern + g]
                exposure.log_hazard[k, g] = log_hazard + log_ratio[pattern + g]


@helper
def expose(arguments: t.Arguments, hazards: t.Hazards, population: t.Population) -> tuple[Exposure, Forward]:
    theta = arguments.theta
    log_ratio, ratio = np.zeros(len(hazards.design)), np.empty(len(hazards.design))
    _fill_ratios(theta, hazards.diseases, hazards.design, log_ratio, ratio)
    widest = 0
    for curve in hazards.curves:
        widest = max(widest, curve.parameters)
    baseline = empty_baseline(len(hazards.basis), widest)
    for curve in hazards.curves:
        if curve.baseline == t.INCIDENCE:
            fill_from_rates(theta, curve, hazards, population, ratio, baseline)
        elif curve.baseline == t.GIVEN:
            fill_given(arguments.given, curve, baseline)
        else:
            fill_parametric(theta, curve, hazards.basis, baseline)
    count = len(hazards.observations)
    forward = Forward(baseline, ratio, np.empty(count))
    # One allocation: malloc keeps a large block between calls, but would give four back to the system.
    block = np.zeros((4, count, max(hazards.locus[0].genotypes, BIALLELIC)))
    exposure = Exposure(block[0], block[1], block[2], block[3])
    _accumulate(hazards, arguments.offsets, log_ratio, forward, exposure)
    return exposure, forward


@inlined
def _add_scaled(target: Array, family: int, first: int, source: Array, row: int, count: int, by: float) -> None:
    for j in range(count):
        target[family, first + j] += by * source[row, j]


@inlined
def pull_back_observation(
    k: int, family: int, sign: int, hazards: t.Hazards, exposure: Exposure, forward: Forward, arguments: t.Arguments
) -> None:
    """Add the derivatives with respect to one observation's hazards to its family's row of the Jacobian."""
    observation, baseline, jacobian = hazards.observations[k], forward.baseline, arguments.jacobian
    curve = hazards.curves[observation.curve]
    disease = hazards.diseases[curve.disease]
    first_own, own, first_effect, effects = (
        curve.first_parameter,
        curve.parameters,
        disease.first_effect,
        disease.effects,
    )
    first, end = _genotypes(observation, hazards.locus[0].genotypes)
    scale, d_offset = sign * forward.offset_ratio[k], 0.0
    for e in range(observation.first_episode, observation.end_episode):
        episode = hazards.episodes[e]
        gain, start, stop, pattern = _gain(baseline, episode), episode.start, episode.stop, episode.pattern
        onset = observation.kind == t.ONSET and e == observation.end_episode - 1
        d_gain = d_log_hazard = 0.0
        for g in range(first, end):
            through_gain = exposure.d_cumulative[k, g] * forward.ratio[pattern + g] * scale
            through_onset = sign * exposure.d_log_hazard[k, g] if onset else 0.0
            d_gain, d_log_hazard = d_gain + through_gain, d_log_hazard + through_onset
            d_log_ratio = through_gain * gain + through_onset
            d_offset += d_log_ratio
            _add_scaled(jacobian, family, first_effect, hazards.design, pattern + g, effects, d_log_ratio)
        _add_scaled(jacobian, family, first_own, baseline.d_cumulative, stop, own, d_gain)
        if start >= 0:
            _add_scaled(jacobian, family, first_own, baseline.d_cumulative, start, own, -d_gain)
        if onset:
            _add_scaled(jacobian, family, first_own, baseline.d_log_hazard, stop, own, d_log_hazard)
    if len(arguments.d_offsets):
        arguments.d_offsets[k] = d_offset


@hot
def pull_back(terms: Array, hazards: t.Hazards, exposure: Exposure, forward: Forward, arguments: t.Arguments) -> None:
    """The same for every observation of every term."""
    for term in terms:
        for k in range(term.first_observation, term.end_observation):
            pull_back_observation(k, term.family, term.sign, hazards, exposure, forward, arguments)


@inlined
def rescale(exposure: Exposure, first: int, end: int, by: float) -> None:
    """Multiply the derivatives of a run of observations of a biallelic locus."""
    for k in range(first, end):
        for g in range(BIALLELIC):
            exposure.d_cumulative[k, g] *= by
            exposure.d_log_hazard[k, g] *= by
