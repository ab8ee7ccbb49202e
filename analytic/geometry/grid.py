"""A channel on its grid: all that the rest of the project knows of a geometry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Generic, Literal, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats
from analytic.chain import Chain
from analytic.geometry import abilities
from analytic.geometry.interface import (
    Coordinate,
    Demands,
    Geometry,
    Graph,
    Load,
    Outline,
    Readout,
    Resolution,
    Route,
    States,
    is_placed,
    left_out,
    routes_of,
    sensors_of,
    states_of,
)
from analytic.geometry.sensor import ResolvedSensor
from analytic.geometry.store import STORE
from analytic.inputs.diagnostics import Diagnostic

Value = TypeVar("Value")


class _OfChannel(Generic[Value]):
    """The attribute of the same name of a grid's channel."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, grid: Grid | None, owner: type) -> Value:
        return cast(Value, self if grid is None else getattr(grid.channel, self._name))


@dataclass(frozen=True)
class Grid:
    """A geometry with numbers in place of everything that was open or left out.

    `analytic.demands.resolve` makes one. It gives the geometry's own answer where that has the
    ability, and else a default; `abilities.py` says what each member means. Grids are equal if
    their channels are, and equal ones share what is costly to work out.

    Attributes:
        read: The sensors whose counts are taken, by number; all if it is empty. The others still
            bind and absorb. `chain` and `states` hold them all.
    """

    channel: Geometry
    # What is asked for the abilities; by default what the channel names.
    _model: object = field(default=None, compare=False, repr=False)
    read: tuple[int, ...] = ()

    geometry = _OfChannel[str]()
    chooses_grid = _OfChannel[bool]()
    has_candidates = _OfChannel[bool]()
    parameters = _OfChannel[tuple[str, ...]]()
    diffusion = _OfChannel[float]()
    velocity = _OfChannel[float]()
    degradation = _OfChannel[float]()
    distance = _OfChannel[float]()
    length = _OfChannel[float]()
    dx = _OfChannel[float]()
    dt = _OfChannel[float]()

    def __post_init__(self) -> None:
        if self._model is None:
            vars(self)["_model"] = self.channel._discretized()

    def __reduce__(self) -> Any:
        return Grid, (self.channel, None, self.read)

    def changed(self, **values: Any) -> Grid:
        """The same grid, with other numbers for some fields. For "auto", resolve anew."""
        return Grid(self.channel.changed(**values), read=self.read)

    def reading(self, sensors: Sequence[int] = ()) -> Grid:
        """The same grid, of which only these sensors are read; by default all."""
        every = tuple(range(len(sensors_of(self.channel))))
        read = () if tuple(sensors) == every else tuple(sensors)
        return self if read == self.read else Grid(self.channel, self._model, read)

    def without(self, key: Literal["background", "receptors"]) -> Grid:
        """With no background, or with any number of receptors, at every sensor."""
        values: dict[str, Any] = {key: 0.0 if key == "background" else None}
        if not any(getattr(each, key) for each in sensors_of(self.channel)):
            return self
        listed = range(len(sensors_of(self.channel)) if self.has_sensor_list else 0)
        return self.changed(**values, **{f"sensors.{number}.{key}": None for number in listed})

    def of_read(self, values: NDArray[Any]) -> NDArray[Any]:
        """From a last axis for all sensors to one for those that are read."""
        return values[..., list(self.read)] if self.read else values

    @cached_property
    def sensor_numbers(self) -> tuple[int, ...]:
        return self.read or tuple(range(len(sensors_of(self.channel))))

    @cached_property
    def sensors(self) -> list[ResolvedSensor]:
        """Those that are read, as in `routes` and `background`."""
        every = sensors_of(self.channel)
        return [every[number] for number in self.sensor_numbers]

    @cached_property
    def routes(self) -> list[Route]:
        every = routes_of(self.channel)
        return [every[number] for number in self.sensor_numbers]

    @cached_property
    def background(self) -> Floats:
        return np.array([each.background for each in self.sensors], dtype=float)

    @property
    def sensor(self) -> str:
        """The kind of the first sensor that is read."""
        return self.sensors[0].sensor

    @property
    def receiver_length(self) -> float | None:
        return self.sensors[0].receiver_length

    @cached_property
    def receptors(self) -> bool:
        """Whether any sensor has a finite number of them, so that molecules interact."""
        return any(each.receptors for each in sensors_of(self.channel))

    @property
    def is_placed(self) -> bool:
        return is_placed(self.channel)

    @property
    def has_sensor_list(self) -> bool:
        """Whether `channel.sensors` gives them."""
        return self.is_placed and bool(vars(self.channel)["sensors"])

    def states(self) -> States:
        return states_of(self.channel)

    def chain(self) -> Chain:
        return self.channel.chain()

    @cached_property
    def distance_range(self) -> tuple[float, float]:
        return self.channel.distance_range

    @property
    def height(self) -> float | None:
        return getattr(self.channel, "height", None)

    @cached_property
    def _hints(self) -> abilities.Hints:
        return abilities.hints_of(self.channel)

    @property
    def contact_distance(self) -> float:
        return self._hints.contact_distance

    @property
    def straggling(self) -> float:
        return self._hints.straggling

    @property
    def has_lanes(self) -> bool:
        return self._hints.has_lanes

    @property
    def gap(self) -> float:
        """How far a molecule has to go to the nearest sensor, in m."""
        return min(route.gap for route in self.routes)

    @property
    def turnover(self) -> float:
        return self._hints.turnover

    @property
    def is_one_cell(self) -> bool:
        """Whether the receiver has no size of its own, and so shrinks with `dx`."""
        is_sized = all(each.receiver_length for each in self.sensors)
        return not (is_sized or self._hints.is_plane or self.contact_distance)

    @property
    def search_range(self) -> tuple[float, float]:
        if isinstance(self._model, abilities.GuidesSearch):
            return self._model.search_range
        return self.distance_range

    @property
    def search_offset(self) -> float:
        if isinstance(self._model, abilities.GuidesSearch):
            return self._model.search_offset
        return self.length / 10

    def position_range(self, name: str) -> tuple[float, float]:
        return self._places.position_range(name)

    def unreached(self) -> set[int]:
        return self._places.unreached() if self.is_placed else set()

    @property
    def _places(self) -> abilities.Places:
        """Also where a user's subclass is asked for the other abilities."""
        return cast(abilities.Places, cast(Any, self.channel)._cells())

    @property
    def effective_diffusion(self) -> float:
        if isinstance(self._model, abilities.HasNumericalDiffusion):
            return self._model.effective_diffusion
        return self.diffusion

    def load(self) -> Load:
        count = self._model.load if isinstance(self._model, abilities.KnowsLoad) else self._load
        return STORE.get(("load", self.channel, type(self._model)), count)

    def hop_chance(self) -> float:
        if isinstance(self._model, abilities.KnowsHopChance):
            return self._model.hop_chance()
        return self.load().fastest * self.dt

    def grid_error(self) -> float | None:
        if isinstance(self._model, abilities.EstimatesError):
            return STORE.get(
                ("grid_error", self.channel, type(self._model)), self._model.grid_error
            )
        return None

    def coarser(self) -> Grid | None:
        wider = self._model.coarser() if isinstance(self._model, abilities.Coarsens) else None
        return None if wider is None else Grid(wider, read=self.read)

    def mixture(self) -> list[tuple[float, Grid]]:
        if isinstance(self._model, abilities.Interpolates):
            return [(share, Grid(part, read=self.read)) for share, part in self._model.mixture()]
        return [(1.0, self)]

    def transfer(self, old: Grid) -> Any:
        if isinstance(self._model, abilities.Interpolates):
            return self._model.transfer(old.channel)
        return None

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        if isinstance(self._model, abilities.HasClosedForm):
            return self._model.closed_form(times, interval)
        return None

    def outline(self) -> Outline:
        """With the first sensor that is read as the receiver."""
        if self.is_placed:
            return self._places.outline_of(self.sensor_numbers[0])
        if isinstance(self._model, abilities.HasOutline):
            return self._model.outline()
        return straight_outline(self.channel)

    def graph(self) -> Graph | None:
        return self._network.graph() if self._network else None

    def labels(self) -> dict[str, NDArray[Any]]:
        return self._network.labels() if self._network else {}

    def cautions(self) -> list[Diagnostic]:
        return self._network.cautions() if self._network else []

    @property
    def _network(self) -> abilities.IsGraph | None:
        is_graph = self.is_placed and isinstance(self._model, abilities.IsGraph)
        return cast(abilities.IsGraph, self._model) if is_graph else None

    def readout(self) -> Readout:
        if isinstance(self._model, abilities.HasReadout) and (own := self._model.readout()):
            return own
        chain = self.chain()
        return Readout(chain, 1.0 * (chain.sensors == self.sensor_numbers[0]))

    @property
    def is_continuum(self) -> bool:
        return isinstance(self._model, abilities.Continuum) and self._model.is_continuum

    def regridded(self, values: dict[str, float], resolution: Resolution) -> Grid:
        if isinstance(self._model, abilities.Continuum) and self._model.is_continuum:
            return Grid(self._model.regridded(values, resolution), read=self.read)
        return self.changed(**values)

    def _load(self) -> Load:
        states = self.states()
        return Load(states.size, states.rates.size, states.observed.size, states.leaving().max())


