"""Normal effects on the log hazard: a formula's random terms, and the effect that follows kinship."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph

from bayespen.arrays import Array
from bayespen.errors import ModelError, unknown
from bayespen.families.table import FamilyTable
from bayespen.model.dependence.covariance import Matrix
from bayespen.model.parameters import NUMPY, Parameter, Prior
from bayespen.model.terms.design import Columns, in_order
from bayespen.model.terms.formula import RandomTerm

SD_PRIOR = Prior("HalfNormal", (1.0,))


@dataclass(frozen=True)
class Structure:
    """Effects b = links @ b + scale * z, for standard normal z and strictly lower triangular links.

    Down a pedigree, a child's effect is the parents' mean plus a Mendelian residual. Any positive definite matrix has
    this form too, and it makes the precision matrix as sparse as the links.
    """

    links: sparse.csr_array
    scale: Array

    @classmethod
    def independent(cls, size: int) -> Structure:
        return cls(sparse.csr_array((size, size)), np.ones(size))

    def precision(self) -> sparse.csr_array:
        root = sparse.diags_array(1 / self.scale) @ (sparse.eye_array(len(self.scale)) - self.links)
        return (root.T @ root).tocsr()


@dataclass(frozen=True)
class Block:
    """One or two effects for each level of a group. Person i gets sum_k values[i, k] * effect[level[i], k]."""

    name: str
    effects: tuple[str, ...]
    parameters: list[Parameter]  # standard deviations, then a correlation if there are two
    labels: list[str]  # by level; '' for those who only link others
    level: Array  # by person; -1 for those without an outcome
    values: Array
    structure: Structure
    within: bool  # whether it ties no two families together
    typical_variance: float = 1.0  # the mean diagonal of a user's matrix
    term: RandomTerm | None = None

    @property
    def follows_pedigree(self) -> bool:
        """Whether this is the kinship effect, with a level for each person, and no term of the formula."""
        return self.term is None

    @property
    def has_unit_variance(self) -> bool:
        """Whether anyone who is not inbred gets an effect whose sd is the block's parameter."""
        independent = self.structure.links.nnz == 0 and bool((self.structure.scale == 1).all())
        return self.effects == ("1",) and (self.follows_pedigree or independent)

    def factor(self, coordinates: Sequence[Any] | Array, xp: Any = NUMPY) -> list[list[Any]]:
        """The Cholesky factor of one level's covariance, from the coordinates of ``parameters``."""
        if len(self.effects) == 1:
            return [[xp.exp(coordinates[0])]]
        correlation, second = xp.tanh(coordinates[2] / 2), xp.exp(coordinates[1])
        return [[xp.exp(coordinates[0]), 0.0], [second * correlation, second * xp.sqrt(1 - correlation**2)]]


def kinship_block(families: FamilyTable, used: Array) -> Block:
    pedigree = families.pedigree
    parents, size = pedigree.parents, len(pedigree.family)
    observed = np.zeros(size, bool)
    observed[pedigree.same[np.flatnonzero(used)]] = True
    # Someone unobserved with one descendant line that matters needs no effect of their own: their residual joins their
    # child's, and their parents act on the child directly.
    weights: list[dict[int, float]] = [{} for _ in range(size)]
    variance, lines = pedigree.mendelian_variance.copy(), np.zeros(size, int)
    order = np.argsort(pedigree.depth, kind="stable").tolist()
    above = parents.tolist()
    for node in reversed(order):
        if (observed[node] or lines[node]) and above[node][0] >= 0:
            lines[above[node][0]] += 1
            lines[above[node][1]] += 1
    kept, needed = observed | (lines > 1), observed | (lines > 0)
    for node in order:
        for parent in above[node] if needed[node] and above[node][0] >= 0 else ():
            variance[node] += 0 if kept[parent] else variance[parent] / 4
            for source, weight in ({parent: 1.0} if kept[parent] else weights[parent]).items():
                weights[node][source] = weights[node].get(source, 0) + weight / 2
    nodes = np.array(order)[kept[order]]
    nodes = nodes[np.argsort(pedigree.family[nodes], kind="stable")]
    level = np.full(size, -1)
    level[nodes] = np.arange(len(nodes))
    links = sparse.csr_array(
        (
            np.array([weight for node in nodes for weight in weights[node].values()], dtype=float),
            level[[source for node in nodes for source in weights[node]]],
            np.cumsum([0, *(len(weights[node]) for node in nodes)]),
        ),
        (len(nodes),) * 2,
    )
    return Block(
        "kinship", ("1",), [Parameter("kinship_sd", "spread", "log", SD_PRIOR, -0.4)], [""] * len(nodes),
        np.where(used, level[pedigree.same[: len(used)]], -1), np.ones((len(used), 1)),
        Structure(links, np.sqrt(variance[nodes])), True,
    )  # fmt: skip


