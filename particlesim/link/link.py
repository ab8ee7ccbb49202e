"""The live link, as users and their agents see it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import simpy
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats, Seed
from analytic.alphabet import symbols_of
from analytic.chain import MAX_MOLECULES
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import generator, listed, whole
from analytic.inputs.errors import InputError, warn
from analytic.inputs.fields import KNOWN
from analytic.parameters import with_values
from analytic.parts import Transmitter, by_species, frames_of
from analytic.timeline import Event, timeline_of, whole_steps
from particlesim.engine.choose import serving_all
from particlesim.engine.cloud import Cloud
from particlesim.engine.plan import background_counts
from particlesim.link import agents
from particlesim.link.agents import Process, Rank, Turn
from particlesim.link.medium import Medium, link_engine
from particlesim.link.policy import Policy, hold_target
from particlesim.link.settings import LinkSettings
from particlesim.link.state import LinkState, Sender
from particlesim.link.transmission import Transmission
from particlesim.receiver.building import checked_joint_receiver, checked_receiver
from particlesim.receiver.interface import Receiver
from particlesim.receiver.joint.peers import Peer, peers_of
from particlesim.receiver.kinds import declared
from particlesim.receiver.listening import deafness
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.tracking import Tracker

_NO_RECEIVER = ReceiverSettings(kind="sequence", candidates=KNOWN)
Sized = TypeVar("Sized", Frame, Transmitter)


class Link:
    """One frame between a transmitter and a receiver, on a channel that may change.

    Within one instant the order is: medium, sensor, receiver, feedback, environment, your agents
    (in the order that they began to wait), transmitter.

    Args:
        channel: The channel at time 0.
        frame: The timing, and the first release.
        receiver: Its settings; or a function from blocks to a `Detection`; or None for none.
        events: The environment's timeline.
        settings: The closed loop.
        policy: Your own function from a `Report` to the molecules for the next 1s.
        symbols: The whole sequence to send; by default the frame's pilots and random data.
        transmitters: Several, in place of the one. `symbols` then has a sequence for each.
        source: "stride", "step", or "particle" for the faster that can serve.
        seed: Equal seeds give equal runs.

    >>> from analytic import Channel
    >>> def surge(link):
    ...     yield link.wait(30.0)
    ...     link.change({"channel.velocity": 14e-6})
    >>> link = Link(Channel(), Frame(data_symbols=5), seed=1)
    >>> link.add(surge)
    >>> link.run().log.query("event == 'change'")["time"].tolist()
    [30.0]
    """

    def __init__(
        self,
        channel: Geometry,
        frame: Frame,
        *,
        receiver: ReceiverSettings | Receiver | None = None,
        events: Sequence[Event] = (),
        settings: LinkSettings | None = None,
        policy: Policy | None = None,
        symbols: ArrayLike | None = None,
        transmitters: Sequence[Transmitter] = (),
        source: str = "particle",
        seed: Seed = None,
    ) -> None:
        rng, settings = generator(seed), settings or LinkSettings()
        events, is_closed = tuple(events), policy is not None or settings.policy == "adaptive"
        if transmitters and (is_closed or callable(receiver)):
            raise InputError(
                'Several transmitters need ReceiverSettings(kind="sequence"), and no loop.'
            )
        _warn_of_unused(settings, policy)
        if transmitters:
            transmitters, sent = _each_with_symbols(frame, transmitters, symbols, rng)
        else:
            sent = [_symbols(frame, symbols, rng)]
            frame = _sized(frame, frame, sent[0])
        assumed = receiver if isinstance(receiver, ReceiverSettings) else _NO_RECEIVER
        delays = [settings.feedback_delay] if is_closed else []
        peers = peers_of(channel, frame, assumed, events, transmitters, delays)
        self._state = _state(peers, sent, events, source, rng, bool(transmitters))
        self._agents: list[Callable[[Link], Process]] = []
        self._loop: tuple[Tracker, Policy, int] | None = None
        self._receiver: Any = receiver
        self._has_run = False
        channel, frame, own = peers[0]
        is_built_in = isinstance(receiver, ReceiverSettings)
        if is_built_in:
            self._receiver = (
                checked_joint_receiver(peers) if transmitters else checked_receiver(*peers[0])
            )
            if frame.guard_symbols is None and (warning := deafness(channel, frame, own)):
                warn(warning)
        if is_closed:
            settings.check_loop(channel, frame, own if is_built_in else None)
            self._loop = (
                declared(own.kind).tracker(*own.conceal(channel, frame)),
                policy or hold_target(channel, frame, own, settings),
                whole_steps("link.feedback_delay", settings.feedback_delay, channel.dt),
            )

    def add(self, agent: Callable[[Link], Process]) -> None:
        """Add a generator function, which is given this link and yields `link.wait(...)`."""
        self._agents.append(agent)

    def run(self) -> Transmission:
        """Run to the frame's end."""
        if self._has_run:
            raise InputError("This link has already run. Make a new Link for another frame.")
        self._has_run = True
        state, count = self._state, self._state.senders[0].frame.block_count
        # If nobody listens before the end, the molecules can be moved in larger bulk.
        readings = range(1 if self._loop or self._agents else count, count + 1)
        processes = [
            agents.medium(state, readings),
            agents.sensor(state, readings),
            agents.environment(state),
            *(agents.transmitter(state, sender) for sender in state.senders),
            *(self._in_turn(agent) for agent in self._agents),
        ]
        if self._loop:
            processes.append(agents.tracking_receiver(state, readings, *self._loop))
        elif callable(self._receiver):
            processes.append(agents.frame_receiver(state, self._receiver))
        for process in processes:
            state.clock.process(process)
        state.clock.run(Turn(state.clock, state.last_step, Rank.END))
        return state.transmission()

    @property
    def time(self) -> float:
        """Now, in s."""
        return self._state.time

    @property
    def channel(self) -> Geometry:
        """The channel as it is now."""
        return self._state.channel

    @property
    def blocks(self) -> Floats:
        """The counts of the symbols that have ended, shape (symbols so far, X)."""
        return self._state.blocks[: self._state.heard].copy()

    def wait(self, seconds: float) -> simpy.Event:
        """Yield this to go on after `seconds`, a multiple of the time step."""
        state = self._state
        return Turn(state.clock, state.step + whole_steps("The wait", seconds, state.dt), Rank.USER)

    def release(self, molecules: int) -> None:
        """Put molecules of the first species in the first inlet now, unknown to the receiver."""
        medium = self._state.senders[0].media[0]
        self._state.release("user", medium, whole("molecules", molecules, 0, MAX_MOLECULES // 10))

    def change(self, values: Mapping[str, float]) -> None:
        """Change the channel now, with keys as in an event's `set`."""
        changes = {k.removeprefix("channel."): v for k, v in Event(at=0, set=values).set.items()}
        self._state.change("user", with_values(self.channel, changes), changes)

    def _in_turn(self, agent: Callable[[Link], Process]) -> Process:
        yield self.wait(0)
        process = agent(self)
        if not inspect.isgenerator(process):
            raise InputError(
                "An agent must be a generator function. Let it `yield link.wait(...)`."
            )
        yield from process


def _each_with_symbols(
    frame: Frame, transmitters: Sequence[Transmitter], symbols: Any, rng: np.random.Generator
) -> tuple[list[Transmitter], list[Bits]]:
    frames = frames_of(frame, transmitters)
    wanted = [None] * len(frames) if symbols is None else listed("symbols", symbols, "[[1], [0]]")
    if len(wanted) != len(frames):
        raise InputError("symbols must hold one sequence for each transmitter.")
    sent = [_symbols(each, own, rng) for each, own in zip(frames, wanted, strict=True)]
    return [_sized(*each) for each in zip(transmitters, frames, sent, strict=True)], sent


def _symbols(frame: Frame, symbols: Any, rng: np.random.Generator) -> Bits:
    if symbols is None:
        return frame.random_symbols(rng)
    return symbols_of("symbols", symbols, len(frame.shares))


def _sized(owner: Sized, frame: Frame, sent: Bits) -> Sized:
    """`owner`, which gave `frame`, with as many symbols as are sent."""
    if sent.size == frame.symbol_count:
        return owner
    pilots = frame.pilots[: sent.size]
    return replace(owner, pilots=pilots, data_symbols=sent.size - len(pilots))


def _state(
    peers: Sequence[Peer],
    sent: Sequence[Bits],
    events: tuple[Event, ...],
    source: str,
    rng: np.random.Generator,
    is_placed: bool,
) -> LinkState:
    """An empty medium for each transmitter and species."""
    (channel, frame, _), senders = peers[0], []
    interval, width = frame.steps_per_sample(channel.dt), frame.samples_per_symbol
    timeline = timeline_of(channel, events, interval)
    engine = serving_all([partial(link_engine, c, f, events) for c, f, _ in peers], source)
    species = range(max(peer.frame.shares.shape[2] for peer in peers))
    background = np.stack([background_counts(channel.background, frame, rng) for _ in species], -1)
    for number, (peer, symbols) in enumerate(zip(peers, sent, strict=True)):
        parts = by_species(peer.channel, peer.frame)
        media = [
            Medium(part.channel, interval, len(background), engine, Cloud(rng)) for part in parts
        ]
        place = {"distance": peer.channel.distance} if is_placed else {}
        name = f"transmitter {number}" if len(peers) > 1 else "transmitter"
        senders.append(Sender(name, peer.frame, symbols, media, place))
    return LinkState(timeline, channel, senders, background.reshape(-1, width, len(species)))


def _warn_of_unused(settings: LinkSettings, policy: Policy | None) -> None:
    if policy is None and settings.policy == "adaptive":
        return
    used = () if policy is None else ("feedback_delay",)
    changed = [
        name for name, value in vars(settings).items() if value != getattr(LinkSettings, name)
    ]
    if unused := [f"link.{name}" for name in changed if name not in used]:
        reason = "your own policy sets the release" if policy else 'link.policy is not "adaptive"'
        warn(f"The link does not use {', '.join(unused)}, since {reason}. Leave that out.")


class OpenLink(Link):
    """A link whose molecules can be looked at."""

    @property
    def cloud(self) -> Cloud:
        """Brought up to the present time."""
        medium = self._state.senders[0].media[0]
        medium.advance(self._state.step)
        return medium.cloud
