"""The live link, as users and their agents see it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import simpy
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats, Seed
from analytic.alphabet import symbols_of
from analytic.chain import MAX_MOLECULES
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import generator, listed, whole
from analytic.inputs.diagnostics import unused
from analytic.inputs.errors import InputError, warn
from analytic.inputs.fields import AUTO, KNOWN
from analytic.parameters import with_values
from analytic.setup import Setup, Transmitter, checked_transmitters, own_frames
from analytic.timeline import Event, changes_for, require_movable, whole_steps
from particlesim.engine.cloud import Cloud
from particlesim.link import agents
from particlesim.link.agents import Process, Rank, Turn
from particlesim.link.medium import link_engine
from particlesim.link.policy import Policy, hold_target
from particlesim.link.settings import LinkSettings
from particlesim.link.state import LinkState
from particlesim.link.transmission import Transmission
from particlesim.receiver.building import checked_receiver
from particlesim.receiver.interface import BuiltIn, Receiver
from particlesim.receiver.settings import (
    ReceiverSettings,
    setup_for,
    with_default_estimate,
    with_joint_guard,
)
from particlesim.receiver.timing import cut_off_windows, undetectable
from particlesim.receiver.tracking import Tracker, TrackingReceiver, untracked_head

_NO_RECEIVER = ReceiverSettings(kind="sequence", candidates=KNOWN)
Sized = TypeVar("Sized", Frame, Transmitter)


class Link:
    """One frame between transmitters and a receiver, on a channel that may change.

    Within one instant the order is: medium, sensor, receiver, feedback, environment, your agents
    (in the order that they began to wait), transmitter.

    Args:
        channel: The channel at time 0.
        frame: The timing, and the first release.
        receiver: Its settings; or a function from blocks to a `Detection`; or None for none.
        events: The environment's timeline.
        settings: The closed loop.
        policy: Your own function from a `Report` to the next release, in place of `molecules`.
        symbols: The whole sequence to send; by default the frame's pilots and random data.
        transmitters: In place of the one at `channel.distance`. `symbols` then has a sequence for
            each, and the guard by default lasts until all pulses have come.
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
        events, transmitters = tuple(events), checked_transmitters(transmitters or ())
        is_closed = policy is not None or _adapts(settings)
        if len(transmitters) > 1 and callable(receiver):
            raise InputError("Your own receiver serves one transmitter. Give ReceiverSettings.")
        _warn_of_unused(settings, policy)
        if transmitters:
            transmitters, sent = _each_with_symbols(frame, transmitters, symbols, rng)
        else:
            sent = [_symbols(frame, symbols, rng)]
            frame = with_length(frame, frame, sent[0])
        assumed = receiver if isinstance(receiver, ReceiverSettings) else _NO_RECEIVER
        assumed, delays = (
            with_default_estimate(assumed, len(transmitters)),
            [settings.feedback_delay] * is_closed,
        )
        setup = setup_for(assumed, channel, frame, events, transmitters, delays)
        if transmitters:
            setup = with_joint_guard(setup, assumed)
        engine = link_engine(setup, source)
        own = assumed.at(setup.grid.channel) if isinstance(receiver, ReceiverSettings) else None
        if own:
            receiver = checked_receiver(setup, assumed)
            if setup.frame.guard_symbols is None:
                late = undetectable(setup.grid, frame, own)
            else:
                late = cut_off_windows(setup.frame, receiver.settings[0])
            for warning in filter(None, (late, untracked_head(setup, own, is_closed))):
                warn(warning)
        elif isinstance(receiver, BuiltIn) and sent[0].size < receiver.frame.symbol_count:
            shorter = with_length(receiver.frame, receiver.frame, sent[0])
            responses = [replace(cast(Any, receiver.responses[0]), frame=shorter)]
            receiver = type(receiver)(responses, receiver.settings)
        for each in setup.frames if is_closed else ():
            settings.check_loop(setup.grid.channel, each, own)
        self._begin(LinkState(setup, sent, engine, rng), receiver, settings, policy)

    def _begin(
        self, state: LinkState, receiver: Any, settings: LinkSettings, policy: Policy | None
    ) -> None:
        self._state, self._receiver = state, receiver
        self._agents: list[Callable[[Link], Process]] = []
        self._loop: tuple[Tracker, Policy, int] | None = None
        self._has_run = False
        if isinstance(receiver, TrackingReceiver) and (policy is not None or _adapts(settings)):
            self._loop = (
                Tracker(receiver),
                hold_target(receiver, settings) if policy is None else policy,
                whole_steps("link.feedback_delay", settings.feedback_delay, state.dt),
            )

    def add(self, agent: Callable[[Link], Process]) -> None:
        """Add a generator function, which is given this link and yields `link.wait(...)`."""
        self._agents.append(agent)

    def run(self) -> Transmission:
        """Run to the frame's end."""
        if self._has_run:
            raise InputError("This link has already run. Make a new Link for another frame.")
        self._has_run = True
        state, count = self._state, self._state.setup.block_count
        # If nobody looks at the counts before the end, the molecules can be moved in larger bulk.
        readings = range(1 if self._loop or self._agents else count, count + 1)
        processes = [
            agents.medium(state, readings),
            agents.sensor(state, readings),
            agents.environment(state),
            *(agents.transmitter(state, number) for number in range(len(state.sent))),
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
        """The channel as it is now, at the first transmitter's distance."""
        return self._state.grids[0].channel

    @property
    def blocks(self) -> Floats:
        """The counts of the symbols that have ended, shape (symbols so far, X)."""
        return self._state.blocks[: self._state.observed].copy()

    def wait(self, seconds: float) -> simpy.Event:
        """Yield this to go on after `seconds`, a multiple of the time step."""
        state = self._state
        return Turn(state.clock, state.step + whole_steps("The wait", seconds, state.dt), Rank.USER)

    def release(self, molecules: int) -> None:
        """Put molecules of the first species in the first inlet now, unknown to the receiver."""
        medium = self._state.media[0][0]
        self._state.release("user", medium, whole("molecules", molecules, 0, MAX_MOLECULES // 10))

    def change(self, values: Mapping[str, float]) -> None:
        """Change the channel now, with keys as in an event's `set`."""
        values, grids = Event(at=0, set=values).set, self._state.grids
        require_movable(values, len(grids))
        changes = [changes_for(values, transmitter) for transmitter in range(len(grids))]
        try:
            changed = list(map(with_values, grids, changes))
        except InputError as error:
            if AUTO not in error.fix.values():
                raise
            advice = (
                "A link chooses its grid before it runs. Give {keys: and } a number that allows "
                "for the change, or make the change an Event."
            )
            problem = error.diagnostic.with_fix(None).with_advice(advice, keys=error.fix)
            raise InputError(problem) from None
        self._state.change("user", changed, changes)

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
) -> tuple[tuple[Transmitter, ...], list[Bits]]:
    frames = own_frames(frame, transmitters)
    wanted = [None] * len(frames) if symbols is None else listed("symbols", symbols, "[[1], [0]]")
    if len(wanted) != len(frames):
        raise InputError("symbols must hold one sequence for each transmitter.")
    sent = [_symbols(each, own, rng) for each, own in zip(frames, wanted, strict=True)]
    return tuple(map(with_length, transmitters, frames, sent)), sent


def _symbols(frame: Frame, symbols: Any, rng: np.random.Generator) -> Bits:
    if symbols is None:
        return frame.random_symbols(rng)
    return symbols_of("symbols", symbols, len(frame.shares))


def with_length(owner: Sized, frame: Frame, sent: Bits) -> Sized:
    """`owner`, which gave `frame`, with as many symbols as are sent."""
    if sent.size == frame.symbol_count:
        return owner
    pilots = frame.pilots[: sent.size]
    return replace(owner, pilots=pilots, data_symbols=sent.size - len(pilots))


def _adapts(settings: LinkSettings) -> bool:
    return settings.policy == "adaptive"


def _warn_of_unused(settings: LinkSettings, policy: Policy | None) -> None:
    if policy is None and _adapts(settings):
        return
    used = () if policy is None else ("feedback_delay",)
    changed = [
        name for name, value in vars(settings).items() if value != getattr(LinkSettings, name)
    ]
    if keys := [f"link.{name}" for name in changed if name not in used]:
        reason = "your own policy sets the release" if used else 'link.policy is not "adaptive"'
        warn(unused(keys, by="The link", since=reason))


class SetupLink(Link):
    """The link of a setup that has been checked, with a look at its molecules."""

    def __init__(
        self,
        setup: Setup,
        sent: Sequence[Bits],
        engine: str,
        rng: np.random.Generator,
        receiver: Receiver | None = None,
        settings: LinkSettings | None = None,
        drawn: Floats | None = None,
    ) -> None:
        state = LinkState(setup, sent, engine, rng, drawn)
        self._begin(state, receiver, settings or LinkSettings(), None)

    @property
    def grid(self) -> Grid:
        return self._state.grids[0]

    @property
    def cloud(self) -> Cloud:
        """The first transmitter's first species, brought up to the present time."""
        medium = self._state.media[0][0]
        medium.advance(self._state.step)
        return medium.cloud
