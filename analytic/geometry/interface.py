"""All that the rest of the project knows of a channel."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.inputs.checks import real, spell
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO


class TimeStepError(InputError):
    """A time step that cannot work. One that does is below `largest`, in s."""

    def __init__(self, cause: str, largest: float = 0.0) -> None:
        super().__init__(cause, {"channel.dt": AUTO})
        self.largest = largest

    def __reduce__(self) -> Any:
        return type(self), (self.cause, self.largest)


class Demands(NamedTuple):
    """What one grid must serve. Times are in s."""

    ranges: tuple[tuple[str, float, float], ...] = ()  # a parameter's least and greatest value
    intervals: tuple[float, ...] = ()  # that Δt must divide; the sampling interval first
    duration: float = 0.0  # of the frame
    seeks_distance: bool = False  # anywhere in the channel
    least_diffusion: float = math.inf  # that a species or an event really has, unlike a bound


class Resolution(NamedTuple):
    """What a grid that follows a fit's values must serve."""

    design: dict[str, float]  # the values that its cells suit, the distance among them
    span: float  # of the recording, in s
    refinement: int  # how many times finer than the coarsest that will do
    outlet: float  # the channel's length, which is infinite if it was left open


class Load(NamedTuple):
    """What the cost of a chain depends on."""

    states: int
    moves: int
    observed: int
    fastest: float  # the largest rate out of a state, in 1/s


class States(NamedTuple):
    """Where a channel's N states lie, and the rates between them. State N is flow-out."""

    positions: Floats  # (N,), in m from the source
    across: Floats  # (N, dimensions − 1): y from the receiver's wall, then z, in m
    is_bound: NDArray[np.bool_]  # (N,)
    inlet: Floats  # (N,), the share of a release that starts in each
    observed: Integers
    sources: Integers  # one entry per possible move, like `targets` and `rates`
    targets: Integers
    rates: Floats  # 1/s

    @property
    def size(self) -> int:
        return len(self.positions)

    def leaving(self) -> Floats:
        """The total rate out of each state, in 1/s, shape (N,)."""
        return np.asarray(np.bincount(self.sources, self.rates, self.size), dtype=float)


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


