"""What the agents of one run share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import simpy

from analytic.aliases import Bits, Floats, Integers
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.timeline import Timeline
from particlesim.link.medium import Medium
from particlesim.link.transmission import Entry
from particlesim.receiver.interface import Detection


class LinkState:
    def __init__(
        self, frame: Frame, timeline: Timeline, medium: Medium, symbols: Bits, background: Integers
    ) -> None:
        self.clock = simpy.Environment()
        self.timeline, self.medium, self.symbols = timeline, medium, symbols
        self.dt = medium.channel.dt
        self.symbol_steps = frame.samples_per_symbol * frame.steps_per_sample(self.dt)
        self.last_step = symbols.size * self.symbol_steps
        self.spread = frame.release_steps(self.dt)
        self.background = background
        self.level = frame.molecules  # what the transmitter would release for a 1
        self.levels = np.zeros(symbols.size, dtype=np.int64)
        self.blocks: Floats = np.zeros((symbols.size, frame.samples_per_symbol))
        self.heard = 0  # blocks that the sensor has read
        self.detection: Detection | None = None
        self.history = [(0, medium.channel)]
        self.log: list[Entry] = []

    def __getstate__(self) -> dict[str, Any]:
        """SimPy's clock cannot be unpickled. Outside a run, its time is all that it holds."""
        return vars(self) | {"clock": self.clock.now}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, clock=simpy.Environment(state["clock"]))

    @property
    def step(self) -> int:
        return int(self.clock.now)

    @property
    def time(self) -> float:
        return self.step * self.dt

    def release(self, agent: str, molecules: int, spread: int = 1) -> None:
        step = self.step
        self.medium.release(step, molecules, spread)
        self.log.append((step, agent, "release", {"molecules": molecules}))

    def change(self, agent: str, channel: Geometry, changes: Mapping[str, float]) -> None:
        self.medium.change(self.step, channel)
        self.history.append((self.step, channel))
        self.log.append((self.step, agent, "change", changes))
