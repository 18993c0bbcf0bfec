"""The result of a deterministic estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.classical import bootstrap, methods
from bayespen.classical.onset import Curve, OnsetEstimator
from bayespen.classical.solution import Solution
from bayespen.errors import ModelError, choose, whole_number
from bayespen.model import profiles
from bayespen.model.identify import require_identified
from bayespen.model.parameters import LINKS, NUMPY
from bayespen.model.risk import Draws
from bayespen.model.sampling_design import SamplingDesign
from bayespen.model.target import Target
from bayespen.parallel import Runner
from bayespen.results import effects, storage
from bayespen.results.base import At, Result, by_row_and_age, tails, z_value


def _percentiles(draws: Array, level: float) -> Array:
    """The (B + 1)p-th of B draws. NumPy's default would give 94% for 95% with 200 of them."""
    return np.quantile(draws, tails(level), axis=0, method="weibull")


class Estimate(Result):
    """Made by ``Model.estimate`` and ``OnsetModel.estimate``.

    Attributes
    ----------
    method : str
    loglik : float or None
        The maximised log-likelihood: the Laplace-integrated one for ``ppl``, and None where there is no likelihood.
    details : dict
        What is particular to the method, such as ``ppl``'s tests and the count of failed bootstrap replicates.
    """

    def __init__(self, target: Target, method: str, solution: Solution) -> None:
        verdict = (
            []
            if solution.converged
            else [
                f"The {method} estimator did NOT converge after {solution.iterations} iterations, so do not rely "
                "on these results."
            ]
        )
        super().__init__(target, [*verdict, *target.spec.notes(), *solution.warnings])
        self._solution, self.method, self.loglik, self.details = solution, method, solution.loglik, solution.details

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {"converged": bool(self._solution.converged), "iterations": int(self._solution.iterations)}

    def _link(self, name: str) -> Any:
        return LINKS[next((p.link for p in self._spec.parameters if p.name == name), "identity")]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: estimate, sd, lower and upper.

        Intervals are the bootstrap's percentiles if there was one, profile-likelihood for ``ppl``'s variances, and
        otherwise Wald's on a scale that respects the parameter's range. NaN stands where the method gives none.
        """
        solution, z, rows = self._solution, z_value(level), {}
        fixed = [self._spec.parameters[k].name for k in self._spec.fixed]
        profiled = solution.profile(level) if solution.profile and solution.converged else {}
        for name, value in solution.values.items():
            sd, link = np.nan, self._link(name)
            limits = np.array(profiled.get(name, (np.nan, np.nan)))
            if solution.resampled and solution.draws:
                sd, limits = (
                    solution.draws.values[name].std(ddof=1),
                    _percentiles(solution.draws.values[name], level),
                )
            elif name in solution.link_sd:
                with np.errstate(all="ignore"):
                    points = link.inverse(
                        link.forward(np.float64(value), NUMPY)
                        + solution.link_sd[name] * np.array([-z, z, -1e-4, 1e-4]),
                        NUMPY,
                    )
                sd, limits = (points[3] - points[2]) / 2e-4, points[:2]
            if name not in (*fixed, *solution.unused):
                rows[name] = [value, sd, *limits]
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["estimate", "sd", "lower", "upper"], dtype=float
        ).rename_axis("parameter")

    def _summarise(self, quantity: Callable[[Draws], Array], level: float, most: int = 4000) -> Array:
        with np.errstate(all="ignore"):
            estimate, draws = quantity(self._solution.point()), self._solution.draws
            limits = (
                _percentiles(quantity(draws.thinned(most)), level)
                if draws
                else np.full((2, *estimate.shape[1:]), np.nan)
            )
        return np.concatenate([estimate, limits])

    def _test(self, first: str, second: str) -> dict[str, float]:
        def gap(draws: Draws) -> Array:
            link = self._link(first) if self._link(first) is self._link(second) else LINKS["identity"]
            return link.forward(draws.values[first], NUMPY) - link.forward(draws.values[second], NUMPY)

        draws = self._solution.draws
        z = gap(self._solution.point())[0] / gap(draws).std(ddof=1) if draws else np.nan
        return {"z": z, "p": 2 * special.ndtr(-abs(z))}

    def random_effects(self) -> pd.DataFrame:
        """For ``ppl``: each level's estimated effect on the log hazard, and the hazard ratio that it amounts to."""
        from bayespen.classical.ppl import blocks_of

        if not self._solution.effects:
            raise ModelError("Only method='ppl' estimates random effects, and only where the model has some.")
        return effects.table(
            self._spec, blocks_of(self._spec), {name: mode[None] for name, mode in self._solution.effects.items()}
        )


class OnsetEstimate(Estimate):
    """Its curve has standard errors of its own, so it needs no draws."""

    def __init__(self, target: Target, method: str, solution: Solution, curves: list[Curve]) -> None:
        super().__init__(target, method, solution)
        self._curves = curves

    def _penetrance(self, ages: Array, at: At, level: float, most: int = 4000) -> pd.DataFrame:
        rows = profiles.profiles(self._spec, at)
        found = np.array(
            [self._curves[s].at(ages, z_value(level)) for s in profiles.people_of(self._spec, rows).stratum]
        )
        table = by_row_and_age(rows, ages, np.moveaxis(found, 1, 0)[:3])
        return (super()._penetrance(ages, at, level, most) if self._solution.resampled else table).assign(
            sd=found[:, 3].ravel()
        )


def resample(
    estimator: Any, target: Target, solution: Solution, count: int, seed: int | None, runner: Runner, method: Any
) -> None:
    if whole_number("bootstrap", count, 0) == 0:
        return
    if not hasattr(estimator, "replicate"):
        raise ModelError(
            "The bootstrap works with method 'ml', 'ecm' or 'cgee2'. 'ppl' has standard errors and profile intervals."
        )
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed, 0)
    identity = [storage.fingerprint(target.spec), method] if runner.checkpoint else None
    bootstrap.bootstrap(estimator, SamplingDesign.of(target.spec), solution, count, seed, runner, identity)


def estimate(
    target: Target,
    method: str,
    options: dict[str, Any],
    count: int = 0,
    seed: int | None = None,
    runner: Runner | None = None,
) -> Estimate:
    choose("method", method, methods.ESTIMATORS)
    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        if method not in methods.OPTIONS[name]:
            takers = " or ".join(map(repr, methods.OPTIONS[name]))
            raise ModelError(f"{name} goes with method={takers}, not '{method}'.")
    require_identified(target.spec)
    estimator = methods.ESTIMATORS[method](target, **options)
    solution = estimator.solve()
    resample(estimator, target, solution, count, seed, runner or Runner(), [method, options])
    if target.spec.options.priors:
        solution.warnings.append(f"The {method} estimator does not use the priors.")
    if solution.steps and not count:
        solution.warnings.append(
            "Intervals need bootstrap= (--bootstrap)."
            if method == "ecm"
            else "ppl gives no intervals for the penetrance; fit() does."
        )
    return Estimate(target, method, solution)


def estimate_onset(
    target: Target, estimator: OnsetEstimator, count: int, seed: int | None, runner: Runner
) -> OnsetEstimate:
    solution, curves = estimator.solve()
    resample(estimator, target, solution, count, seed, runner, [estimator.method, estimator.spec.known_ever])
    return OnsetEstimate(target, estimator.method, solution, curves)