class Geometry(ABC):
    """A frozen dataclass whose fields, in SI units, are the keys of `[channel]`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    geometry: ClassVar[str]  # its name in a scenario
    chooses_grid: ClassVar[bool] = False  # whether `on_grid` takes "auto"
    has_candidates: ClassVar[bool] = True  # whether the paper's are a default that makes sense
    instead: ClassVar[dict[str, str]] = {}  # a hint for each key of another geometry's
    diffusion: float
    distance: float
    length: float
    dx: float
    dt: float
    # A geometry without one of these need not have it as a field.
    velocity = degradation = background = 0.0
    sensor = "binding"
    receptors: int | None = None
    height: float | None = None
    receiver_length: float | None = None

    def __post_init__(self) -> None:
        low, high = self.distance_range
        if not low * (1 - 1e-12) <= self.distance <= high * (1 + 1e-12):
            raise InputError(
                f"channel.distance = {spell(self.distance, 'm')} puts the receiver outside the "
                f"channel, which has room from {spell(low, 'm') if low else 0} to "
                f"{spell(high, 'm')}.",
                {"channel.length": AUTO}
                if self.distance > high
                else {"channel.distance": spell(low, "m")},
            )
        fastest = self.load().fastest
        if fastest * self.dt > 1 + 1e-13:
            raise TimeStepError(
                f"channel.dt = {spell(self.dt, 's')} gives an outgoing probability of "
                f"{fastest * self.dt:.4g}, above 1; it must be well below "
                f"{spell(float(f'{1 / fastest:.3g}'), 's')}.",
                1 / fastest,
            )

    @abstractmethod
    def states(self) -> States:
        """Where the states lie, and how molecules move between them."""

    @property
    @abstractmethod
    def distance_range(self) -> tuple[float, float]:
        """The nearest and the farthest place for the receiver's centre, in m."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """Those of `PARAMETERS` that a receiver can estimate here, and an event can change."""

    @property
    def contact_distance(self) -> float:
        """The `distance` at which the source would touch the receiver, in m."""
        return 0.0

    @property
    def gap(self) -> float:
        """How far a molecule has to go, in m."""
        return self.distance - self.contact_distance

    @property
    def search_range(self) -> tuple[float, float]:
        """Where a receiver without bounds seeks the distance, in m."""
        return self.distance_range

    @property
    def search_offset(self) -> float:
        """The response changes about evenly with log(distance + this)."""
        return self.length / 10

    @property
    def effective_diffusion(self) -> float:
        """D as the hops have it, in m²/s."""
        return self.diffusion

    @property
    def dispersion(self) -> float:
        """Roughly the D, in m²/s, that would alone make the pulse as wide as it arrives."""
        return self.diffusion

    @property
    def straggling(self) -> float:
        """Roughly the most that lanes of different speed spread the journey's time, as a share."""
        return 0.25 if self.height else 0.0

    @property
    def has_lanes(self) -> bool:
        """Whether its cells divide the cross-section too, by the size `dy`."""
        return bool(self.height)

    @property
    def is_plane(self) -> bool:
        """Whether the sensor lies across the channel, and so has no length."""
        return False

    @property
    def is_one_cell(self) -> bool:
        """Whether the receiver has no size of its own, and so shrinks with `dx`."""
        return not (self.receiver_length or self.is_plane or self.contact_distance)

    def chain(self) -> Chain:
        """The Markov chain, whose probabilities are the rates times Δt."""
        states, dt = self.states(), self.on_grid(Demands()).dt
        inside, each = states.targets < states.size, np.arange(states.size)
        staying = np.maximum(1 - states.leaving() * dt, 0)
        values = np.append(states.rates[inside] * dt, staying)
        places = np.append(states.targets[inside], each), np.append(states.sources[inside], each)
        return Chain(
            sparse.csc_array((values, places)),
            inlet=states.inlet,
            observed=states.observed,
            dt=dt,
            capacity=self.receptors,
            cleared=self.sensor == "absorbing",
        )

    def readout(self) -> Readout:
        """What the sensor reads on average, which is all that a fit needs."""
        chain = self.chain()
        return Readout(chain, np.ones(chain.observed.size))

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        """The continuous channel's count per molecule released at time 0, if a formula gives it.

        `times` and the sampling `interval`, over which an absorbing sensor counts, are in s.
        """
        return None

    def outline(self) -> Outline:
        """The walls, the receiver and the names of the axes; by default of a straight channel."""
        grid = self.on_grid(Demands())
        half = 0.0 if grid.is_plane else (grid.receiver_length or grid.dx) / 2
        receiver = (grid.distance - half, grid.distance + half)
        sizes = [float(centres.min() + centres.max()) for centres in grid.states().across.T]
        return Outline(
            along=Coordinate("position", "Position", (0.0, grid.length), receiver),
            across=tuple(
                Coordinate(name, name, (0.0, size), (0.0, size), (0.0, size))
                for name, size in zip("yz", sizes, strict=False)
            ),
            source=0.0,
            edges=grid.dx * (np.arange(round(grid.length / grid.dx) + 1) - 0.5),
        )

    def changed(self, **values: Any) -> Self:
        """A copy on the same grid, with other values for some fields."""
        return replace(self, **values)

    def load(self) -> Load:
        states = self.states()
        return Load(states.size, states.rates.size, states.observed.size, states.leaving().max())

    def hop_chance(self) -> float:
        """The largest probability of a random move in one step."""
        return self.load().fastest * self.dt

    def on_grid(self, demands: Demands) -> Self:
        """This channel with numbers in place of whatever is "auto", or left out and unfit."""
        return self

    @property
    def is_continuum(self) -> bool:
        """Whether it means the same on any fine grid. If not, its grid is part of the model."""
        return False

    def regridded(self, values: dict[str, float], resolution: Resolution) -> Self:
        """A copy with `values`, on a grid of that resolution if it `is_continuum`.

        The number of cells depends on the resolution alone, so the response is smooth in `values`.
        Its error falls as 1 / refinement².
        """
        return self.changed(**values)

    def grid_error(self) -> float | None:
        """The largest gap to the continuous channel's response, over its peak; None if unknown."""
        return None

    def coarser(self) -> Self | None:
        """The same physics on a cheaper grid, if there is one."""
        return None

    def mixture(self) -> list[tuple[float, Self]]:
        """Simpler channels whose chains make this one side by side, each with its share."""
        return [(1.0, self)]

    def transfer(self, old: Self) -> Any:
        """Sparse P(state here | state in `old`) at an event; None if molecules keep theirs."""
        return None

    def _is_open(self) -> bool:
        return AUTO in vars(self).values()

    def _fixed(self) -> Self:
        """On a grid of its own, where no frame has asked for one."""
        return self.on_grid(Demands()) if self._is_open() else self


def checked_background(key: str, value: object) -> float:
    if (counts := real(key, value)) > 1e9:
        raise InputError(f"{key} is over the limit of 1e9 counts. Lower it.")
    return counts


def chain_of(model: Chain | Geometry) -> Chain:
    if not isinstance(model, Chain | Geometry):
        raise InputError(f"chain must be a Chain or a Channel, not {type(model).__name__}.")
    return model if isinstance(model, Chain) else model.chain()
