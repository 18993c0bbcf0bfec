"""Arithmetic and conditions on columns, for formulas and subsets.

The text is parsed into a syntax tree and walked against a list of what is allowed. It is never executed.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespen.errors import DataError, ModelError, unknown

MOST_CHARACTERS = 2000
MOST_NESTING = 20
MOST_OPERATORS = 200  # so that a refusal does not depend on the recursion limit, which other libraries change
Lookup = Callable[[str], Any]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x, "log": np.log, "log2": np.log2, "log10": np.log10, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs,
}  # fmt: skip
_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_COMPARISONS = {ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
                ast.Gt: operator.gt, ast.GtE: operator.ge}  # fmt: skip
_R_WORDS = {
    "&&": " and ",
    "&": " and ",
    "||": " or ",
    "|": " or ",
    "!": " not ",
    "~": " not ",
    "^": "**",
    "%in%": " in ",
    "TRUE": "True",
    "FALSE": "False",
}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|%in%|&&?|\|\|?|!=?|[\^~]|\d[\w.]*|[^\W\d][\w.]*""")
_ALLOWED = "columns, numbers, quoted text, + - * / ^, comparisons, in, and, or, not, and the functions "


def require_small(text: object, what: str) -> str:
    if not isinstance(text, str):
        raise ModelError(f"The {what} must be text, not {text!r}.")
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"The {what} has {len(text)} characters; the limit is {MOST_CHARACTERS}.")
    if np.cumsum([0, *((c in "([") - (c in ")]") for c in text)]).max() > MOST_NESTING:
        raise ModelError(f"The {what} nests brackets more than {MOST_NESTING} deep, which is the limit.")
    return text


def evaluate(
    text: str, lookup: Lookup, functions: Mapping[str, Callable[..., Any]] = FUNCTIONS, strict: bool = True
) -> Any:
    """Floats with NaN for missing (1 and 0 for conditions), or objects with None for a column of text.

    If ``strict``, comparing a column with a word that it never holds is taken for a misspelling.
    """
    names: list[str] = []

    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token in _R_WORDS or token[0] in "'\"!0123456789" or token in ("and", "or", "not", "in", "True", "False"):
            return _R_WORDS.get(token, token)
        names.append(token.strip("`"))
        return f"_{len(names) - 1}"

    def refuse() -> ModelError:
        return ModelError(f"Cannot read '{text}'. Allowed are {_ALLOWED}{', '.join(functions)}.")

    def number(node: ast.expr) -> Any:
        value = walk(node)
        if _is_text(value):
            raise ModelError(
                f"'{text}' does arithmetic or logic on text. Compare text with == or !=, as in sex == 'F'."
            )
        return value

    def walk(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str() as word):
                return word
            case ast.Constant(value=int() | float() as value):
                return np.float64(value)
            case ast.Name(id=name):
                return lookup(names[int(name[1:])])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                return number(node.operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.UnaryOp(op=ast.Not()):
                return 1 - np.sign(np.abs(number(node.operand)))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](number(node.left), number(node.right))
            case ast.BoolOp(op=op):
                truths = np.sign(np.abs(np.broadcast_arrays(*map(number, node.values))))
                decisive = float(isinstance(op, ast.Or))  # settles the answer even if the others are missing
                return np.where((truths == decisive).any(axis=0), decisive, truths.max(axis=0))
            case ast.Compare(ops=[ast.In() | ast.NotIn() as op], comparators=[choices]):
                found = np.max(
                    [_compare(text, strict, operator.eq, walk(node.left), walk(x)) for x in items(choices)], axis=0
                )
                return found if isinstance(op, ast.In) else 1 - found
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = [walk(side) for side in (node.left, *node.comparators)]
                found = [
                    _compare(text, strict, _COMPARISONS[type(op)], a, b) for op, a, b in zip(node.ops, sides, sides[1:])
                ]
                return np.min(np.broadcast_arrays(*found), axis=0)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                called = names[int(name[1:])]
                if called not in functions:
                    raise ModelError(unknown("function", called, functions))
                return functions[called](number(argument) if called in FUNCTIONS and called != "I" else walk(argument))
        raise refuse()

    def items(node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.List(elts=[_, *_]) | ast.Tuple(elts=[_, *_]):
                return node.elts
            case ast.Call(func=ast.Name(id=name), args=[_, *_], keywords=[]) if names[int(name[1:])] == "c":
                return node.args
        return [node]

    source = _TOKEN.sub(translate, require_small(text, "expression")).strip()
    try:
        if "#" in re.sub(r"'[^']*'|\"[^\"]*\"", "", source):
            raise refuse()
        tree = ast.parse(source.replace("\n", " "), mode="eval").body
        if sum(isinstance(node, ast.BinOp | ast.UnaryOp) for node in ast.walk(tree)) > MOST_OPERATORS:
            raise ModelError(f"An expression has more than {MOST_OPERATORS} operators, which is the limit.")
        with np.errstate(all="ignore"):  # infinite results are reported by row where they are used
            return walk(tree)
    except (DataError, ModelError):
        raise
    except (SyntaxError, RecursionError, MemoryError, OverflowError, ValueError, IndexError):
        raise refuse() from None


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or np.asarray(value).dtype == object


def _compare(text: str, strict: bool, compare: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    if _is_text(a) or _is_text(b):
        if compare not in (operator.eq, operator.ne):
            raise ModelError(
                f"'{text}' orders text. Text can be compared with == and != only; is a column not numeric?"
            )
        if isinstance(a, str) or not _is_text(a):
            a, b = b, a
        if np.ndim(b) == 0 and np.ndim(a) == 1:
            if not _is_text(a):
                raise ModelError(f"'{text}' compares a numeric column with text. Remove the quotation marks.")
            b = b if isinstance(b, str) else f"{b:.15g}"
            codes, levels = pd.factorize(a)
            if b not in levels and b.casefold() in map(str.casefold, levels):
                b = next(level for level in levels if level.casefold() == b.casefold())
            if strict and b not in levels and b not in ("F", "M"):
                raise ModelError(f"In '{text}': " + unknown("value", b, sorted(levels)))
            return np.append(compare(levels, b), np.nan)[codes]
    return np.where(pd.isna(a) | pd.isna(b), np.nan, compare(a, b))
