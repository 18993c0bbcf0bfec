"""From a path or a DataFrame to rows of text, whatever the container, compression or encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayespen.errors import DataError
from bayespen.families.delimited import HEADER_WITHIN, Known, from_grid, from_text, require_distinct, tidy
from bayespen.families.raw import Raw, key, pick

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
MOST_BYTES = 256 * 2**20
_TOO_LARGE = f"holds more than {MOST_BYTES // 2**20} MiB, the limit. Keep only the columns that the analysis needs."
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16",
          codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig"}  # fmt: skip


def read_raw(source: Source, known: Known, sheet: str | None = None, encoding: str | None = None) -> Raw:
    """Read any container. The header is the line with the most ``known`` column names."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Expected a file's path or a DataFrame, not {type(source).__name__}.")
    path = Path(source)
    content = _content(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(path, content, known, sheet)
    if content.startswith((b"RDX", b"RDA2\n", b"RDA3\n", b"X\n\0")):
        return _r_data(path, content, sheet)
    text, how, guessed = _decode(path, content, encoding)
    raw = from_text(text, known)
    raw.reading.insert(0, f"encoding: {how}")
    if guessed:
        raw.warnings.append(f"The file is not UTF-8 and was read as {how}. If labels look wrong, give encoding=.")
    return raw


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    opener = next((opener for mark, opener in _OPENERS.items() if content.startswith(mark)), None)
    if opener and len(content) <= MOST_BYTES:
        try:
            content = opener(io.BytesIO(content)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise DataError(f"{path} is compressed but damaged ({error}). Copy or export it again.") from None
    if len(content) > MOST_BYTES:
        raise DataError(f"{path} {_TOO_LARGE}")
    return content


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str, bool]:
    encoding = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"Unknown encoding '{encoding}'. Examples: utf-8, cp1252, utf-16.") from None
    except UnicodeError:
        from charset_normalizer import from_bytes

        best = None if encoding else from_bytes(content, cp_isolation=["cp1252"]).best() or from_bytes(content).best()
        if best is None:
            raise DataError(
                f"{path} is not {encoding or 'readable'} text. Save it as CSV, or give encoding=."
            ) from None
        text, encoding, guessed = str(best), best.encoding, True
    if "\0" in text:
        raise DataError(f"{path} is not text, a workbook or R data. Save it as CSV.")
    return text, encoding or "utf-8", guessed


def _text(cell: object) -> str:
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else str(int(cell)) if cell.is_integer() and abs(float(cell)) < 2**53 else str(cell)
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else tidy(str(cell))


def from_frame(frame: pd.DataFrame) -> Raw:
    names = [tidy(str(name)) for name in frame.columns]
    require_distinct(names)
    raw = Raw({}, np.asarray(frame.index if frame.index.is_unique else np.arange(len(frame)), dtype=object))
    for position, name in enumerate(names):
        column = frame.iloc[:, position]
        try:
            codes, distinct = pd.factorize(column)
        except TypeError:
            raw.reading.append(f"{name}: holds lists, and is not used")
            continue
        raw.columns[name] = np.array([*map(_text, distinct), ""], dtype=object)[codes]
        if isinstance(column.dtype, pd.CategoricalDtype):
            raw.levels[name] = list(dict.fromkeys(map(_text, column.cat.categories)))
    return raw


def _workbook(path: Path, content: bytes, known: Known, sheet: str | None) -> Raw:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if (
            content.startswith(b"PK")
            and sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_BYTES
        ):
            raise DataError(f"{path} {_TOO_LARGE}")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise DataError(f"{path} is not a readable workbook ({error}). Save it again as xlsx or CSV.") from None
    tables = [
        name for name, rows in sheets.items() if any(sum(map(known, map(key, row))) > 1 for row in rows[:HEADER_WITHIN])
    ]
    name = pick("sheet", sheet, sheets if sheet or not tables else tables)
    raw = from_grid([(line, [_text(cell) for cell in row]) for line, row in enumerate(sheets[name], 1)], known)
    raw.reading.insert(0, f"workbook: sheet '{name}'")
    return raw


def _r_data(path: Path, content: bytes, sheet: str | None) -> Raw:
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes without a converter, which are refused below
            extension = ".rda" if content.startswith(b"RD") else ".rds"
            found = rdata.conversion.convert(rdata.parser.parse_data(content, extension=extension))
    except Exception as error:  # the parser raises whatever a damaged file leads it to
        raise DataError(f"{path} is not readable R data ({error!r}). Export it from R with write.csv.") from None
    if extension == ".rda":
        found = found[pick("sheet", sheet, map(str, found))]
    if isinstance(found, list | Mapping):
        parts = dict(found) if isinstance(found, Mapping) else dict(enumerate(found, 1))
        if parts and all(isinstance(part, pd.DataFrame) for part in parts.values()):
            found = pd.concat([part.assign(family=str(name)) for name, part in parts.items()], ignore_index=True)
    if not isinstance(found, pd.DataFrame):
        raise DataError(f"{path} holds neither a data frame nor a list of them. Export it from R with write.csv.")
    raw = from_frame(found.set_axis(np.arange(1, len(found) + 1)))
    raw.reading.insert(0, "R data")
    return raw
