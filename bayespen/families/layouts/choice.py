"""The disease and the gene that the user asked for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from bayespen.errors import DataError
from bayespen.families.raw import key, pick


@dataclass
class Choice:
    """Remembers which of the two a layout has had a use for."""

    disease: str | Sequence[str] | None
    gene: str | None
    _used: set[str] = field(default_factory=set)

    @property
    def names(self) -> list[str]:
        """The diseases, as the user spelt them."""
        given = self.disease.split(",") if isinstance(self.disease, str) else self.disease or []
        return [str(name).strip() for name in given]

    def has_used(self, what: str) -> bool:
        return what in self._used

    def diseases(self, choices: Iterable[str]) -> dict[str, str]:
        """The file's name for each disease that was asked for, or for its only one."""
        self._used.add("disease")
        choices = list(choices)
        if len(set(map(key, self.names))) < len(self.names) or any(
            re.search(r"[\[\],=]|^any$", name) for name in self.names
        ):
            raise DataError("Name each disease once, without brackets, commas or '='. The name 'any' is taken.")
        if self.names:
            return {name: pick("disease", name, choices) for name in self.names}
        return {only: only for only in [pick("disease", None, choices)]} if choices else {}

    def gene_among(self, choices: Iterable[str]) -> str | None:
        """None where there is nothing to pick from or ask for."""
        self._used.add("gene")
        choices = list(choices)
        return pick("gene", self.gene, choices) if self.gene or choices else None

    def both(self, diseases: Iterable[str], genes: Iterable[str]) -> tuple[dict[str, str], str | None]:
        """As `diseases` and `gene_among`, complaining of both at once."""
        problems = []
        try:
            chosen = self.diseases(diseases)
        except DataError as error:
            problems += error.problems
        try:
            gene = self.gene_among(genes)
        except DataError as error:
            problems += error.problems
        if problems:
            raise DataError(problems)
        return chosen, gene

    def require_used(self) -> None:
        for what in {"disease", "gene"} - self._used:
            if getattr(self, what) is not None:
                raise DataError(
                    f"This layout does not name its {what}, so {what}= has nothing to choose from. Leave it out, or "
                    f"choose the column with columns={{'{'carrier' if what == 'gene' else 'affected'}': ...}}."
                )
