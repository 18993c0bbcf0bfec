"""From lines of text to columns: the delimiter, the header, and the lines that are not data."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from bayespen.errors import DataError, some
from bayespen.families.raw import Raw, key, mapped

Line = tuple[int, list[str]]
Known = Callable[[str], bool]  # whether a column's key is one that the reader expects
HEADER_WITHIN = 60  # lines
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_PED = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO"]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {0xA0: " ", 0x202F: " "}


def tidy(cell: str) -> str:
    return cell.strip(" \t\r\n\x1a") if cell.isascii() else cell.translate(_INVISIBLE).strip()


def require_distinct(names: list[str]) -> None:
    counts = Counter(map(key, names))
    if repeated := [name for name in names if counts[key(name)] > 1]:
        raise DataError(f"These columns have the same name: {some(repeated)}. Rename or remove one.")


def _split(text: str, delimiter: str) -> Iterator[Line]:
    if delimiter == " ":
        text = re.sub(r"[ \t]+\n", "\n", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(cell.count(delimiter) > 2 and "\n" in cell for cell in cells):
                raise DataError(f"row {line}: a quotation mark is not closed, and swallows the next rows. Remove it.")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"row {line} cannot be read ({error}). Look for a quotation mark that is not closed.") from None


def _header(lines: list[Line], known: Known) -> tuple[int, int]:
    """How many known names the best line has, and its position."""
    scores = [sum(map(known, {key(tidy(cell)) for cell in cells})) for _, cells in lines[:HEADER_WITHIN]]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def from_text(text: str, known: Known) -> Raw:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\n") + "\n"
    start = [line.replace('"', "") for line in islice(io.StringIO(text), HEADER_WITHIN)]
    heads = {d: list(enumerate(line.split(None if d == " " else d) for line in start)) for d in _DELIMITERS}
    delimiter = max(heads, key=lambda d: _header(heads[d], known)[0])
    score, position = _header(heads[delimiter], known)
    if score < 2:
        delimiter = max(heads, key=lambda d: np.median([len(cells) for _, cells in heads[d]]))
    elif {"target", "individ"} <= set(map(key, heads[delimiter][position][1])) and delimiter == "\t":
        delimiter = " "  # BOADICEA and CanRisk files mix tabs, spaces and padding
    raw = from_grid(list(_split(text, delimiter)), known)
    raw.delimiter = delimiter
    raw.reading.insert(0, f"text separated by {_DELIMITERS[delimiter]}")
    return raw


def _ped_names(lines: list[Line]) -> list[str]:
    """Names for a table without a header, which can only be a PED file."""
    cells = [tidy(cell) for cell in lines[0][1]]
    names = _PED[1:] if len(cells) == 5 else _PED
    if len(cells) < 5 or not all(re.fullmatch(r"-?\d+|[MFmf]|NA", cell) for cell in cells[len(names) - 2 : len(names)]):
        raise DataError(
            f"No header was found: the first row holds {some(cells)}. The table needs columns such as 'age' and "
            "'affected'; name yours with columns= (--columns age=NAME,affected=NAME)."
        )
    return names + [f"column_{k + 1}" for k in range(len(names), len(cells))]


def from_grid(lines: list[Line], known: Known) -> Raw:
    lines = [line for line in lines if tidy("".join(line[1]))]
    if not lines:
        raise DataError("The file is empty.")
    score, position = _header(lines, known)
    above: list[Line] = []
    if score >= 2:
        above, names, lines = lines[:position], [tidy(cell) for cell in lines[position][1]], lines[position + 1 :]
    else:
        lines = [line for line in lines if not line[1][0].startswith("#")] or lines
        names = _ped_names(lines)
    raw = Raw({}, np.zeros(0), title="\n".join(" ".join(cells) for _, cells in above))
    width = max(k for k, name in enumerate(names) if name) + 1
    if any(sum(bool(cell) for cell in cells) >= max(width, 4) and cells[0][:1] != "#" for _, cells in above):
        raw.warnings.append("Lines above the header are as wide as the table, but were not read as data.")
    if above:
        raw.reading.append(f"{len(above)} line(s) above the header were passed over")
    kept, comments = [], 0
    # R's write.table starts each row, but not the header, with the row's number.
    numbered = all(len(cells) == len(names) + 1 and cells[0] == str(k) for k, (_, cells) in enumerate(lines, 1))
    numbered = numbered and any(cells[-1].strip() for _, cells in lines)
    if numbered:
        raw.warnings.append("Rows have one field more than the header; the first was taken for R's row numbers.")
    for line, cells in lines:
        if numbered:
            cells = cells[1:]
        if len(cells) > len(names) and not "".join(cells[len(names) :]).strip():
            cells = cells[: len(names)]
        if cells[0].startswith("##") or (cells[0].startswith("#") and sum(map(bool, cells)) < width - 1):
            comments += 1
        elif not width <= len(cells) <= len(names):
            raw.problems.append(
                f"row {line}: has {len(cells)} fields ({some(cells, 3)}) where the header has {width}. "
                "Give it one field per column, quoting text that holds the separator, or remove it if it is not data."
            )
        elif cells[:2] != names[:2]:
            kept.append((line, cells + [""] * (len(names) - len(cells))))
    if comments:
        raw.reading.append(f"{comments} comment line(s) were passed over")
    raw.rows = np.array([line for line, _ in kept])
    grid = np.array([cells for _, cells in kept], dtype=object).reshape(len(kept), len(names))
    names = [name or f"column_{k + 1}" if name or grid[:, k].any() else "" for k, name in enumerate(names)]
    require_distinct([name for name in names if name])
    raw.columns = {name: mapped(grid[:, k], tidy) for k, name in enumerate(names) if name}
    return raw
