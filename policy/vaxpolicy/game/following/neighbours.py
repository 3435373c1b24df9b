"""The order in which rows are solved, and which row lends its answer to which.

Rows are solved in waves that grow fourfold, the most scattered first, each from the nearest that is already solved.
Every row then searches for rivals of its own, and whatever one finds is offered to those around it.
"""

from typing import Protocol

import numpy as np

from vaxpolicy.arrays import Array

NEAREST = 4
MOST_OFFERS = 8
"""Rounds of offering. A new branch travels some neighbours further in each."""


class Followed(Protocol):
    @property
    def is_solved(self) -> Array: ...

    def take(self, rows: Array, lenders: Array) -> None:
        """Solves each row from its lender's answer, and keeps what is new or better."""

    def search(self) -> None:
        """Solves every row from starts that owe nothing to the others."""

    def lacks(self, rows: Array, lenders: Array) -> Array:
        """Whether the lender's answer is of a kind that the row has not got."""


class Neighbours:
    def __init__(self, parameters: Array, leaders: int) -> None:
        """The first rows lead: their answers are known."""
        self.leaders = leaders
        varied = parameters[:, np.ptp(parameters, axis=0) > 0]
        scaled = (varied - varied.mean(axis=0)) / varied.std(axis=0)
        squares = (scaled**2).sum(axis=1)
        self.distances = squares[:, None] + squares - 2 * scaled @ scaled.T
        order, nearest = list(range(leaders)), self.distances[:leaders].min(axis=0)
        for _ in range(len(parameters) - leaders):
            nearest[order[-leaders:]] = -np.inf
            order.append(int(np.argmax(nearest)))
            nearest = np.minimum(nearest, self.distances[order[-1]])
        self.order = np.array(order)
        np.fill_diagonal(self.distances, np.inf)

    def follow(self, problem: Followed) -> None:
        first = self.leaders
        while first < len(self.order):
            self._borrow(problem, self.order[first : 4 * first])
            first *= 4
        self._borrow(problem, np.flatnonzero(~problem.is_solved))
        problem.search()
        self.offer(problem)

    def _borrow(self, problem: Followed, rows: Array) -> None:
        solved = np.flatnonzero(problem.is_solved)
        if rows.size and solved.size:
            problem.take(rows, solved[np.argmin(self.distances[np.ix_(rows, solved)], axis=1)])

    def offer(self, problem: Followed) -> None:
        lenders = np.argsort(self.distances, axis=1, kind="stable")[:, : min(NEAREST, len(self.order) - 1)]
        rows, untried = np.arange(len(lenders)), np.ones(lenders.shape, bool)
        for _ in range(MOST_OFFERS):
            wanted = untried & np.transpose([problem.lacks(rows, column) for column in lenders.T])
            takers = np.flatnonzero(wanted.any(axis=1))
            if not takers.size:
                return
            columns = np.argmax(wanted[takers], axis=1)
            untried[takers, columns] = False
            problem.take(takers, lenders[takers, columns])
