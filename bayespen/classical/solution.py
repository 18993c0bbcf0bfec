"""What every deterministic estimator returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayespen.arrays import Array
from bayespen.model.parameters import LINKS, NUMPY
from bayespen.model.risk import Draws
from bayespen.model.spec import Spec

Steps = list[tuple[Array, Array]]


@dataclass
class Solution:
    values: dict[str, float]
    converged: bool
    iterations: int
    loglik: float | None = None
    link_sd: dict[str, float] = field(default_factory=dict)  # standard errors on the scale of each parameter's link
    draws: Draws | None = None  # that stand for the uncertainty
    resampled: bool = False  # whether the draws are a bootstrap's
    steps: Callable[[], Steps] | None = None  # an unspecified baseline, as `Draws` holds it
    profile: Callable[[float], dict[str, tuple[float, float]]] | None = None  # likelihood intervals at a level
    details: dict[str, Any] = field(default_factory=dict)
    effects: dict[str, Array] = field(default_factory=dict)  # by block, shaped (level, effect)
    unused: tuple[str, ...] = ()  # parameters that have a value, for completeness, but were not estimated
    warnings: list[str] = field(default_factory=list)

    def point(self) -> Draws:
        return Draws(
            {name: np.array([value]) for name, value in self.values.items()}, self.steps() if self.steps else []
        )


def starting_theta(spec: Spec) -> Array:
    """Every parameter's usual start, with the baseline's level set by the crude risk and fixed values in place."""
    theta = np.array([parameter.start for parameter in spec.parameters])
    counts = spec.counts()
    if spec.options.baseline != "weibull-plateau":
        theta[spec.parameters.where("level")] = np.log((counts["events"] + 0.5) / counts["used"]) - 0.5
    if spec.genetic:
        theta[spec.hazard.first_effect + spec.hazard.gene_column] = (
            0.7 / spec.hazard.frame.spreads[spec.hazard.gene_column]
        )
    for k, value in spec.fixed.items():
        theta[k] = spec.parameters[k].coordinate(LINKS[spec.parameters[k].link].forward(value, NUMPY), list(theta))
    return theta


def scales(spec: Spec) -> Array:
    """By coordinate, a change that is moderate whatever the unit of age or of a covariate."""
    return np.array([p.default.arguments[1] / 2 if p.role == "effect" else 1.0 for p in spec.parameters])


def normal_solution(spec: Spec, theta: Array, covariance: Array, converged: bool, iterations: int) -> Solution:
    """From an estimate of theta and its covariance, in which fixed coordinates have zeros."""
    parameters = spec.parameters

    def linked(thetas: Array) -> Array:
        return np.array([p.linked(part, list(thetas.T)) for p, part in zip(parameters, thetas.T)])

    steps = np.diag(1e-5 * scales(spec))
    slope = (linked(theta + steps) - linked(theta - steps)) / (2 * np.diag(steps))
    variance = np.einsum("ij,jk,ik->i", slope, covariance, slope)
    solution = Solution(
        {name: float(value) for name, value in parameters.natural(theta).items()}, converged, iterations
    )
    if np.isfinite(covariance).all():
        solution.link_sd = {p.name: float(np.sqrt(max(v, 0))) for p, v in zip(parameters, variance) if v > 0}
        size = scales(spec)
        values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
        half = (
            np.random.default_rng(0).normal(size=(2000, len(theta))) * np.sqrt(np.maximum(values, 0)) @ vectors.T * size
        )
        solution.draws = Draws(parameters.natural(theta + np.concatenate([half, -half])))
    return solution
