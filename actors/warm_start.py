"""The warm start of ADMM with a matrix penalty: neighbours average statistics, and each solves its own average."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from locmesh.actors.head import Head
from locmesh.solvers.readings import Array

SCAN_ROUNDS = 2
"""Rounds of averaging for other models than ranges. Their statistics are large, and only select a starting point."""


@dataclass
class Statistics:
    """The message of the warm start."""

    terms: np.ndarray


@dataclass
class _Flow:
    """The statistics that a head has gained over one link. The other end has lost as much, unless `is_lossy`."""

    total: Array | float = 0.0
    increment: Array | float = 0.0
    is_lossy: bool = False


class WarmStart:
    """One head's part in the averaging."""

    def __init__(self, head: Head) -> None:
        self._head = head
        self._problem = head.get_local_problem()
        self._schedule = head.deployment.averaging_schedule if self._problem.is_lifted else ()
        self.statistics = self._problem.compute_statistics()
        """This head's current average."""
        self.flows = head.per_link(_Flow)
        self.estimate: Array | None = None
        """The solution of the last average that had one."""

    async def run(self, rounds: Iterator[int]) -> Any:
        """Average for the first of these `rounds`, and report the estimate after each.

        A head whose average has no solution goes on for up to the graph's diameter. If a neighbour has left the warm
        start meanwhile, as after this head's restart, return that neighbour's message, and else None.
        """
        head = self._head
        deployment = head.deployment
        min_rounds = len(self._schedule) or min(SCAN_ROUNDS, deployment.diameter)
        for count, round in enumerate(rounds, 1):
            head.tell_neighbours(Statistics(self.statistics))
            messages = await head.hear_from(head.neighbours, late=True)
            self._average_statistics(
                round, {j: theirs for j, theirs in messages.items() if isinstance(theirs, Statistics)}
            )
            if head.compute_time:
                await asyncio.sleep(head.compute_time)
            for message in messages.values():
                if not isinstance(message, Statistics):
                    return message
            estimate = self._problem.find_start(len(deployment.names) * self.statistics)
            if estimate is not None:
                self.estimate = estimate
            head.report(head.start if self.estimate is None else self.estimate)
            if count >= min_rounds + (deployment.diameter if self.estimate is None else 0):
                break
        return None

    def _average_statistics(self, round: int, messages: dict[str, Statistics]) -> None:
        """Take one step of the schedule. A lossy link takes a Metropolis step, which is stable under any loss."""
        head = self._head
        own = self.statistics
        for j in head.neighbours:
            flow = self.flows[j]
            if j not in messages:
                flow.is_lossy = True
                continue
            difference = messages[j].terms - own
            if flow.is_lossy or round > len(self._schedule):
                flow.increment = head.deployment.metropolis[head.name][j] * difference
            else:
                step, momentum = self._schedule[round - 1]
                flow.increment = (
                    momentum * flow.increment + step * head.deployment.link_weights[head.name][j] * difference
                )
            flow.total = flow.total + flow.increment
            self.statistics = self.statistics + flow.increment
