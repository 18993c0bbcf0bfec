"""Age at onset from cases and controls without relatives: the modified likelihood of Bagiella and Rabinowitz.

With F = ever * F0, someone enrolled at age A is a case with log odds intercept + logit F(A), and a case's onset has
density f0(T) / F0(A). The free intercept absorbs the sampling fractions.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespen.arrays import Array
from bayespen.errors import DataError, ModelError
from bayespen.families.table import Families
from bayespen.kernels import tables as t
from bayespen.model.ascertainment import Observations
from bayespen.model.baselines import named
from bayespen.model.hazard import Frame
from bayespen.model.likelihood import Likelihood
from bayespen.model.options import Options
from bayespen.model.parameters import Parameter, Parameters, Prior
from bayespen.model.spec import Spec, fixed_values


class OnsetSpec(Spec):
    """``known_ever`` is None where the share ever affected is estimated."""

    def __init__(
        self, families: Families, options: Options, known_ever: float | None, frame: Frame | None = None
    ) -> None:
        if options.baseline in ("weibull-plateau", "incidence"):
            raise ModelError(
                "The onset model has its own 'ever'. Its baselines are spline, weibull, gompertz, loglogistic and "
                "piecewise."
            )
        super().__init__(families, options, frame)
        self.known_ever = known_ever
        self.case, self.onset = families._numbers("affected") == 1, families._numbers("age")
        self.enrolled = np.where(self.case | ~np.isnan(last := families._numbers("last_age")), last, self.onset)
        self._check()
        self.labels = [f"{options.strata}={level}" if level else "" for level in self.hazard.frame.strata]
        extra = [
            Parameter(named("intercept", label), "other", "identity", Prior("Normal", (0.0, 5.0)))
            for label in self.labels
        ]
        if known_ever is None:
            extra += [
                Parameter(named("ever", label), "other", "logit", Prior("Beta", (1.0, 1.0)), 0.5)
                for label in self.labels
            ]
        self.parameters = Parameters([*self.parameters, *extra])
        self.fixed = fixed_values(self.parameters, options.fixed)

    def _check(self) -> None:
        families, case = self.families, self.case & self.used
        findings = [
            (case & np.isnan(self.onset), "a case needs the age at onset in 'age'. Give it, or empty 'affected'"),
            (
                case & np.isnan(self.enrolled),
                "a case needs the age at enrolment in 'last_age'. Give it, or empty 'affected'",
            ),
            (
                case & (self.onset > self.enrolled),
                "the onset is after enrolment (last_age). Correct an age; someone well at enrolment is a control",
            ),
            (self.used & (self.enrolled <= self.options.min_age), "enrolment is not after min_age. Correct it"),
            (
                self.used & ~np.isnan(families._numbers("entry_age")),
                "this design has no delayed entry. Call the age at enrolment 'last_age'",
            ),
        ]
        problems = [f"{families._where(i)}: {text}." for rows, text in findings for i in np.flatnonzero(rows)]
        for stratum, level in enumerate(self.hazard.frame.strata):
            for word, rows in (("cases", self.case), ("controls", ~self.case)):
                if not (rows & self.used & (self.people.stratum == stratum)).any():
                    problems.append(
                        f"The sample has no {word}{f' with {self.options.strata}={level}' if level else ''}. This "
                        "design needs both cases and controls."
                    )
        if self.weighted or len(families._names) < len(families):
            problems.append(
                "This design takes unrelated people without sampling weights. For families or weights, use "
                "`bayespen fit`."
            )
        if problems:
            raise DataError(problems)

    def ever(self, values: Mapping[str, Array], stratum: Array) -> Any:
        if named("ever", self.labels[0]) not in values:
            return np.full(len(stratum), self.known_ever or 1.0)
        return np.column_stack([values[named("ever", label)] for label in self.labels])[:, stratum]

    def likelihood(self) -> Likelihood:
        """Each person is a term: the observation at enrolment, and then for a case the one at onset."""
        people = np.flatnonzero(self.used)
        counts = 1 + self.case[people]
        person, ends, zeros = np.repeat(people, counts), np.cumsum(counts), np.zeros(len(people), int)
        second = np.append(False, np.diff(person) == 0)
        seen = Observations(
            person, np.where(second, t.ONSET, t.WELL), np.full(len(person), self.options.min_age),
            np.where(second, self.onset[person], self.enrolled[person]),
        )  # fmt: skip
        first = self.hazard.first_effect
        tables = self.hazard.tables(
            self.people, seen, np.full(len(person), -1), np.zeros(len(person)), t.NO_FRAILTY
        ) | {
            "settings": self.hazard.settings(
                FIRST_SPREAD=first, EVER=-1 if self.known_ever else first + len(self.labels)
            ),
            "terms": np.column_stack(
                [self.families._family[people], zeros + 1, zeros, self.people.stratum[people], ends - counts, ends]
            ),
            "mix": np.array([[self.known_ever or 1.0]]),
        }
        return Likelihood(
            "onset", t.pack(tables, len(self.parameters), len(self.families._names)), person, np.ones(len(person), bool)
        )
