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
        self._first = np.cumsum(self.deaths) - self.deaths  # each time's first event
        rank = np.arange(len(self.time)) - self._first[self.time]
        self.gone = rank / self.deaths[self.time] * efron  # the share of the tied who have left the risk set
        self._spread = self._spreading()
        self._gather = self._spread.T.tocsr()

    def _spreading(self) -> sparse.csr_array:
        """From sums by event time to sums by person, shaped (person, 2 * time).

        The first half takes running totals, at exit less at entry. The second takes off an event's own tied share.
        """
        people, times = np.arange(len(self.event)), len(self.deaths)
        followed = self.high > self.low
        parts = (
            (followed, self.high - 1, 1.0),
            (followed & (self.low > 0), self.low - 1, -1.0),
            (self.event, times + self.high - 1, -1.0),
        )
        rows, columns, signs = map(
            np.concatenate, zip(*((people[who], column[who], np.full(who.sum(), sign)) for who, column, sign in parts))
        )
        return sparse.csr_array((signs, (rows, columns)), (len(people), 2 * times))

    def over_risk_sets(self, amount: Array) -> Array:
        """By event, from an amount by person."""
        leaving, tied = (self._gather @ amount).reshape(2, -1)
        return np.cumsum(leaving[::-1])[::-1][self.time] + self.gone * tied[self.time]

    def over_events(self, amounts: Array) -> Array:
        """The transpose of `over_risk_sets`. The first axis of ``amounts`` is the event."""
        whole, tied = (np.add.reduceat(part, self._first) for part in (amounts, (amounts.T * self.gone).T))
        return self._spread @ np.concatenate([np.cumsum(whole, axis=0), tied])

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
            self.expected = self.risk * model.over_events(1 / self.total)

    def shares(self, by_person: sparse.csr_array, by_event: Array) -> Array:
        """``by_person @ shares @ by_event``, for the people's shares of the risk sets, shaped (person, event)."""
        weighted = scaled_columns(by_person, self.risk)
        return weighted @ self.model.over_events(by_event / self.total[:, None])

    def curvature(self, direction: Array) -> Array:
        means = self.model.over_risk_sets(self.risk * direction) / self.total
        return self.expected * direction - self.risk * self.model.over_events(means / self.total)


def scaled_columns(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return sparse.csr_array((matrix.data * factors[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)
