"""The R package FamEvent."""

from __future__ import annotations

from bayespen.families.layouts.choice import Choice
from bayespen.families.raw import Raw

NAME = "FamEvent"
MARKS = ["famID", "indID", "fatherID", "motherID", "gender", "status", "time"]


def translate(raw: Raw, choice: Choice) -> None:
    raw.rename(sex="gender", affected="status", age="time", last_age="currentage", carrier="mgene")
    if "sex" in raw.columns and not {"2", "2.0"} & set(raw.columns["sex"]):
        raw.recode("sex", {"1": "M", "0": "F"})
