"""Incidence and mortality tables, as registries publish them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import DataError, choose, some, unknown, warn
from bayespen.families.containers import Source, read_raw
from bayespen.families.rates import columns as roles
from bayespen.families.rates.columns import PERIOD, Measure
from bayespen.families.rates.schedules import BIRTH_YEAR, Rates, Schedule, along_lives, canonical
from bayespen.families.raw import Raw, key, mapped, whole, words_of

_KEYS = {
    "disease": ("disease",), "sex": ("sex", "gender"), "year": ("year", "period", "calendaryear"),
    BIRTH_YEAR: ("birthyear", "birthcohort", "cohort", "yob"),
}  # fmt: skip
_GROUP = "column"  # the key for the part of a column's name that is not about its measure
_NUMBERS = ["start", "end", "rate"]


def read_rates(
    source: Source | Rates, what: str = "incidence", where: Mapping[str, Any] | None = None, columns: Sequence[str] = ()
) -> Rates:
    """Read ages or age bands with rates, or with cases and person-years.

    ``what`` is incidence or mortality, ``where`` picks rows, and ``columns`` are those of the family table.
    """
    if isinstance(source, Rates):
        return source
    if not isinstance(where or {}, Mapping):
        raise DataError(f"rates_where must map columns to values, as in {{'country': 'Norway'}}; not {where!r}.")
    raw, where = read_table(source), dict(where or {})
    what = choose("kind of rates", where.pop("kind", what), ("incidence", "mortality"))
    table = _long_table(raw, what, where)
    shared = {canonical(name) for name in columns}
    keys = [name for name in table if name in _KEYS or (canonical(name) in shared and name not in (*_NUMBERS, _GROUP))]
    if "year" in keys and (table["year"].nunique() == 1 or BIRTH_YEAR not in shared or BIRTH_YEAR in keys):
        keys.remove("year")
    keys = [
        name
        for name in keys
        if name in ("sex", "disease") or not any(key(name) == key(own) for own in where) or table[name].nunique() > 1
    ]
    _require_one_series(table, keys)
    schedules = [
        _schedule(dict(zip(keys, labels)), rows) for labels, rows in (table.groupby(keys) if keys else [((), table)])
    ]
    if "year" in keys:
        schedules = along_lives(schedules)
        raw.reading.append(
            "each birth cohort's rates are read along its own life, and the nearest period serves beyond"
        )
    if suppressed := int(table["rate"].isna().sum()):
        warn(
            f"The table of rates suppresses {suppressed} of its values. "
            "Each is interpolated between the ages around it."
        )
    return Rates(
        schedules,
        [f"{what}: {line}." for line in raw.reading if not re.match(r"encoding|text sep|\d+ (line|comment)", line)],
    )


def read_table(source: Source) -> Raw:
    """A table by age, less its footnotes. Its key columns get their usual names."""
    raw = read_raw(source, roles.is_heading, names_for=roles.headless_names)
    raw.problems = [problem for problem in raw.problems if re.search(r"fields \(<?\d", problem)]  # others are footnotes
    if list(raw.columns) == roles.CI5_COLUMNS and set(raw.columns["sex"]) <= {"1", "2"}:
        roles.translate_ci5(raw)
    age = next((name for name in raw.columns if re.match(r"age(?!adj|spec|stand)", key(name))), None)
    if age is None:
        raise DataError(f"The table of rates needs an 'age' column; it has {some(raw.columns)}.")
    raw.columns["age"] = raw.columns.pop(age)
    raw.rename(**{role: " ".join(names) for role, names in _KEYS.items()})
    if "sex" in raw.columns:
        sexes = mapped(
            raw.columns["sex"], lambda cell: "" if key(cell) in roles.BOTH_SEXES else roles.SEXES.get(key(cell), "?")
        )
        raw.complain(
            (sexes == "?") & mapped(raw.columns["age"], lambda cell: cell[:1].isdigit(), bool),
            "the sex is not understood. Write F or M.",
        )
        raw.columns["sex"] = sexes
    return raw


def _measures(raw: Raw, what: str) -> list[Measure]:
    if cumulative := next((name for name in raw.columns if re.search(r"^cum|risk$|penetrance", key(name))), None) or (
        "cumulative" in raw.title.casefold() and "title"
    ):
        raise DataError(
            f"Is the table cumulative, as its '{cumulative}' suggests? Give the rate in each age band instead."
        )
    found = [m for name in raw.columns if name not in (*_KEYS, "age") and (m := roles.measure_of(name))]
    title = raw.title.casefold()
    kinds = [
        kind
        for kind, pattern in (("incidence", "incidence"), ("mortality", "mortality|life table|death rate"))
        if re.search(pattern, title)
    ]
    by_title = kinds[0] if len(kinds) == 1 else ""
    suitable = [m for m in found if m.what == "exposure" or (m.kind or by_title) in ("", what)]
    if any(m.kind == what for m in suitable):
        suitable = [m for m in suitable if m.kind or m.what == "exposure"]
    if any(m.what != "exposure" for m in found) and all(m.what == "exposure" for m in suitable):
        other = "mortality" if what == "incidence" else "incidence"
        raise DataError(
            f"The table holds {other} rates, and {what} is needed. Give another table or, if these are meant, "
            f"rates_where={{'kind': '{other}'}} (--rates-where kind={other})."
        )
    return [m for m in suitable if m.sex] if any(m.sex and m.what != "exposure" for m in suitable) else suitable


def _long_table(raw: Raw, what: str, where: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each rate that was asked for, with its band of age and all that says whom it is for."""
    start, end = roles.bands(raw, "age")
    measures = _measures(raw, what)
    exposures = {(m.sex, m.group): m.column for m in measures if m.what == "exposure"}
    counts = [m for m in measures if m.what == "count" and ((m.sex, m.group) in exposures or (m.sex, "") in exposures)]
    series = counts or [m for m in measures if m.what == "rate"]
    if not series:
        raise DataError(f"The table needs a 'rate' column, or 'cases' and 'person_years'; it has {some(raw.columns)}.")
    described = {
        name: cells
        for name, cells in raw.columns.items()
        if name in _KEYS or (name != "age" and not roles.measure_of(name))
    }
    group = "year" if all(PERIOD.fullmatch(m.group) for m in series) else _GROUP
    in_title = {roles.SEXES[word] for word in words_of(raw.title) if len(word) > 1 and word in roles.SEXES}
    parts = [
        pd.DataFrame(
            described
            | {"start": start, "end": end, "series": k}
            | ({group: m.group} if len({m.group for m in series}) > 1 else {})
            | ({"sex": m.sex} if m.sex else {})
        )
        for k, m in enumerate(series)
    ]
    table = pd.concat(parts).dropna(subset="start")
    if "sex" not in table and len(in_title) == 1 and "both" not in raw.title.casefold():
        table["sex"] = in_title.pop()
        raw.reading.append(f"the title says that the rates are for sex {table['sex'].iloc[0]}")
    table = _picked(table, where, raw)
    if "sex" in table:
        table = table[table["sex"] != ""] if (table["sex"] != "").any() else table.drop(columns="sex")
    rates = np.full(len(table), np.nan)
    for k in pd.unique(table["series"]):
        own, m = (table["series"] == k).to_numpy(), series[k]
        used = np.isin(np.arange(len(start)), table.index[own])
        values = roles.numbers(raw, m.column, used, may_be_suppressed=True)
        if counts:
            with np.errstate(all="ignore"):
                values = values / roles.numbers(raw, exposures.get((m.sex, m.group)) or exposures[m.sex, ""], used)
        rates[own] = values[table.index[own]]
    if raw.problems or not len(table):
        raise DataError([f"table of rates, {problem}" for problem in raw.problems] or "The table of rates has no ages.")
    names = [series[k].column for k in pd.unique(table["series"])]
    per = 1.0 if counts else roles.unit([*names, raw.title, *raw.columns], rates, what)
    how = "over the person-years" if counts else "per person-year" if per == 1 else f"per {per:,.0f} person-years"
    raw.reading.append(f"{table.index.nunique()} rows of {some(map(repr, names), 3)}, {how}")
    return table.drop(columns="series").assign(rate=rates / per)


