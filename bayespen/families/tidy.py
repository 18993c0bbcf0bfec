"""From columns that bear the family table's names to the typed table."""

from __future__ import annotations

import difflib
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import DataError, unknown
from bayespen.families import values
from bayespen.families.raw import MISSING, MISSING_CODES, Raw, key, mapped
from bayespen.families.relations import RELATIONS, spelling

LABELS = ("family", "id", "father", "mother", "relation", "twin", "stratum", "variant")
AGES = ("age", "last_age", "entry_age")
COLUMNS = (*LABELS[:5], "sex", "proband", "affected", *AGES, "carrier", "copies", "twin", "weight", *LABELS[6:])
_NOBODY = MISSING | {"-", "none", "0", "-9", "-999"}
_ORDINARY_WORDS = {"other", "eight", "relations", "relative", "stratumn", "weighted", "variance", "career"}


def tidy_table(raw: Raw, decimal: str | None) -> pd.DataFrame:
    _misspelt(raw)
    if ("father" in raw.columns) != ("mother" in raw.columns):
        raise DataError(
            "The table has only one of the columns 'father' and 'mother'. Add the other, or name it with columns=."
        )
    if "father" in raw.columns and "id" not in raw.columns:
        raise DataError("The table has parents but no 'id' column. Add it, or name it with columns=.")
    if "father" in raw.columns and "relation" in raw.columns:
        raw.reading.append("relation: not used, since the parents are given")
        raw.columns["relation_original"] = raw.columns.pop("relation")
    decimal = values.decimal_mark(raw, [name for name in raw.columns if name not in LABELS], decimal)
    out: dict[str, Any] = _identities(raw)
    if "sex" in raw.columns:
        out["sex"] = values.sexes(raw, *(_is_parent(out, name) for name in ("father", "mother")))
    for name in ("proband", "affected", "carrier", "copies"):
        if name in raw.columns:
            out[name] = values.coded(raw, name)
    if "relation" in raw.columns:
        _relation(raw, out)
    if "proband" in out:
        out["proband"] = (out["proband"] == 1).astype(int)
    if "copies" in out:
        out["carrier"] = np.where(np.isnan(given := out.get("carrier", np.nan)), np.minimum(out["copies"], 1), given)
    out |= {name: values.ages(raw, name, decimal) for name in AGES if name in raw.columns}
    if "weight" in raw.columns:
        out["weight"] = values.numbers(raw, "weight", decimal)
    if "twin" in raw.columns:
        out["twin"] = values.labels(raw.columns["twin"], absent=_NOBODY | {"no", "false", "n"})
    for name in ("stratum", "variant"):
        if name in raw.columns:
            out[name] = values.words_as_written(raw, name, values.labels(raw.columns[name]))
    for name in (*LABELS, "sex"):
        if name in out:
            out[name] = np.where(out[name] == "", None, out[name])
    for name in ("weight", "stratum", "variant", "twin"):
        if name in out and pd.isna(out[name]).all():
            del out[name]
    covariates = {name: values.covariate(raw, name, decimal) for name in raw.columns if name not in COLUMNS}
    return pd.DataFrame({name: out[name] for name in COLUMNS if name in out} | covariates)


def _misspelt(raw: Raw) -> None:
    """A misspelt 'proband' or 'carrier' would become a covariate, and the analysis silently another one."""
    absent = {key(name): name for name in COLUMNS if name not in raw.columns}
    for name in raw.columns:
        if name in COLUMNS or name in raw.sources or key(name) in _ORDINARY_WORDS:
            continue
        for near in difflib.get_close_matches(key(name), list(absent), n=1, cutoff=0.75):
            question = f"The column '{name}' looks like '{absent[near]}', which the table lacks."
            close = difflib.SequenceMatcher(None, key(name), near).ratio() >= 0.85 or sorted(key(name)) == sorted(near)
            if close:
                raw.problems.append(f"{question} Rename it, or use columns= to give it this or a quite different name.")
            elif key(name) not in ("height", "stage", "status", "lastname"):
                raw.warnings.append(f"{question} It is read as a covariate.")


