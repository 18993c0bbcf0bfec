"""What every result can do, whoever made its draws."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.errors import ModelError, some
from bayespen.model import profiles, risk
from bayespen.model.hazard import NEW_VARIANT
from bayespen.model.options import listed, number
from bayespen.model.risk import Draws
from bayespen.model.target import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Ages = float | Sequence[float] | Array | None
At = Mapping[str, Any] | None


def tails(level: float) -> list[float]:
    level = number("level", level, 0, 1)
    return [(1 - level) / 2, (1 + level) / 2]


def by_row_and_age(rows: pd.DataFrame, ages: Array, summary: Array) -> pd.DataFrame:
    """A long table from estimates and limits shaped (3, row, age)."""
    table = rows.loc[rows.index.repeat(len(ages))].reset_index(drop=True)
    table.insert(0, "age", np.tile(ages, len(rows)))
    return table.assign(**{name: part.ravel() for name, part in zip(("estimate", "lower", "upper"), summary)})


class Result(ABC):
    """The part that `Fit` and `Estimate` share.

    Attributes
    ----------
    warnings : list of str
        All that a reader of the result should know: who was left out, what was assumed, whether it converged.
    """

    def __init__(self, target: Target, warnings: Sequence[str]) -> None:
        self._target, self._spec = target, target.spec
        self.warnings = list(warnings)

    @property
    def data(self) -> dict[str, int]:
        """Counts of families, people, outcomes used, events, people typed and carriers."""
        return self._spec.counts()

    @property
    @abstractmethod
    def diagnostics(self) -> dict[str, Any]:
        """Whether it ``converged``, and the figures behind that."""

    @property
    def converged(self) -> bool:
        return bool(self.diagnostics["converged"])

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: estimate, sd, lower and upper."""

    @abstractmethod
    def _summarise(self, quantity: Callable[[Draws], Array], level: float, most: int = 4000) -> Array:
        """The estimate, lower and upper limit, along a new first axis, of a quantity whose first axis is the draw."""

    def _ages(self, ages: Ages) -> Array:
        spec = self._spec
        if ages is not None:
            asked = np.array([number("Each age", age) for age in listed(ages)])
            if not len(asked) or (asked < 0).any():
                raise ModelError("Give at least one age, and none below 0.")
            return asked
        step, oldest = 2 * spec.hazard.frame.band, np.quantile(spec.families._end[spec.used], 0.97)
        if 60 <= spec.hazard.frame.oldest <= 125:  # years
            step, oldest = 10.0, min(max(oldest, 60), 80)
        grid = np.round(step * np.arange(1, oldest / step + 0.5), 12)
        grid = grid[grid > spec.options.min_age][-6:]
        return grid if len(grid) else np.array([spec.hazard.frame.oldest])

    def penetrance(self, ages: Ages = None, at: At = None, level: float = 0.95) -> pd.DataFrame:
        """The probability of onset by each age, averaged over the frailty and any other random effects.

        Under a gamma frailty of variance v this is ``1 - (1 + v H) ** (-1 / v)``. Death is not a competing risk here.

        Parameters
        ----------
        ages : list of float, optional
            By default, round ages within the data.
        at : dict, optional
            Covariates' values, or lists of them. By default every level of a category, and the mean of a number.
        level : float
            Of the interval.

        Returns
        -------
        DataFrame
            With ``age``, ``carrier``, the covariates, ``estimate``, ``lower`` and ``upper``.
        """
        return self._penetrance(self._ages(ages), at, level)

    def _penetrance(self, ages: Array, at: At, level: float, most: int = 4000) -> pd.DataFrame:
        rows = profiles.profiles(self._spec, at)
        parts = [rows.iloc[k : k + 1 + 400 // len(ages)] for k in range(0, len(rows), 1 + 400 // len(ages))]
        found = [self._summarise(functools.partial(self._risk, part, ages), level, most) for part in parts]
        return by_row_and_age(rows, ages, np.concatenate(found, axis=1))

    def _risk(self, rows: pd.DataFrame, ages: Array, draws: Draws) -> Array:
        return risk.population(self._spec, draws, rows, ages)[0]

    def hazard_ratio(self, ages: Ages = None, at: At = None, level: float = 0.95) -> pd.DataFrame:
        """Carriers' hazard over non-carriers' in the population, by age.

        It lies nearer 1 than the hazard ratio given the frailty, and more so with age, since the frailest carriers fall
        ill first. The arguments and the table are those of `penetrance`.
        """
        return self._hazard_ratio(self._ages(ages), at, level)

    def _hazard_ratio(self, ages: Array, at: At, level: float, most: int = 4000) -> pd.DataFrame:
        spec = self._spec
        if not spec.genetic:
            raise ModelError(
                "The formula has no genotype term, so there are no carriers to compare. See summary() for the "
                "covariates."
            )
        rows = profiles.profiles(spec, at)
        rows, ages = rows[rows["carrier"] == 1].reset_index(drop=True), ages[ages > spec.options.min_age]
        if not (len(rows) and len(ages)):
            raise ModelError("A hazard ratio is about carriers, at ages above min_age.")
        others = rows.assign(**{name: 0 for name in ("carrier", "copies") if name in rows})

        def ratio(draws: Draws) -> Array:
            return np.exp(risk.population(spec, draws, rows, ages)[1] - risk.population(spec, draws, others, ages)[1])

        return by_row_and_age(rows, ages, self._summarise(ratio, level, most))

    def contrast(
        self, first: str = "tau[father_child]", second: str = "tau[mother_child]", level: float = 0.95
    ) -> pd.Series:
        """The difference between two parameters; by default the parent-of-origin contrast.

        Returns
        -------
        Series
            ``estimate``, ``lower`` and ``upper``. A posterior adds the ``probability`` that the difference is positive;
            an estimate adds Wald's ``z`` and two-sided ``p``, on the scale of the parameters' link.
        """
        names = list(self.summary().index)
        if not {first, second} <= set(names):
            raise ModelError(
                f"The model lacks {some(sorted({first, second} - set(names)))}; it has {some(names, 30)}. For a "
                "parent-of-origin contrast use association='parent-of-origin'."
            )
        found = self._summarise(lambda draws: draws.values[first] - draws.values[second], level)
        return pd.Series(
            dict(zip(("estimate", "lower", "upper"), found)) | self._test(first, second), name=f"{first} - {second}"
        )

    @abstractmethod
    def _test(self, first: str, second: str) -> dict[str, float]: ...

    def _grid(self, ages: Ages) -> Array:
        if ages is not None:
            return self._ages(ages)
        spec = self._spec
        return np.linspace(
            spec.options.min_age, max(self._ages(None)[-1], np.quantile(spec.families._end[spec.used], 0.95)), 61
        )

    def plot(self, ages: Ages = None, at: At = None, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Penetrance by age with its bands. With pooled variants, it is by default that of a variant not yet seen."""
        from bayespen.results import plots

        ax = plots.curves(
            self._penetrance(self._grid(ages), self._plotted(at), level, 1000),
            ax,
            f"Penetrance, with {level:.0%} bands",
        )
        return plots.flagged(ax, self.converged)

    def plot_hazard_ratio(self, ages: Ages = None, at: At = None, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """The population's hazard ratio by age, with its bands."""
        from bayespen.results import plots

        table = self._hazard_ratio(self._grid(ages)[15 * (ages is None) :], self._plotted(at), level, 1000)
        return plots.flagged(plots.curves(table, ax, "Hazard ratio in the population", ratio=True), self.converged)

    def _plotted(self, at: At) -> dict[str, Any]:
        return ({"variant": NEW_VARIANT} if self._spec.hazard.frame.variants else {}) | dict(at or {})

    def __repr__(self) -> str:
        return "\n".join([self.summary().to_string(float_format=lambda value: f"{value:.4g}"), *self.warnings])


def z_value(level: float) -> float:
    return float(special.ndtri(tails(level)[1]))
