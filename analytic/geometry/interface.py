"""What every geometry gives, and the data that it exchanges with a `Grid`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.geometry.sensor import OnSegment, ResolvedSensor, checked_background
from analytic.inputs.checks import real, signed, spell
from analytic.inputs.diagnostics import bad_time_step
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import (
    AUTO,
    Check,
    Rows,
    field_unit,
    is_default,
    numbered,
    settle_fields,
    size_or_auto,
)

# Each subclass of `Geometry` that has a name of its own. `kinds.GEOMETRIES` is the public view.
DEFINED: dict[str, type[Geometry]] = {}


class Demands(NamedTuple):
    """What one grid must serve. Times are in s."""

    ranges: tuple[tuple[str, float, float], ...] = ()  # a parameter's least and greatest value
    intervals: tuple[float, ...] = ()  # that Δt must divide; the sampling interval first
    duration: float = 0.0  # of the frame
    seeks_distance: bool = False  # anywhere in the channel
    least_diffusion: float = math.inf  # that a species or an event really has, unlike a bound
    only_drifts: bool = False  # whether a species or an event has no diffusion at all
    is_unrefined: bool = False  # whether any grid that runs will do, however large its error
    # With placed nodes: each other value that a parameter really takes, unlike a bound.
    cases: tuple[tuple[str, Any], ...] = ()


class Resolution(NamedTuple):
    """What a grid that follows a fit's values must serve."""

    design: dict[str, float]  # the values that its cells suit, the distance among them
    span: float  # of the recording, in s
    refinement: int  # how many times finer than the coarsest that will do
    outlet: float  # the channel's length, which is infinite if it was left open


class Route(NamedTuple):
    """The way from the transmitter to a sensor, as a straight channel with about the same pulse."""

    gap: float  # in m
    velocity: float
    dispersion: float  # the D, in m²/s, that would alone make the pulse as wide as it is


class Load(NamedTuple):
    """What the cost of a chain depends on."""

    states: int
    moves: int
    observed: int
    fastest: float  # the largest rate out of a state, in 1/s


class States(NamedTuple):
    """Where a channel's N states lie, and the rates of the M moves between them.

    These rates are the off-diagonal entries of a continuous-time Markov chain's generator. A
    geometry may give a plain list for any array.

    Attributes:
        positions: Shape (N,), in m along the channel.
        across: Shape (N, dimensions − 1), in m: y from the receiver's wall, then z.
        is_bound: Shape (N,), whether a molecule in the state is held by the receiver.
        inlet: Shape (N,), the share of a release that starts in each state.
        observed: The indices of the states whose molecules the sensor counts.
        sources: Shape (M,), the state that each move leaves.
        targets: Shape (M,), the state that it enters. N, one past the last state, is flow-out.
        rates: Shape (M,), in 1/s.

    >>> from analytic import Channel
    >>> states = Channel().states()
    >>> states.size, states.observed.tolist(), states.leaving()[states.observed].tolist()
    (301, [300], [3.0])
    """

    positions: Floats
    across: Floats
    is_bound: NDArray[np.bool_]
    inlet: Floats
    observed: Integers
    sources: Integers
    targets: Integers
    rates: Floats

    @property
    def size(self) -> int:
        """N."""
        return len(self.positions)

    def leaving(self) -> Floats:
        """The total rate out of each state, in 1/s, shape (N,)."""
        return np.asarray(np.bincount(self.sources, self.rates, self.size), dtype=float)

    @classmethod
    def mixed(cls, parts: Iterable[tuple[float, Geometry]]) -> States:
        """The states of a `mixture`'s parts, one after another; each gets its share of a release.

        >>> from analytic import Channel
        >>> States.mixed([(0.25, Channel()), (0.75, Channel())]).inlet[[0, 301]].tolist()
        [0.25, 0.75]
        """
        layers = [(share, states_of(part)) for share, part in parts]
        total, first, shifted = sum(states.size for _, states in layers), 0, []
        for share, states in layers:
            shifted.append(
                states._replace(
                    inlet=share * states.inlet,
                    observed=first + states.observed,
                    sources=first + states.sources,
                    targets=np.where(states.targets < states.size, first + states.targets, total),
                )
            )
            first += states.size
        return cls._make(map(np.concatenate, zip(*shifted, strict=True)))


