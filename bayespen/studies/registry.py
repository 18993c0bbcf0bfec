"""The registry design of Zhong and Cook (2018, section 3): two parents and two children, one of whom is the proband."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.errors import ModelError
from bayespen.studies.design import Design, as_table, option, rounded, until

_PARENTS = np.array([[-1, -1], [-1, -1], [0, 1], [0, 1]])
_KINDS = {
    "exchangeable": ("all",) * 4,
    "structured": ("spouses", "siblings", "parent_child", "parent_child"),
    "parent-of-origin": ("spouses", "siblings", "father_child", "mother_child"),
}


@dataclass(frozen=True)
class Registry(Design):
    """Relatives give their status at examination only. ``tau`` is the exchangeable association's, and Clayton's."""

    families: int = option(200, 2)
    copula: str = option("gaussian", among=("gaussian", "clayton"))
    association: str = option("exchangeable", among=tuple(_KINDS))
    tau: float = option(0.4, -0.2, 1)
    tau_spouses: float = option(0.1, -1, 1)
    tau_siblings: float = option(0.4, -1, 1)
    tau_parent_child: float = option(0.2, -1, 1)
    tau_father_child: float = option(0.3, -1, 1)
    tau_mother_child: float = option(0.1, -1, 1)
    log_hr_x: float = option(float(np.log(1.2)), -np.inf)
    weibull_shape: float = option(1.2)
    weibull_scale: float = option(float(45 / np.log(2) ** (1 / 1.2)))  # a median of 45

    AGES = (30, 50)
    AT = {"x": 0}
    ESTIMATORS = ("cgee2", "ml")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.copula == "clayton" and (self.association != "exchangeable" or self.tau <= 0):
            raise ModelError("The Clayton copula is exchangeable, with tau above 0.")
        if np.linalg.eigvalsh(self._correlation())[0] <= 0:
            raise ModelError("No family has these associations: their correlation matrix is not positive definite.")

    def _options(self) -> dict[str, str]:
        return {f"tau[{kind}]": "tau" if kind == "all" else f"tau_{kind}" for kind in _KINDS[self.association]}

    def _correlation(self) -> Array:
        a, b, f, m = (
            np.sin(np.pi / 2 * getattr(self, self._options()[f"tau[{kind}]"])) for kind in _KINDS[self.association]
        )
        return np.array([[1, a, f, f], [a, 1, m, m], [f, m, 1, b], [f, m, b, 1]])

    @property
    def clayton_parameter(self) -> float:
        return 2 * self.tau / (1 - self.tau)

    def _uniforms(self, rng: np.random.Generator, count: int) -> Array:
        if self.copula == "gaussian":
            return special.ndtr(rng.normal(size=(count, 4)) @ np.linalg.cholesky(self._correlation()).T)
        power = 1 / self.clayton_parameter
        return (1 + rng.exponential(size=(count, 4)) / rng.gamma(power, size=(count, 1))) ** -power

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        def batch() -> dict[str, Array]:
            count = 2 * self.families + 50
            x, proband = rng.integers(2, size=(count, 4)), rng.integers(4, size=(count, 1)) == np.arange(4)
            onset = rounded(
                self.weibull_scale
                * (-np.log1p(-self._uniforms(rng, count)) / np.exp(self.log_hr_x * x)) ** (1 / self.weibull_shape)
            )
            last = rounded(
                np.minimum(rng.normal(np.where(proband, 50, [60, 60, 30, 30]), np.sqrt(np.where(proband, 20, 10))), 90)
            )
            chosen = (onset <= last)[proband]
            return {"x": x[chosen], "proband": proband[chosen], "onset": onset[chosen], "last": last[chosen]}

        found = until(self.families, batch)
        sex = np.where(
            np.column_stack([np.tile([0, 1], (self.families, 1)), rng.integers(2, size=(self.families, 2))]), "F", "M"
        )
        return as_table(
            _PARENTS,
            sex=sex,
            proband=found["proband"].astype(int),
            affected=(found["onset"] <= found["last"]).astype(int),
            age=np.where(found["proband"], found["onset"], np.nan),
            last_age=found["last"],
            x=found["x"],
        )

    def model(self) -> dict[str, Any]:
        return {
            "formula": "x",
            "baseline": "weibull",
            "dependence": "copula",
            "association": self.association,
            "ascertainment": "registry",
        }

    def _parameters(self) -> dict[str, str]:
        return {"log_hr[x]": "log_hr_x"} | self._options() | {name: name for name in ("weibull_shape", "weibull_scale")}

    def truth(self) -> dict[str, float]:
        return {name: getattr(self, own) for name, own in self._parameters().items()}

    def penetrance(self, age: float, carrier: int = 1) -> float:
        return float(-np.expm1(-((age / self.weibull_scale) ** self.weibull_shape)))

    def priors(self) -> dict[str, tuple[str, str]]:
        texts = {
            "log_hr[x]": "Normal(0.2, 0.3)",
            "weibull_shape": "LogNormal(0.2, 0.15)",
            "weibull_scale": "LogNormal(4.1, 0.2)",
        }
        return {name: (texts.get(name, "Uniform(0.05, 0.35)"), own) for name, own in self._parameters().items()}
