"""A user's own covariance matrices between the levels of a grouping term."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayespen.errors import ModelError, some
from bayespen.families.raw import whole


@dataclass(frozen=True)
class Matrix:
    """A labelled symmetric matrix, as its non-zero entries."""

    labels: list[str]
    rows: list[int]
    columns: list[int]
    values: list[float]

    def among(self, levels: list[str], group: str) -> sparse.csr_array:
        at = pd.Index(self.labels).get_indexer(levels)
        if (at < 0).any():
            raise ModelError(
                f"The covariance matrix for '{group}' lacks the levels {some(np.array(levels)[at < 0])}. Add them."
            )
        return sparse.csr_array((self.values, (self.rows, self.columns)), (len(self.labels),) * 2)[at][:, at]


def read_matrices(given: Mapping[str, Any]) -> dict[str, dict[str, Matrix]]:
    """By group, then by name; a group's only matrix has the name ''."""
    return {
        group: {
            str(name): _read(group, one) for name, one in (value if isinstance(value, Mapping) else {"": value}).items()
        }
        for group, value in given.items()
    }


def _read(group: str, source: Any) -> Matrix:
    if isinstance(source, Matrix):
        return source
    what = f"The covariance matrix for '{group}'"
    try:
        if isinstance(source, str | os.PathLike):
            with open(source, encoding="utf-8-sig") as file:
                source = pd.read_csv(file, dtype=str)
            source = source.set_index(source.columns[0])
        if isinstance(source, tuple) and len(source) == 2:
            matrix, index, columns = sparse.csr_array(source[0], dtype=float), source[1], source[1]
        elif isinstance(source, pd.DataFrame):
            matrix, index, columns = sparse.csr_array(source.to_numpy(float)), source.index, source.columns
        else:
            raise ValueError("it has no labels")
    except (OSError, ValueError, TypeError) as error:
        raise ModelError(
            f"{what} cannot be read: {error}. Give a DataFrame or CSV file with the levels as its index and columns, "
            "or a pair (matrix, labels)."
        ) from None
    labels, across = (pd.Index([whole(str(label).strip()) for label in side]) for side in (index, columns))
    if not (labels.is_unique and sorted(labels) == sorted(across) and matrix.shape == (len(labels),) * 2):
        raise ModelError(f"{what} must be square, with the same labels, each once, on its rows and columns.")
    matrix = matrix[:, across.get_indexer(labels)]
    if not np.isfinite(matrix.data).all() or abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
        raise ModelError(f"{what} must be symmetric, with no missing entries.")
    entries = matrix.tocoo()
    return Matrix(list(labels), entries.row.tolist(), entries.col.tolist(), entries.data.tolist())
