"""A person's hazard given genotype and random effects: the baseline, strata, covariates and their changes with age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import ModelError, unknown
from bayespen.kernels import calls
from bayespen.kernels import tables as t
from bayespen.model import design
from bayespen.model.ascertainment import Observations
from bayespen.model.baselines import BASELINES, Weibull
from bayespen.model.formula import Term
from bayespen.model.options import Options
from bayespen.model.parameters import Parameter, Prior

NEW_VARIANT = "(new)"
FEWEST_COPIES = np.array([0, 0, 1, 0, 2, 0, 1, 0])  # by the bits of the allowed genotypes


@dataclass
class Frame:
    """The conventions that were taken from the data. A saved fit keeps them, so that it means the same later."""

    typical: float  # time, which is age less min_age
    knots: list[float]
    oldest: float  # age
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each factor
    strata: list[str] = field(default_factory=lambda: [""])
    variants: list[str] = field(default_factory=list)
    band: float = 0.0  # the width of the age bands within which an age-varying hazard ratio is constant
    centres: list[float] = field(default_factory=list)  # by column
    spreads: list[float] = field(default_factory=list)  # by column: the change that its default prior is about
    population: list[Any] = field(default_factory=list)  # incidence only: the mean row by stratum and genotype


def time_frame(options: Options, onsets: Array, ages: Array) -> Frame:
    """The typical time and the knots, from the ages at onset or, where these are few, from all ages."""
    start = options.min_age
    times = (onsets if len(np.unique(onsets)) >= 8 else ages) - start
    typical = float(np.median(times))
    knots: list[float] = []
    if options.baseline == "spline":
        low, high = np.log(np.quantile(times, [0.02, 0.98]))
        even = np.linspace(min(low, np.log(typical) - 0.25), max(high, np.log(typical) + 0.25), 4)
        inner = 0.8 * np.log(np.quantile(times, [1 / 3, 2 / 3])) + 0.2 * even[1:3]  # apart even if ages are tied
        knots = np.exp([even[0], *inner, even[-1]]).tolist()
    elif options.baseline == "piecewise":
        cuts = options.cuts or sorted({float(f"{age:.3g}") for age in np.quantile(times, [0.25, 0.5, 0.75]) + start})
        knots = [cut - start for cut in cuts if cut > start]
    elif options.incidence:
        bands = [age for starts, _ in options.incidence.bands.values() for age in starts]
        ends = np.union1d(bands, np.arange(1.0, max(max(bands) + 1, 111)))
        knots = (ends[ends > start] - start).tolist() or [1.0]
    steps = np.outer(10.0 ** np.arange(-9, 10), [1, 2, 5]).ravel()
    return Frame(typical, knots, float(ages.max()), band=float(steps[np.abs(np.log(steps * 20 / ages.max())).argmin()]))


class People(NamedTuple):
    x: Array  # by person, genotype and column; centred
    stratum: Array


@dataclass
class HazardModel:
    options: Options
    terms: tuple[Term, ...]
    frame: Frame
    columns: list[str]
    genetic: Array  # by column: whether it depends on the genotype
    classes: tuple[int, ...]  # for each genotype, the lowest one with the same effect

    @cached_property
    def baseline(self) -> Weibull:
        return BASELINES[self.options.baseline](self.frame.typical, self.frame.knots, self.options.min_age)

    @property
    def genotypes(self) -> int:
        return 3 if self.genetic.any() else 1

    @property
    def open_ended(self) -> Array:
        """By the bits of the allowed genotypes: whether these differ in their effect."""
        return np.array([len({self.classes[g] for g in range(3) if bits >> g & 1}) > 1 for bits in range(8)])

    @cached_property
    def varying(self) -> list[int]:
        """The columns whose hazard ratio changes with age."""
        bare = [":".join(part.split("=")[0] for part in name.split(":")) for name in self.columns]
        for term in self.options.age_varying:
            if term not in (*self.columns, *bare):
                raise ModelError(unknown("age_varying term", term, self.columns) + " It must be in the formula too.")
        return [k for k, names in enumerate(zip(self.columns, bare)) if set(names) & set(self.options.age_varying)]

    @property
    def gene_column(self) -> int:
        """The column whose hazard ratio differs between variants."""
        return int(np.argmax(self.genetic))

    @property
    def per_stratum(self) -> int:
        return len(self.baseline.parameters(0, "", lambda theta, xp: 0.0))

    @property
    def first_effect(self) -> int:
        return self.per_stratum * len(self.frame.strata)

    def parameters(self) -> list[Parameter]:
        frame, first = self.frame, self.first_effect
        # Whether a column is centred must not depend on its values, or the PyMC graph would.
        centred = [k for k in range(len(self.columns)) if self.baseline.absorbs_covariates and not self.genetic[k]]

        def shift(theta: Sequence[Any], xp: Any) -> Any:
            return sum(theta[first + k] * xp.constant(frame.centres[k]) for k in centred)

        out: list[Parameter] = []
        for level in frame.strata:
            out += self.baseline.parameters(len(out), f"{self.options.strata}={level}" if level else "", shift)
        widths = [(2.5 if genetic else 1.5) / spread for genetic, spread in zip(self.genetic, frame.spreads)]
        out += [
            Parameter(f"log_hr[{name}]", "effect", "identity", Prior("Normal", (0.0, sd)))
            for name, sd in zip(self.columns, widths)
        ]
        out += [
            Parameter(
                f"log_hr_slope[{self.columns[k]}]",
                "effect",
                "identity",
                Prior("Normal", (0.0, widths[k] / frame.typical)),
            )
            for k in self.varying
        ]
        return out + [
            Parameter(f"variant_effect[{name}]", "variant", "identity", Prior("Normal", (0.0, 1.0), "pooled"))
            for name in frame.variants
        ]

    def people(self, columns: design.Columns) -> People:
        """NaN or -1 marks a missing value, or a level that the model has not seen."""
        count = len(columns.table)
        built = design.matrix(self.terms, design.variables(self.terms, columns), self.frame.levels, count)
        x = np.stack(list(built.values()), axis=-1) - self.frame.centres if built else np.zeros((count, 3, 0))
        if self.frame.variants:
            variant = columns.labels("variant") if "variant" in columns.table else np.full(count, NEW_VARIANT)
            own = variant[:, None, None] == np.array(self.frame.variants, dtype=object)
            x = np.concatenate([x, x[:, :, [self.gene_column]] * own], axis=-1)
        return People(x, self.strata_of(columns))

    def strata_of(self, columns: design.Columns) -> Array:
        name = stratifier(self.options)
        return (
            pd.Index(self.frame.strata).get_indexer(columns.labels(name)) if name else np.zeros(len(columns.table), int)
        )

    def _patterns(self, x: Array, age: Array) -> Array:
        """Rows of the kernel's design, for episodes that end at these ages."""
        frame, count = self.frame, len(self.columns)
        band = np.minimum(np.ceil(age / frame.band - 1e-9), np.ceil(frame.oldest / frame.band)) if self.varying else age
        away = (band - 0.5) * frame.band - frame.typical - self.options.min_age
        return np.concatenate([x[..., :count], x[..., self.varying] * away[:, None, None], x[..., count:]], axis=-1)

    def _episodes(self, seen: Observations) -> tuple[Array, Array, Array]:
        """Each episode's observation, start and stop."""
        if not self.varying:
            return np.arange(len(seen.stop)), seen.start, seen.stop
        edges = self.frame.band * np.arange(np.ceil(self.frame.oldest / self.frame.band))
        first = np.searchsorted(edges, seen.start, side="right")
        counts = np.maximum(np.searchsorted(edges, seen.stop) - first, 0) + 1
        owner = np.repeat(np.arange(len(counts)), counts)
        band = first[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        edges = np.append(edges, np.inf)
        return owner, np.maximum(edges[band - 1], seen.start[owner]), np.minimum(edges[band], seen.stop[owner])

    def tables(
        self, people: People, seen: Observations, node: Array, genotype: Array, frailty: int
    ) -> dict[str, Array]:
        """The tables of `kernels.tables.Hazard`, but for the settings."""
        owner, start, stop = self._episodes(seen)
        person, min_age = seen.person[owner], self.options.min_age
        begun = start > min_age
        ages, age = np.unique(np.concatenate([stop, start[begun]]), return_inverse=True)
        points, point = np.unique(
            people.stratum[np.concatenate([person, person[begun]])] * len(ages) + age, return_inverse=True
        )
        strata, basis = points // max(len(ages), 1), self.baseline.basis(ages[points % max(len(ages), 1)] - min_age)
        origin = np.full(len(stop), -1)
        origin[begun] = point[len(stop) :]
        rows, out = self._patterns(people.x[person], stop), {"constants": self.baseline.constants()}
        if self.options.incidence:
            cells, out["constants"], population = self._cells(frailty)
            basis[:, 0] += strata * len(self.frame.knots)
            rows = np.concatenate([rows, population])
        rows = np.ascontiguousarray(rows[:, : self.genotypes])
        pattern, first = _distinct_rows(rows.reshape(len(rows), self.genotypes * rows.shape[-1]))
        if self.options.incidence:
            out["cells"] = np.column_stack([cells[:, 0], pattern[len(stop) :], cells[:, 1]])
        bounds = np.searchsorted(owner, np.arange(len(node) + 1))
        return out | {
            "strata": strata[:, None],
            "basis": basis,
            "observations": np.column_stack([seen.kind, node, genotype, bounds[:-1], bounds[1:]]),
            "episodes": np.column_stack([origin, point[: len(stop)], pattern[: len(stop)]]),
            "design": rows[first].reshape(len(first) * self.genotypes, rows.shape[-1]),
        }

    def _cells(self, frailty: int) -> tuple[Array, Array, Array]:
        """For the incidence baseline: each cell's stratum and frailty, its width and target, and its design."""
        assert self.options.incidence
        frame, edges = self.frame, self.options.min_age + np.array([0, *self.frame.knots])
        # A rate of exactly 0 would make one case at that age impossible, so it counts as 1 in 10**9 person-years.
        gains = [np.diff(self.options.incidence.cumulative(sex, edges)) for sex in frame.strata]
        targets = np.cumsum(np.maximum(gains, 1e-9 * np.diff(edges)), axis=1)
        stratum = np.repeat(np.arange(len(frame.strata)), len(frame.knots))
        x = np.array(frame.population).reshape(len(frame.strata), 3, -1)
        x = np.concatenate([x, np.zeros((len(x), 3, len(frame.variants)))], axis=-1)[stratum]
        return (
            np.column_stack([stratum, np.full(len(stratum), frailty)]),
            np.column_stack([np.tile(np.diff(edges), len(frame.strata)), targets.ravel()]),
            self._patterns(x, np.tile(edges[1:], len(frame.strata))),
        )

    def settings(self, **positions: int) -> Array:
        out = np.full((1, t.EVER + 1), -1)
        out[0, : t.GENOTYPES + 1] = self.baseline.code, self.per_stratum, self.first_effect, self.genotypes
        for name, position in positions.items():
            out[0, getattr(t, name)] = position
        return out


class Curves:
    """Cumulative hazards and log hazards of some people at some ages, for any draws of theta."""

    def __init__(
        self, hazard: HazardModel, shared: dict[str, Array], frailty: int, size: int, people: People, ages: Array
    ) -> None:
        """``ages`` is shaped (person, age); ``shared`` holds the settings and the population's mix of variances."""
        self.shape, self.genotypes = ages.shape, hazard.genotypes
        self.begun = (ages > hazard.options.min_age).ravel()
        count = int(self.begun.sum())
        person = np.repeat(np.arange(len(ages)), ages.shape[1])[self.begun]
        seen = Observations(person, np.zeros(count), np.full(count, hazard.options.min_age), ages.ravel()[self.begun])
        tables = hazard.tables(people, seen, np.full(count, 0 if self.genotypes == 3 else -1), np.zeros(count), frailty)
        self.data = t.pack(tables | shared, size, 6 * count)

    def __call__(self, thetas: Array) -> tuple[Array, Array]:
        """Each shaped (draw, person, age, genotype)."""
        found = calls.values("hazards", self.data, thetas).reshape(len(thetas), -1, 2, 3)
        if not self.begun.all():
            whole = np.zeros((len(thetas), len(self.begun), 2, 3))
            whole[:, :, 1] = -np.inf
            whole[:, self.begun] = found
            found = whole
        found = found.reshape(len(thetas), *self.shape, 2, 3)
        if self.genotypes == 1:
            found = np.broadcast_to(found[..., :1], found.shape)
        return found[..., 0, :], found[..., 1, :]


def stratifier(options: Options) -> str | None:
    return "sex" if options.incidence and options.incidence.by_sex else options.strata


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Each row's number among the distinct ones, and where each of those first occurs."""
    code = np.zeros(len(rows), np.int64)
    for column in rows.T:
        part, distinct = pd.factorize(column, use_na_sentinel=False)
        code = pd.factorize(code * len(distinct) + part)[0]
    return code, np.unique(code, return_index=True)[1]
