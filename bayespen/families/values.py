"""From cells of text to labels, numbers and codes. Whatever cannot be read is recorded as a problem."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import DataError, some
from bayespen.families.raw import MISSING, MISSING_CODES, Raw, is_missing, mapped, whole

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA = re.compile(r"[+\-\u2212]?\d*,\d+([eE][+-]?\d+)?", re.ASCII)
_POINT = re.compile(r"[+\-\u2212]?\d*\.\d+", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_YES_NO = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
_SIGNS = {"1": 1, "0": 0, "+": 1, "pos": 1, "positive": 1, "neg": 0, "negative": 0}
_WORDS = {
    "proband": {"proband": 1, "index": 1, "p": 1, "x": 1},
    "affected": {"affected": 1, "aff": 1, "case": 1, "unaffected": 0, "unaff": 0, "control": 0, "healthy": 0},
    "carrier": {"carrier": 1, "p": 1, "het": 1, "hom": 1, "noncarrier": 0, "non-carrier": 0, "wt": 0},
}
_COPIES = {"0": 0, "1": 1, "2": 2, "neg": 0, "wt": 0, "het": 1, "hom": 2}
_UNTESTED = {"untested", "not tested", "nt", "-9", "-99", "-999"}
_SEXES = {"f": "F", "female": "F", "woman": "F", "w": "F", "m": "M", "male": "M", "man": "M"}
_NOT_AGES = [-9, -99, -999, -9999, 888, 999, 9999]


def decimal_mark(raw: Raw, names: list[str], given: str | None) -> str:
    """The file's decimal mark. A number such as 1,234 settles nothing by itself."""
    if given not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {given!r}.")
    if given:
        return given
    cells = [cell for name in names for cell in pd.unique(raw.columns[name]) if "," in cell or "." in cell]
    commas, points = [c for c in cells if _COMMA.fullmatch(c)], [c for c in cells if _POINT.fullmatch(c)]
    clear = raw.delimiter == ";" or any(not _GROUPED.fullmatch(cell) for cell in commas)
    if commas and not points and clear:
        raw.reading.append("numbers have decimal commas")
        return ","
    if commas and not points:
        raise DataError(
            f"'{commas[0]}' may have a decimal comma or a thousands separator. Give decimal=',' (--decimal ,) for "
            "the first, or remove the separators."
        )
    return "," if len(commas) > len(points) and clear else "."  # the other kind is then reported cell by cell


def to_number(cell: str, decimal: str = ".") -> float:
    cell = cell.replace("\u2212", "-")
    if decimal == ",":
        cell = "" if "." in cell else cell.replace(",", ".")
    value = float(cell) if _NUMBER.fullmatch(cell) else np.nan
    return value if np.isfinite(value) else np.nan


def numbers(raw: Raw, name: str, decimal: str) -> Array:
    cells = raw.columns[name]
    values = mapped(cells, lambda cell: to_number(cell, decimal), float)
    raw.complain(
        np.isnan(values) & ~is_missing(cells),
        lambda i: (
            f"{name} is '{cells[i]}', which is not a number with '{decimal}' as decimal mark. "
            "Correct it, or leave it empty."
        ),
    )
    return values


def ages(raw: Raw, name: str, decimal: str) -> Array:
    """Ages may be in any unit, so a large one is suspect only where the rest look like years."""
    values = numbers(raw, name, decimal)
    coded = np.isin(values, _NOT_AGES)
    others = values[~coded & ~np.isnan(values)]
    years = len(others) == 0 or (np.mean(others <= 125) >= 0.8 and not ((others > 125) & (others < 800)).sum() > 2)
    coded &= (values < 0) | years
    raw.warn(
        coded, f"{name}: {some(np.unique(values[coded]).astype(int))} is a code, not an age, and is read as missing"
    )
    values[coded] = np.nan
    raw.complain(values < 0, lambda i: f"{name} is negative ({values[i]:g}). Correct it, or leave it empty.")
    if years and len(others) and np.median(others) > 15:
        raw.complain(
            values >= 800, lambda i: f"{name} is {values[i]:g} where the other ages look like years. Correct it."
        )
        raw.warn((values > 125) & (values < 800), f"{name} is above 125 where the other ages look like years")
    return values


def labels(cells: Array, *, absent: frozenset[str] = frozenset()) -> Array:
    """Labels as text, with '' for missing."""
    return mapped(cells, lambda cell: "" if (text := whole(cell)).casefold() in absent or not text else text)


