"""What each kind of baseline, inheritance, dependence and selection can be combined with.

A kind says which features it `lacks`, and which it `needs` of the others. Every refusal of a mix of kinds, and the
table of them in docs/limits.md, follows from these two sets.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import Any, ClassVar

from bayespen.errors import ModelError, choose


class Feature(Enum):
    ML = "method='ml'"
    ECM = "method='ecm'"
    PPL = "method='ppl'"
    CGEE2 = "method='cgee2'"
    SEVERAL_DISEASES = "a model of several diseases"
    OTHER_INHERITANCE = "inheritance other than that of a plain autosomal gene with exact tests"
    RANDOM_TERMS = "a random term in the formula"
    SAMPLING_WEIGHTS = "a posterior with sampling weights"
    RELATIVES_OUTCOMES = "selection on relatives' outcomes"
    AVERAGED_AGES = "missing_ages='average'"
    PERSONAL_RISK = "personal risk"
    COSEGREGATION = "co-segregation"
    ONSET_MODEL = "the onset model"


#: The deterministic estimators that work from equations of their own, and so take only the plainest models.
PUBLISHED_METHODS = frozenset({Feature.ECM, Feature.PPL, Feature.CGEE2})

#: By option, and then by name. A subclass of `Kind` lists itself here by having a name.
KINDS: dict[str, dict[str, Any]] = {}


class Kind:
    """One value of one of a model's four main options."""

    option: ClassVar[str]
    name: str
    words: str  # for the report's methods paragraph
    lacks: frozenset[Feature] = frozenset()
    needs: frozenset[Feature] = frozenset()

    def __init_subclass__(cls) -> None:
        if isinstance(vars(cls).get("name"), str):
            KINDS.setdefault(cls.option, {})[cls.name] = cls

    def require(self, feature: Feature, advice: str = "") -> None:
        require(feature, [self], advice)


def kind_named(option: str, name: object) -> Any:
    """The class for an option's value, or a refusal that lists the values."""
    return KINDS[option][choose(option, name, KINDS[option])]


def _those(option: str, feature: Feature, attribute: str) -> str:
    *most, last = [repr(name) for name, kind in KINDS[option].items() if feature not in getattr(kind, attribute)]
    return f"{', '.join(most)} or {last}" if most else last


def require(feature: Feature, kinds: Iterable[Kind], advice: str = "") -> None:
    """Refuse a feature that any of the kinds lacks, and name those that have it."""
    for kind in kinds:
        if feature in kind.lacks:
            subject = feature.value if "=" in feature.value else feature.value[0].upper() + feature.value[1:]
            raise ModelError(
                f"{subject} works with {kind.option} {_those(kind.option, feature, 'lacks')}; "
                f"not with '{kind.name}'. {advice}".strip()
            )


def require_compatible(kinds: list[Kind]) -> None:
    """Each kind's needs must be met by all the others."""
    for kind in kinds:
        for feature in sorted(kind.needs, key=list(Feature).index):
            for other in [other for other in kinds if feature in other.lacks]:
                advice = f"With '{other.name}', use {kind.option} {_those(kind.option, feature, 'needs')}."
                require(feature, [other], advice if feature in type(kind).needs else "")


def table_of_refusals() -> str:
    """A Markdown table with a row for each feature."""
    lines = ["| this | is refused with |", "|---|---|"]
    for feature in Feature:
        parts = [
            f"{option} " + ", ".join(f"`{name}`" for name in names)
            for option, kinds in sorted(KINDS.items())
            if (names := [name for name, kind in kinds.items() if feature in kind.lacks])
        ]
        lines.append(f"| {f'`{feature.value}`' if '=' in feature.value else feature.value} | {'; '.join(parts)} |")
    return "\n".join(lines)
