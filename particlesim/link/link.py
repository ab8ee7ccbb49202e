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
from analytic.inputs.checks import choice, generator, listed, whole
from analytic.inputs.diagnostics import unused
from analytic.inputs.errors import InputError, refusal, warn
from analytic.inputs.fields import AUTO, KNOWN
from analytic.parameters import require_changeable, with_values
from analytic.setup import (
    Setup,
    Transmitter,
    checked_place,
    checked_transmitters,
    on_off,
    own_frames,
    require_shared_places,
)
from analytic.timeline import Event, changes_for, require_movable, whole_steps
from particlesim.engine.cloud import Cloud
from particlesim.link import agents
from particlesim.link.agents import Process, Rank, Turn
from particlesim.link.hops import (
    Relaying,
    relay_demands,
    relaying_of,
    require_open_loop,
    without_relays_bounds,
)
from particlesim.link.medium import link_engine
from particlesim.link.policy import Policy, hold_target
from particlesim.link.relay import Relay, checked_relays
from particlesim.link.settings import POLICIES, LinkSettings
from particlesim.link.state import Drawn, Emitter, LinkState
from particlesim.link.transmission import Transmission
from particlesim.receiver.building import checked_receiver, require_kind
from particlesim.receiver.interface import BuiltIn, Receiver
from particlesim.receiver.settings import (
    ReceiverSettings,
    require_effect,
    setup_for,
    with_defaults,
    with_joint_guard,
)
from particlesim.receiver.timing import cut_off_windows, undetectable
from particlesim.receiver.tracking import Tracker, TrackingReceiver, untracked_head

_NO_RECEIVER = ReceiverSettings(kind="sequence", candidates=KNOWN)
Sized = TypeVar("Sized", Frame, Transmitter)


