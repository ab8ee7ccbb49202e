"""A scenario: its tables, its events and its sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, cast

from analytic.frame import ChosenInterval, Frame
from analytic.geometry.duct.channel import Channel
from analytic.geometry.interface import is_built_in, moved_along
from analytic.geometry.kinds import LISTINGS
from analytic.geometry.sensor import OnSegment, checked_position
from analytic.inputs.checks import is_listing, listed, plain, signed
from analytic.inputs.errors import refusal
from analytic.inputs.fields import AUTO, KNOWN, FrozenDict, FrozenList, settle, table_keys
from analytic.setup import Transmitter, checked_transmitters
from analytic.timeline import Event
from particlesim.link.relay import Relay, checked_relays
from particlesim.link.settings import LinkSettings
from particlesim.progress import counted
from particlesim.receiver.settings import ReceiverSettings, with_defaults
from particlesim.scenario.keys import (
    PARAMETERS,
    TABLES,
    TRANSMITTER,
    RunSettings,
    entry_of,
    field_of,
    is_own_parameter,
    is_position,
    with_entries,
)
from particlesim.scenario.notes import model_notes, score_notes
from particlesim.scenario.points import Point, points_for
from particlesim.scenario.sweep import checked_sweep, combinations, require_distinct


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What to simulate, in SI units. The default is the built-in scenario `base`.

    Attributes:
        transmitters: In place of the one at `channel.distance`.
        relays: They pass the first transmitter's symbols on.
        parameters: Numbers, words or lists by name, for your own receivers, agents and policies.
        sweep: By dotted key, a list of values or a range such as {"from": 1e-4, "to": 2e-4,
            "count": 5}. Every combination runs.
        together: Groups of swept keys that vary as one axis.
        warnings: Those that its file gave rise to.
        stock: The keys that a built-in scenario set, and not the user.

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
    transmitters: Sequence[Transmitter] = ()
    relays: Sequence[Relay] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    sweep: Mapping[str, Any] = field(default_factory=dict)
    together: Sequence[Sequence[str]] = ()
    warnings: tuple[str, ...] = field(default=(), init=False, compare=False, repr=False)
    stock: frozenset[str] = field(default=frozenset(), init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        for key, kind in {"name": str, "description": str, **TABLES}.items():
            if not isinstance(getattr(self, key), kind):
                wanted = {"Geometry": "a Channel", "str": "text in quotes"}.get(kind.__name__)
                wanted = wanted or f"a {kind.__name__}"
                value = getattr(self, key)
                raise refusal(
                    "{key} must be {wanted}, not {value!r}.", key=key, wanted=wanted, value=value
                )
        settle(self, transmitters=checked_transmitters(self.transmitters))
        settle(
            self,
            relays=checked_relays(self.relays),
            parameters=_checked_parameters(self.parameters),
        )
        is_left_out = self.receiver.candidates is ReceiverSettings.candidates
        assumed = with_defaults(self.receiver, self.channel, self.transmitters)
        is_sought = "distance" in assumed.estimated or len(self.transmitters) > 1
        if is_left_out and not self.channel.has_candidates and not is_sought:
            settle(self, receiver=replace(self.receiver, candidates=KNOWN))
        events = listed("events", self.events, "[Event(...)]")
        if not all(isinstance(event, Event) for event in events):
            raise refusal(
                "{key} must hold Event objects, as in Event(at=600, set={{...}}).", key="events"
            )
        sweep, groups = checked_sweep(self.sweep, self.together, type(self.channel))
        if (
            any(each.distance is not None for each in self.transmitters)
            and "channel.distance" in sweep
        ):
            raise refusal(
                "Each transmitter has its own distance, so {channel.distance} cannot be swept.",
                advice="Sweep transmitters.0.distance or another.",
            )
        checked = {key: list(values) for key, values in sweep.items()}

        @cache
        def table_at(table: str, places: tuple[tuple[str, int], ...]) -> Any:
            names = {key: key.partition(".")[2] for key, _ in places}
            values, given = {names[k]: sweep[k][i] for k, i in places}, getattr(self, table)
            if (
                table == "channel"
                and is_position("channel.position", type(given))
                and "position" in values
            ):
                place = checked_position("channel.position", values["position"])
                values["position"] = moved_along(given.position, place)
            made = replace(given, **values)
            for key, index in places:
                checked[key][index] = _as_swept(sweep[key][index], getattr(made, names[key]))
            return made

        def point_at(places: dict[str, int]) -> list[Point]:
            of_tables = [place for place in places.items() if not entry_of(place[0])]
            own = {t: tuple(p for p in of_tables if p[0].startswith(f"{t}.")) for t in TABLES}
            tables = {t: table_at(t, own[t]) if own[t] else getattr(self, t) for t in TABLES}
            lists = with_entries(lists_of(self), {key: sweep[key][i] for key, i in places.items()})
            if lists["species"] != self.frame.species:
                tables["frame"] = replace(tables["frame"], species=lists["species"])
            if rows := {field_of(n): lists[n] for n in LISTINGS if lists[n] != lists_of(self)[n]}:
                tables["channel"] = replace(tables["channel"], **rows)
            parameters = dict(self.parameters)
            for key, index in places.items():
                if entry := entry_of(key):
                    row = lists[entry.listing][entry.number]
                    made = getattr(row, table_keys(type(row))[entry.name])
                    checked[key][index] = _as_swept(sweep[key][index], made)
                elif is_own_parameter(key):
                    value = checked[key][index] = _own_value(key, sweep[key][index])
                    parameters[key.partition(".")[2]] = value
            swept = FrozenDict({key: checked[key][index] for key, index in places.items()})
            return points_for(
                tables, events, lists["transmitters"], swept, lists["relays"], parameters
            )

        # Every point is checked here, before any work starts.
        points = counted("Checking the points", combinations(sweep, groups), point_at)
        sweep = {key: tuple(values) for key, values in checked.items()}
        require_distinct(sweep, groups)
        settle(self, sweep=FrozenDict(sweep), together=groups, events=events)
        settle(self, _points=FrozenList(p for ps in points for p in ps))

    @property
    def points(self) -> list[Point]:
        """A point for each combination of the sweep and each transmitter; the last is fastest."""
        return cast(list[Point], vars(self)["_points"])

    @property
    def axes(self) -> list[str]:
        """The columns that tell its rows apart."""
        return [*self.sweep, *[TRANSMITTER] * bool(self.transmitters)]

    def notes(self, *, scores: bool = True) -> list[str]:
        """What a user should know about the model that this scenario runs."""
        return model_notes(self.points) + (score_notes(self.points) if scores else [])


def as_given(value: Any) -> Any:
    return AUTO if isinstance(value, ChosenInterval) else value


def lists_of(scenario: Scenario) -> dict[str, Sequence[Any]]:
    """Each of `LISTS`."""
    own = vars(scenario.channel) if is_built_in(scenario.channel) else {}
    lists: dict[str, Sequence[Any]] = {
        name: getattr(scenario, name) for name in ("transmitters", "relays")
    }
    return (
        {"species": scenario.frame.species}
        | lists
        | {n: own.get(field_of(n), ()) for n in LISTINGS}
    )


def _as_swept(given: Any, made: Any) -> Any:
    """A length that moves a node along its segment stays a length, so that it makes an axis."""
    is_length = isinstance(made, OnSegment) and not isinstance(given, Mapping | OnSegment)
    return made.at if is_length else as_given(made)


def _checked_parameters(parameters: object) -> FrozenDict:
    if not isinstance(parameters, Mapping) or not all(
        str(name).isidentifier() for name in parameters
    ):
        cause = "{key} must map the names of your functions' arguments to their values."
        raise refusal(cause, key=PARAMETERS)
    return FrozenDict(
        {n: _own_value(f"{PARAMETERS}.{n}", value) for n, value in parameters.items()}
    )


def _own_value(key: str, value: Any) -> Any:
    """One that `run.json` and the tables can hold."""
    if is_listing(value):
        return tuple(_own_value(key, each) for each in listed(key, value, ""))
    if not isinstance(value := plain(key, value), str | int | float):
        advice = "Give a number, a word or a list of them, and bind anything else in your own code."
        raise refusal("{key} holds a {type}.", advice=advice, key=key, type=type(value).__name__)
    return signed(key, value) if isinstance(value, float) else value
