"""Outcomes as the likelihood takes them: statements about one person, one disease and one interval of age."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.families.table import FamilyTable
from bayespen.kernels.tables import UNDATED, WELL
from bayespen.model.selection.follow_up import FollowUp, stand_in_ages


class Observations(NamedTuple):
    """Columns of equal length. A person's observations hold together, unless they belong to different alternatives:
    the person's probability is then the weighted sum over these.
    """

    person: Array  # a row of the family table
    kind: Array  # WELL, ONSET or UNDATED
    start: Array
    stop: Array
    disease: Array
    alternative: Array
    weight: Array  # of the alternative

    @classmethod
    def of(cls, person: Array, kind: Any, start: Any, stop: Any, disease: Any = 0) -> Observations:
        """Scalars apply to every observation."""
        columns: tuple[Any, ...] = (person, kind, start, stop, disease, 0, 1.0)
        kinds = (int, int, float, float, int, int, float)
        return cls(*(np.broadcast_to(column, len(person)).astype(own) for column, own in zip(columns, kinds)))

    def take(self, which: Array | slice) -> Observations:
        return Observations(*(column[which] for column in self))

    def in_alternative(self, number: Any, weight: Any = 1.0) -> Observations:
        return self._replace(alternative=self.alternative + number, weight=self.weight * weight)

    @staticmethod
    def join(*parts: Observations) -> Observations:
        return Observations(*(np.concatenate(columns) for columns in zip(*parts)))


class Outcomes(NamedTuple):
    """One disease's follow-up, and whose outcomes count."""

    follow_up: FollowUp
    used: Array
    min_age: float


def _observe(
    families: FamilyTable, people: Array, kind: Array, well_until: Array, stop: Array, min_age: float, disease: int
) -> Observations:
    """An undated onset that is known to have come after some age is two observations."""
    well_until = np.fmax(well_until, families.numbers("entry_age")[people])
    late = (kind == UNDATED) & (well_until > min_age)
    before = Observations.of(people, WELL, min_age, well_until, disease).take(late)
    rest = Observations.of(people, kind, np.where(late, well_until, min_age), stop, disease)
    return Observations.join(before, rest)


def recorded(families: FamilyTable, diseases: Sequence[Outcomes], who: Array | bool = True) -> Observations:
    """The outcomes of these people, as they were recorded."""
    parts = []
    for disease, (follow_up, used, min_age) in enumerate(diseases):
        people = np.flatnonzero(used & who & ~follow_up.ageless)
        parts.append(
            _observe(
                families,
                people,
                follow_up.kind[people],
                follow_up.well_until[people],
                follow_up.end[people],
                min_age,
                disease,
            )
        )
        if len(people := np.flatnonzero(used & who & follow_up.ageless)):
            stand_ins = stand_in_ages(families, people)
            ages, weights = map(np.concatenate, zip(*stand_ins))
            number = np.concatenate([np.arange(len(own)) for own, _ in stand_ins])
            people = np.repeat(people, [len(own) for own, _ in stand_ins])
            stop = np.maximum(np.minimum(ages, follow_up.limit[people]), np.nextafter(min_age, np.inf))
            parts.append(
                Observations.of(people, follow_up.kind[people], min_age, stop, disease).in_alternative(number, weights)
            )
    return Observations.join(*parts)


def entered_well(families: FamilyTable, diseases: Sequence[Outcomes], who: Array) -> Observations:
    """That these people were well at entry, if they entered late."""
    entry, parts = families.numbers("entry_age"), []
    for disease, (follow_up, used, min_age) in enumerate(diseases):
        stop = np.minimum(entry, follow_up.limit)
        people = np.flatnonzero(used & who & (stop > min_age))
        parts.append(Observations.of(people, WELL, min_age, stop[people], disease))
    return Observations.join(*parts)


def ill_by_last_age(families: FamilyTable, diseases: Sequence[Outcomes], who: Array) -> Observations:
    """That these people had one of the diseases by their last age.

    That is the first disease; or the second and not the first; and so on. Such a sum has no cancellation.
    """
    last, parts = families.numbers("last_age"), []
    for chosen, (_, has_chosen, _) in enumerate(diseases):
        for disease, (follow_up, used, min_age) in enumerate(diseases):
            concerned = who & has_chosen & used
            people = np.flatnonzero(concerned)
            if disease > chosen:
                part = entered_well(families, [diseases[disease]], concerned)
                part = part._replace(disease=part.disease + disease)
            else:
                kind, stop = (
                    np.full(len(people), UNDATED if disease == chosen else WELL),
                    np.minimum(last, follow_up.limit),
                )
                part = _observe(families, people, kind, np.full(len(people), np.nan), stop[people], min_age, disease)
            parts.append(part.in_alternative(chosen))
    return Observations.join(*parts)
