"""The case-control design of Chen, Hsu and Malone (2009, section 3): a typed proband, her mother and her sister."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.studies.design import Design, as_table, drop_alleles, mean_risk, option, rounded, until, weibull_onset

_PARENTS = np.array([[-1, -1], [-1, -1], [0, 1], [0, 1]])  # father, mother, proband, sister
_POOL = 9  # first-phase families for each that is typed


@dataclass(frozen=True)
class CaseControl(Design):
    """In scenario b the cases are sampled by family history, in c the controls, and in d both."""

    families: int = option(400, 4)
    scenario: str = option("a", among=("a", "b", "c", "d"))
    allele_freq: float = option(0.05, 0, 1)
    hazard_ratio: float = option(5.0)
    frailty_var: float = option(0.5, closed=True)
    log_hr_z: float = option(float(np.log(1.5)), -np.inf)
    weibull_shape: float = option(4.6)
    weibull_scale: float = option(100.0)

    AGES = (40, 50, 60, 70)
    AT = {"z": 0.0}
    ESTIMATORS = ("ecm", "ml")

    def _pool(self, rng: np.random.Generator, case: bool, count: int) -> dict[str, Array]:
        def batch() -> dict[str, Array]:
            size = 3 * count + 100
            carrier, z = drop_alleles(rng, _PARENTS, self.allele_freq, size) > 0, rng.normal(size=(size, 4)).round(3)
            frailty = rng.gamma(1 / self.frailty_var, self.frailty_var, (size, 1)) if self.frailty_var else 1.0
            onset = weibull_onset(
                rng,
                self.weibull_shape,
                self.weibull_scale,
                frailty * self.hazard_ratio**carrier * np.exp(self.log_hr_z * z),
            )
            last = np.maximum(rng.normal(60, 15, (size, 4)), 1)
            found = {"age": rounded(np.minimum(onset, last)), "affected": onset <= last, "carrier": carrier, "z": z}
            return {name: column[found["affected"][:, 2] == case] for name, column in found.items()}

        return until(count, batch)

    def _sample(self, rng: np.random.Generator, case: bool, count: int, stratified: bool) -> dict[str, Array]:
        label = "case" if case else "control"
        if not stratified:
            return self._pool(rng, case, count) | {
                "weight": np.full((count, 1), float(_POOL)),
                "stratum": np.full((count, 1), label, dtype=object),
            }
        pool = self._pool(rng, case, _POOL * count)
        history = pool["affected"][:, [1, 3]].sum(axis=1)
        two, one, none = (np.flatnonzero(history == k) for k in (2, 1, 0))
        # The paper's quotas can leave no room for families without a history, and those must be represented.
        one = one[: count // 2]
        chosen = np.concatenate([two, one, none[: max(count - len(two) - len(one), count // 10, 2)]])
        weight = (
            np.bincount(history, minlength=3)[history[chosen]]
            / np.bincount(history[chosen], minlength=3)[history[chosen]]
        )
        stratum = np.array([f"{label}, {k} affected" for k in history[chosen]], dtype=object)
        return {name: column[chosen] for name, column in pool.items()} | {
            "weight": weight.round(6)[:, None],
            "stratum": stratum[:, None],
        }

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        cases = self._sample(rng, True, self.families // 2, self.scenario in "bd")
        controls = self._sample(rng, False, self.families - self.families // 2, self.scenario in "cd")
        found, member = {name: np.concatenate([cases[name], controls[name]]) for name in cases}, np.arange(4)
        return as_table(
            _PARENTS, sex=np.array(list("MFFF")), proband=(member == 2).astype(int),
            **{name: np.where(member > 0, found[name], np.nan) for name in ("affected", "age", "z")},
            carrier=np.where(member == 2, found["carrier"], np.nan),
            **({} if self.scenario == "a" else {name: found[name] for name in ("weight", "stratum")}),
        )  # fmt: skip

    def model(self) -> dict[str, Any]:
        return {"formula": "carrier + z", "baseline": "weibull", "dependence": "gamma", "ascertainment": "case-control"}

    def truth(self) -> dict[str, float]:
        same = {name: getattr(self, name) for name in ("frailty_var", "allele_freq", "weibull_shape", "weibull_scale")}
        baseline = {f"cumulative_hazard[{age}]": (age / self.weibull_scale) ** self.weibull_shape for age in self.AGES}
        return {"log_hr[carrier]": float(np.log(self.hazard_ratio)), "log_hr[z]": self.log_hr_z} | same | baseline

    def penetrance(self, age: float, carrier: int = 1) -> float:
        return mean_risk(
            (age / self.weibull_scale) ** self.weibull_shape * self.hazard_ratio**carrier, self.frailty_var
        )
