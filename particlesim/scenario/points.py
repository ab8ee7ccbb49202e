"""A scenario, and the points of its sweep."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from analytic.checks import InputError, choice, listed, real, settle, suggestion, whole
from analytic.frame import Frame
from analytic.geometry.duct import Channel
from analytic.geometry.interface import Geometry
from analytic.geometry.kinds import GEOMETRIES
from analytic.timeline import Event, Timeline, timeline_of
from particlesim.link.settings import LinkSettings
from particlesim.receiver.settings import ReceiverSettings, require_effect

SOURCES = ("particle", "gaussian", "step", "stride", "tally")
MAX_TRIALS = 1_000_000_000
MAX_POINTS = 100_000


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """The `[run]` table of a scenario.

    Attributes:
        source: "particle" (the fastest exact engine), "gaussian", "step", "stride" or "tally".
        trials: Frames at each sweep point; with a target, the most.
        seed: Equal seeds give equal results, for any number of workers.
        target_errors: Stop a point once it has this many bit errors.
        target_width: Or once (ber_high − ber_low) / ber is this small.

    >>> RunSettings(trials=1e6, target_errors=200).trials
    1000000
    """

    source: str = "particle"
    trials: int = 1000
    seed: int = 1
    target_errors: int | None = None
    target_width: float | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            source=choice("run.source", self.source, SOURCES),
            trials=whole("run.trials", self.trials, 1, MAX_TRIALS),
            seed=whole("run.seed", self.seed, 0, 2**63 - 1),
        )
        if self.target_errors is not None:
            settle(self, target_errors=whole("run.target_errors", self.target_errors, 1, 10**15))
        if self.target_width is not None:
            settle(self, target_width=real("run.target_width", self.target_width, positive=True))


TABLES: dict[str, Any] = {
    "channel": Geometry,
    "frame": Frame,
    "receiver": ReceiverSettings,
    "link": LinkSettings,
    "run": RunSettings,
}
# The class that declares each dotted key. Geometries that share a key agree on its unit.
KEYS: dict[str, Any] = {
    f"{table}.{each.name}": kind
    for table, base in TABLES.items()
    for kind in (GEOMETRIES.values() if base is Geometry else [base])
    for each in fields(kind)
}


@dataclass(frozen=True, kw_only=True)
class Point:
    """Everything that one row of results depends on."""

    channel: Geometry
    frame: Frame
    receiver: ReceiverSettings
    link: LinkSettings
    run: RunSettings
    events: tuple[Event, ...]

    def __post_init__(self) -> None:
        self.frame.release_steps(self.channel.dt)
        _ = self.timeline  # making it checks every state along it
        if self.is_closed_loop:
            self.link.check_loop(self.channel, self.frame, self.receiver)

    @property
    def timeline(self) -> Timeline:
        return timeline_of(self.channel, self.events, self.frame.steps_per_sample(self.channel.dt))

    @property
    def is_closed_loop(self) -> bool:
        return self.link.policy != "fixed"

    def __getitem__(self, key: str) -> Any:
        table, name = key.split(".")
        return getattr(getattr(self, table), name, None)

    def changed(self, values: Mapping[str, Any]) -> Point:
        """A copy with other values, in SI units, for some dotted keys."""
        tables = by_table(values)
        return replace(self, **{t: replace(getattr(self, t), **tables[t]) for t in tables})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What to simulate, in SI units. The default is the built-in scenario `base`.

    `sweep` maps dotted keys to lists of values, and every combination runs.

    >>> len(Scenario(sweep={"frame.molecules": [800, 2400], "receiver.memory": [1, 2]}).points)
    4
    """

    name: str = "scenario"
    description: str = ""
    channel: Channel | Any = field(default_factory=Channel)
    frame: Frame = field(default_factory=Frame)
    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    link: LinkSettings = field(default_factory=LinkSettings)
    run: RunSettings = field(default_factory=RunSettings)
    events: Sequence[Event] = ()
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, kind in {"name": str, "description": str, **TABLES}.items():
            if not isinstance(getattr(self, key), kind):
                wanted = (
                    "text in quotes"
                    if kind is str
                    else f"a {key.title() if kind is Geometry else kind.__name__}"
                )
                raise InputError(f"{key} must be {wanted}, not {getattr(self, key)!r}.")
        events = listed("events", self.events, "[Event(...)]")
        if not all(isinstance(event, Event) for event in events):
            raise InputError("events must hold Event objects, as in Event(at=600, set={...}).")
        settle(self, sweep=checked_sweep(self.sweep), events=events)
        # Every point is checked here, before any work starts.
        points = self.points
        settle(self, sweep={k: tuple(dict.fromkeys(p[k] for p in points)) for k in self.sweep})
        if len(set(points)) < len(points):
            raise InputError("sweep lists a value twice for one key. Give each value once.")

    @cached_property
    def points(self) -> list[Point]:
        """One point for each combination of the sweep; the last key varies fastest."""
        points = []
        for values in itertools.product(*self.sweep.values()):
            changes = by_table(dict(zip(self.sweep, values, strict=True)))
            tables = {table: getattr(self, table) for table in TABLES}
            tables |= {table: replace(tables[table], **changes[table]) for table in changes}
            points.append(Point(**tables, events=tuple(self.events)))
        return points

    def notes(self, *, scores: bool = True) -> list[str]:
        """What a user should know about the model that this scenario runs."""
        longest = max(p.frame.symbol_count * p.frame.symbol_interval for p in self.points)
        channel, notes = self.points[0].channel, []
        if channel.effective_diffusion != channel.diffusion:
            notes.append(
                f"With upwind hops, the effective D is {channel.effective_diffusion:.4g} m^2/s, "
                f'not {channel.diffusion:.4g} m^2/s. channel.advection = "central" adds none.'
            )
        choosing = (
            p for p in self.points if not p.receiver.estimated and len(p.receiver.candidates) > 1
        )
        if scores and any(
            not np.isclose(p.receiver.candidates, p.channel.distance, 1e-9, 0).any()
            for p in choosing
        ):
            notes.append(
                "A true distance is not in receiver.candidates, so its accuracy must be 0."
            )
        return notes + [
            f"The event at {event.at:g} s comes after the frame's end, and has no effect."
            for event in self.events
            if event.at >= longest
        ]


