"""The Bayes factors of each family and variant."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.cosegregation.sources import Penetrance, Source
from bayespen.cosegregation.strength import SCALES
from bayespen.engine.posterior_states import Belief, Exposed, FamilySum, Points
from bayespen.errors import DataError, ModelError, choose, some
from bayespen.families.genotypes import UNTESTED, is_positive
from bayespen.families.table import FamilyTable
from bayespen.kernels import tables as t
from bayespen.model.audit.findings import Finding
from bayespen.model.audit.relatives import LINK_THEM, unlinked_carriers
from bayespen.model.options import number

_IMPOSSIBLE = -1e100


def log_mean(logs: Array) -> float:
    return float(special.logsumexp(logs) - np.log(len(logs)))


def conditioned_on(families: FamilyTable, rows: Array, results: Array) -> Array:
    """Which of a family's test results are given, and so are no evidence.

    A family comes to notice through one carrier. If that is no proband, it is taken to be the affected carrier with the
    earliest onset, or else the oldest carrier. In a family without a carrier, every result is given.
    """
    positive, proband = is_positive(results), families.proband[rows]
    if (positive & proband).any():
        return proband
    if not positive.any():
        return np.ones(len(rows), bool)
    ill, age = families.affected[rows] == 1, families.end_age[rows]
    order = np.lexsort((families.words("id")[rows].astype(str), np.where(ill, age, -age), ~ill, ~positive))
    return np.arange(len(rows)) == order[0]


class Factors:
    def __init__(self, source: Source, prior_probability: float = 0.5, scale: str = "clingen") -> None:
        self.source, self.families = source, source.families
        self.prior_probability = number("prior_probability", prior_probability, 0, 1)
        self.scale, families = SCALES[choose("scale", scale, SCALES)], source.families
        if not families.tested.any():
            raise DataError(
                "Nobody has a test result. Name its column with columns= (--columns carrier=NAME), or gene=."
            )
        if (unlinked := unlinked_carriers(families)).any():
            raise DataError(
                "Co-segregation counts the meioses between carriers, and these are in one family but are not linked: "
                f"{families.who(unlinked, 6)}. {LINK_THEM}"
            )
        self.given = np.zeros(len(families), bool)
        for family in range(len(families.names)):
            rows = families.rows_of(family)
            self.given[rows] = conditioned_on(families, rows, families.test_results[rows])
        #: By family.
        self.variant = np.where((names := families.words("variant")[families.first_rows]) == "", "variant", names)
        self.findings = [*source.findings, *self._about_conditioning()]

    def _about_conditioning(self) -> list[Finding]:
        families, found = self.families, []
        if (chosen := self.given & families.tested_positive & ~families.proband).any():
            cause = (
                "Where no proband is a known carrier, the evidence is conditioned on another carrier, "
                "whose own result then adds nothing."
            )
            remedy = "If the variant was first found in someone else, mark that person as the proband."
            found.append(Finding.about(families, chosen, "conditioned-on-relative", cause, remedy))
        if (without := families.count_by_family(families.tested_positive) == 0).any():
            cause = f"Nobody is a known carrier in the families {some(families.names[without])}, so their factor is 1."
            found.append(Finding("no-carrier", cause, "Give carrier 1 to the person in whom the variant was found."))
        return found

    @cached_property
    def penetrance(self) -> Penetrance:
        return self.source.under(self.source.frequency)

    def _summed(
        self, penetrance: Penetrance, family: int, results: Array, neutral: bool
    ) -> tuple[FamilySum, Points, Array]:
        exposed, variances, frailty = penetrance.exposed[family], penetrance.variances, self.source.frailty
        if neutral:  # the outcomes then say nothing about the genotypes
            exposed = Exposed(
                exposed.observations.take(slice(0)), exposed.cumulative[:1, :0], exposed.log_hazard[:1, :0]
            )
            variances, frailty = variances[:1], frailty if frailty == t.POLYGENE else t.NO_FRAILTY
        total = FamilySum(self.source.planner, family, self.families.rows_of(family), results, exposed)
        return total, total.shared_points(frailty, variances), np.full(len(variances), penetrance.frequency)

    def belief(self, family: int, neutral: bool) -> Belief:
        results = self.families.test_results[self.families.rows_of(family)]
        total, points, frequency = self._summed(self.penetrance, family, results, neutral)
        return total.belief(points, frequency)

    def log_factor(self, penetrance: Penetrance, family: int, results: Array | None = None) -> Array:
        """By draw, with the family's own test results or others."""
        rows = self.families.rows_of(family)
        results = self.families.test_results[rows] if results is None else results
        given = np.where(conditioned_on(self.families, rows, results), results, UNTESTED)

        def loglik(tests: Array, neutral: bool) -> Array:
            total, points, frequency = self._summed(penetrance, family, tests, neutral)
            return total.loglik(points, frequency)

        if (given == results).all():
            return np.zeros(len(penetrance.variances))
        by_chance = loglik(results, True)
        if by_chance < _IMPOSSIBLE:
            raise DataError(
                f"family {self.families.names[family]}: the test results are impossible for "
                f"{self.source.planner.locus.words}. Correct a result or a parent, or allow for mutation_rate."
            )
        return loglik(results, False) - loglik(given, False) - by_chance + loglik(given, True)

    def log_factors(self, penetrance: Penetrance) -> Array:
        """Shaped (draw, family)."""
        return np.column_stack([self.log_factor(penetrance, family) for family in range(len(self.families.names))])

    @cached_property
    def by_draw(self) -> Array:
        """The log factors under `penetrance`."""
        return self.log_factors(self.penetrance)

    @cached_property
    def by_every_draw(self) -> Array:
        found = self.source.log_factors(self.given)
        found = self.by_draw if found is None else found
        if not np.isfinite(found).all():
            self.log_factors(self.penetrance)  # it names a family whose tests are impossible
            raise ModelError(
                "Some draws of the penetrance are too extreme to evaluate. Give narrower priors, or a saved fit."
            )
        return np.where(self.families.count_by_family(self.families.tested & ~self.given) > 0, found, 0.0)

    def families_with(self, family: int) -> Array:
        """Those that have this one's variant."""
        return np.flatnonzero(self.variant == self.variant[family])

    def _row(self, own: Array, is_variant: bool, limits: Array | None) -> dict[str, Any]:
        families, total = self.families, self.by_every_draw[:, own].sum(axis=1)
        log_factor, rows = log_mean(total), families.rows_of(own[0])
        given = families.words("id")[rows][self.given[rows] & families.tested_positive[rows]]
        with np.errstate(over="ignore"):
            row = {
                "variant": self.variant[own[0]],
                "family": None if is_variant else families.names[own[0]],
                "bayes_factor": np.exp(log_factor),
                "log10_bayes_factor": log_factor / np.log(10),
                "probability": special.expit(special.logit(self.prior_probability) + log_factor),
                "relative_error": np.exp(total - log_factor).std() / np.sqrt(len(total)),
                "strength": self.scale.strength(np.exp(log_factor), len(own)),
                "conditioned_on": None if is_variant else ", ".join(given),
            }
            if limits is not None:
                row |= dict(zip(("at_lower_limits", "at_upper_limits"), np.exp(limits[:, own].sum(axis=1))))
        return row

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each variant, and then one for each of its families."""
        extremes, rows = self.source.at_limits(), []
        limits = None if extremes is None else self.log_factors(extremes)
        for name in pd.unique(self.variant):
            own = np.flatnonzero(self.variant == name)
            rows += [self._row(own, True, limits), *(self._row(np.array([family]), False, limits) for family in own)]
        return pd.DataFrame(rows)

    @property
    def warnings(self) -> list[str]:
        return [*map(str, self.findings), *self.source.notes]
