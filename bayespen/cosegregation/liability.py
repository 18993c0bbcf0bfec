"""Penetrance by liability class: the chance of being affected with no, one and two risk alleles. No ages are needed."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespen.cosegregation.sources import Penetrance, Source, by_family
from bayespen.engine.elimination_plans import EliminationPlanner
from bayespen.engine.posterior_states import Exposed
from bayespen.errors import DataError, some
from bayespen.families import values
from bayespen.families.containers import read_raw
from bayespen.families.rates.columns import numbers
from bayespen.families.raw import key, whole
from bayespen.families.table import FamilyTable
from bayespen.kernels import tables as t
from bayespen.model.inheritance.kinds import Inheritance
from bayespen.model.inheritance.polygene import Polygene
from bayespen.model.selection.observations import Observations
from bayespen.model.terms.design import Columns

_CHANCES = ("f0", "f1", "f2")
_NEVER = 1e-60  # stands for a chance of 0


def origin(source: Any) -> str:
    """A file's name and the start of its SHA-256 checksum, for the record."""
    if isinstance(source, pd.DataFrame):
        return "a table given in Python"
    return f"{Path(source).name} (SHA-256 {hashlib.sha256(Path(source).read_bytes()).hexdigest()[:12]})"


def read_classes(source: Any) -> pd.DataFrame:
    """The three chances, indexed by class."""
    needed = "The table of penetrance needs the columns liability, f0, f1 and f2"

    def no_header(lines: Any) -> list[str]:
        raise DataError(f"{needed}, in a header.")

    raw = read_raw(source, {"liability", *_CHANCES}.__contains__, names_for=no_header)
    if not raw.has(*_CHANCES) or not (raw.has("liability") or len(raw.rows) == 1):
        raise DataError(f"{needed}; it has {some(raw.columns)}.")
    names = values.labels(raw.get("liability")) if raw.has("liability") else ["all"]
    table = pd.DataFrame(
        {name: numbers(raw, str(raw.find(name)), np.ones(len(names), bool)) for name in _CHANCES},
        pd.Index(names, name="liability"),
    )
    raw.complain((table > 1).any(axis=1).to_numpy(), "a chance is above 1. Write 70% as 0.7.")
    raw.complain(table.index.str.casefold().duplicated(), "the class is listed twice. Keep one row.")
    if raw.problems:
        raise DataError([f"table of penetrance, {problem}" for problem in raw.problems])
    return table


class LiabilityClasses(Source):
    frailty = t.NO_FRAILTY

    def __init__(self, families: FamilyTable, source: Any, locus: Inheritance, frequency: float | None) -> None:
        super().__init__(families, frequency)
        if "affected" not in families.table:
            raise DataError(
                "Liability classes go with one column 'affected'. For several diseases, give relative_risks=."
            )
        self.table, self.planner = read_classes(source), EliminationPlanner(families, locus, Polygene())
        counted = ~np.isnan(families.affected) & (families.numbers("at_risk") != 0)
        if any(key(name) == "liability" for name in families.table):
            labels = [whole(label or "").casefold() for label in Columns.of(families).labels("liability")]
            own = self.table.index.str.casefold().get_indexer(labels)
        elif len(self.table) == 1:
            own = np.zeros(len(families), int)
        else:
            raise DataError(
                "The family table needs a column 'liability' that gives each person's class. "
                "Add it, or name it with columns=."
            )
        if (lost := counted & (own < 0)).any():
            raise DataError(
                [
                    f"{families.where(row)}: the liability class is not one of {some(self.table.index, 20)}. "
                    "Correct it, or empty 'affected'."
                    for row in np.flatnonzero(lost)
                ]
            )
        # Being affected with a chance f is an onset at some time within a cumulative hazard of -log(1 - f).
        people, copies = np.flatnonzero(counted), [genotype.copies for genotype in locus.genotypes]
        chance = self.table.to_numpy()[own[people]][None, :, copies]
        cumulative = np.where(
            chance < 1, -np.log1p(-np.maximum(np.where(chance < 1, chance, 0), _NEVER)), -np.log(_NEVER)
        )
        observations = Observations.of(people, np.where(families.affected[people] == 1, t.UNDATED, t.WELL), 0, 1)
        self.exposed = by_family(families, Exposed(observations, cumulative, np.zeros(cumulative.shape)))
        self.assumptions += [
            f"The chance of being affected is that of each person's liability class, from {origin(source)}.",
            "Relatives share no risk beyond the variant.",
        ]
        self.inputs = {"Liability classes": self.table.iloc[np.unique(own[people])]}
        if not counted.all():
            self.notes.insert(
                0, f"{np.sum(~counted)} of {len(families)} people have no known outcome, and only link the others."
            )

    def under(self, frequency: float) -> Penetrance:
        return Penetrance(self.exposed, np.zeros((1, 1)), frequency)