def check_receivers(points: Sequence[Point]) -> None:
    """Raise if a point's receiver cannot work, or if a setting would be ignored."""
    for receiver, channel, frame in dict.fromkeys((p.receiver, p.channel, p.frame) for p in points):
        receiver.check(channel, frame)
    if not any(point.is_closed_loop for point in points) and points[0].link != LinkSettings():
        raise InputError(
            '[link] would have no effect. Set link.policy = "adaptive", or leave it out.'
        )
    require_effect(dict.fromkeys(point.receiver for point in points))


def checked_key(key: str) -> str:
    if key == "channel.geometry":
        raise InputError("channel.geometry cannot be swept. Run each geometry on its own.")
    if key not in KEYS:
        elsewhere = [known for known in KEYS if known.endswith("." + str(key).split(".")[-1])]
        hint = f"Did you mean {elsewhere[0]}?" if elsewhere else suggestion(str(key), KEYS)
        raise InputError(f"Unknown key {key}. {hint}")
    return key


def checked_sweep(sweep: Mapping[str, Any]) -> dict[str, tuple[Any, ...]]:
    axes = {checked_key(k): listed(f"The sweep of {k}", v, "[800, 2400]") for k, v in sweep.items()}
    for key, values in axes.items():
        if not values:
            raise InputError(f"The sweep of {key} is empty. Give it a value, or remove it.")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"sweep has {count:,} points. The limit is {MAX_POINTS:,}; split it up.")
    return axes


def by_table(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """{"frame.molecules": 800} as {"frame": {"molecules": 800}}."""
    tables: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        table, name = key.split(".")
        tables.setdefault(table, {})[name] = value
    return tables
