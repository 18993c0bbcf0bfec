"""Where the chains start: a deterministic estimate, completed by the posterior mode of the other parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayespen.arrays import Array
from bayespen.bayes import latent
from bayespen.classical import methods
from bayespen.classical.optimise import information
from bayespen.classical.solution import scales, starting_theta
from bayespen.errors import DataError, ModelError
from bayespen.model.parameters import LINKS, NUMPY
from bayespen.probability_model import ProbabilityModel


class Start(NamedTuple):
    point: Array
    jitter: Array
    method: str
    latent: list[latent.Latent]


class Posterior:
    """The log posterior of a point, with no normal effect resolved."""

    def __init__(self, model: ProbabilityModel, weights: Array) -> None:
        self.model, self.priors, self.weights = model, model.priors, weights
        default = [self.priors.priors[k] is model.analysis.parameters[k].default for k in self.priors.free]
        self.scale = np.where(default, scales(model.analysis)[self.priors.free], 1.0)
        for j, k in enumerate(self.priors.free):
            if model.analysis.parameters[k].name.startswith("gompertz_slope") and default[j]:
                self.scale[j] = 1 / model.analysis.hazard_at(k).conventions.typical

    def parts(self, point: Array) -> tuple[Array, Array, float, Array]:
        """The families' log-likelihoods and scores, and the log prior and its gradient."""
        size, steps = len(point), np.diag(1e-5 * self.scale)
        points = np.vstack([point, point + steps, point - steps])
        thetas, prior = self.priors.theta(points), self.priors.log_density(points)
        found = self.model.likelihood(
            thetas[0], latent.unresolved(self.model, thetas[0]) if self.model.analysis.blocks else None
        )
        with np.errstate(all="ignore"):
            slope = (thetas[1 : size + 1] - thetas[size + 1 :]).T / (2 * np.diag(steps))
            return (
                found.values,
                found.jacobian @ slope,
                prior[0],
                (prior[1 : size + 1] - prior[size + 1 :]) / (2 * np.diag(steps)),
            )

    def __call__(self, scaled: Array) -> tuple[float, Array]:
        loglik, scores, prior, slope = self.parts(scaled * self.scale)
        with np.errstate(all="ignore"):
            return self.weights @ loglik + prior, (self.weights @ scores + slope) * self.scale


def _estimate(model: ProbabilityModel, theta: Array) -> tuple[str, list[int]]:
    """Put the first deterministic estimate that applies and converges into theta."""
    for name in methods.starters(model.analysis):
        try:
            solution = methods.ESTIMATORS[name](model).solve()
        except (ModelError, DataError):
            continue
        if solution.converged:
            parameters = model.analysis.parameters
            held = [
                k for k, p in enumerate(parameters) if p.name in solution.values and p.role not in ("level", "baseline")
            ]
            for k in held:
                value = solution.values[parameters[k].name]
                if k not in model.analysis.fixed:  # an estimate at the edge of its range is moved just inside
                    value = {"log": max(value, 0.1), "fisher": np.clip(value, -0.9, 0.9)}.get(parameters[k].link, value)
                theta[k] = LINKS[parameters[k].link].forward(value, NUMPY)
            return name, held
    return "posterior mode", []


def find(model: ProbabilityModel, weights: Array) -> Start:
    analysis, priors, posterior = model.analysis, model.priors, Posterior(model, weights)
    theta = starting_theta(analysis)
    # With stated priors the data's own estimate may lie where the posterior is not.
    method, held = _estimate(model, theta) if weights.any() and not analysis.options.priors else ("posterior mode", [])
    held += [k for positions in analysis.block_positions for k in positions]
    if analysis.hazard.conventions.variants:
        held.append(analysis.parameters.position("variant_sd"))
    point = priors.point_near(theta) / posterior.scale
    moving = np.array([k not in held for k in priors.free])

    def loss(part: Array) -> tuple[float, Array]:
        trial = point.copy()
        trial[moving] = part
        value, gradient = posterior(trial)
        return (
            (-value, -gradient[moving])
            if np.isfinite(value) and np.isfinite(gradient).all()
            else (1e100, np.zeros(len(part)))
        )

    if loss(point[moving])[0] == 1e100:
        raise ModelError(
            "The posterior density is 0 at the starting values. Check that the priors and fixed values suit the "
            "data and the unit of age."
        )
    if moving.any():
        point[moving] = optimize.minimize(
            loss, point[moving], jac=True, method="L-BFGS-B", options={"maxiter": 100, "ftol": 1e-7}
        ).x
    curvature = np.nan_to_num(np.diag(information(posterior, point))) if len(point) <= 40 else np.full(len(point), 25.0)
    point = point * posterior.scale
    effects = latent.locate(model, priors.theta(point[None])[0]) if analysis.blocks and weights.any() else []
    return Start(point, posterior.scale / np.sqrt(np.maximum(curvature, 4.0)), method, effects)
