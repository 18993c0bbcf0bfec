"""`bayespen check` and `draw`, and the reading and writing of single tables that other commands share."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import pandas as pd

from bayespen import files, model_files
from bayespen.cli.terminal import Terminal, counts
from bayespen.errors import choose
from bayespen.facade import inner
from bayespen.families.drawing.render import fit_figure
from bayespen.families.read import read_families
from bayespen.families.table import Families


def read(options: dict[str, Any]) -> Families:
    return read_families(options["file"], **model_files.pick(options, (*model_files.READING, *model_files.INHERITANCE)))


def destination(options: dict[str, Any]) -> Path | None:
    """The file that --out names, once it is known that it may and can be written."""
    if "out" not in options:
        return None
    path = Path(options["out"])
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give --out the name of a file.")
    if path.exists() and not options.get("overwrite"):
        raise FileExistsError(f"{path} exists. Choose another name, or give --overwrite.")
    files.writable_folder(path.parent)
    return path


def write(path: Path | None, table: pd.DataFrame, terminal: Terminal) -> None:
    if path:
        files.write({path: files.as_csv(table)})
        terminal.note(f"Wrote {path}")


def write_drawing(
    path: Path, families: Families, family: str | None, shade: pd.DataFrame | None, terminal: Terminal
) -> None:
    kind = choose("kind of drawing", path.suffix.lstrip(".").casefold() or "svg", ("svg", "png", "pdf"))
    if kind == "svg":
        content = families.to_svg(family, shade).encode()
    else:
        from matplotlib.figure import Figure

        figure, image = Figure(), io.BytesIO()
        ax = families.plot(family, shade, ax=figure.add_axes((0, 0, 1, 1)))
        fit_figure(ax)
        figure.savefig(image, format=kind, dpi=min(150, 15_000 / max(figure.get_size_inches())))
        content = image.getvalue()
    files.write({path: content})
    terminal.note(f"Wrote {path}")


def draw(options: dict[str, Any], terminal: Terminal) -> int:
    """Without --out, the SVG goes to standard output."""
    path, families = destination(options), read(options)
    data: dict[str, Any] = {"data": inner(families).counts()}
    if path:
        write_drawing(path, families, options.get("family"), None, terminal)
    else:
        data["svg"] = families.to_svg(options.get("family"))
    terminal.show(data, data.get("svg") or counts(data["data"]))
    return 0


def check(options: dict[str, Any], terminal: Terminal) -> int:
    path, families = destination(options), read(options)
    write(path, families.table, terminal)
    data = inner(families).counts()
    terminal.show(
        {"data": data, "reading": families.reading},
        "\n  ".join([f"How {options['file']} was read:", *families.reading]),
        counts(data),
        "No errors.",
    )
    return 0
