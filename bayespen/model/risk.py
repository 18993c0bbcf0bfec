"""From hazards given the random effects to risk in the population. Every reported penetrance is computed here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.model import design, effects, profiles
from bayespen.model.hazard import NEW_VARIANT, People
from bayespen.model.spec import Spec

_Z = np.linspace(-6, 6, 49)
_WEIGHT = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()


@dataclass(frozen=True)
class Draws:
    """Values of the parameters by name: from a posterior, a bootstrap or a normal approximation, or just one.

    An estimator that leaves the baseline unspecified gives, by stratum, the ages at which it jumps and its cumulative
    hazard after each, by draw, for centred covariates.
    """

    values: Mapping[str, Array]
    steps: list[tuple[Array, Array]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.steps[0][1]) if self.steps else len(next(iter(self.values.values()), [0]))

    def take(self, which: Array) -> Draws:
        return Draws(
            {name: value[which] for name, value in self.values.items()}, [(ages, h[which]) for ages, h in self.steps]
        )

    def thinned(self, most: int) -> Draws:
        return self if len(self) <= most else self.take(np.linspace(0, len(self) - 1, most).astype(int))

    def get(self, name: str) -> Array:
        return self.values.get(name, np.zeros(len(self)))

    def theta(self, spec: Spec) -> Array:
        return spec.parameters.theta({name: self.values[name] for name in spec.parameters.names}, check=False)


def hazards(spec: Spec, draws: Draws, people: People, ages: Array) -> tuple[Array, Array]:
    """Cumulative and log hazards where every random effect is 0, shaped (draw, person, age, genotype)."""
    if not draws.steps:
        return spec.curves(people, ages)(draws.theta(spec))
    baseline = np.zeros((len(draws), *ages.shape))
    for stratum, (jumps, cumulative) in enumerate(draws.steps):
        own = people.stratum == stratum
        baseline[:, own] = np.pad(cumulative, ((0, 0), (1, 0)))[:, np.searchsorted(jumps, ages[own], side="right")]
    beta = np.array([draws.values[f"log_hr[{name}]"] for name in spec.hazard.columns]).reshape(-1, len(draws))
    ratio = np.exp(np.einsum("pgk,kd->dpg", people.x, beta))[:, :, None]
    return baseline[..., None] * ratio, np.broadcast_to(np.log(ratio), (*baseline.shape, 3))


def normal_variance(spec: Spec, draws: Draws, rows: pd.DataFrame) -> Array:
    """Of the normal effects on the log hazard of a new person like each row, shaped (draw, row)."""
    variance = np.zeros((len(draws), len(rows))) + draws.get("frailty_sd")[:, None] ** 2
    for block in spec.blocks:
        sd = np.array([draws.values[parameter.name] for parameter in block.parameters])[..., None]
        part = sd[: len(block.effects)] * effects.slope_values(block.effects, design.Columns(rows)).T[:, None]
        variance += block.typical_variance * (
            (part**2).sum(axis=0) + (2 * sd[2] * part[0] * part[1] if len(part) == 2 else 0)
        )
    return variance


def averaged(cumulative: Array, gamma_variance: Array, variance: Array) -> tuple[Array, Array]:
    """The risk 1 - E[exp(-w H)] for a frailty w that is gamma times lognormal, and the mean of w among the well.

    For the gamma alone the risk is 1 - (1 + theta H) ** (-1 / theta).
    """
    risk, pull, well = np.zeros((3, *cumulative.shape))
    theta = np.maximum(gamma_variance, 1e-300)
    for z, weight in zip(_Z, _WEIGHT) if variance.any() else [(0.0, 1.0)]:
        factor = np.exp(z * np.sqrt(variance))
        scaled = cumulative * factor
        power = np.where(theta > 1e-12, np.log1p(theta * scaled) / theta, scaled) if gamma_variance.any() else scaled
        survival = weight * np.exp(-power)
        risk -= weight * np.expm1(-power)
        well += survival
        pull += survival * factor / (1 + theta * scaled)
    return risk, pull / np.maximum(well, 1e-300)


def conditional(spec: Spec, draws: Draws, rows: pd.DataFrame, ages: Array) -> tuple[Array, Array]:
    """Each profile's cumulative and log hazard where the frailty is 1, shaped (draw, row, age)."""
    people = profiles.people_of(spec, rows)
    cumulative, log_hazard = hazards(spec, draws, people, np.tile(ages, (len(rows), 1)))
    each, copies = np.arange(len(rows)), profiles.copies_of(rows)
    cumulative, log_hazard = (np.moveaxis(part, 3, 2)[:, each, copies] for part in (cumulative, log_hazard))
    if spec.hazard.frame.variants:
        unseen = (rows["variant"] == NEW_VARIANT).to_numpy() * people.x[each, copies, spec.hazard.gene_column]
        shift = draws.get(f"variant_effect[{NEW_VARIANT}]")[:, None, None] * unseen[:, None]
        cumulative, log_hazard = cumulative * np.exp(shift), log_hazard + shift
    return cumulative, log_hazard


def population(spec: Spec, draws: Draws, rows: pd.DataFrame, ages: Array) -> tuple[Array, Array]:
    """Each profile's penetrance and the log of its hazard in the population, shaped (draw, row, age)."""
    cumulative, log_hazard = conditional(spec, draws, rows, ages)
    risk, mean = averaged(
        cumulative, draws.get("frailty_var")[:, None, None], normal_variance(spec, draws, rows)[..., None]
    )
    with np.errstate(divide="ignore"):
        return spec.ever(draws.values, spec.hazard.strata_of(design.Columns(rows)))[
            ..., None
        ] * risk, log_hazard + np.log(mean)
