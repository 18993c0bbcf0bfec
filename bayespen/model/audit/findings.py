"""What the audit reports."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayespen.arrays import Array
from bayespen.families.table import FamilyTable

MOST_PEOPLE_KEPT = 1000
UNLIKELY = 1e-3  # the chance under the model below which a pattern is reported
_SEE = " See "


def rough_exposure(ages: Array) -> Array:
    """A stand-in for each person's cumulative hazard, before any fit: that of most cancers rises about so steeply."""
    return (np.nan_to_num(ages) / np.nanmax(ages, initial=1e-300)) ** 3


@dataclass(frozen=True)
class Finding:
    """An assumption of the model that the study appears to break."""

    name: str  # the same for every finding of its kind
    cause: str
    remedy: str
    count: int = 0  # of the people concerned
    people: list[dict[str, str]] = field(default_factory=list)  # the first of them, by family and id

    @classmethod
    def about(cls, families: FamilyTable, people: Array, name: str, cause: str, remedy: str) -> Finding:
        """``people`` is a mask of rows."""
        listed = families.table.iloc[np.flatnonzero(people)[:MOST_PEOPLE_KEPT]][["family", "id"]]
        return cls(name, f"{cause}{_SEE}{families.who(people)}.", remedy, int(people.sum()), listed.to_dict("records"))

    def anonymous(self) -> Finding:
        return Finding(self.name, self.cause.partition(_SEE)[0], self.remedy, self.count)

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"
