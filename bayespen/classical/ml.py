"""Maximum likelihood, on the likelihood that NUTS uses."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayespen.arrays import Array
from bayespen.classical.optimise import Maximum, Objective, maximise, profile_drop
from bayespen.classical.solution import Solution, normal_solution, scales, starting_theta
from bayespen.errors import ModelError, some
from bayespen.model.selection.sampling_design import SamplingDesign
from bayespen.model.support import Feature
from bayespen.probability_model import ProbabilityModel

#: Standard normal quantiles: a 95% interval is too narrow if it ends within the likelihood's own 90% interval.
_Z_95, _Z_90 = special.ndtri(0.975), special.ndtri(0.95)
_VAST_SPREAD = 10  # a variance or sd of shared risk at which nearly all the risk falls on a few people


class MaximumLikelihood:
    """A spline's departures from the Weibull keep their default priors as a penalty: where onsets are few, nothing else
    bounds them.
    """

    def __init__(self, model: ProbabilityModel) -> None:
        analysis = self.analysis = model.analysis
        analysis.require(Feature.ML, "Use method='ppl', or fit().")
        if analysis.blocks:
            raise ModelError("method='ml' works without random terms. Use method='ppl', or fit().")
        if analysis.hazard.conventions.variants:
            raise ModelError(
                "Pooling over variants needs fit(). For one hazard ratio for them all, give pool_variants=False."
            )
        self.likelihood = model.likelihood
        self.free = np.array([k for k in range(len(analysis.parameters)) if k not in analysis.fixed], dtype=int)
        self.theta, self.scale = starting_theta(analysis), scales(analysis)[self.free]
        self.penalty = np.array(
            [p.default.arguments[1] ** -2 if p.role == "smooth" else 0 for p in analysis.parameters]
        )

    def _full(self, point: Array) -> Array:
        theta = self.theta.copy()
        theta[self.free] = point * self.scale
        return theta

    def _objective(self, weights: Array, ridge: float = 0.0) -> Objective:
        start = self.theta[self.free] / self.scale

        def objective(point: Array) -> tuple[float, Array]:
            theta = self._full(point)
            found, pull = self.likelihood(theta), ridge * (point - start)
            with np.errstate(invalid="ignore"):
                value = weights @ found.values - 0.5 * (self.penalty @ theta**2 + pull @ (point - start))
                return value, (weights @ found.jacobian - self.penalty * theta)[self.free] * self.scale - pull

        return objective

    def _maximise(self, weights: Array, ridge: float = 0.0) -> Maximum:
        return maximise(self._objective(weights, ridge), self.theta[self.free] / self.scale)

    def _too_narrow(self, found: Maximum, covariance: Array) -> list[str]:
        """The log hazard ratios whose Wald interval stops where the likelihood is still high."""
        objective, names = self._objective(self.analysis.weights), []
        for j, k in enumerate(self.free):
            if self.analysis.parameters[k].role == "effect":
                reach = _Z_95 * np.sqrt(covariance[k, k]) / self.scale[j]
                if min(profile_drop(objective, found, j, side * reach) for side in (-1, 1)) < _Z_90**2 / 2:
                    names.append(self.analysis.parameters[k].name)
        return names

    def _vague_spreads(self, covariance: Array) -> list[str]:
        """The variances and sds with a vast upper limit. The draws behind a penetrance's interval reach as far."""
        parameters = self.analysis.parameters
        return [
            parameters[k].name
            for k in parameters.where("spread")
            if covariance[k, k] > 0 and self.theta[k] + _Z_95 * np.sqrt(covariance[k, k]) > np.log(_VAST_SPREAD)
        ]

    def _wald_warnings(self, found: Maximum, covariance: Array, converged: bool) -> list[str]:
        warnings = []
        # The fall of a weighted likelihood has no chi-squared scale to be judged on.
        if converged and not self.analysis.weighted and (skewed := self._too_narrow(found, covariance)):
            warnings.append(
                f"The likelihood is skewed in {some(skewed)}, so the interval is too narrow on one side, and the "
                "penetrance's may be too. Report the posterior, from fit()."
            )
        if vague := self._vague_spreads(covariance):
            warnings.append(
                f"The interval of {some(vague)} reaches above {_VAST_SPREAD}, so it and the penetrance's are "
                "unreliable. Use fit(), or hold it with fixed=."
            )
        return warnings

    def replicate(self, weights: Array) -> Solution:
        found = self._maximise(weights)
        natural = self.analysis.parameters.natural(self._full(found.point))
        return Solution({name: float(value) for name, value in natural.items()}, found.converged, found.iterations)

    def solve(self) -> Solution:
        analysis = self.analysis
        self.theta = self._full(
            self._maximise(analysis.weights, ridge=0.3).point
        )  # first steps that cannot run off to a boundary
        found = self._maximise(analysis.weights)
        self.theta = self._full(found.point)
        at = self.likelihood(self.theta)
        # A parameter that has run to the edge of its range has no standard error, and the rest are given with it held
        # there.
        flat = ~(np.diag(found.information) > 1e-4)
        inner, block = self.free[~flat], np.ix_(~flat, ~flat)
        matrix = found.information[block] / np.outer(self.scale, self.scale)[block]
        regular = np.isfinite(matrix).all() and np.linalg.eigvalsh(found.information[block]).min(initial=1) > 1e-5
        bread = np.linalg.inv(matrix) if regular else np.full_like(matrix, np.nan)
        if analysis.weighted:
            bread = (
                bread @ (SamplingDesign.of(analysis).meat(at.jacobian[:, inner]) + np.diag(self.penalty[inner])) @ bread
            )
        covariance = np.zeros((len(self.theta),) * 2)
        covariance[np.ix_(inner, inner)] = bread
        edge = [analysis.parameters[k] for k in self.free[flat]]
        runaway = [p.name for p in edge if p.role == "effect"]
        solution = normal_solution(
            analysis, self.theta, covariance, found.converged and bool(regular) and not runaway, found.iterations
        )
        solution.loglik = float(analysis.raw_weights @ at.values)
        solution.wald_warnings = self._wald_warnings(found, covariance, solution.converged)
        if edge:
            solution.warnings.append(
                f"The likelihood is flat in {some(p.name for p in edge)}, or highest at the edge of the range, so "
                "there is no standard error; the others are given with it held there. fit() copes with this."
            )
        if not regular:
            solution.warnings.append(
                "The likelihood has no single maximum: the data do not identify every parameter. Simplify the "
                "model, hold a variance with fixed=, or use fit()."
            )
        if self.penalty.any():
            solution.warnings.append("The spline is shrunk toward a Weibull by a penalty; loglik does not include it.")
        return solution
