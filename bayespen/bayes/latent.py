"""The standard normal variables behind the random effects, and how their posterior moves with the effects' sd.

As an sd grows, the posterior of the variables z shifts and narrows. Summed over thousands of them, that is more change
in energy than one step of NUTS can make, and the sd mixes slowly. So the sampler sees u, where

    z = mode + drift * (sd - centre) + u / sqrt(1 + information * sd ** 2),

with the drift and the information per variable measured at the start. The model is the same whatever their values.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayespen.arrays import Array
from bayespen.engine.marginal import loadings
from bayespen.kernels.drop import drop
from bayespen.model.dependence.effects import Block
from bayespen.probability_model import ProbabilityModel

_LEAST_INFORMED = 400  # effective degrees of freedom of the effects


class Latent(NamedTuple):
    """One block's variables for one of its effects."""

    position: int  # of its sd in theta
    centre: float
    mode: Array
    drift: Array
    information: float

    def standard(self, sampled: Array, theta: Array) -> Array:
        sd = np.exp(theta[self.position])
        return self.mode + self.drift * (sd - self.centre) + sampled / np.sqrt(1 + self.information * sd**2)


def _dropped(block: Block, values: Array, backward: bool = False) -> Array:
    links, scale = block.structure.links, block.structure.scale
    out = drop(values if backward else values * scale, links.indptr, links.indices, links.data, backward)
    return out * scale if backward else out


def effects(block: Block, coordinates: Array, variables: Sequence[Array]) -> Array:
    """Shaped (level, effect)."""
    return (np.array(block.factor(coordinates)) @ [_dropped(block, z) for z in variables]).T


def unresolved(model: ProbabilityModel, theta: Array) -> Array:
    """The offsets that stand for effects whose values are unknown: the log of their mean on the hazard's scale."""
    return np.where(model.likelihood.recorded, model.priors.log_mean_effect(theta), 0.0)


def _mode(model: ProbabilityModel, theta: Array, base: Array, start: Array, prior_mean: Array | float = 0.0) -> Array:
    analysis, likelihood = model.analysis, model.likelihood
    blocks = [block for block in analysis.blocks for _ in block.effects]
    scales = loadings(list(zip(analysis.blocks, analysis.block_positions)), theta, likelihood.person)
    scales = [scale * (likelihood.recorded | (not block.within)) for scale, block in zip(scales, blocks)]
    levels, ends = (
        [block.level[likelihood.person] for block in blocks],
        np.cumsum([len(block.labels) for block in blocks]),
    )

    def loss(z: Array) -> tuple[float, Array]:
        parts = zip(blocks, scales, levels, np.split(z, ends[:-1]))
        found = likelihood(theta, base + sum(scale * _dropped(block, own)[level] for block, scale, level, own in parts))
        slopes = [
            _dropped(b, np.bincount(level, scale * found.d_offsets, len(b.labels)), True)
            for b, scale, level in zip(blocks, scales, levels)
        ]
        return np.square(z - prior_mean).sum() / 2 - found.values.sum(), z - prior_mean - np.concatenate(slopes)

    return np.nan_to_num(
        optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200, "ftol": 1e-11}).x
    )


def locate(model: ProbabilityModel, theta: Array) -> list[Latent]:
    """Nothing where the data fix few effects: the sds are then too uncertain for one point to stand for their range."""
    if model.analysis.latent_size < _LEAST_INFORMED:
        return []
    analysis, base = model.analysis, unresolved(model, theta)
    own = [
        (block, positions[j])
        for block, positions in zip(analysis.blocks, analysis.block_positions)
        for j in range(len(block.effects))
    ]
    ends = np.cumsum([0, *(len(block.labels) for block, _ in own)])
    mode, out = _mode(model, theta, base, np.zeros(ends[-1])), []
    # Nudging the prior's mean moves the mode by the posterior covariance times the nudge.
    nudges = 0.1 * np.random.default_rng(0).choice([-1, 1], (2, ends[-1]))
    variance = np.mean([(_mode(model, theta, base, mode, nudge) - mode) / nudge for nudge in nudges], axis=0)
    if np.sum(1 - variance) < _LEAST_INFORMED:
        return []
    for (_, position), first, end in zip(own, ends, ends[1:]):
        wider, centre = theta.copy(), float(np.exp(theta[position]))
        wider[position] += np.log(1.2)
        drift = (_mode(model, wider, base, mode) - mode)[first:end] / (0.2 * centre)
        information = (1 / np.clip(variance[first:end].mean(), 0.01, 1) - 1) / centre**2
        out.append(Latent(position, centre, mode[first:end], drift, float(information)))
    return out
