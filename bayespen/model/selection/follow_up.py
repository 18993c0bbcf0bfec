"""How long each person was followed for each disease, and how that ended."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import DataError
from bayespen.families.table import FamilyTable
from bayespen.kernels.tables import ONSET, UNDATED, WELL
from bayespen.model.terms.design import Columns

if TYPE_CHECKING:
    from bayespen.model.options import Options

_MOST_STAND_IN_AGES = 24


@dataclass
class FollowUp:
    """For one disease, by person. NaN stands for what is unknown."""

    affected: Array
    dated: Array  # whether ``end`` is the very age of an onset
    well_until: Array  # for an onset within a range, the start of the range
    end: Array
    limit: Array  # the age at which follow-up was cut short, as by surgery; infinite if it was not
    ageless: Array  # whether the outcome is averaged over other people's ages; ``end`` is then their mean

    @property
    def kind(self) -> Array:
        return np.where(self.affected == 1, np.where(self.dated, ONSET, UNDATED), WELL)

    def censor(self, age: Array) -> None:
        """Whatever is known to have come after this age is not seen."""
        began = np.where(self.dated, self.end, self.well_until)
        unseen = (self.affected == 1) & ((began > age) | (~self.dated & (began == age)))
        self.affected, self.dated = np.where(unseen, 0.0, self.affected), self.dated & ~unseen
        self.end = np.where((self.affected == 0) & (self.end > age), age, self.end)


def _as_recorded(families: FamilyTable, disease: str) -> FollowUp:
    affected, age, lowest, highest = (
        families.outcome(name, disease) for name in ("affected", "age", "age_from", "age_to")
    )
    last, ill = families.numbers("last_age"), affected == 1
    if disease:  # whoever is known to have had one disease at an age was alive, and followed, until then
        last = np.fmax.reduce([last, *(families.outcome("age", other) for other in families.diseases)])
    upper = np.where(np.isnan(highest) | ((highest > last) & (last > lowest)), last, highest)
    end = np.where(np.isnan(age), np.where(ill, upper, np.fmax(lowest, last)), age)
    well_until = np.where(ill & np.isnan(age), lowest, np.nan)
    return FollowUp(
        affected, ill & ~np.isnan(age), well_until, end, np.full(len(end), np.inf), np.zeros(len(end), bool)
    )


def _end_at_first_onset(follow_ups: list[FollowUp]) -> None:
    """An onset with no age at all cannot be placed before or after another, so it ends nothing and is always kept."""
    latest = [np.where(one.dated | ~np.isnan(one.well_until), one.end, np.nan) for one in follow_ups]
    earliest = [np.where(one.dated, one.end, one.well_until) for one in follow_ups]
    surely_over, maybe_over = np.fmin.reduce(latest), np.fmin.reduce(earliest)
    for one in follow_ups:
        one.censor(surely_over)
        one.end = np.where((one.affected == 0) & (one.end > maybe_over), maybe_over, one.end)


def follow_ups(families: FamilyTable, options: Options, new_families: bool = False) -> list[FollowUp]:
    """One for each of the model's diseases. New families need not have the column that ``until`` names."""
    found = [_as_recorded(families, disease) for disease in options.diseases]
    if options.follow_up == "first" and len(found) > 1:
        _end_at_first_onset(found)
    ageless = np.zeros(len(families), bool)
    if options.missing_ages == "average":
        ageless = ~np.isnan(families.affected) & np.isnan([one.end for one in found]).all(axis=0)
    stand_ins = stand_in_ages(families, np.flatnonzero(ageless))
    for one, own in zip(found, options.diseases.values()):
        one.ageless = ageless
        one.end[ageless] = [ages @ weights for ages, weights in stand_ins]
        if own.until and not (new_families and own.until not in families.table):
            one.limit = Columns.of(families).ages(own.until)
            one.censor(one.limit)
            one.end = np.minimum(one.end, one.limit)
    return found


def stand_in_ages(families: FamilyTable, people: Array) -> list[tuple[Array, Array]]:
    """For each of these people, the last ages of others of the same generation and sex, with their shares."""
    if not len(people):
        return []
    last = families.numbers("last_age")
    last = np.where(np.isnan(last) & (families.affected == 0), families.end_age, last)
    known = last > 0
    if not known.any():
        raise DataError("missing_ages='average' needs some people with a last age. Give some, or leave the option out.")
    generation, sex = families.pedigree.generation[: len(families)], families.words("sex")
    # Generations are counted from the proband's, or else from the youngest, so that they match between families.
    origin = pd.Series(generation).where(families.proband).groupby(families.family).transform("max")
    generation = generation - origin.fillna(pd.Series(generation).groupby(families.family).transform("max")).to_numpy()
    groups: dict[tuple[float, str], tuple[Array, Array]] = {}
    for own in set(zip(generation[people], sex[people])):
        distance = np.where(known, 2 * np.abs(generation - own[0]) + (sex != own[1]), np.inf)
        groups[own] = _summarised(last[distance == distance.min()])
    return [groups[own] for own in zip(generation[people], sex[people])]


def _summarised(ages: Array) -> tuple[Array, Array]:
    """The distinct ages and their shares or, if these are many, the means of equal parts."""
    distinct, counts = np.unique(ages, return_counts=True)
    if len(distinct) > _MOST_STAND_IN_AGES:
        parts = np.array_split(np.sort(ages), _MOST_STAND_IN_AGES)
        distinct, counts = np.array([part.mean() for part in parts]), np.array([len(part) for part in parts])
    return distinct, counts / counts.sum()
