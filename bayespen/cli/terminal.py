"""Results go to standard output; progress, warnings and errors to standard error."""

from __future__ import annotations

import re
import sys
from typing import Any, TextIO

from bayespen import files
from bayespen.errors import DataError


def _print(text: str, stream: TextIO) -> None:
    """Control characters in a user's labels must not reach the terminal, nor a label break a narrow encoding."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    print(
        text.encode(stream.encoding or "utf-8", "replace").decode(stream.encoding or "utf-8"), file=stream, flush=True
    )


class Terminal:
    def __init__(self) -> None:
        self.json = False
        self.warnings: list[str] = []

    def note(self, text: str) -> None:
        _print(text, sys.stderr)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.note(f"Warning: {text}")

    def fail(self, error: Exception) -> None:
        problems = error.problems if isinstance(error, DataError) else [str(error)]
        self.note(
            f"Error: {problems[0]}"
            if len(problems) == 1
            else "\n  ".join([f"Error: {len(problems)} problems in the data:", *problems])
        )
        if self.json:
            _print(files.as_json({"errors": problems, "warnings": self.warnings}), sys.stdout)

    def show(self, data: dict[str, Any], *sections: str) -> None:
        """The data as JSON, or else the sections of text."""
        warnings = list(dict.fromkeys([*data.get("warnings", []), *self.warnings]))
        _print(
            files.as_json(data | {"warnings": warnings}) if self.json else "\n\n".join(filter(None, sections)),
            sys.stdout,
        )


def table(title: str, frame: Any) -> str:
    frame = frame.reset_index() if frame.index.name else frame
    formats = {"ess": "{:.0f}".format, "r_hat": "{:.3f}".format} | dict.fromkeys(
        ("elpd", "elpd_diff", "se", "diff_se") if "elpd" in frame else (), "{:.1f}".format
    )
    text = frame.to_string(index=False, na_rep="", formatters=formats, float_format=lambda value: f"{value:.4g}")
    return f"{title}\n{text}" if len(frame) else ""


def counts(data: dict[str, int]) -> str:
    return (
        "{families} families, {people} people; {used} outcomes used, {events} events; {typed} typed, {carriers} "
        "carriers"
    ).format(**data)
