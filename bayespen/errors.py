"""The errors and the warning that users see, and helpers that word them."""

from __future__ import annotations

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Sequence

MOST_LISTED = 200
_MOST_ALIKE = 3  # rows with one fault that each get a message of their own
_ABOUT_A_ROW = re.compile(r"(.*?\brow (\S+?)(?: \(.*?\))?): (.*)", re.DOTALL)


def _grouped(problems: Sequence[str]) -> list[str]:
    """One message for a fault that recurs in many rows. Faults that differ only in their values count as one."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for k, problem in enumerate(problems):
        match = _ABOUT_A_ROW.fullmatch(problem)
        fault = re.sub(r"'[^']*'|-?[\d.]*\d", "", match[3]) + match[3].split()[0] if match else str(k)
        groups.setdefault(fault, []).append((problem, match[2] if match else ""))
    out = []
    for (first, _), *others in groups.values():
        if len(others) < _MOST_ALIKE:
            out += [first, *(problem for problem, _ in others)]
            continue
        values = dict.fromkeys(found for problem, _ in others for found in re.findall(r" is ('[^']*')", problem)[:1])
        shown = [value for value in values if value not in first]
        out.append(
            f"{first} The same in {len(others)} more rows: {some((row for _, row in others), 12)}"
            + (f", with {some(shown)}." if shown else ".")
        )
    return out


class DataError(ValueError):
    """The data cannot be used as they are. ``problems`` holds a message for each fault."""

    def __init__(self, problems: str | Sequence[str]) -> None:
        self.problems = [problems] if isinstance(problems, str) else _grouped(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"{len(self.problems)} problems in the data:", *(f"  {p}" for p in self.problems[:MOST_LISTED])]
        if len(self.problems) > MOST_LISTED:
            lines.append(f"  ... and {len(self.problems) - MOST_LISTED} more; `bayespen check` lists them all")
        return "\n".join(lines)


class ModelError(ValueError):
    """The model asked for is impossible, or impossible for these data."""


class BayespenWarning(UserWarning):
    """Something that a result's reader should know. Results also keep these in ``warnings``."""


def warn(*messages: object) -> None:
    """Give each as a `BayespenWarning` that points to the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(str(message), BayespenWarning, stacklevel=level)


def some(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def unknown(what: str, given: object, choices: Iterable[object]) -> str:
    """A message for a name that is not among the choices, with the nearest one."""
    names = [str(choice) for choice in choices]
    folded = {name.lower(): name for name in names}
    near = difflib.get_close_matches(str(given).lower(), list(folded), n=1, cutoff=0.6)
    hint = f" Did you mean '{folded[near[0]]}'?" if near else ""
    return f"Unknown {what} '{given}'.{hint} The choices are: {some(names, 40) or 'none'}."


def choose(what: str, given: object, choices: Iterable[str]) -> str:
    """Return ``given`` if it is one of the choices, and raise ``ModelError`` otherwise."""
    names = list(choices)
    if not isinstance(given, str) or given not in names:
        raise ModelError(unknown(what, given, names))
    return given


def whole_number(name: str, value: object, least: int) -> int:
    """Return ``value`` as an int, and raise ``ModelError`` unless it is a whole number of at least ``least``."""
    number = value.__index__() if hasattr(value, "__index__") and not isinstance(value, bool) else None
    if number is None or number < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(number)
