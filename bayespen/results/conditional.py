"""What some observations of one family say about its members' genotypes and frailties, for each draw.

Personal risk and the predictive checks both average over this. A shared frailty is integrated by the likelihood's own
quadrature. Correlated normal effects are integrated by importance sampling, with the same points for every draw.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from bayespen.arrays import Array
from bayespen.errors import DataError
from bayespen.kernels import tables as t
from bayespen.kernels.quadrature import common_rules
from bayespen.model.ascertainment import Observations
from bayespen.model.marginal import laplace
from bayespen.model.planning import FamilyPeeler
from bayespen.model.risk import Draws


@dataclass(frozen=True)
class Evidence:
    """Observations whose ``person`` is a position in the family, with hazards shaped (draw, observation, genotype)."""

    seen: Observations
    cumulative: Array
    log_hazard: Array


@dataclass(frozen=True)
class Belief:
    weight: Array  # shaped (person, genotype, draw, node); sums to 1 over genotypes and nodes
    frailty: Array  # shaped (person or 1, draw, node)

    def well(self, people: Array, gain: Array) -> Array:
        """The probability of staying well through a further cumulative hazard shaped (draw, person, genotype)."""
        frailty = self.frailty[people] if len(self.frailty) > 1 else self.frailty
        total, factor = np.zeros((len(people), len(gain))), np.zeros(0)
        for g in range(self.weight.shape[1]):
            if g == 0 or not np.array_equal(gain[..., g], gain[..., g - 1]):
                factor = np.exp(frailty * -gain[..., g].T[..., None])
            total += np.einsum("pdk,pdk->pd", self.weight[people, g], factor)
        return total.T


def _peel(
    peeler: FamilyPeeler | None, size: int, evidence: Evidence, frailty: Array, frequency: Array
) -> tuple[Array, Array]:
    """The log-likelihood by draw and node, and the genotype probabilities."""
    width = 3 if peeler else 1
    log_emission = np.zeros((size, width, *frailty.shape[1:]))
    with np.errstate(divide="ignore"):
        for k, (person, kind) in enumerate(zip(evidence.seen.person, evidence.seen.kind)):
            own = frailty[min(person, len(frailty) - 1)]
            exposure = evidence.cumulative[:, k, :width].T[..., None] * own
            log_emission[person] += np.log(-np.expm1(-exposure)) if kind == t.BEFORE else -exposure
            if kind == t.ONSET:
                log_emission[person] += evidence.log_hazard[:, k, :width].T[..., None] + np.log(own)
    if peeler is None:
        return log_emission.sum(axis=(0, 1)), np.ones(log_emission.shape)
    loglik, posterior = peeler(log_emission.reshape(size, 3, -1), np.repeat(frequency, frailty.shape[-1]))
    return loglik.reshape(frailty.shape[1:]), posterior.reshape(log_emission.shape)


def _shared_rule(draws: Draws, evidence: Evidence, ahead: Array) -> tuple[Array, Array]:
    kind = t.GAMMA if "frailty_var" in draws.values else t.LOGNORMAL if "frailty_sd" in draws.values else t.NO_FRAILTY
    if kind == t.NO_FRAILTY:
        return np.ones((len(draws), 1)), np.zeros((len(draws), 1))
    undated, hazard = evidence.seen.kind == t.BEFORE, evidence.cumulative
    bounds = np.column_stack(np.broadcast_arrays(
        np.sum(evidence.seen.kind == t.ONSET), undated.sum(), hazard[:, ~undated].min(axis=2).sum(axis=1),
        hazard[:, ~undated].max(axis=2).sum(axis=1) + ahead, hazard[:, undated].max(axis=2).sum(axis=1),
    ))  # fmt: skip
    return common_rules(
        kind,
        np.maximum(draws.get("frailty_var") + draws.get("frailty_sd") ** 2, 1e-12),
        np.ascontiguousarray(bounds, float),
    )


def _sampled(
    peeler: FamilyPeeler | None, draws: Draws, evidence: Evidence, parts: Sequence[tuple[Array, Array]], points: int
) -> tuple[Array, Array]:
    """Frailties and log weights from Laplace's proposal at the median of the draws."""
    from scipy.stats import qmc

    matrix = np.hstack([np.median(scale, axis=0)[:, None] * root for scale, root in parts])
    typical = Evidence(
        evidence.seen, *(np.median(part, axis=0, keepdims=True) for part in (evidence.cumulative, evidence.log_hazard))
    )
    size, mode, frequency = len(matrix), np.zeros(matrix.shape[1]), np.median(draws.get("allele_freq"), keepdims=True)
    moves = 1e-3 * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    for _ in range(20):
        loglik = _peel(peeler, size, typical, np.exp((matrix @ mode)[:, None] + moves)[:, None], frequency)[0][0]
        up, down = loglik[1 : size + 1], loglik[size + 1 :]
        factor = laplace(matrix, np.maximum(2 * loglik[0] - up - down, 0) / 1e-6)
        step = linalg.cho_solve((factor, True), matrix.T @ (up - down) / 2e-3 - mode)
        mode += step / max(1.0, np.abs(matrix @ step).max())
        if np.abs(step).max() < 0.01:
            break
    # The directions in which the effects vary most get the first, and best, coordinates of the Sobol points.
    inverse = linalg.solve_triangular(factor, np.eye(len(mode)), lower=True, trans="T")
    noise = (
        special.ndtri(qmc.Sobol(len(mode), rng=np.random.default_rng(0)).random(points))
        @ np.linalg.svd(matrix @ inverse)[2]
    )
    z = mode + noise @ inverse.T
    pieces = np.split(z, np.cumsum([root.shape[1] for _, root in parts])[:-1], axis=1)
    effect = sum(scale.T[..., None] * (root @ piece.T)[:, None] for (scale, root), piece in zip(parts, pieces))
    return np.exp(effect), 0.5 * ((noise**2).sum(axis=1) - (z**2).sum(axis=1))[None]