def group_labels(term: RandomTerm, columns: Columns) -> Array:
    """None where a part is missing. Ids are told apart by family wherever they repeat."""
    names = list(term.groups)
    if "id" in names and "family" not in names and columns.table["id"].duplicated().any():
        names.insert(0, "family")
    parts = [columns.labels(name) for name in names]
    return (
        parts[0]
        if len(parts) == 1
        else np.array([None if None in row else ":".join(row) for row in zip(*parts)], dtype=object)
    )


def slope_values(effects: Sequence[str], columns: Columns) -> Array:
    values = []
    for effect in effects:
        value = np.ones(len(columns.table)) if effect == "1" else columns.value(effect)
        if value.dtype == object or effect in ("carrier", "copies"):
            raise ModelError(
                f"A random slope needs a numeric covariate, and '{effect}' is not one. For a category, write a "
                "condition such as I(sex == 'M'); for genotype effects that vary, use the 'variant' column."
            )
        values.append(value)
    return np.column_stack(values)


def random_blocks(
    terms: Sequence[RandomTerm], matrices: dict[str, dict[str, Matrix]], families: FamilyTable, used: Array
) -> list[Block]:
    groups, columns, blocks = [term.group for term in terms], Columns.of(families), []
    for group in matrices:
        if group not in groups:
            raise ModelError(
                unknown("grouping term for covariance", group, groups) + f" Add (1|{group}) to the formula."
            )
    for term in terms:
        by_person, values = group_labels(term, columns), slope_values(term.effects, columns)
        labels = in_order(by_person[used])
        if len(labels) < 2:
            raise ModelError(
                f"'{term.group}' has one level among those whose outcomes count. Take its term out of the formula."
            )
        level = np.full(len(used), -1)
        level[used] = pd.Index(labels, dtype=object).get_indexer(pd.Index(by_person[used], dtype=object))
        named: dict[str, Matrix | None] = {**matrices.get(term.group, {})} or {"": None}
        for name, matrix in named.items():
            where = term.group + (f", {name}" if name else "")
            known = matrix.among(labels, where) if matrix else sparse.eye_array(len(labels), format="csr")
            structure = _factorised(known, where) if matrix else Structure.independent(len(labels))
            spreads = [1.0 if len(np.unique(v)) < 3 else 2 * v.std() for v in values[used].T]
            parameters = [
                Parameter(
                    f"sd[{effect}|{where}]", "spread", "log", Prior("HalfNormal", (1 / spread,)), -1.0 - np.log(spread)
                )
                for effect, spread in zip(term.effects, spreads)
            ]
            if len(term.effects) == 2:
                parameters.append(
                    Parameter(
                        f"corr[{','.join(term.effects)}|{where}]",
                        "other",
                        "fisher",
                        Prior("Normal", (0.0, 1.2), "link"),
                    )
                )
            part = csgraph.connected_components(structure.links, directed=False)[1][level[used]]
            a_family_of = np.zeros(len(labels), int)
            a_family_of[part] = families.family[used]
            within = bool((a_family_of[part] == families.family[used]).all())
            blocks.append(
                Block(
                    f"{'+'.join(term.effects)}|{where}",
                    term.effects,
                    parameters,
                    labels,
                    level,
                    values,
                    structure,
                    within,
                    float(known.diagonal().mean()),
                    term,
                )
            )
    return blocks


def _factorised(matrix: sparse.csr_array, group: str) -> Structure:
    part = csgraph.connected_components(matrix, directed=False)[1]
    order = np.argsort(part, kind="stable")
    scale, blocks, grouped = np.zeros(len(part)), [], matrix[order][:, order]
    ends = np.cumsum(np.bincount(part))
    for start, end in zip([0, *ends], ends):
        dense = grouped[start:end, start:end].toarray()
        eigenvalues = np.linalg.eigvalsh(dense)
        if eigenvalues[0] <= 1e-10 * abs(eigenvalues[-1]):
            raise ModelError(
                f"The covariance matrix for '{group}' is not positive definite: an eigenvalue is {eigenvalues[0]:.3g}. "
                "Correct it, or merge the levels that it makes identical."
            )
        root = np.linalg.cholesky(dense)
        scale[order[start:end]] = np.diag(root)
        links = -np.tril(np.diag(root)[:, None] * linalg.solve_triangular(root, np.eye(end - start), lower=True), -1)
        blocks.append(sparse.csr_array(np.where(np.abs(links) > 1e-13, links, 0)))
    back = np.argsort(order)
    return Structure(sparse.block_diag(blocks, format="csr")[back][:, back], scale)
