"""What was recorded, and what the selection of a family rested on.

A family contributes log P(all that was recorded) - log P(what its selection rested on). Both are the same function of
a list of observations and a set of test results, so a rule only says what the second term sees.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.errors import DataError
from bayespen.families.table import Families
from bayespen.kernels.tables import BEFORE, ONSET, WELL


class Rule(NamedTuple):
    outcomes: (
        str  # whose outcomes the second term sees: nobody, proband, truncated (the proband's, undated) or everyone
    )
    genotype: bool  # whether it sees the proband's test result
    needs_outcome: bool  # whether a proband must have one
    words: str  # for the outcomes


RULES = {
    "proband": Rule("proband", True, False, "conditioning on the proband's outcome and age"),
    "case-control": Rule("proband", False, True, "conditioning on the proband's outcome and age"),
    "registry": Rule("truncated", True, True, "conditioning on the proband's onset before the age at selection"),
    "retrospective": Rule("everyone", True, False, "conditioning on everyone's outcomes"),
    "none": Rule("nobody", False, False, "not at all, as for a cohort"),
}


class Observations(NamedTuple):
    """That a person was well over an interval of age, fell ill at its end, or fell ill within it."""

    person: Array
    kind: Array
    start: Array
    stop: Array

    def take(self, which: Array) -> Observations:
        return Observations(*(column[which] for column in self))

    @staticmethod
    def join(*parts: Observations) -> Observations:
        return Observations(*(np.concatenate(columns) for columns in zip(*parts)))


def kinds(families: Families) -> Array:
    dated = ~np.isnan(families._numbers("age"))
    return np.where(families._numbers("affected") == 1, np.where(dated, ONSET, BEFORE), WELL)


def _observe(families: Families, who: Array, kind: Array, stop: Array, min_age: float) -> Observations:
    person = np.flatnonzero(who)
    entry, kind = families._numbers("entry_age")[person], kind[person]
    late = (kind == BEFORE) & (entry > min_age)  # well until entry, and then ill at some unknown age
    first = Observations(person, np.full(len(person), WELL), np.full(len(person), min_age), entry)
    return Observations.join(first.take(late), Observations(person, kind, np.where(late, entry, min_age), stop[person]))


def recorded(families: Families, used: Array, min_age: float) -> Observations:
    return _observe(families, used, kinds(families), families._end, min_age)


def selected_on(families: Families, used: Array, name: str, min_age: float) -> tuple[Observations, Array]:
    """The second term's observations, and the genotypes that it allows each person."""
    rule, proband = RULES[name], families._numbers("proband") == 1
    _check_probands(families, used, name, proband)
    seen = used & {"nobody": False, "everyone": True}.get(rule.outcomes, proband)
    if rule.outcomes == "truncated":
        outcomes = _observe(families, seen, np.full(len(used), BEFORE), families._numbers("last_age"), min_age)
    else:
        outcomes = recorded(families, seen, min_age)
    entry = families._numbers("entry_age")
    entered = _observe(families, used & ~seen & (entry > min_age), np.full(len(used), WELL), entry, min_age)
    return Observations.join(outcomes, entered), np.where(proband & rule.genotype, families._allowed, 7)


def _check_probands(families: Families, used: Array, name: str, proband: Array) -> None:
    if name == "none":
        return
    if not proband.any():
        raise DataError(
            f"ascertainment='{name}' needs probands, and the table marks none. Add a 'proband' column, or use "
            "ascertainment='none' for a cohort."
        )
    first = np.unique(families._family, return_index=True)[1]
    findings = [
        (
            first[np.bincount(families._family, proband) == 0],
            "the family has no proband. Mark the person through whom it was found",
        )
    ]
    if RULES[name].needs_outcome:
        findings.append(
            (
                np.flatnonzero(proband & ~used),
                "the proband's outcome is missing, lacks an age or a covariate, or is outside the subset. Supply "
                "it, or use ascertainment='proband'",
            )
        )
    if RULES[name].outcomes == "truncated":
        ill = families._numbers("affected") == 1
        findings += [
            (
                np.flatnonzero(proband & used & ~ill),
                "the proband is unaffected. Use ascertainment='case-control' or 'proband'",
            ),
            (
                np.flatnonzero(proband & used & ill & ~(families._numbers("last_age") >= families._end)),
                "the proband has no last_age at or after onset. Give the age at selection, or use "
                "ascertainment='proband'",
            ),
        ]
    if problems := [
        f"{families._where(i)}: under ascertainment='{name}', {text}." for rows, text in findings for i in rows
    ]:
        raise DataError(problems)
