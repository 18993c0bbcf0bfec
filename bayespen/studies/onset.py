"""The onset paper's design (section 6): uniform ages at onset and at enrolment, cases and controls sampled apart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.studies.design import Design, option, until


@dataclass(frozen=True)
class Onset(Design):
    cases: int = option(200, 1)
    controls: int = option(200, 1)
    ever: float = option(1.0, 0, 1, closed=True)
    oldest: float = option(1.0)  # enrolment is uniform up to this age; onset is uniform up to 1

    AGES = (0.1, 0.25, 0.5, 0.75, 0.9)
    ESTIMATORS = ("efficient", "lynden-bell")

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        def sample(case: bool, count: int) -> pd.DataFrame:
            def batch() -> dict[str, Array]:
                size = 4 * count
                onset, last = (
                    np.where(rng.random(size) < self.ever, rng.random(size), np.inf),
                    self.oldest * rng.random(size),
                )
                chosen = (onset <= last) == case
                return {"age": onset[chosen] if case else np.full(chosen.sum(), np.nan), "last_age": last[chosen]}

            return pd.DataFrame({"affected": int(case)} | until(count, batch))

        return pd.concat([sample(True, self.cases), sample(False, self.controls)], ignore_index=True)

    def model(self) -> dict[str, Any]:
        return {"ever": 1.0 if self.ever == 1 else None}

    def truth(self) -> dict[str, float]:
        return {"ever": self.ever}

    def penetrance(self, age: float, carrier: int = 1) -> float:
        return self.ever * min(age, 1.0)
