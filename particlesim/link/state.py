"""What the agents of one run share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from analytic.aliases import Bits, Floats, Integers
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import InputError
from analytic.parameters import with_values
from analytic.parts import FIXED_PLACES, own_values
from analytic.timeline import Timeline
from particlesim.link.medium import Medium
from particlesim.link.transmission import Entry, Transmission
from particlesim.receiver.interface import Detection


class Sender:
    """A transmitter's symbols, and the medium of each of its species.

    `place` holds its distance, if that is its own and not the channel's.
    """

    def __init__(
        self, name: str, frame: Frame, symbols: Bits, media: list[Medium], place: dict[str, Any]
    ) -> None:
        self.name, self.frame, self.symbols = name, frame, symbols
        self.media, self.place = media, place
        self.level = frame.molecules  # what a share of 1 would release
        self.levels = np.zeros(frame.block_count, dtype=np.int64)
        self.detection: Detection | None = None


class LinkState:
    def __init__(
        self, timeline: Timeline, channel: Geometry, senders: list[Sender], background: Integers
    ) -> None:
        """`background` has the shape (blocks, X, species)."""
        self.clock, frame = simpy.Environment(), senders[0].frame
        self.timeline, self.channel, self.senders, self.dt = timeline, channel, senders, channel.dt
        self.symbol_steps = frame.samples_per_symbol * frame.steps_per_sample(self.dt)
        self.last_step = frame.block_count * self.symbol_steps
        self.background = background
        self.counts: Floats = np.zeros(background.shape)
        self.heard = 0  # blocks that the sensor has read
        self.history = [(0, channel)]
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

    @property
    def blocks(self) -> Floats:
        return self.counts if self.counts.shape[2] > 1 else self.counts[:, :, 0]

    def release(self, agent: str, medium: Medium, molecules: int, spread: int = 1) -> None:
        step = self.step
        medium.release(step, molecules, spread)
        self.log.append((step, agent, "release", {"molecules": molecules}))

    def change(self, agent: str, channel: Geometry, changes: Mapping[str, float]) -> None:
        if "distance" in changes and self.senders[0].place:
            raise InputError(FIXED_PLACES)
        for sender in self.senders:
            for medium, own in zip(sender.media, own_values(sender.frame), strict=True):
                own = own | sender.place
                medium.change(self.step, with_values(channel, own) if own else channel)
        self.channel = channel
        self.history.append((self.step, channel))
        self.log.append((self.step, agent, "change", changes))

    def transmission(self) -> Transmission:
        blocks, each = self.blocks.astype(np.int64), []
        for sender in self.senders:
            place, sent = sender.place, sender.symbols
            history = [(step, with_values(c, place) if place else c) for step, c in self.history]
            levels = sender.levels[: sent.size]
            each.append(
                Transmission(
                    sent, levels, blocks, sender.detection, sender.frame, history, self.log
                )
            )
        return replace(each[0], transmitters=tuple(each))
