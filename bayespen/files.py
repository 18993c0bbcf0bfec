"""Writing results so that a failure leaves the earlier ones whole."""

from __future__ import annotations

import json
import math
import os
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Make the folder if need be, and prove that it takes a file."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(b"0")
    except OSError as error:
        raise OSError(f"Cannot write to the folder {folder}: {error.strerror}. Choose another.") from None
    return folder


def write(contents: Mapping[Path, bytes]) -> None:
    """Every file is on the disk under a temporary name before any replaces an older one."""
    temporary = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part") for path in contents}
    try:
        for path, content in contents.items():
            with temporary[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path in contents:
            os.replace(temporary[path], path)
    except OSError as error:
        raise OSError(f"Cannot write {path}: {error.strerror or error}. Earlier results are as they were.") from None
    finally:
        for part in temporary.values():
            part.unlink(missing_ok=True)


def _inert(cell: Any) -> Any:
    risky = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r"))
    return "'" + cell if risky else cell


def as_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    table = table.reset_index() if table.index.name else table.copy()
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].astype(object).map(_inert)
    return table.rename(columns=_inert).to_csv(index=False, lineterminator="\n", float_format="%.15g").encode()


def plain(value: Any) -> Any:
    """Tables as lists of rows, numpy's numbers as Python's, and None for whatever is missing or infinite."""
    if hasattr(value, "to_dict"):
        value = (value.reset_index() if value.index.name else value).to_dict("records")
    if isinstance(value, dict):
        return {name: plain(inner) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False)