class Link:
    """One frame between transmitters and a receiver, on a channel that may change.

    Within one instant the order is: medium, sensor, receiver, feedback, environment, your agents
    (in the order that they began to wait), transmitter, relays.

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
        relays: They pass the first transmitter's symbols on, and the receiver gets the last one's.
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
        relays: Sequence[Relay] = (),
        source: str = "particle",
        seed: Seed = None,
    ) -> None:
        rng, settings = generator(seed), settings or LinkSettings()
        events, transmitters = tuple(events), checked_transmitters(transmitters or ())
        is_closed, relays = policy is not None or _adapts(settings), checked_relays(relays)
        choice("link.policy", settings.policy, POLICIES)
        if settings.agents:
            warn(unused("link.agents", by="A Link", instead="pass each agent to its method add"))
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
            with_defaults(assumed, channel, transmitters),
            [settings.feedback_delay] * is_closed,
        )
        intervals, positions = relay_demands(channel, frame, transmitters, relays)
        setup = setup_for(
            assumed, channel, frame, events, transmitters, delays + intervals, positions
        )
        if relays:
            require_open_loop(is_closed)
            relaying = relaying_of(setup, relays, assumed, frame.guard_symbols)
            engine = link_engine(
                relaying.setup, source, relays=tuple(each.setup for each in relaying.relays)
            )
            if isinstance(receiver, ReceiverSettings):
                require_kind(assumed.kind, {})
                require_effect([without_relays_bounds(assumed.at(setup.grid.channel), relays)])
                receiver = cast(Any, [hop.receiver() for hop in relaying.destinations])
            state = LinkState(relaying.setup, sent, engine, rng, relaying=relaying)
            self._begin(state, [receiver] if callable(receiver) else receiver, settings, None)
            return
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
        self._has_run, self._is_logged = False, True
        self._places: dict[tuple[object, int], Emitter] = {}
        self._rng: np.random.Generator | None = None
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
        transmitters = range(len(state.sent) if self._is_logged or not state.is_drawn else 0)
        processes = [
            agents.medium(state, readings),
            agents.sensor(state, readings),
            agents.environment(state),
            *(agents.transmitter(state, number) for number in transmitters),
            *(agents.relay(state, number) for number in range(len(state.forwarders))),
            *(self._in_turn(agent) for agent in self._agents),
        ]
        if self._loop:
            processes.append(agents.tracking_receiver(state, readings, *self._loop))
        elif state.relaying and self._receiver:
            processes.append(agents.destination(state, state.relaying.destinations, self._receiver))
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
        """The channel as it is now, with the first transmitter's place."""
        return self._state.grids[0].channel

    @property
    def blocks(self) -> Floats:
        """The counts of the symbols that have ended, shape (symbols so far, X, ...)."""
        return self._state.blocks[: self._state.observed].copy()

    @property
    def rng(self) -> np.random.Generator:
        """For your agents' random numbers. It follows from the seed, and moves no molecule."""
        self._rng = self._rng or self._state.rng.spawn(1)[0]
        return self._rng

    def wait(self, seconds: float) -> simpy.Event:
        """Yield this to go on after `seconds`, a multiple of the time step."""
        state = self._state
        return Turn(state.clock, state.step + whole_steps("The wait", seconds, state.dt), Rank.USER)

    def release(self, molecules: int, *, position: Any = None, species: int = 0) -> None:
        """Release molecules now, unknown to the receiver; by default at the first transmitter.

        `position` is given as for a `Sensor`. `species` is one that the link's own nodes release.
        """
        state, molecules = self._state, whole("molecules", molecules, 0, MAX_MOLECULES // 10)
        emitter, species = state.emitters[0], whole("species", species, 0, len(state.media) - 1)
        if position is not None or species >= len(emitter.media):
            emitter, species = self._emitter_at(position, species), 0
        state.release("user", emitter, species, molecules, state.step)

    def _emitter_at(self, position: Any, species: int) -> Emitter:
        state, grid = self._state, self._state.grids[0]
        if (key := (repr(position), species)) not in self._places:
            if position is not None:
                if grid.receptors and not grid.is_placed:
                    cause = (
                        "With {channel.receptors}, nodes share a medium only if all have positions."
                    )
                    raise refusal(cause, advice="Give the transmitter one.")
                grid = grid.changed(position=checked_place(grid.channel, position, "position"))
            frame = state.setup.frame
            frame = replace(on_off(frame), species=frame.species[species:][:1])
            self._places[key] = state.add_emitter(Setup.single(grid, frame), species, None)
        return self._places[key]

    def change(self, values: Mapping[str, float]) -> None:
        """Change the channel now, with keys as in an event's `set`."""
        values, grids, count = Event(at=0, set=values).set, self._state.grids, len(self._state.sent)
        require_movable(values, count)
        require_shared_places(self._state.setup.transmitters, values)
        changes = [changes_for(values, transmitter) for transmitter in range(count)]
        for name in (name for own in changes for name in own):
            require_changeable(grids[0].channel, name)
        shared = {name: value for name, value in changes[0].items() if name != "position"}
        changes += [shared] * (len(grids) - count)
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
    changed = [name for name in changed if name != "agents"]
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
        receiver: Receiver | Sequence[Receiver] | None = None,
        settings: LinkSettings | None = None,
        drawn: Drawn | None = None,
        *,
        relaying: Relaying | None = None,
        policy: Policy | None = None,
        is_logged: bool = True,
    ) -> None:
        """After relays, there is a receiver for each transmitter.

        Unless it `is_logged`, a transmitter whose counts are `drawn` need not act at all.
        """
        state = LinkState(setup, sent, engine, rng, drawn, relaying)
        self._begin(state, receiver, settings or LinkSettings(), policy)
        self._is_logged = is_logged

    @property
    def grid(self) -> Grid:
        return self._state.grids[0]

    @property
    def cloud(self) -> Cloud:
        """The first transmitter's first species, brought up to the present time."""
        medium = self._state.emitters[0].media[0]
        medium.advance(self._state.step)
        return medium.cloud
