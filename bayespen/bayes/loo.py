"""Leave-one-family-out cross-validation, by Pareto-smoothed importance sampling and exact refits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.bayes.posterior import Posterior
from bayespen.errors import some
from bayespen.kernels import calls
from bayespen.kernels.tables import N_OFFSETS
from bayespen.model.marginal import Integrator
from bayespen.model.target import Target
from bayespen.progress import progress_bar

MOST_PARETO_K = 0.7
_INTEGRATED_DRAWS = 800
_MOST_VALUES = 40_000_000  # draws times families


class Pointwise(NamedTuple):
    values: Array  # unweighted log-likelihoods, shaped (chain, draw, family)
    draws: Array  # which of each chain's draws
    error: Array  # by family: the Monte Carlo error of integrating its effects out


def pointwise(target: Target, posterior: Posterior) -> Pointwise:
    spec, (chains, draws) = target.spec, posterior.statistics["diverging"].shape
    within = any(block.within for block in spec.blocks)
    most = _INTEGRATED_DRAWS if within else max(_MOST_VALUES // len(spec.weights), 1000)
    kept = np.linspace(0, draws - 1, min(draws, max(most // chains, 10))).astype(int)
    which = (np.arange(chains)[:, None] * draws + kept).ravel()
    thetas = posterior.draws.take(which).theta(spec)
    if spec.blocks:
        effects = {name: value[which] for name, value in posterior.effect_draws.items()}
        samples = 64 if target.likelihood.data.ints[N_OFFSETS] > 2000 else 96
        values, error = Integrator(target)(thetas, effects, samples, posterior.settings["seed"])
    else:
        values, error = (
            calls.values(target.likelihood.kernel, target.likelihood.data, thetas),
            np.zeros(len(spec.weights)),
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


def standard_error(weighted: Array) -> float:
    return float(np.sqrt(len(weighted) * weighted.var()))


def refitted(target: Target, posterior: Posterior, family: int) -> tuple[float, float]:
    """A family's log predictive density under the posterior without it, and the Monte Carlo error."""
    from arviz_stats.base import array_stats

    from bayespen.bayes.sample import sample

    weights = target.spec.weights * (np.arange(len(target.spec.weights)) != family)
    settings = {name: posterior.settings[name] for name in ("draws", "tune", "chains", "target_accept")}
    without = sample(target, seed=posterior.settings["seed"] + 1 + family, weights=weights, **settings)
    if not (without.diagnostics["max_r_hat"] < 1.05 and without.statistics["diverging"].mean() < 0.01):
        return np.nan, np.nan
    found = pointwise(target, without)
    values = found.values[..., family]
    elpd = special.logsumexp(values) - np.log(values.size)
    ratio = np.exp(values - elpd)
    return float(elpd), float(np.hypot(array_stats.mcse(ratio) if np.ptp(ratio) else 0, found.error[family]))


def cross_validate(
    target: Target, posterior: Posterior, found: Pointwise, refit: int | None, progress: bool = False
) -> Loo:
    from arviz_stats.base import array_stats

    spec, values = target.spec, found.values.reshape(-1, found.values.shape[-1])
    weights, count = spec.weights, len(values)
    efficiency = min(float(np.mean([ess for ess, _ in posterior.mixing.values()])) / count, 1.0)
    log_weights, k = np.full(values.T.shape, -np.log(count)), np.zeros(len(weights))
    varies = np.flatnonzero(np.ptp(values, axis=0) > 1e-9)  # a family that selection explains wholly has no tail to fit
    if len(varies):
        log_weights[varies], k[varies] = array_stats.psislw((values * weights).T[varies], r_eff=efficiency)
    elpd = special.logsumexp(log_weights + values.T, axis=1)
    error = np.sqrt(
        (np.exp(2 * log_weights) * np.expm1(values.T - elpd[:, None]) ** 2).sum(axis=1) / efficiency + found.error**2
    )
    high = [
        f for f in np.argsort(-np.nan_to_num(k, nan=np.inf)) if not k[f] <= min(MOST_PARETO_K, 1 - 1 / np.log10(count))
    ]
    if refit is None:  # a refit of a model with thousands of effects takes minutes
        refit = 10 if spec.latent_size < 2000 else 0
    mended = np.zeros(len(weights), bool)
    with progress_bar(
        "Refitting without each influential family", len(high[:refit]), progress and bool(high[:refit])
    ) as update:
        for done, family in enumerate(high[:refit], 1):
            exact = refitted(target, posterior, int(family))
            if np.isfinite(exact[0]):
                (elpd[family], error[family]), mended[family] = exact, True
            update(done)
    names, warnings = spec.families._names, []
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
    inside = special.logsumexp(values, axis=0) - np.log(count)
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
