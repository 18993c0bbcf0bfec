"""Saved fits. The format is described in docs/saved-fits.md; it holds JSON and plain arrays, and nothing that runs."""

from __future__ import annotations

import dataclasses
import hashlib
import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespen.bayes.posterior import Posterior
from bayespen.errors import DataError
from bayespen.families.table import Families
from bayespen.model.hazard import Frame
from bayespen.model.onset import OnsetSpec
from bayespen.model.options import Options
from bayespen.model.spec import Spec

FILE = "fit.zip"
VERSION = 1
_GROUPS = ("values", "statistics", "effect_moments", "effect_draws")


def _column(column: pd.Series) -> dict[str, Any]:
    kind = "integer" if column.dtype.kind == "i" else "number" if column.dtype.kind == "f" else "text"
    out = {"name": column.name, "type": kind, "values": column.astype(object).where(column.notna(), None).tolist()}
    return out | ({"levels": list(column.cat.categories)} if column.dtype == "category" else {})


def _model(spec: Spec) -> dict[str, Any]:
    families = spec.families
    return {
        "design": "onset" if isinstance(spec, OnsetSpec) else "families",
        "ever": getattr(spec, "known_ever", None),
        "options": spec.options.to_json(),
        "frame": dataclasses.asdict(spec.hazard.frame),
        "table": [_column(families._table[name]) for name in families._table],
        "rows": [str(row) for row in families._rows],
        "reading": families.reading,
        "data_warnings": families.warnings,
    }


def fingerprint(spec: Spec) -> str:
    return hashlib.sha256(json.dumps(_model(spec)).encode()).hexdigest()


def serialise(spec: Spec, posterior: Posterior, warnings: list[str]) -> bytes:
    manifest = {
        "format": "bayespen-fit",
        "version": VERSION,
        **_model(spec),
        "settings": posterior.settings,
        "diagnostics": posterior.diagnostics,
        "mixing": posterior.mixing,
        "notes": posterior.notes,
        "warnings": warnings,
        "arrays": {group: list(getattr(posterior, group)) for group in _GROUPS},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("fit.json"), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for group in _GROUPS:
            for k, array in enumerate(getattr(posterior, group).values()):
                with archive.open(zipfile.ZipInfo(f"{group}/{k}.npy"), "w", force_zip64=True) as file:
                    np.save(file, array, allow_pickle=False)
    return buffer.getvalue()


def require_vacant(folder: str | os.PathLike[str], overwrite: bool, name: str = FILE) -> None:
    if (Path(folder) / name).exists() and not overwrite:
        raise FileExistsError(
            f"{folder} already holds finished results. Choose another folder, or give overwrite=True (--overwrite)."
        )


def _spec(manifest: dict[str, Any]) -> Spec:
    table = {}
    for column in manifest["table"]:
        values: Any = np.array(
            column["values"], dtype={"integer": int, "number": float, "text": object}[column["type"]]
        )
        table[column["name"]] = pd.Categorical(values, column["levels"]) if "levels" in column else values
    families = Families(pd.DataFrame(table), np.array(manifest["rows"]), manifest["data_warnings"], manifest["reading"])
    options, frame = Options.from_json(manifest["options"]), Frame(**manifest["frame"])
    return (
        OnsetSpec(families, options, manifest["ever"], frame)
        if manifest["design"] == "onset"
        else Spec(families, options, frame)
    )


def read(path: str | os.PathLike[str]) -> tuple[Spec, Posterior, list[str]]:
    file = Path(path) if Path(path).is_file() else Path(path) / FILE
    if not file.is_file():
        raise DataError(
            f"There is no saved fit in {path}: it has no {FILE}. Give the folder of save() or of `bayespen fit --out`."
        )
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read("fit.json"))
            if manifest["format"] != "bayespen-fit":
                raise ValueError("it is of another format")
            newer = manifest["version"] > VERSION
            if not newer:
                groups = {
                    group: {
                        name: np.load(io.BytesIO(archive.read(f"{group}/{k}.npy")), allow_pickle=False)
                        for k, name in enumerate(names)
                    }
                    for group, names in manifest["arrays"].items()
                }
                spec, posterior = (
                    _spec(manifest),
                    Posterior(settings=manifest["settings"], notes=manifest["notes"], **groups),
                )
                # The verdict stays the one that was given, and loading needs no ArviZ.
                vars(posterior).update(
                    mixing={name: tuple(pair) for name, pair in manifest["mixing"].items()},
                    diagnostics=manifest["diagnostics"],
                )
                posterior.draws.take(np.arange(1)).theta(spec)
                return spec, posterior, list(manifest["warnings"])
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        AttributeError,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise DataError(
            f"{file} is damaged, or is not a saved fit ({type(error).__name__}: {error}). Restore it from a copy, "
            "or fit again."
        ) from None
    raise DataError(
        f"{file} was saved by a newer bayespen, in format version {manifest['version']}; this one reads up to "
        f"{VERSION}. Upgrade bayespen."
    )