def _years(cell: str) -> list[float]:
    """The first and last year of a band; an open end is far away."""
    if match := PERIOD.fullmatch(whole(cell)):
        return [float(match[1]), float(match[2] or match[1])]
    if match := re.fullmatch(r"(<|before |>=?)?\s*(\d{4})(\+)?", cell.casefold()):
        return (
            [0.0, float(match[2]) - 1]
            if match[1] in ("<", "before ")
            else [float(match[2]) + (match[1] == ">"), 9999.0]
        )
    raise DataError(f"The table of rates has '{cell}' for a year. Write a year, or a band such as 1930-1959.")


def _matches(cells: pd.Series, name: str, wanted: Any) -> Array:
    def plain(value: Any) -> str:
        text = whole(str(value)).casefold()
        return roles.SEXES.get(text, text).casefold() if name == "sex" else key(text).lstrip("0")

    asked = wanted if isinstance(wanted, list | tuple) else [wanted]
    found = mapped(cells.to_numpy(object), plain)
    exact = np.isin(found, list(map(plain, asked)))
    if exact.any() or name not in ("year", BIRTH_YEAR) or not str(asked[0]).isdigit():
        return exact
    holding = [cell for cell in pd.unique(cells) if _years(cell)[0] <= int(asked[0]) <= _years(cell)[1]]
    return cells.isin(holding[-1:]).to_numpy()


