"""The options of a model, checked and in a form that JSON can hold."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayespen import model_files
from bayespen.errors import ModelError, choose, unknown
from bayespen.families.rates import Rates, read_rates
from bayespen.families.table import Families
from bayespen.model.ascertainment import RULES
from bayespen.model.baselines import BASELINES
from bayespen.model.covariance import Matrix, read_matrices
from bayespen.model.expressions import require_small

DEPENDENCE = ("gamma", "lognormal", "kinship", "copula", "none")


@dataclass(frozen=True)
class Options:
    formula: str
    baseline: str
    dependence: str
    ascertainment: str
    association: str | None = None
    subset: str | None = None
    strata: str | None = None
    min_age: float = 0.0
    age_varying: list[str] = field(default_factory=list)
    cuts: list[float] | None = None
    incidence: Rates | None = None
    covariance: dict[str, dict[str, Matrix]] = field(default_factory=dict)
    pool_variants: bool = True
    fixed: dict[str, float] = field(default_factory=dict)
    priors: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Options:
        incidence = stored["incidence"] and Rates(
            {sex: tuple(band) for sex, band in stored["incidence"]["bands"].items()}
        )
        covariance = {
            group: {name: Matrix(**m) for name, m in named.items()} for group, named in stored["covariance"].items()
        }
        return cls(**{**stored, "incidence": incidence, "covariance": covariance})


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """``value`` as a float strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not low < value < high:
        within = "" if low == -math.inf else f" above {low:g}" if high == math.inf else f" between {low:g} and {high:g}"
        raise ModelError(f"{name} must be a number{within}, not {value!r}.")
    return float(value)


def listed(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(item, str) for item in value):
        raise ModelError(f"{name} must map names to values, not {value!r}.")
    return dict(value)


def resolve(families: Families, given: Mapping[str, Any]) -> Options:
    """Check what the user gave, and fill in the defaults that depend on the data. None means not given."""
    for name in given:
        if name not in model_files.MODEL:
            raise ModelError(unknown("option", name, model_files.MODEL))
    out = {name: value for name, value in given.items() if value is not None}
    table = families._table
    out.setdefault("formula", "carrier" if (families._allowed != 7).any() else "1")
    out.setdefault("baseline", "incidence" if "incidence" in out else "piecewise" if "cuts" in out else "spline")
    out.setdefault(
        "dependence", "copula" if "association" in out else "gamma" if len(families._names) < len(table) else "none"
    )
    out.setdefault("ascertainment", "proband" if (families._numbers("proband") == 1).any() else "none")
    for name, choices in (("baseline", BASELINES), ("dependence", DEPENDENCE), ("ascertainment", RULES)):
        choose(name, out[name], choices)
    for name, option, value in (
        ("cuts", "baseline", "piecewise"),
        ("incidence", "baseline", "incidence"),
        ("association", "dependence", "copula"),
    ):
        if name in out and out[option] != value:
            raise ModelError(
                f"{name} goes with {option}='{value}', not '{out[option]}'. Change one, or leave {name} out."
            )
    if out["dependence"] == "copula":
        out.setdefault("association", "exchangeable")
    for name in {"formula", "subset", "strata", "association"} & set(out):
        require_small(out[name], name)
    if out["baseline"] == "incidence":
        if "incidence" not in out or "strata" in out:
            raise ModelError(
                "baseline='incidence' needs a table of rates as incidence=, and takes its strata from it: leave "
                "strata out."
            )
        out["incidence"] = read_rates(out["incidence"])
    out["min_age"] = number("min_age", out.get("min_age", 0))
    if out["min_age"] < 0:
        raise ModelError(f"min_age cannot be negative, and is {out['min_age']:g}.")
    if "cuts" in out:
        out["cuts"] = sorted({number("Each cut", cut, out["min_age"]) for cut in listed(out["cuts"])})
    out["age_varying"] = [require_small(term, "age_varying term") for term in listed(out.get("age_varying", []))]
    out["covariance"] = read_matrices(mapping("covariance", out.get("covariance", {})))
    out["fixed"] = {name: number(name, value) for name, value in mapping("fixed", out.get("fixed", {})).items()}
    if "allele_freq" in out:
        out["fixed"]["allele_freq"] = number("allele_freq", out.pop("allele_freq"), 0, 1)
    if not isinstance(out.get("pool_variants", True), bool):
        raise ModelError(f"pool_variants must be true or false, not {out['pool_variants']!r}.")
    return Options(**out)
