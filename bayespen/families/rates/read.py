"""Incidence and mortality tables, as registries publish them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import DataError, some
from bayespen.families import values
from bayespen.families.containers import Source, read_raw
from bayespen.families.rates.schedules import Rates, Schedule
from bayespen.families.raw import Raw, is_missing, key, mapped

_SEXES = {"f": "F", "female": "F", "females": "F", "women": "F", "m": "M", "male": "M", "males": "M", "men": "M"}
_BOTH = {"both", "all", "bothsexes", "maleandfemale", "total", "persons"}
_AGE = re.compile(
    r"(<)?\s*(\d+(?:\.\d+)?)\s*(?:(?:-|\u2013|\u2014|to)\s*(\d+(?:\.\d+)?)|(\+))?\s*(?:years?|yrs?|y)?\s*(\+|and over)?"
)
_HEADS = re.compile(
    r"^age|^sex|^gender|rate|incidence|mortality|hazard|cases|count|deaths|population|pop$|personyears|risk|^cum"
)


def _is_heading(name: str) -> bool:
    """Headings vary too much to list ('Age recode with <1 year olds'), so they are known by a pattern."""
    return len(name) < 60 and (bool(_HEADS.search(name)) or name in _SEXES)


def read_rates(source: Source | Rates, what: str = "incidence", where: Any = None, columns: Any = ()) -> Rates:
    """Read ages or age bands with rates, or with cases and person-years."""
    if isinstance(source, Rates):
        return source
    raw = read_raw(source, _is_heading)
    raw.problems = [problem for problem in raw.problems if re.search(r"fields \(<?\d", problem)]  # others are footnotes
    named = {key(name): name for name in raw.columns}

    def column(pattern: str) -> str | None:
        return next((name for folded, name in named.items() if re.search(pattern, folded)), None)

    age = column(r"^age(?!adj|spec|stand)")
    if age is None:
        raise DataError(f"The table of rates needs an 'age' column; it has {some(raw.columns)}.")
    if cumulative := column(r"^cum|risk$|penetrance") or ("cumulative" in raw.title.casefold() and "title"):
        raise DataError(
            f"Is the table cumulative, as its '{cumulative}' suggests? Give the rate in each age band instead."
        )
    start, end = _bands(raw, age)
    decimal = "," if raw.delimiter == ";" else "."
    sex, cases, exposure = (
        column(r"^(sex|gender)$"),
        column(r"cases|count$|deaths"),
        column(r"population|^pop$|^personyears"),
    )
    rate = column(r"rate|incidence|mortality|hazard")
    wide = {
        _SEXES[word]: name for name in raw.columns for word in re.findall(r"[a-z]+", name.casefold()) if word in _SEXES
    }
    used = ~np.isnan(start)
    if cases and exposure and not wide:
        series = {"": _numbers(raw, cases, used, decimal) / _numbers(raw, exposure, used, decimal)}
    elif wide or rate:
        series = {label: _numbers(raw, name, used, decimal) for label, name in (wide or {"": str(rate)}).items()}
        per = _unit(" ".join([raw.title, *raw.columns]), np.concatenate([v[used] for v in series.values()]))
        series = {label: rates / per for label, rates in series.items()}
    else:
        raise DataError(f"The table needs a 'rate' column, or 'cases' and 'person_years'; it has {some(raw.columns)}.")
    groups = {label: (used, rates) for label, rates in series.items()}
    if sex and "" in series:
        labels = mapped(raw.columns[sex], lambda cell: "" if key(cell) in _BOTH else _SEXES.get(key(cell), "?"))
        raw.complain(used & (labels == "?"), "the sex is not understood. Write F or M.")
        present = {"F", "M"} & set(labels[used]) or {""}
        groups = {label: (used & (labels == label), series[""]) for label in sorted(present)}
    if raw.problems or not used.any():
        raise DataError([f"table of rates, {problem}" for problem in raw.problems] or "The table of rates has no ages.")
    return Rates(
        [
            Schedule({"sex": label} if label else {}, *_ordered(start[rows], end[rows], rates[rows]))
            for label, (rows, rates) in groups.items()
        ]
    )


def _bands(raw: Raw, name: str) -> tuple[Array, Array]:
    """Each row's first and last age; NaN for totals and footnotes, which have no digit at their start."""
    start, end = np.full((2, len(raw.rows)), np.nan)
    for i, cell in enumerate(raw.columns[name]):
        if match := _AGE.fullmatch(cell.casefold()):
            start[i] = 0 if match[1] else float(match[2])
            end[i] = float(match[3] or np.nan)
    raw.complain(
        np.isnan(start) & mapped(raw.columns[name], lambda cell: cell[:1].isdigit(), bool),
        lambda i: (
            f"'{raw.columns[name][i]}' is not an age or a band such as 40-44. A spreadsheet may have made it a date."
        ),
    )
    return start, end


def _numbers(raw: Raw, name: str, used: Array, decimal: str) -> Array:
    def read(cell: str) -> float:
        grouped = decimal == "." and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", cell)
        return values.to_number(cell.replace(",", "") if grouped else cell, decimal if "," in cell else ".")

    cells = raw.columns[name]
    numbers = mapped(cells, read, float)
    raw.complain(
        used & ~(numbers >= 0),
        lambda i: f"{name} is {'empty' if is_missing(cells)[i] else repr(cells[i])}. Give a number, 0 or more.",
    )
    return numbers


def _unit(text: str, rates: Array) -> float:
    text = re.sub(r"[\s,_.\-]", "", text.casefold())
    if match := re.search(r"(?:per|/)(10{2,6}|100k|million|(?:person)?year|py)", text):
        return float({"100k": "1e5", "million": "1e6"}.get(match[1], match[1] if match[1].isdigit() else 1))
    top = np.nanmax(rates, initial=0)
    if top < 0.05:  # below 0.05 per 100,000 at every age, no registry could have measured it
        return 1.0
    raise DataError(
        f"Are the rates (up to {top:g}) per person-year or per 100,000? Say so in the column's name: "
        "'rate_per_person_year' or 'rate_per_100000'."
    )


def _ordered(start: Array, end: Array, rates: Array) -> tuple[list[float], list[float]]:
    order = np.argsort(start)
    start, end, rates = start[order], end[order], rates[order]
    gap = start[1:] - end[:-1]
    if (broken := (np.diff(start) == 0) | (gap < 0) | (gap > 1)).any():
        raise DataError(
            f"The table's age bands repeat, overlap or leave a gap at age {start[1:][broken][0]:g}. Give each age once."
        )
    if not (np.isfinite(rates) & (rates < 2)).all():
        raise DataError(
            f"The table gives {pd.Series(rates).max():g} events per person-year. Check the unit in its header."
        )
    return start.tolist(), rates.tolist()
