"""The right-hand side of a formula, as R writes it, with random effects as lme4 and coxme write them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from bayespen.errors import ModelError
from bayespen.model.terms.expressions import require_small

Term = tuple[str, ...]  # the variables of an interaction; () is the intercept
MOST_TERMS = 500
_NAME = re.compile(r"`[^`]+`|[^\W\d][\w.]*")


@dataclass(frozen=True)
class RandomTerm:
    effects: tuple[str, ...]  # '1' for the intercept
    groups: tuple[str, ...]

    @property
    def group(self) -> str:
        return ":".join(self.groups)


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...]
    random: tuple[RandomTerm, ...]
    intercept: bool


def _split(text: str, separators: str) -> list[tuple[str, str]]:
    """The pieces between separators outside brackets and quotes, each with the separator before it."""
    pieces, depth, start, before = [], 0, 0, ""
    for match in re.finditer(r"""'[^']*'|"[^"]*"|`[^`]*`|.""", text, flags=re.DOTALL):
        depth += (match[0] in "([") - (match[0] in ")]")
        if depth < 0:
            break
        if depth == 0 and len(match[0]) == 1 and match[0] in separators:
            pieces.append((before, text[start : match.start()].strip()))
            before, start = match[0], match.end()
    if depth:
        raise ModelError(f"The brackets in '{text}' do not match.")
    return [*pieces, (before, text[start:].strip())]


def _distinct(terms: list[Term]) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    if len(found) > MOST_TERMS:
        raise ModelError(f"The formula expands to more than {MOST_TERMS} terms, which is the limit.")
    return list(found.values())


def _sum(text: str, random: list[RandomTerm] | None, terms: list[Term]) -> list[Term]:
    pieces = _split(text, "+-")
    for sign, piece in pieces[1:] if pieces[0][1] == "" and len(pieces) > 1 else pieces:
        bar = (
            _split(piece[1:-1], "|") if piece[:1] == "(" and piece[-1:] == ")" and len(_split(piece, "*:")) == 1 else []
        )
        if len(bar) > 1:
            if random is None or len(bar) > 2 or sign == "-":
                raise ModelError(f"Cannot read '{piece}' here. Add random effects to the formula as in + (1|center).")
            random += _random(bar[0][1], bar[1][1])
        elif sign == "-" or piece == "0":
            removed = set(map(frozenset, _product("1" if piece == "0" else piece)))
            terms = [term for term in terms if frozenset(term) not in removed]
        else:
            terms = _distinct(terms + _product(piece))
    return terms


def _product(text: str) -> list[Term]:
    result: list[Term] = []
    for _, factor in _split(text, "*"):
        terms: list[Term] = [()]
        for _, atom in _split(factor, ":"):
            terms = _distinct([a + b for b in _atom(atom) for a in terms])
        result = _distinct(result + terms + [a + b for a in result for b in terms])
    return result


def _atom(text: str) -> list[Term]:
    if text == "1":
        return [()]
    if text[:1] == "(" and text[-1:] == ")":
        return _sum(text[1:-1], None, [])
    if _NAME.fullmatch(text) or re.fullmatch(r"[\w.]+\(.*\)", text, flags=re.DOTALL):
        return [(text,)]
    hint = (
        "Give the right-hand side only."
        if "~" in text
        else "Put arithmetic inside I(), and odd column names in `backticks`."
    )
    raise ModelError(f"Cannot read the formula's term '{text}'. {hint}" if text else "The formula has an empty term.")


def _random(left: str, right: str) -> list[RandomTerm]:
    terms = _sum(left, None, [])
    levels = [[name for _, name in _split(part, ":")] for _, part in _split(right, "/")]
    if (
        not 1 <= len(terms) <= 2
        or any(len(term) > 1 for term in terms)
        or not all(map(_NAME.fullmatch, sum(levels, [])))
    ):
        raise ModelError(
            f"Cannot fit ({left}|{right}). These work: (1|g), (1|g/h), (1|g:h), (x|g) for a slope alone, and "
            "(1 + x|g) for two correlated effects. Add further slopes as terms of their own."
        )
    effects = tuple(term[0] if term else "1" for term in sorted(terms, key=len))
    return [
        RandomTerm(effects, tuple(name.strip("`") for name in sum(levels[: k + 1], []))) for k in range(len(levels))
    ]


def parse(text: str) -> Formula:
    """As in coxme, a random term has an intercept only if it says so."""
    text = require_small(text, "formula").strip().removeprefix("~").strip()
    random: list[RandomTerm] = []
    terms = _sum(text, random, [()]) if text else [()]
    return Formula(tuple(sorted(filter(None, terms), key=len)), tuple(dict.fromkeys(random)), () in terms)
