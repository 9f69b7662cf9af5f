"""What locmesh is measured against. The rings have 100 nodes, delays even in 5–15 ms, and return messages sent."""

import asyncio
import random
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import networkx as nx
import numpy as np
import picos
import simpy

NODES = 100


def simpy_ring(rounds: int) -> int:
    """Bare simpy: a process for each message and a Store for each node."""
    env, draw = simpy.Environment(), random.Random(1)
    stores = [simpy.Store(env) for _ in range(NODES)]

    def carry(receiver: int, message: object) -> simpy.events.ProcessGenerator:
        yield env.timeout(draw.uniform(0.005, 0.015))
        stores[receiver].put(message)

    def node(index: int) -> simpy.events.ProcessGenerator:
        for round in range(rounds):
            for step in (-1, 1):
                env.process(carry((index + step) % NODES, (round, index)))
            for _ in range(2):
                yield stores[index].get()

    for index in range(NODES):
        env.process(node(index))
    env.run()
    return 2 * NODES * rounds


def mango_ring(rounds: int) -> int:
    """The simulation world of mango-agents, with its record of messages off."""
    import mango

    class Node(mango.Agent):
        round = heard = 0

        def on_ready(self) -> None:
            self.tell()

        def tell(self) -> None:
            self.round += 1
            for neighbour in self.peers:
                self.schedule_instant_message(self.round, neighbour)

        def handle_message(self, content: object, meta: object) -> None:
            self.heard += 1
            if self.heard % 2 == 0 and self.round < rounds:
                self.tell()

    async def play() -> int:
        draw = random.Random(1)
        delays = mango.DelayProviderCommunicationSimulation(lambda: draw.uniform(0.005, 0.015))
        world = mango.create_world(communication_sim=delays, record_messages=False)
        nodes = [world.register(Node()) for _ in range(NODES)]
        for index, node in enumerate(nodes):
            node.peers = [nodes[(index + step) % NODES].addr for step in (-1, 1)]
        async with world:
            await world.step_until(0.02 * rounds)
        return sum(node.heard for node in nodes)

    return asyncio.run(play())


def ns3_exchange(folder: Path) -> Callable[[nx.Graph, int], float] | None:
    """Build ns3_exchange.cc in `folder`. The result gives frames a CPU second for a graph and a number of rounds."""
    program, source = folder / "exchange", Path(__file__).with_name("ns3_exchange.cc")
    libraries = [f"-lns3-{name}" for name in ("lr-wpan", "spectrum", "propagation", "mobility", "network", "core")]
    command = ["g++", "-std=c++17", "-O2", source, "-o", program, *libraries]
    if shutil.which("g++") is None or subprocess.run(command, capture_output=True, check=False).returncode:
        return None

    def rate(graph: nx.Graph, rounds: int) -> float:
        numbers = (rounds, len(graph), *(node for link in graph.edges for node in link))
        frames, seconds, *_ = subprocess.check_output([program, *map(str, numbers)]).split()
        return int(frames) / float(seconds)

    return rate


def picos_step(sensors: np.ndarray, ranges: np.ndarray, strength: float, centre: np.ndarray) -> np.ndarray:
    """The local step in residual form, with the model built anew."""
    offsets = centre - sensors
    distances = np.linalg.norm(offsets, axis=1)
    unit = max(np.sqrt(np.mean((distances - ranges) ** 2)), 1e-3 * ranges.mean())
    u, y, t = picos.RealVariable("u", len(centre)), picos.RealVariable("y"), picos.RealVariable("t", len(ranges))
    problem = picos.Problem()
    problem.add_constraint(picos.block([[picos.I(len(centre)), u], [u.T, y]]) >> 0)
    for k, (offset, r, d) in enumerate(zip(offsets / unit, ranges / unit, distances / unit, strict=True)):
        delta = (y + 2 * (picos.Constant(offset) | u) + float(d**2 - r**2) - t[k]) / float(2 * r)
        problem.add_constraint(picos.block([[1, delta], [delta, t[k]]]) >> 0)
    problem.set_objective("min", picos.sum(t) + strength / 2 * abs(u) ** 2)
    problem.solve(solver="cvxopt")
    return centre + unit * u.np