def coded(raw: Raw, name: str, quietly: bool = False) -> Array:
    """A 1/0 column, or the number of copies."""
    cells = mapped(raw.columns[name], lambda cell: whole(cell).casefold())
    seen = set(pd.unique(cells))
    codes = dict(_COPIES) if name == "copies" else _YES_NO | _SIGNS | _WORDS[name]
    if name != "copies" and ("+" in seen or not seen & set(codes)):
        codes["-"] = 0
    values = mapped(cells, lambda cell: codes.get(cell, np.nan), float)
    if quietly:
        return values
    remedy = "Use 0, 1 or 2" if name == "copies" else "Use 1 or 0"
    if "2" in seen and name == "carrier":
        remedy = "Call the column 'copies' if it counts alleles, or use 1 or 0"
    raw.complain(
        np.isnan(values) & ~mapped(cells, lambda cell: cell in MISSING_CODES or cell in _UNTESTED, bool),
        lambda i: f"{name} is '{raw.columns[name][i]}'. {remedy}, leave it empty, or give its meaning with codes=.",
    )
    if seen - {"0", "1", "2", ""}:
        raw.reading.append(
            f"{name}: " + some((f"{cell} = {codes.get(cell, 'missing')}" for cell in sorted(seen - {""})), 12)
        )
    return values


def sexes(raw: Raw, fathers: Array, mothers: Array) -> Array:
    """'F', 'M' or ''. Numbers that no layout has explained are settled by who is a father or a mother."""
    cells = mapped(raw.columns["sex"], lambda cell: whole(cell).casefold())
    seen, codes = set(pd.unique(cells)), dict(_SEXES)
    if seen & {"0", "1", "2"}:
        other = "2" if "2" in seen else "0"
        ones_male = np.sum(fathers & (cells == "1")) + np.sum(mothers & (cells == other))
        ones_female = np.sum(mothers & (cells == "1")) + np.sum(fathers & (cells == other))
        if ones_male == ones_female:
            raw.problems.append(
                f"sex is coded {some(sorted(seen - {''}))}, and no parent shows which is which. Write F and M, or say "
                f"so with codes={{'sex': {{'1': 'M', '{other}': 'F'}}}} (--codes sex:1=M,{other}=F)."
            )
            return np.full(len(cells), "", dtype=object)
        codes["1"], codes[other] = "MF" if ones_male > ones_female else "FM"
        raw.reading.append(f"sex: 1 = {codes['1']}, {other} = {codes[other]}, as the parents show")
    values = mapped(cells, lambda cell: codes.get(cell, ""))
    raw.complain(
        (values == "") & ~mapped(cells, lambda cell: cell in MISSING_CODES or cell in {"0", "3", "9", "-9"}, bool),
        lambda i: f"sex is '{raw.columns['sex'][i]}'. Use F or M, leave it empty, or give its meaning with codes=.",
    )
    return values


def stray_words(cells: Array, decimal: str = ".") -> Array:
    """The cells that keep a column of mostly numbers from being numeric."""
    present = ~is_missing(cells)
    numeric = ~np.isnan(mapped(cells, lambda cell: to_number(cell, decimal), float))
    number_like = mapped(cells, lambda cell: bool(re.fullmatch(r"[-+<>(\u2212]?[\d.,' ]*\d[\d.,]*[-%)]?", cell)), bool)
    stray = present & ~numeric
    return stray if 2 * np.sum(numeric | number_like) >= present.sum() else np.zeros(len(cells), bool)


def covariate(raw: Raw, name: str, decimal: str) -> Any:
    """Numbers if every cell is one, 1/0 for yes/no, and otherwise text."""
    cells = raw.columns[name]
    if name in raw.levels:
        return pd.Categorical.from_codes(pd.Index(raw.levels[name]).get_indexer(cells), raw.levels[name])
    missing = is_missing(cells)
    values = mapped(cells, lambda cell: to_number(cell, decimal), float)
    if not (np.isnan(values) & ~missing).any():
        coded = np.isin(values, _NOT_AGES)
        if coded.any() and (others := values[~coded & ~missing]).size:
            far = np.abs(values - others.mean()) > np.ptp(others) + 1
            raw.warn(
                coded & far, f"{name} has values such as -9 or 999, read as numbers; empty them if they mean missing"
            )
        return values
    words = {cell.casefold() for cell in pd.unique(cells[~missing])}
    if any(words <= pair for pair in ({"yes", "no"}, {"true", "false"}, {"y", "n"})):
        raw.reading.append(f"{name}: " + ", ".join(f"{word} = {_YES_NO[word]}" for word in sorted(words)))
        return mapped(cells, lambda cell: _YES_NO.get(cell.casefold(), np.nan), float)
    stray = stray_words(cells, decimal)
    raw.warn(stray, f"{name} is mostly numbers but holds {some(map(repr, pd.unique(cells[stray])), 3)}, so it is text")
    return words_as_written(raw, name, cells)


def words_as_written(raw: Raw, name: str, cells: Array) -> Array:
    """Text with None for missing, and one spelling for words that differ only in case."""
    first: dict[str, str] = {}
    merged = mapped(cells, lambda cell: None if cell.casefold() in MISSING else first.setdefault(cell.casefold(), cell))
    raw.warn(pd.notna(merged) & (merged != cells), f"{name}: values that differ only in letter case are read as one")
    return merged