class Readout(NamedTuple):
    """A sensor's expected reading: `weights` times the molecules in the chain's observed states."""

    chain: Chain
    weights: Floats  # (observed,)
    is_rate: bool = False  # whether the reading is in molecules a second


class Coordinate(NamedTuple):
    """One direction in which molecules are placed. Lengths are in m."""

    column: str  # in a table of trajectories
    name: str  # on a figure's axis
    span: tuple[float, float]  # of the channel; infinite where space has no end
    receiver: tuple[float, float]
    walls: tuple[float, ...] = ()


class Outline(NamedTuple):
    """What a picture of a channel shows, in the coordinates of its `States`."""

    along: Coordinate
    across: tuple[Coordinate, ...]
    source: float  # along the channel
    edges: Floats  # of the cells along the channel, ascending


class Graph(NamedTuple):
    """A network's tables, as columns by name, in SI units."""

    segments: dict[str, Any]
    nodes: dict[str, Any]


class Geometry(ABC):
    """A kind of channel: a frozen dataclass whose fields, in SI units, are the keys of `[channel]`.

    A subclass names itself in `geometry`, and gives `parameters`, `distance_range` and `states`.
    It needs the fields `diffusion`, `distance`, `length`, `dx` and `dt`. It may also have
    `velocity`, `degradation`, `background`, `sensor`, `receptors` and `receiver_length`, which mean
    what they do in `Channel`. A field annotated as `Annotated[float, "m"]` also takes "5 um".
    "Adding a geometry" in docs/development.md has a whole example, and the optional abilities.

    >>> from analytic import Sphere
    >>> isinstance(Sphere(), Geometry), Sphere().changed(distance="8 um").distance
    (True, 8e-06)
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    geometry: ClassVar[str]  # its name in a scenario
    chooses_grid: ClassVar[bool] = False  # whether it takes "auto"; set if it has `on_grid`
    has_candidates: ClassVar[bool] = True  # whether the paper's are a default that makes sense
    instead: ClassVar[dict[str, str]] = {}  # a hint for each key of another geometry's
    _is_built_in: ClassVar[bool] = False
    diffusion: float
    distance: float
    length: float
    dx: float
    dt: float
    # A geometry without one of these need not have it as a field.
    velocity = degradation = background = 0.0
    sensor = "binding"
    receptors: int | None = None
    receiver_length: float | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.chooses_grid = hasattr(cls, "on_grid")
        if "geometry" in vars(cls):
            DEFINED[cls.geometry] = cls

    def __post_init__(self) -> None:
        settle_channel(self, _CHECKS)
        if self.chooses_grid and open_keys(self):
            return
        kind: type = type(self)
        if sizes := [name for name in open_keys(self) if name in _CHECKS or field_unit(kind, name)]:
            raise refusal(
                "A {name} cannot choose its grid.",
                name=self.geometry,
                keys=[f"channel.{name}" for name in sizes],
                advice='Give numbers for "auto" in {keys}.',
            )
        require_room(self, self.distance_range)
        require_stable(self, _checked(self, states_of(self)).leaving().max())

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """The fields that a receiver can estimate here, and an event can change.

        Only these names count: distance, velocity, diffusion, k_on, k_off, receptor_concentration
        and adsorption. Any other field can be set and swept, but stays constant and known.
        """

    @property
    @abstractmethod
    def distance_range(self) -> tuple[float, float]:
        """The nearest and the farthest place for the receiver's centre, in m."""

    @abstractmethod
    def states(self) -> States:
        """Where the states lie, and how molecules move between them."""

    def chain(self) -> Chain:
        """The Markov chain Q = I + Δt G: a forward Euler step of the generator G of `states`."""
        if self.chooses_grid and open_keys(self):
            return cast(Chain, cast(Any, self).on_grid(Demands()).chain())
        (states, numbers), sensors = self._counted_states(), self._sensors()
        inside, each = states.targets < states.size, np.arange(states.size)
        staying = np.maximum(1 - states.leaving() * self.dt, 0)
        values = np.append(states.rates[inside] * self.dt, staying)
        places = np.append(states.targets[inside], each), np.append(states.sources[inside], each)
        return Chain(
            sparse.csc_array((values, places)),
            inlet=states.inlet,
            observed=states.observed,
            dt=self.dt,
            capacity=[each.receptors for each in sensors],
            cleared=[each.sensor == "absorbing" for each in sensors],
            sensors=numbers,
        )

    def changed(self, **values: Any) -> Self:
        """A copy on the same grid, with other values for some fields."""
        return with_assigned(self, values)

    @property
    def _is_placed(self) -> bool:
        """Whether its transmitter or its sensors are given by position, and not by a distance."""
        return False

    def _sensors(self) -> tuple[ResolvedSensor, ...]:
        only = ResolvedSensor(
            self.distance,
            self.sensor,
            self.receiver_length,
            k_off=getattr(self, "k_off", math.inf),
            receptors=self.receptors,
            background=self.background,
        )
        return (only,)

    def _routes(self) -> tuple[Route, ...]:
        """One for each sensor."""
        gap = self.distance - getattr(self, "contact_distance", 0.0)
        return (Route(gap, self.velocity, getattr(self, "dispersion", self.diffusion)),)

    def _counted_states(self) -> tuple[States, Integers | None]:
        """With the sensor that counts each observed state, if there are several."""
        return states_of(self), None

    def _as_fields(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values`, with fields in place of any parameter that is not one."""
        return dict(values)

    def _discretized(self) -> object:
        """What a `Grid` asks for the abilities that need a grid. Built-ins keep those apart."""
        return self

    def _opened(self) -> Self:
        """A copy with "auto" for each left-out key whose default cannot run."""
        return self


AnyGeometry = TypeVar("AnyGeometry", bound=Geometry)


def chain_of(model: Chain | Geometry) -> Chain:
    if not isinstance(model, Chain | Geometry):
        raise InputError(f"chain must be a Chain or a Channel, not {type(model).__name__}.")
    return model if isinstance(model, Chain) else model.chain()


def states_of(channel: Geometry) -> States:
    """`channel.states()`, with arrays where a user's geometry gave lists."""
    given = States._make(map(np.atleast_1d, channel.states()))
    return given._replace(
        positions=given.positions.astype(float, copy=False),
        across=given.across if given.across.size else np.empty((given.size, 0)),
        is_bound=given.is_bound.astype(bool, copy=False),
        inlet=given.inlet.astype(float, copy=False),
        rates=given.rates.astype(float, copy=False),
    )


def is_built_in(channel: Geometry) -> bool:
    """Whether it is one of the project's geometries, or extends one."""
    return channel._is_built_in


def is_placed(channel: Geometry) -> bool:
    return channel._is_placed


def sensors_of(channel: Geometry) -> tuple[ResolvedSensor, ...]:
    return channel._sensors()


def routes_of(channel: Geometry) -> tuple[Route, ...]:
    return channel._routes()


def assigned_value(channel: Geometry, name: str) -> Any:
    """Of a field, or of a key in one of its lists, such as segments.3.radius.

    Of a position on a segment, it is the length along that segment.
    """
    *listing, key = name.split(".")
    owner: Any = channel
    if listing:
        rows = channel._sensors() if listing[0] == "sensors" else getattr(channel, listing[0])
        owner = rows[int(listing[1])]
    value = getattr(owner, key)
    return value.at if isinstance(value, OnSegment) else value


def with_assigned(channel: AnyGeometry, values: Mapping[str, Any]) -> AnyGeometry:
    """`dataclasses.replace`, which also takes the names and the values of `assigned_value`."""
    values, changes = channel._as_fields(values), {}
    for name, value in values.items():
        if "." not in name:
            changes[name] = moved_along(getattr(channel, name, None), value)
    for name, value in values.items():
        if "." in name:
            listing, number, key = name.split(".")
            rows = list(changes.get(listing, getattr(channel, listing)))
            row, owner = (
                rows[int(number)],
                listing if listing == "sensors" else f"channel.{listing}",
            )
            with numbered(owner, int(number), type(row)):
                rows[int(number)] = replace(row, **{key: moved_along(getattr(row, key), value)})
            changes[listing] = Rows(rows)
    return replace(channel, **changes)


def moved_along(old: object, new: object) -> Any:
    """The value `new`; but a length moves the position `old` along its own segment."""
    return old._replace(at=new) if isinstance(old, OnSegment) and isinstance(new, float) else new


def open_keys(channel: Geometry) -> list[str]:
    """The fields that are "auto"."""
    return [name for name, value in vars(channel).items() if _is_auto(value)]


def left_out(channel: Geometry) -> frozenset[str]:
    """The fields that were not given, and whose default may therefore give way to another value.

    Such a default equals the same value given outright, so a cache of anything that depends on
    the difference needs this in its key. No other function of the geometries reads the marker.
    """
    return frozenset(
        name
        for name, value in vars(channel).items()
        if is_default(value) and value == getattr(type(channel), name, None)
    )


def settle_channel(channel: Geometry, checks: dict[str, Check]) -> None:
    """Convert and check the fields in `checks`, and any other whose annotation names a unit."""
    kind: type = type(channel)
    names = [each.name for each in fields(channel)]
    others = {name: _finite for name in names if name not in checks and field_unit(kind, name)}
    settle_fields(channel, "channel", **{n: checks[n] for n in checks if n in names}, **others)


def require_room(
    channel: Geometry,
    room: tuple[float, float],
    key: str = "channel.distance",
    place: float | None = None,
) -> None:
    """Raise unless the `place` that `key` gives, by default the distance, is within `room`."""
    (low, high), place = room, channel.distance if place is None else place
    if not low * (1 - 1e-12) <= place <= high * (1 + 1e-12):
        raise refusal(
            "{key} = {distance} puts the {node} outside the channel, which has room from {low} to "
            "{high}.",
            key=key,
            node="transmitter" if key == "channel.position" else "receiver",
            distance=spell(place, "m"),
            low=spell(low, "m") if low else 0,
            high=spell(high, "m"),
            fix={"channel.length": AUTO}
            if place > high and channel.chooses_grid
            else {key: spell(min(max(place, low), high), "m")},
        )


def require_stable(channel: Geometry, fastest: float) -> None:
    """The stability limit of forward Euler: Δt ≤ 1 / `fastest`, the largest rate out of a state."""
    if fastest * channel.dt > 1 + 1e-13:
        problem = bad_time_step(
            "{channel.dt} = {dt} gives an outgoing probability of {chance:.4g}, above 1; it must "
            "be well below {limit}.",
            dt=spell(channel.dt, "s"),
            chance=fastest * channel.dt,
            limit=spell(float(f"{1 / fastest:.3g}"), "s"),
            largest=1 / fastest,
        )
        raise InputError(problem if channel.chooses_grid else problem.with_fix(None))


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == AUTO


def _finite(key: str, value: object) -> object:
    """Only the geometry knows which signs make sense, and whether None or "auto" does."""
    if isinstance(value, list):
        return tuple(_finite(key, each) for each in value)
    if value is None or _is_auto(value):
        return value
    return signed(key, value)


def _checked(channel: Geometry, states: States) -> States:
    """A mistake in a user's `states` would otherwise surface far away, in a sparse matrix."""
    size, (observed, sources, targets, rates) = states.size, states[-4:]
    if not len(states.across) == len(states.is_bound) == len(states.inlet) == size:
        flaw = "positions, across, is_bound and inlet need an entry for each state"
    elif observed.dtype.kind == "b":
        flaw = "observed is a mask, but must list indices, as np.flatnonzero(mask) does"
    elif any(each.dtype.kind not in "iu" for each in (observed, sources, targets)):
        flaw = "observed, sources and targets must each list indices of states, as integers"
    elif not sources.shape == targets.shape == rates.shape:
        flaw = "sources, targets and rates need an entry for each move"
    elif not ((sources >= 0) & (sources < size) & (targets >= 0) & (targets <= size)).all():
        flaw = f"sources must be from 0 to {size - 1}, and targets from 0 to {size}"
    elif not (np.isfinite(rates) & (rates >= 0)).all():
        flaw = "a rate is negative or not finite, so check the values that it is made from"
    else:
        return states
    raise InputError(f"In {type(channel).__name__}.states(), {flaw}.")


_CHECKS: dict[str, Check] = {
    **dict.fromkeys(("diffusion", "distance", "degradation"), real),
    **dict.fromkeys(("length", "dx", "dt"), size_or_auto),
    "background": checked_background,
}
