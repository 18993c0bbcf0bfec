"""The disease and the gene that the user asked for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from bayespen.errors import DataError
from bayespen.families.raw import pick


@dataclass
class Choice:
    disease: str | None
    gene: str | None
    _used: set[str] = field(default_factory=set)

    def of(self, **options: Iterable[str]) -> list[str | None]:
        """Pick from each list, complaining of all at once. None where there is nothing to pick from or ask for."""
        picked: list[str | None] = []
        problems = []
        for what, names in options.items():
            self._used.add(what)
            given, choices = getattr(self, what), list(names)
            try:
                picked.append(pick(what, given, choices) if given or choices else None)
            except DataError as error:
                problems += error.problems
        if problems:
            raise DataError(problems)
        return picked

    def require_used(self) -> None:
        for what in {"disease", "gene"} - self._used:
            if getattr(self, what) is not None:
                raise DataError(
                    f"This layout does not name its {what}, so {what}= has nothing to choose from. Leave it out, or "
                    f"choose the column with columns={{'{'carrier' if what == 'gene' else 'affected'}': ...}}."
                )
