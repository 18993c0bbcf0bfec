"""Diagnoses written as words, as COOL and many clinics do."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.families.layouts.choice import Choice
from bayespen.families.raw import Raw, is_missing, key, mapped
from bayespen.families.table import outcome_column


def put_outcome(raw: Raw, disease: str, chosen: Mapping[str, str], role: str, cells: Array, source: str) -> None:
    """A column bears its disease's name only where several were chosen."""
    raw.put(outcome_column(role, disease if len(chosen) > 1 else ""), cells, source)


def _diagnoses(cell: str) -> list[str]:
    return [part for part in re.split(r"\s*(?:[,;/+&|]|\band\b)\s*", cell) if part]


def from_words(raw: Raw, choice: Choice, column: str, well: set[str]) -> None:
    """Split a column of diagnoses, such as 'Breast, Ovary', by disease. ``well`` holds the words for none."""
    source, cells = raw.said(column), raw.columns.pop(column)
    raw.sources.pop(column, None)
    is_well = mapped(cells, lambda cell: cell.casefold() in well, bool)
    known = is_well | ~is_missing(cells)
    labels = {key(word): word for cell in pd.unique(cells[known & ~is_well]) for word in _diagnoses(cell)}
    chosen = choice.diseases(labels.values())

    def has(diagnosis: str) -> Array:
        return mapped(cells, lambda cell: key(diagnosis) in map(key, _diagnoses(cell)), bool)

    ill = {name: has(own) for name, own in chosen.items()}
    for name, own in chosen.items() or [("", "")]:
        put_outcome(
            raw,
            name,
            chosen,
            "affected",
            np.where(known, np.where(ill.get(name, False), "1", "0"), ""),
            f"'{source}' = {own}",
        )
    if len(labels) > len(chosen):
        raw.reading.append("people with another disease count as unaffected up to its onset")
    if len(chosen) > 1 and (found := raw.find("age")):
        source, age = raw.said(found), raw.columns.pop(found)
        raw.sources.pop("age", None)
        for name in chosen:
            put_outcome(raw, name, chosen, "age", np.where(ill[name], age, ""), f"'{source}', for those who have it")
        last = raw.columns.get("last_age", age)
        keeps_last = is_missing(age) | (np.any(list(ill.values()), axis=0) & ~is_missing(last))
        raw.columns["last_age"] = np.where(keeps_last, last, age)
        raw.sources.setdefault("last_age", f"'{source}'")
        raw.diseases = list(chosen)