def _identities(raw: Raw) -> dict[str, Array]:
    count = len(raw.rows)
    out: dict[str, Array] = {}
    for name in ("family", "id"):
        if name in raw.columns:
            rounded = mapped(raw.columns[name], lambda cell: "e+" in cell.casefold() and "." in cell, bool)
            raw.warn(rounded, f"{name} has values such as 1.2E+11, which a spreadsheet may have rounded")
            out[name] = raw.columns[name] = values.labels(
                raw.columns[name], absent=frozenset(["na", "n/a", "nan", "."])
            )
    for name, cells in out.items():
        raw.complain(cells == "", f"{name} is empty. Fill it in on every row, or remove a row that is not a person.")
    if "family" in out:
        spellings = pd.Series(pd.unique(out["family"]), dtype=object)
        alike = spellings[spellings.str.casefold().duplicated(keep=False)]
        raw.warn(np.isin(out["family"], alike), "Families whose names differ only in letter case are kept apart")
    if "father" in raw.columns:
        out |= {name: values.labels(raw.columns[name], absent=_NOBODY) for name in ("father", "mother")}
    if "id" not in out:
        within = pd.Series(0, range(count)).groupby(out.get("family", np.zeros(count))).cumcount()
        out["id"] = (within + 1).astype(str).to_numpy(object)
    if "family" not in out:
        if "relation" in raw.columns:
            raise DataError(
                "A table with a 'relation' column needs a 'family' column. Add it, or name it with columns=."
            )
        raw.complain(pd.Series(out["id"]).duplicated(keep=False).to_numpy() & ("father" not in out),
                     "duplicate id. Give each row its own, or call the column 'family' if it groups rows.")  # fmt: skip
        out["family"] = _connected(out) if "father" in out else out["id"].copy()
        raw.reading.append(
            "family: " + ("the pedigree's connected parts" if "father" in out else "each row stands alone")
        )
    return out


def _connected(out: dict[str, Array]) -> Array:
    """Each connected part, named after its first member."""
    from scipy.sparse import coo_array, csgraph

    count = len(out["id"])
    codes = pd.factorize(np.concatenate([out["id"], out["father"], out["mother"]]))[0]
    known = np.concatenate([out["father"], out["mother"]]) != ""
    edges = np.tile(codes[:count], 2)[known], codes[count:][known]
    part = csgraph.connected_components(
        coo_array((np.ones(known.sum()), edges), (codes.max() + 1,) * 2), directed=False
    )[1]
    return pd.Series(out["id"]).groupby(part[codes[:count]]).transform("first").to_numpy(object)


def _is_parent(out: dict[str, Array], name: str) -> Array:
    if name not in out:
        return np.zeros(len(out["id"]), bool)
    parents = set(zip(out["family"], out[name]))
    return np.array([person in parents for person in zip(out["family"], out["id"])], dtype=bool)


def _relation(raw: Raw, out: dict[str, Array]) -> None:
    cells = raw.columns["relation"]
    words = out["relation"] = mapped(cells, spelling)

    def problem(i: int) -> str:
        if f"maternal {words[i]}" in RELATIONS:
            return f"the relation '{cells[i]}' needs its side. Write 'maternal {words[i]}' or 'paternal {words[i]}'."
        if words[i] in MISSING_CODES:
            return "the relation is missing. Fill it in, or give father and mother columns."
        return unknown("relation", cells[i], RELATIONS)

    raw.complain(~mapped(words, RELATIONS.__contains__, bool), problem)
    implied = mapped(words, lambda word: RELATIONS.get(word, ("", ""))[1])
    given = out.get("sex", implied)
    raw.complain((given != implied) & (given != "") & (implied != ""), "the sex contradicts the relation. Correct one.")
    out["sex"] = np.where(given != "", given, implied)
    out.setdefault("proband", (words == "proband").astype(float))
