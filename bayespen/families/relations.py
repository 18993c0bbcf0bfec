"""Pedigrees given by each person's relation to the proband."""

from __future__ import annotations

import re

#: Roles that one person fills, with that person's father and mother.
_ROLES: dict[str, tuple[str, ...]] = {
    "proband": ("father", "mother"),
    "father": ("paternal grandfather", "paternal grandmother"),
    "mother": ("maternal grandfather", "maternal grandmother"),
    "spouse": (),
    **{f"{side} grand{parent}": () for side in ("paternal", "maternal") for parent in ("father", "mother")},
}
#  Relations that many can have, with the parents. '' is someone unknown; another such relation, a new person who has
# it.
_KINDS: dict[str, tuple[str, ...]] = {
    "sibling": _ROLES["proband"],
    "child": ("proband", "spouse"),
    "paternal sibling": _ROLES["father"],
    "maternal sibling": _ROLES["mother"],
    "paternal half": ("father", ""),
    "maternal half": ("", "mother"),
    "sibling's child": ("sibling", ""),
    "grandchild": ("child", ""),
}
#: Each word with its role or kind, and the sex that follows from it.
RELATIONS: dict[str, tuple[str, str]] = {
    **{role: (role, "M" if role.endswith("father") else "F" if role.endswith("mother") else "") for role in _ROLES},
    **{kind: (kind, "") for kind in ("parent", "sibling", "child", "grandchild")},
    **{
        word: (kind, sex)
        for kind, words in {
            "spouse": ("wife", "husband"),
            "sibling": ("sister", "brother"),
            "child": ("daughter", "son"),
            "sibling's child": ("niece", "nephew"),
            "grandchild": ("granddaughter", "grandson"),
            **{f"{side} sibling": (f"{side} aunt", f"{side} uncle") for side in ("paternal", "maternal")},
            **{f"{side} half": (f"{side} half-sister", f"{side} half-brother") for side in ("paternal", "maternal")},
        }.items()
        for word, sex in zip(words, "FM")
    },
}
#: How many of a family can have a relation, where that is limited.
MOST = dict.fromkeys(_ROLES, 1)
#: Those for whom the table cannot say which of them share a parent. They are taken not to.
UNLINKED = {"paternal half", "maternal half", "sibling's child", "grandchild"}
_SHORT = {
    "self": "proband", "index": "proband", "mum": "mother", "mom": "mother", "dad": "father", "mat": "maternal",
    "pat": "paternal", "sib": "sibling",
}  # fmt: skip


def spelling(cell: str) -> str:
    """'Aunt (maternal)', 'Mat. aunt 2' and 'maternal_aunt' as 'maternal aunt'."""
    words = [_SHORT.get(word, word) for word in re.findall(r"[^\W\d_]+", cell.casefold())]
    sides = [word for word in words if word in ("maternal", "paternal")]
    return re.sub(r"half ?", "half-", " ".join(sides + [word for word in words if word not in sides])) or cell


def roles(family: list[int], relations: list[str], sexes: list[str]) -> list[str]:
    """Each row's role or kind. A 'parent' takes the place that their sex gives, or else the one that is free."""
    found = [RELATIONS.get(word, ("", ""))[0] for word in relations]
    found = [
        {"M": "father", "F": "mother"}.get(sex, role) if role == "parent" else role for role, sex in zip(found, sexes)
    ]
    taken = set(zip(family, found))
    for i in [i for i, role in enumerate(found) if role == "parent"]:
        found[i] = "father" if (family[i], "mother") in taken else "mother"
        taken.add((family[i], found[i]))
    return found


def parents_by_relation(family: list[int], relations: list[str], sexes: list[str]) -> list[list[int]]:
    """The parents' nodes. People without a row who link the others are appended to ``family``."""
    found = roles(family, relations, sexes)
    holder = {(f, role): i for i, (f, role) in enumerate(zip(family, found)) if role in _ROLES}
    extended = {(f, role[:8]) for f, role in zip(family, found) if role[1:8] == "aternal" and "half" not in role}
    father, mother = [-1] * len(found), [-1] * len(found)

    def node(f: int, role: str) -> int:
        if not role or (f, role) in holder:
            return holder.get((f, role), -1)
        new = len(family)
        family.append(f)
        father.append(-1)
        mother.append(-1)
        if role in _ROLES:
            holder[f, role] = new
        link(new, role)
        return new

    def link(i: int, role: str) -> None:
        above = (_ROLES | _KINDS).get(role)
        if above and (role not in ("father", "mother") or (family[i], above[0][:8]) in extended):
            father[i], mother[i] = node(family[i], above[0]), node(family[i], above[1])

    for i, role in enumerate(found):
        link(i, role)
    return [father, mother]
