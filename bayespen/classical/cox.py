"""Cox's partial likelihood in the linear predictor, with strata, delayed entry, and Efron's or Breslow's ties."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bayespen.arrays import Array


class PartialLikelihood:
    """Minus its Hessian is diag(expected) - sum over events of p p', where p holds the risk set's shares."""

    def __init__(self, entry: Array, exit: Array, event: Array, stratum: Array, efron: bool) -> None:
        ages = np.unique(np.concatenate([entry, exit]))
        start, stop = (stratum * len(ages) + np.searchsorted(ages, age) for age in (entry, exit))
        times, self.deaths = np.unique(stop[event], return_counts=True)
        self.event, self.ages, self.strata = event, ages[times % len(ages)], times // len(ages)
        self.low, self.high = np.searchsorted(times, start, side="right"), np.searchsorted(times, stop, side="right")
        self.time = np.repeat(np.arange(len(times)), self.deaths)  # by event
        rank = np.arange(len(self.time)) - (np.cumsum(self.deaths) - self.deaths)[self.time]
        self.gone = rank / self.deaths[self.time] * efron  # the share of the tied who have left the risk set
        self._by_time = sparse.csr_array((np.ones(len(self.time)), (self.time, np.arange(len(self.time)))))

    def over_risk_sets(self, amount: Array) -> Array:
        """By event, from an amount by person."""
        size = len(self.deaths) + 1
        at_risk = np.cumsum((np.bincount(self.high, amount, size) - np.bincount(self.low, amount, size))[::-1])[::-1][
            1:
        ]
        return at_risk[self.time] - self.gone * np.bincount(self.high, amount * self.event, size)[1:][self.time]

    def over_events(self, amounts: Array) -> Array:
        """The transpose of `over_risk_sets`, for each column of amounts by event."""
        whole, tied = (
            np.vstack([np.zeros(amounts.shape[1]), self._by_time @ part])
            for part in (amounts, amounts * self.gone[:, None])
        )
        whole = np.cumsum(whole, axis=0)
        return whole[self.high] - whole[self.low] - self.event[:, None] * tied[self.high]

    def at(self, linear: Array) -> Point:
        return Point(self, linear)

    def bins(self, count: int) -> Array:
        """Groups of neighbouring events, shaped (event, bin); narrower where risk sets are small and change fast."""
        pace = np.cumsum(self.over_risk_sets(np.ones(len(self.event))) ** -0.5)
        label = np.unique(
            np.floor(count * (pace - pace[0]) / pace[-1]) + count * self.strata[self.time], return_inverse=True
        )[1]
        return (label[:, None] == np.arange(label.max() + 1)) / np.sqrt(np.bincount(label))


class Point:
    def __init__(self, model: PartialLikelihood, linear: Array) -> None:
        linear = linear - linear.max()
        self.model, self.risk = model, np.exp(linear)
        self.total = model.over_risk_sets(self.risk)
        with np.errstate(all="ignore"):
            self.value = float(linear[model.event].sum() - np.log(self.total).sum())
            self.expected = self.shares(np.ones((len(self.total), 1)))[:, 0]

    def shares(self, by_event: Array) -> Array:
        """Each person's shares of the risk sets, summed with each column's weights."""
        return self.risk[:, None] * self.model.over_events(by_event / self.total[:, None])

    def curvature(self, direction: Array) -> Array:
        means = self.model.over_risk_sets(self.risk * direction) / self.total
        return self.expected * direction - self.shares(means[:, None])[:, 0]