def grid_for(channel: Geometry, demands: Demands) -> Grid:
    """The grid on which `channel` serves `demands`."""
    return _chosen(channel, left_out(channel), demands)


# Apart from `STORE`, where a search over many distances could push out a choice that took seconds.
@lru_cache(maxsize=1024)
def _chosen(channel: Geometry, _left_out: frozenset[str], demands: Demands) -> Grid:
    if isinstance(channel, abilities.ChoosesGrid):
        return Grid(channel.on_grid(demands))
    return Grid(channel)


def straight_outline(channel: Geometry) -> Outline:
    """A row of cells from the source at 0, with a wall on either side in each other direction."""
    is_plane = abilities.hints_of(channel).is_plane
    half = 0.0 if is_plane else (channel.receiver_length or channel.dx) / 2
    receiver = (channel.distance - half, channel.distance + half)
    sizes = [float(centres.min() + centres.max()) for centres in states_of(channel).across.T]
    return Outline(
        along=Coordinate("position", "Position", (0.0, channel.length), receiver),
        across=tuple(
            Coordinate(name, name, (0.0, size), (0.0, size), (0.0, size))
            for name, size in zip("yz", sizes, strict=False)
        ),
        source=0.0,
        edges=channel.dx * (np.arange(round(channel.length / channel.dx) + 1) - 0.5),
    )
