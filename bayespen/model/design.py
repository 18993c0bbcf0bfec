"""From a formula's terms to columns of numbers, for each genotype that a person might have."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import DataError, ModelError, some, unknown
from bayespen.families.raw import key
from bayespen.families.table import Families
from bayespen.families.tidy import LABELS
from bayespen.families.values import stray_words
from bayespen.model.expressions import evaluate
from bayespen.model.formula import Term

GENOTYPE_TERMS = {"carrier": (0.0, 1.0, 1.0), "homozygous": (0.0, 0.0, 1.0), "copies": (0.0, 1.0, 2.0)}
MOST_LEVELS = 200
_FACTOR = re.compile(r"(?:factor|as\.factor|C)\((.*)\)")


@dataclass
class Columns:
    """Looks up a table's columns for expressions, and remembers which were asked for."""

    table: pd.DataFrame
    where: Callable[[Any], str] | None = None  # for a user's own table: names rows, and turns on the checks
    strict: bool = False  # whether a value that never occurs is taken for a misspelling
    read: dict[str, None] = field(default_factory=dict)
    genetic: bool = False

    @classmethod
    def of(cls, families: Families, strict: bool = True) -> Columns:
        return cls(families._table, families._where, strict)

    def name(self, name: str) -> str:
        found = name if name in self.table else next((c for c in self.table if key(c) == key(name)), None)
        if found is None:
            raise ModelError(unknown("column", name, dict.fromkeys([*self.table, *GENOTYPE_TERMS])))
        self.read[found] = None
        return found

    def labels(self, name: str) -> Array:
        """A column as text, with None for missing."""
        return as_labels(self._values(self.name(name)))

    def _values(self, name: str) -> Array:
        column = self.table[name]
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(float)
        return column.astype(object).where(column.notna(), None).to_numpy()

    def __call__(self, name: str) -> Array:
        name = self.name(name)
        values = self._values(name)
        if self.where and values.dtype == object and name not in LABELS and self.table[name].dtype != "category":
            stray = np.flatnonzero(stray_words(np.where(pd.isna(values), "", values)))
            if len(stray):
                raise DataError([
                    f"{self.where(i)}: {name} is '{values[i]}' where most values are numbers. Correct or empty it, "
                    f"or write factor({name}) if these are categories." for i in stray
                ])  # fmt: skip
        return values

    def value(self, text: str, copies: int | None = None) -> Array:
        """Evaluate an expression. With ``copies``, the genotype terms stand for that genotype, tested or not."""

        def lookup(name: str) -> Array:
            if copies is None or name not in GENOTYPE_TERMS:
                return self(name)
            self.genetic = True
            return np.full(len(self.table), GENOTYPE_TERMS[name][copies])

        if match := _FACTOR.fullmatch(text):
            inner = match[1].strip()
            plain = re.fullmatch(r"`[^`]+`|[\w.]+", inner) and inner not in GENOTYPE_TERMS
            return self.labels(inner.strip("`")) if plain else as_labels(self.value(inner, copies))
        value = evaluate(text, lookup, strict=self.strict)
        return np.broadcast_to(np.array(value, dtype=object) if isinstance(value, str) else value, len(self.table))


def as_labels(values: Array) -> Array:
    if values.dtype == object:
        return values
    codes, distinct = pd.factorize(values)
    return np.array([*(f"{value:.15g}" for value in distinct), None], dtype=object)[codes]


def in_order(labels: Array, column: pd.Series | None = None) -> list[str]:
    """The levels that occur: in a categorical's own order, or else numbers by size and words by alphabet."""
    present = set(labels[pd.notna(labels)])
    if column is not None and column.dtype == "category":
        return [level for level in column.cat.categories if level in present]
    numeric = pd.to_numeric(pd.Series(list(present), dtype=object), errors="coerce").notna().all()
    return sorted(present, key=(lambda level: (float(level), level)) if numeric else str.casefold)


def variables(terms: tuple[Term, ...], columns: Columns) -> dict[str, Array]:
    """Each variable of the terms, shaped (person, genotype)."""
    names = dict.fromkeys(name for term in terms for name in term)
    return {name: np.column_stack([columns.value(name, copies) for copies in range(3)]) for name in names}


def levels_of(values: dict[str, Array], used: Array, table: pd.DataFrame) -> dict[str, list[str]]:
    levels = {
        name: in_order(value[used].ravel(), table.get(_label(name)))
        for name, value in values.items()
        if value.dtype == object
    }
    for name, found in levels.items():
        if len(found) > MOST_LEVELS:
            raise ModelError(f"'{name}' has {len(found)} levels, and the limit is {MOST_LEVELS}. Try (1|{name}).")
        if len(found) < 2:
            raise ModelError(
                f"'{name}' is constant ({some(found) or 'always missing'}) among those whose outcomes count. Take "
                "it out of the formula."
            )
    return levels


def _label(variable: str) -> str:
    match = _FACTOR.fullmatch(variable)
    return (match[1].strip() if match else variable).strip("`")


def matrix(
    terms: tuple[Term, ...], values: dict[str, Array], levels: dict[str, list[str]], count: int
) -> dict[str, Any]:
    """Columns by name, shaped (person, genotype), with NaN for a missing value or a level that is not listed.

    As in R, a factor loses its first level wherever the term without it is in the model too.
    """
    present, out = {frozenset(), *map(frozenset, terms)}, {}
    for term in terms:
        parts = []
        for name in term:
            if name not in levels:
                if values[name].dtype == object:
                    raise DataError(f"'{name}' holds text where the model has numbers. Correct the column.")
                parts.append([(_label(name), values[name])])
                continue
            labels = as_labels(values[name].ravel()).reshape(count, 3)
            gap = np.where(pd.Series(labels.ravel()).isin(levels[name]).to_numpy().reshape(count, 3), 0, np.nan)
            kept = levels[name][frozenset(term) - {name} in present :]
            parts.append([(f"{_label(name)}={level}", (labels == level) + gap) for level in kept])
        for combination in itertools.product(*parts):
            out[":".join(name for name, _ in combination)] = np.prod([value for _, value in combination], axis=0)
            if len(out) > 2 * MOST_LEVELS:
                raise ModelError(f"The formula has more than {2 * MOST_LEVELS} columns, which is the limit.")
    return out
