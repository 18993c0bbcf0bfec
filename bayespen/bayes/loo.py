"""Leave-one-family-out cross-validation, by Pareto-smoothed importance sampling and exact refits."""

from __future__ import annotations

import contextlib
import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.bayes.posterior import LOG_PRIOR, Posterior
from bayespen.engine.marginal import Integrator
from bayespen.errors import ModelError, some
from bayespen.probability_model import ProbabilityModel
from bayespen.progress import progress_bar

MOST_PARETO_K = 0.7
_INTEGRATED_DRAWS = 800
_MOST_VALUES = 40_000_000  # draws times families


class Pointwise(NamedTuple):
    values: Array  # unweighted log-likelihoods, shaped (chain, draw, family)
    draws: Array  # which of each chain's draws
    error: Array  # by family: the Monte Carlo error of integrating its effects out


def pointwise(model: ProbabilityModel, posterior: Posterior) -> Pointwise:
    analysis, (chains, draws) = model.analysis, posterior.statistics["diverging"].shape
    within = any(block.within for block in analysis.blocks)
    most = _INTEGRATED_DRAWS if within else max(_MOST_VALUES // len(analysis.weights), 1000)
    kept = np.linspace(0, draws - 1, min(draws, max(most // chains, 10))).astype(int)
    which = (np.arange(chains)[:, None] * draws + kept).ravel()
    thetas = posterior.draws.take(which).theta(analysis)
    if analysis.blocks:
        effects = {name: value[which] for name, value in posterior.effect_draws.items()}
        samples = 64 if model.likelihood.kernel.offsets > 2000 else 96
        values, error = Integrator(analysis, model.likelihood)(thetas, effects, samples, posterior.settings["seed"])
    else:
        values, error = (
            model.likelihood.kernel.values(thetas),
            np.zeros(len(analysis.weights)),
        )
    return Pointwise(values.reshape(chains, len(kept), -1), kept, error)


@dataclass(frozen=True)
class Loo:
    """The expected log predictive density of a new family, summed over the families.

    Attributes
    ----------
    elpd, se, p_loo : float
        The estimate, its standard error, and the effective number of parameters.
    mc_error : float
        The Monte Carlo error of ``elpd``, from the draws and from integrating out each family's own effects.
    pointwise : DataFrame
        By family: ``elpd`` (unweighted), ``weight``, ``pareto_k``, ``mc_error`` and whether it was ``refitted``.
    unreliable : list of str
        The families whose Pareto k is too high and that were not refitted.
    """

    elpd: float
    se: float
    p_loo: float
    mc_error: float
    pointwise: pd.DataFrame
    unreliable: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        head = f"elpd {self.elpd:.1f} (se {self.se:.1f}, Monte Carlo error {self.mc_error:.2f}), p_loo {self.p_loo:.1f}"
        return "\n".join([head, *self.warnings])


def as_sampled(model: ProbabilityModel, posterior: Posterior) -> Posterior:
    """Importance ratios hold for the draws that the sampler made, and not for those rescaled for sampling weights."""
    if not model.analysis.weighted:
        return posterior
    if not posterior.unscaled:  # format version 1 did not keep them
        from bayespen.bayes.sample import sample

        posterior.unscaled = sample(model, seed=posterior.settings["seed"], **_sampler_settings(posterior)).unscaled
    values = dict(posterior.unscaled)
    statistics = posterior.statistics | {LOG_PRIOR: values.pop(LOG_PRIOR)}
    return dataclasses.replace(posterior, values=values, statistics=statistics)


def _sampler_settings(posterior: Posterior) -> dict[str, Any]:
    return {name: posterior.settings[name] for name in ("draws", "tune", "chains", "target_accept")}


def standard_error(weighted: Array) -> float:
    return float(np.sqrt(len(weighted) * weighted.var()))


def refitted(model: ProbabilityModel, posterior: Posterior, family: int) -> tuple[float, float]:
    """A family's log predictive density under the posterior without it, and the Monte Carlo error."""
    from arviz_stats.base import array_stats

    from bayespen.bayes.sample import sample

    weights = model.analysis.weights * (np.arange(len(model.analysis.weights)) != family)
    settings = _sampler_settings(posterior) | {"extension": posterior.extension}
    without = sample(model, seed=posterior.settings["seed"] + 1 + family, weights=weights, **settings)
    if not (without.diagnostics["max_r_hat"] < 1.05 and without.statistics["diverging"].mean() < 0.01):
        return np.nan, np.nan
    found = pointwise(model, without)
    values = found.values[..., family]
    elpd = special.logsumexp(values) - np.log(values.size)
    ratio = np.exp(values - elpd)
    return float(elpd), float(np.hypot(array_stats.mcse(ratio) if np.ptp(ratio) else 0, found.error[family]))


def _smoothed(loglik: Array, efficiency: float) -> tuple[Array, Array]:
    """Log importance weights and Pareto k, by family. A tail that cannot be fitted counts as infinitely heavy."""
    from arviz_stats.base import array_stats

    with contextlib.suppress(ValueError):
        return array_stats.psislw(loglik, r_eff=efficiency)
    if len(loglik) <= 1:
        return special.log_softmax(-loglik, axis=1), np.full(len(loglik), np.inf)
    log_weights, k = zip(*(_smoothed(own[None], efficiency) for own in loglik))
    return np.concatenate(log_weights), np.concatenate(k)


def cross_validate(
    model: ProbabilityModel, posterior: Posterior, found: Pointwise, refit: int | None, progress: bool = False
) -> Loo:
    """``found`` is for the draws `as_sampled`."""
    can_refit = posterior.extension or not posterior.is_extended
    if refit and not can_refit:
        raise ModelError(
            "This fit's PyMC model was added to, and a saved fit holds no code, so it cannot be refitted. Call loo() "
            "in the program that makes the fit, or give refit=0."
        )
    analysis, values = model.analysis, found.values.reshape(-1, found.values.shape[-1])
    weights, count = analysis.weights, len(values)
    efficiency = min(float(np.mean([ess for ess, _ in posterior.mixing.values()])) / count, 1.0)
    log_weights, k = np.full(values.T.shape, -np.log(count)), np.zeros(len(weights))
    varies = np.flatnonzero(np.ptp(values, axis=0) > 1e-9)  # a family that selection explains wholly has no tail to fit
    log_weights[varies], k[varies] = _smoothed((values * weights).T[varies], efficiency)
    elpd = special.logsumexp(log_weights + values.T, axis=1)
    inside = special.logsumexp(values, axis=0) - np.log(count)
    error = np.sqrt(
        (np.exp(2 * log_weights) * np.expm1(values.T - elpd[:, None]) ** 2).sum(axis=1) / efficiency + found.error**2
    )
    if analysis.weighted:  # leaving a family out moves the rescaled draws as far as it moves the others
        rescaled = special.logsumexp(pointwise(model, posterior).values, axis=(0, 1)) - np.log(count)
        elpd, inside = rescaled - (inside - elpd), rescaled
    high = [
        f for f in np.argsort(-np.nan_to_num(k, nan=np.inf)) if not k[f] <= min(MOST_PARETO_K, 1 - 1 / np.log10(count))
    ]
    if refit is None:  # a refit of a model with thousands of effects takes minutes
        refit = 10 if analysis.latent_size < 2000 and can_refit else 0
    mended = np.zeros(len(weights), bool)
    with progress_bar(
        "Refitting without each influential family", len(high[:refit]), progress and bool(high[:refit])
    ) as update:
        for done, family in enumerate(high[:refit], 1):
            exact = refitted(model, posterior, int(family))
            if np.isfinite(exact[0]):
                (elpd[family], error[family]), mended[family] = exact, True
            update(done)
    names, warnings = analysis.families.names, []
    unreliable = [names[f] for f in high if not mended[f]]
    if mended.any():
        warnings.append(f"Families with a high Pareto k were refitted exactly: {some(names[mended], 20)}.")
    if unreliable:
        warnings.append(
            f"The estimate is unreliable for families with a high Pareto k: {some(unreliable, 20)}. Use "
            f"refit={len(high)} (--refit)."
        )
    if not posterior.diagnostics["converged"]:
        warnings.append(posterior.verdict())
    table = pd.DataFrame(
        {"elpd": elpd, "weight": weights, "pareto_k": k, "mc_error": error, "refitted": mended}, index=names
    )
    return Loo(
        float(weights @ elpd),
        standard_error(weights * elpd),
        float(weights @ (inside - elpd)),
        float(np.linalg.norm(weights * error)),
        table,
        unreliable,
        warnings,
    )
