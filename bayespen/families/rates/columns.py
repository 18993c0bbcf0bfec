"""What each column of a table of rates holds. Counts and confidence limits are never taken for rates."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.errors import DataError, some
from bayespen.families import values
from bayespen.families.headless import Line
from bayespen.families.raw import Raw, is_missing, key, mapped, words_of

SEXES = dict.fromkeys(("f", "female", "females", "women"), "F") | dict.fromkeys(("m", "male", "males", "men"), "M")
BOTH_SEXES = {"both", "all", "bothsexes", "maleandfemale", "total", "persons"}
PERIOD = re.compile(r"(1[6-9]\d\d|2[01]\d\d)(?:\s*(?:-|\u2013|to)\s*(\d{4}))?")
CI5_COLUMNS = ["sex", "site", "age group", "cases", "person_years"]
_CI5_GROUPS, _CI5_WIDTH = 18, 5  # then comes a group for unknown ages
_AGE = re.compile(
    r"(<)?\s*(\d+(?:\.\d+)?)\s*(?:(?:-|\u2013|\u2014|to)\s*(\d+(?:\.\d+)?)|(\+))?\s*(?:years?|yrs?|y)?\s*(\+|and over)?"
)
_HEADS = re.compile(
    r"^age|^sex|^gender|rate|incidence|mortality|hazard|cases|count|deaths|population|pop$|personyears|risk|^cum|^year|^mx$"
)
_LIMIT = {
    "lower",
    "upper",
    "ci",
    "lcl",
    "ucl",
    "lci",
    "uci",
    "se",
    "error",
    "confidence",
    "limit",
    "asr",
    "adjusted",
    "standardised",
    "standardized",
}
_MEASURES = {
    "count": {"cases", "case", "count", "counts", "deaths", "number", "events"},
    "exposure": {"population", "pop", "pyears", "py", "exposure", "personyears"},
    "rate": {"rate", "rates", "incidence", "mortality", "hazard", "mx", "per"},
}
_KINDS = {
    "incidence": "incidence",
    "mortality": "mortality",
    "deaths": "mortality",
    "death": "mortality",
    "mx": "mortality",
}
_FILLERS = {"person", "years", "year", "of", "crude", "specific", "age", "k", "million", "annual", "new"}


class Measure(NamedTuple):
    column: str
    what: str  # rate, count or exposure
    kind: str  # incidence, mortality, or '' where the name does not say
    sex: str
    group: str  # whatever else its name says


def is_heading(name: str) -> bool:
    """Headings vary too much to list ('Age recode with <1 year olds'), so they are known by a pattern."""
    return len(name) < 60 and (bool(_HEADS.search(name)) or name in SEXES)


def headless_names(lines: list[Line]) -> list[str]:
    """Only Cancer Incidence in Five Continents is published without a header."""
    cells = [cell.strip() for cell in lines[0][1]]
    if len(cells) != len(CI5_COLUMNS) or not all(cell.isdigit() for cell in cells[:4]) or cells[0] not in ("1", "2"):
        raise DataError(f"The table of rates needs a header, with 'age' and 'rate'; its first row holds {some(cells)}.")
    return list(CI5_COLUMNS)


def translate_ci5(raw: Raw) -> None:
    """A site's rows for the sex that cannot have it are all zeros."""
    group = mapped(raw.pop("age group"), int, int)
    raw.columns["age"] = np.array([str(_CI5_WIDTH * (own - 1)) for own in group], object)
    raw.columns["sex"] = np.where(raw.columns["sex"] == "1", "M", "F").astype(object)
    series = raw.columns["sex"] + raw.columns["site"]
    has_cases = np.isin(series, series[raw.columns["cases"] != "0"])
    raw.keep_rows(
        (group <= _CI5_GROUPS) & has_cases & (mapped(raw.columns["person_years"], values.to_number, float) > 0)
    )
    raw.reading.append("Cancer Incidence in Five Continents: sex, site, age group, cases and person-years")


def measure_of(name: str) -> Measure | None:
    """None for a column that holds no rate, count or person-years."""
    title, _, group = name.partition("_") if " " in name and "_" in name else (name, "", "")
    words = words_of(title)
    if _LIMIT & set(words) or "c.i" in title.casefold():
        return None
    what = next((what for what, known in _MEASURES.items() if known & set(words)), None)
    if "per" in words or "rate" in words:
        what = "rate"
    elif "personyears" in key(title):
        what = "exposure"
    sex = next(
        (SEXES[word] for word in [*words, key(group)] if word in SEXES and (len(word) > 1 or what or len(words) == 1)),
        "",
    )
    if what is None and (sex and len(words) == 1 or PERIOD.fullmatch(name)):
        return Measure(name, "rate", "", sex, "" if sex else name)
    if what is None:
        return Measure(name, "rate", "", "", "") if re.search(r"^(rate|incidence|hazard)", key(title)) else None
    known = {*_FILLERS, *SEXES, *BOTH_SEXES, *_KINDS, "sexes"}.union(*_MEASURES.values())
    rest = " ".join(word for word in words if word not in known and not word.isdigit())
    kind = next((_KINDS[word] for word in words if word in _KINDS), "")
    return Measure(name, what, kind, sex, rest if key(group) in SEXES else group or rest)


def bands(raw: Raw, name: str) -> tuple[Array, Array]:
    """Each row's first and last age; NaN for totals and footnotes, which have no digit at their start."""

    def ends(cell: str) -> tuple[float, float]:
        match = _AGE.fullmatch(cell.casefold())
        return (0 if match[1] else float(match[2]), float(match[3] or np.nan)) if match else (np.nan, np.nan)

    cells = raw.columns[name]
    start, end = mapped(cells, ends, float).reshape(-1, 2).T
    raw.complain(
        np.isnan(start) & mapped(cells, lambda cell: cell[:1].isdigit(), bool),
        lambda i: f"'{cells[i]}' is not an age or a band such as 40-44. A spreadsheet may have made it a date.",
    )
    return start, end


def numbers(raw: Raw, name: str, used: Array, may_be_suppressed: bool = False) -> Array:
    """NaN for a value that the registry has suppressed."""
    decimal, cells = "," if raw.delimiter == ";" else ".", raw.columns[name]

    def read(cell: str) -> float:
        grouped = decimal == "." and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", cell)
        return values.to_number(cell.replace(",", "") if grouped else cell, decimal if "," in cell else ".")

    found = mapped(cells, read, float)
    raw.complain(
        used & ~(found >= 0) & ~(np.isin(cells, ("^", "~", "*")) & may_be_suppressed),
        lambda i: (
            f"{name} is {'empty' if is_missing(cells[i : i + 1])[0] else repr(cells[i])}. Give a number, 0 or more."
        ),
    )
    return found


def unit(texts: list[str], rates: Array, what: str) -> float:
    """The person-years that the rates are per, from the first of the texts that says so."""
    for text in texts:
        text = re.sub(r"[\s,_.\-]", "", text.casefold())
        if match := re.search(r"(?:per|/)(10{2,6}|100k|million|(?:person)?year|py)", text):
            return float({"100k": "1e5", "million": "1e6"}.get(match[1], match[1] if match[1].isdigit() else 1))
    top = np.nanmax(rates, initial=0)
    # No registry could measure less than 0.05 per 100,000 at every age; nor do so few as 2 in 1,000 die when old.
    if top < 0.05 or (what == "mortality" and top < 2):
        return 1.0
    raise DataError(
        f"Are the rates (up to {top:g}) per person-year or per 100,000? Say so in the column's name: "
        "'rate_per_person_year' or 'rate_per_100000'."
    )
