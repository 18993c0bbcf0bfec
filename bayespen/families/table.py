"""The checked family table."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.families.checks import allowed_genotypes
from bayespen.families.pedigree import Pedigree

if TYPE_CHECKING:
    from scipy import sparse


class Families:
    """People in their pedigrees, read and checked. Made by `read_families` or `simulate`.

    Attributes
    ----------
    warnings : list of str
        What was assumed or looked odd.
    reading : list of str
        How the file and each coded column were read.
    """

    def __init__(
        self, table: pd.DataFrame, rows: Array | None = None, warnings: Sequence[str] = (), reading: Sequence[str] = ()
    ) -> None:
        self._table = table
        self._rows = np.arange(len(table)) if rows is None else rows
        self.warnings, self.reading = list(warnings), list(reading)

    @property
    def table(self) -> pd.DataFrame:
        """The tidy table, a row per person. It is a copy: pass a changed one to `read_families`."""
        return self._table.copy()

    def kinship(self) -> sparse.csr_array:
        """Kinship coefficients, in the table's row order: 0.5 on the diagonal unless inbred."""
        return self._pedigree.kinship(np.arange(len(self)))

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return "Families(" + ", ".join(f"{name}={count}" for name, count in self._counts().items()) + ")"

    @cached_property
    def _pedigree(self) -> Pedigree:
        return Pedigree.from_table(self._table)

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index(pd.unique(self._table["family"]), name="family")

    @cached_property
    def _family(self) -> Array:
        """Each row's position in `_names`."""
        return self._pedigree.family[: len(self)]

    @cached_property
    def _allowed(self) -> Array:
        return allowed_genotypes(self._table)

    def _numbers(self, name: str) -> Array:
        return self._table[name].to_numpy(float) if name in self._table else np.full(len(self), np.nan)

    @cached_property
    def _end(self) -> Array:
        """The age that each person's outcome is about."""
        age = self._numbers("age")
        return np.where(np.isnan(age), self._numbers("last_age"), age)

    def _where(self, index: int | np.integer) -> str:
        return f"row {self._rows[index]} (family {self._table['family'].iat[index]}, id {self._table['id'].iat[index]})"

    def _counts(self, used: Array | None = None) -> dict[str, int]:
        affected = self._numbers("affected")
        if used is None:
            used = ((affected == 1) & (self._end >= 0)) | ((affected == 0) & (self._end > 0))
        return {
            "families": len(self._names),
            "people": len(self),
            "used": int(used.sum()),
            "events": int((used & (affected == 1)).sum()),
            "typed": int((self._allowed != 7).sum()),
            "carriers": int((self._allowed & 1 == 0).sum()),
        }