def believe(
    peeler: FamilyPeeler | None,
    size: int,
    draws: Draws,
    evidence: Evidence,
    parts: Sequence[tuple[Array, Array]],
    ahead: Array,
    points: int = 256,
) -> Belief:
    """Each of ``parts`` is a normal effect: its scale by draw and person, and a root of its correlation matrix.

    ``ahead`` is, by draw, the most cumulative hazard that `Belief.well` will be asked about.
    """
    if not parts:
        frailty, log_weight = _shared_rule(draws, evidence, ahead)
        frailty = frailty[None]
    else:
        if "frailty_sd" in draws.values:
            parts = [*parts, (np.repeat(draws.values["frailty_sd"][:, None], size, axis=1), np.ones((size, 1)))]
        frailty, log_weight = _sampled(peeler, draws, evidence, parts, points)
        if "frailty_var" in draws.values:
            # Each point gets a gamma frailty too, from its posterior given the normal effects if nobody were a carrier.
            shape, events = 1 / draws.values["frailty_var"][:, None], np.sum(evidence.seen.kind != t.WELL)
            exposure = np.einsum(
                "do,odk->dk",
                evidence.cumulative[..., 0] * (evidence.seen.kind != t.BEFORE),
                frailty[evidence.seen.person],
            )
            order = (np.random.default_rng(0).permutation(points) + 0.5) / points
            gamma = np.maximum(special.gammaincinv(shape + events, order), 1e-300) / (shape + exposure)
            log_weight = (
                log_weight - events * np.log(gamma) + exposure * gamma - (shape + events) * np.log(shape + exposure)
            )
            frailty = frailty * gamma
    loglik, posterior = _peel(peeler, size, evidence, frailty, draws.get("allele_freq"))
    total = loglik + log_weight
    if not (total.max(axis=1) > -1e100).all():
        raise DataError("The model gives this family's records no probability at all. Check its ages and their unit.")
    posterior *= special.softmax(total, axis=1)
    return Belief(posterior, frailty)