def _picked(table: pd.DataFrame, where: Mapping[str, Any], raw: Raw) -> pd.DataFrame:
    choices = [name for name in table if name not in (*_NUMBERS, "series")]
    for asked, wanted in where.items():
        name = next((name for name in choices if key(asked) in (key(name), *_KEYS.get(name, ()))), None)
        name = name or (_GROUP if _GROUP in choices else None)
        if name is None:
            raise DataError("In rates_where: " + unknown("column", asked, choices))
        if not (kept := _matches(table[name], name, wanted)).any():
            raise DataError("In rates_where: " + unknown(name, wanted, pd.unique(table[name])))
        table = table[kept]
        raw.reading.append(f"rows with {name} {some(pd.unique(table[name]))}")
    return table


def _require_one_series(table: pd.DataFrame, keys: list[str]) -> None:
    """Whatever else tells two rates for one age apart must be chosen."""
    if not table.duplicated([*keys, "start"]).any():
        return
    others = [
        name
        for name in table
        if name not in (*keys, *_NUMBERS) and table.groupby([*keys, "start"])[name].nunique().max() > 1
    ]
    if open_choices := [name for name in others if table[name].nunique() <= len(table) / table["start"].nunique()]:
        open_choices = [name for name in open_choices if "code" not in key(name)] or open_choices
        example = {name: table[name].iloc[0] for name in open_choices}
        raise DataError(
            "The table of rates has several for each age, by "
            + "; and by ".join(f"{name} ({some(pd.unique(table[name]))})" for name in open_choices)
            + f". Pick with rates_where={example} (--rates-where '{','.join(f'{a}={b}' for a, b in example.items())}')."
            + (
                " Or give the families a birth_year column, to follow each cohort through the years."
                if "year" in example
                else ""
            )
        )


def ordered(start: Array, end: Array) -> Array:
    """The order of some bands of age, which must follow on from each other."""
    order = np.argsort(start)
    start, gap = start[order], start[order][1:] - end[order][:-1]
    if (broken := (np.diff(start) == 0) | (gap < 0) | (gap > 1)).any():
        raise DataError(
            f"The table's age bands repeat, overlap or leave a gap at age {start[1:][broken][0]:g}. Give each age once."
        )
    return order


def _schedule(keys: dict[str, str], rows: pd.DataFrame) -> Schedule:
    start, _, rates = rows[_NUMBERS].to_numpy(float)[ordered(rows["start"].to_numpy(), rows["end"].to_numpy())].T
    known = ~np.isnan(rates)
    if not known.any() or not (rates[known] < 2).all():
        raise DataError(
            f"The table gives {pd.Series(rates).max():g} events per person-year. Check the unit in its header."
        )
    years = _years(keys.pop("year" if "year" in keys else BIRTH_YEAR)) if {"year", BIRTH_YEAR} & set(keys) else None
    return Schedule(keys, start.tolist(), np.interp(start, start[known], rates[known]).tolist(), years)
