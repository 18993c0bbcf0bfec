"""Three-generation pedigrees, found through an affected member or, as in a clinic, through several."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.studies.design import Design, as_table, drop_alleles, mean_risk, option, rounded, until, weibull_onset

PROBAND = 2


def three_generations(children: int, grandchildren: int) -> tuple[Array, Array, Array]:
    """Parents, sexes and generations."""
    people = [(-1, -1, "M", 0), (-1, -1, "F", 0)]
    for k in range(children):
        own = len(people)
        people.append((0, 1, "FM"[k % 2], 1))
        if grandchildren:
            people.append((-1, -1, "MF"[k % 2], 1))
            people += [(own + 1 - k % 2, own + k % 2, "FM"[j % 2], 2) for j in range(grandchildren)]
    father, mother, sex, generation = map(np.array, zip(*people))
    return np.column_stack([father, mother]), sex, generation


@dataclass(frozen=True)
class Extended(Design):
    """A couple, their ``children`` (the first is the proband), their spouses, and ``grandchildren`` for each."""

    families: int = option(60, 1)
    children: int = option(3, 1)
    grandchildren: int = option(2, 0)
    selection: str = option(
        "carrier", among=("carrier", "affected", "none")
    )  # what the proband must be; a carrier is affected too
    least_cases: int = option(0, 0)
    typed: float = option(0.3, 0, 1, closed=True)  # the share of relatives who are tested, at random
    allele_freq: float = option(0.005, 0, 1)
    hazard_ratio: float = option(8.0)
    dependence: str = option("gamma", among=("gamma", "lognormal", "kinship", "none"))
    frailty_var: float = option(0.7)
    frailty_sd: float = option(0.8)
    kinship_sd: float = option(1.0)
    weibull_shape: float = option(4.0)
    weibull_scale: float = option(120.0)

    AGES = (50, 70)
    ESTIMATORS = ("ml",)

    def _frailty(self, rng: np.random.Generator, parents: Array, count: int) -> Array:
        if self.dependence == "gamma":
            return rng.gamma(1 / self.frailty_var, self.frailty_var, (count, 1))
        if self.dependence != "kinship":
            return np.exp(rng.normal(size=(count, 1)) * self.frailty_sd * (self.dependence == "lognormal"))
        effect = rng.normal(size=(count, len(parents)))
        for i in np.flatnonzero(parents[:, 0] >= 0):
            effect[:, i] = effect[:, parents[i]].mean(axis=1) + effect[:, i] * np.sqrt(0.5)
        return np.exp(self.kinship_sd * effect)

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        parents, sex, generation = three_generations(self.children, self.grandchildren)

        def batch() -> dict[str, Array]:
            carrier = drop_alleles(rng, parents, self.allele_freq, 20_000) > 0
            carrier = carrier[carrier[:, PROBAND] | (self.selection != "carrier")]
            ratio = self._frailty(rng, parents, len(carrier)) * self.hazard_ratio**carrier
            onset = rounded(weibull_onset(rng, self.weibull_shape, self.weibull_scale, ratio))
            last = rounded(np.clip(rng.normal(np.array([76, 62, 38])[generation], 8, carrier.shape), 18, 100))
            ill = onset <= last
            chosen = (ill[:, PROBAND] | (self.selection == "none")) & (ill.sum(axis=1) >= self.least_cases)
            return {"carrier": carrier[chosen], "onset": onset[chosen], "last": last[chosen]}

        found, proband = until(self.families, batch), np.arange(len(parents)) == PROBAND
        tested = proband | (rng.random(found["last"].shape) < self.typed)
        return as_table(
            parents,
            sex=sex,
            proband=(proband & (self.selection != "none")).astype(int),
            affected=(found["onset"] <= found["last"]).astype(int),
            age=np.minimum(found["onset"], found["last"]),
            last_age=found["last"],
            carrier=np.where(tested, found["carrier"], np.nan),
        )

    def incidence(self) -> pd.DataFrame:
        """The population's rates in five-year bands."""
        ages, share = np.arange(0, 105, 5), 1 - (1 - self.allele_freq) ** 2
        well = [1 - share * self.penetrance(age, 1) - (1 - share) * self.penetrance(age, 0) for age in ages.tolist()]
        return pd.DataFrame(
            {"age": [f"{a}-{a + 4}" for a in ages[:-1]], "rate_per_100000": -np.diff(np.log(well)) / 5 * 1e5}
        )

    def model(self) -> dict[str, Any]:
        shared = {"formula": "carrier", "dependence": self.dependence, "allele_freq": self.allele_freq}
        if self.least_cases > 1:
            return shared | {"ascertainment": "retrospective", "incidence": self.incidence()}
        return shared | {"baseline": "weibull", "ascertainment": "none" if self.selection == "none" else "registry"}

    @property
    def _spread(self) -> list[str]:
        return {"gamma": ["frailty_var"], "lognormal": ["frailty_sd"], "kinship": ["kinship_sd"], "none": []}[
            self.dependence
        ]

    def truth(self) -> dict[str, float]:
        names = [*self._spread, "weibull_shape", "weibull_scale"]
        return {"log_hr[carrier]": float(np.log(self.hazard_ratio))} | {name: getattr(self, name) for name in names}

    def penetrance(self, age: float, carrier: int = 1) -> float:
        cumulative = (age / self.weibull_scale) ** self.weibull_shape * self.hazard_ratio**carrier
        spread = sum(getattr(self, name) for name in self._spread)
        return mean_risk(cumulative, spread) if self.dependence == "gamma" else mean_risk(cumulative, sd=spread)

    def priors(self) -> dict[str, tuple[str, str]]:
        priors = {"weibull_shape": "LogNormal(1.4, 0.15)", "weibull_scale": "LogNormal(4.75, 0.12)"} | dict.fromkeys(
            self._spread, "Gamma(6, 7.5)"
        )
        return {name: (text, name) for name, text in priors.items()} | {
            "hr[carrier]": ("LogNormal(2, 0.5)", "hazard_ratio")
        }


@dataclass(frozen=True)
class Clinic(Extended):
    """``families`` for each of several variants, whose log hazard ratios are the quantiles of a normal distribution."""

    families: int = option(3, 1)
    variants: int = option(20, 1)
    variant_sd: float = option(0.6, closed=True)
    least_cases: int = option(3, 0)
    typed: float = option(0.7, 0, 1, closed=True)
    allele_freq: float = option(0.001, 0, 1)

    ESTIMATORS = ("nuts",)

    def effects(self) -> dict[str, float]:
        scores = special.ndtri((np.arange(self.variants) + 0.5) / self.variants)
        return {f"v{k + 1:02d}": float(self.variant_sd * z) for k, z in enumerate(scores)}

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        parts = []
        for k, (name, effect) in enumerate(self.effects().items()):
            part = Extended.table(dataclasses.replace(self, hazard_ratio=self.hazard_ratio * np.exp(effect)), rng)
            parts.append(part.assign(family=part["family"] + k * self.families, variant=name))
        return pd.concat(parts, ignore_index=True)

    def truth(self) -> dict[str, float]:
        own = {
            f"variant_log_hr[{name}]": float(np.log(self.hazard_ratio) + effect)
            for name, effect in self.effects().items()
        }
        return super().truth() | {"variant_sd": self.variant_sd} | own
