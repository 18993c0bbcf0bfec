"""What the simulation designs share. The simulators use none of the likelihood's code, so they are a check on it."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.errors import ModelError, choose, whole_number
from bayespen.model.options import number

_MOST_TRIES = 2000


def option(
    default: Any, low: float = 0.0, high: float = np.inf, *, closed: bool = False, among: tuple[str, ...] = ()
) -> Any:
    """A design's option with its range, which includes its ends if ``closed``."""
    return dataclasses.field(default=default, metadata={"low": low, "high": high, "closed": closed, "among": among})


@dataclasses.dataclass(frozen=True)
class Design(ABC):
    """A way to make a study, with the model that is right for it and the truth."""

    AGES: ClassVar[tuple[float, ...]]
    DISEASES: ClassVar[tuple[str, ...]] = ()  # where there are several; `penetrance` then takes one by name
    AT: ClassVar[dict[str, Any]] = {}
    ESTIMATORS: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            value, rule = getattr(self, item.name), item.metadata
            if rule["among"]:
                choose(item.name, value, rule["among"])
            elif isinstance(item.default, int):
                whole_number(item.name, value, int(rule["low"]))
            elif not (rule["closed"] and value in (rule["low"], rule["high"])):
                number(item.name, value, rule["low"], rule["high"])

    @abstractmethod
    def table(self, rng: np.random.Generator) -> pd.DataFrame: ...

    def reading(self) -> dict[str, Any]:
        """The options of `read_families` for that table."""
        return {}

    @abstractmethod
    def model(self) -> dict[str, Any]:
        """The options of the model that is right for these data."""

    @abstractmethod
    def truth(self) -> dict[str, float]:
        """The parameters of that model."""

    @abstractmethod
    def penetrance(self, age: float, carrier: int = 1) -> float:
        """The true penetrance at the covariates `AT`."""

    def priors(self) -> dict[str, tuple[str, str]]:
        """For calibration: by parameter, its prior and the option that it sets."""
        raise ModelError("Calibration works with the designs 'extended' and 'registry'.")


def weibull_onset(rng: np.random.Generator, shape: float, scale: float, ratio: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return scale * (rng.exponential(size=ratio.shape) / ratio) ** (1 / shape)


def mean_risk(cumulative: float, gamma_variance: float = 0.0, sd: float = 0.0) -> float:
    if gamma_variance:
        return float(1 - (1 + gamma_variance * cumulative) ** (-1 / gamma_variance))
    x, w = special.roots_hermitenorm(80)
    return float(-np.expm1(-cumulative * np.exp(sd * x)) @ w / w.sum())


def drop_alleles(rng: np.random.Generator, parents: Array, frequency: float, count: int) -> Array:
    """Copies by family and member; parents come before their children, and are -1 for founders."""
    copies = np.zeros((count, len(parents)), np.int8)
    for i, above in enumerate(parents):
        for parent in above:
            copies[:, i] += rng.random(count) < (frequency if parent < 0 else copies[:, parent] / 2)
    return copies


def until(count: int, batch: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The first ``count`` families from batches of selected ones."""
    found: list[dict[str, Array]] = []
    while sum(len(next(iter(part.values()))) for part in found) < count:
        if len(found) == _MOST_TRIES:
            raise ModelError(
                "Almost no simulated family meets the design's selection. Raise the risk or the allele frequency."
            )
        found.append(batch())
    return {name: np.concatenate([part[name] for part in found])[:count] for name in found[0]}


def as_table(parents: Array, **columns: Any) -> pd.DataFrame:
    """Columns are broadcast to (family, member)."""
    count, size = np.broadcast_shapes(*(np.shape(column) for column in columns.values()))
    people = {
        "family": np.arange(1, count + 1)[:, None],
        "id": np.arange(1, size + 1),
        "father": parents[:, 0] + 1,
        "mother": parents[:, 1] + 1,
    }
    return pd.DataFrame(
        {name: np.broadcast_to(column, (count, size)).ravel() for name, column in (people | columns).items()}
    )


def rounded(ages: Array) -> Array:
    return np.maximum(np.round(ages, 3), 0.001)
