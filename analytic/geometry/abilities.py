"""What a geometry may give beyond its states. `Grid` asks for each, and has a default for each.

A geometry has an ability as soon as it defines its members, whether or not it extends the class.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from numpy.typing import NDArray

from analytic.aliases import Floats
from analytic.geometry.interface import Demands, Geometry, Graph, Load, Outline, Readout, Resolution
from analytic.inputs.diagnostics import Diagnostic


class Ability(ABC):  # noqa: B024
    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        # Any member counts, so that half an ability fails aloud instead of being ignored.
        return any(hasattr(other, name) for name in cls.__abstractmethods__)


class ChoosesGrid(Ability):
    """It takes "auto" for the keys of its grid."""

    @abstractmethod
    def on_grid(self, demands: Demands) -> Geometry:
        """A copy with numbers in place of whatever is "auto", or left out and unable to run."""


class EstimatesError(Ability):
    @abstractmethod
    def grid_error(self) -> float | None:
        """The largest gap to the continuous channel's response, over its peak; None if unknown."""


class Coarsens(Ability):
    @abstractmethod
    def coarser(self) -> Geometry | None:
        """The same physics on a cheaper grid, if there is one."""


class Interpolates(Ability):
    """Its response is continuous in the distance, as a mixture of receivers on grid points."""

    @abstractmethod
    def mixture(self) -> list[tuple[float, Any]]:
        """Simpler geometries whose chains make this one side by side, each with its share.

        The geometry's own `states` must be theirs, as `States.mixed` joins them.
        """

    @abstractmethod
    def transfer(self, old: Any) -> Any:
        """Sparse P(state here | state in the geometry `old`); None if molecules keep theirs."""


class HasClosedForm(Ability):
    @abstractmethod
    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        """The continuous channel's count per molecule released at time 0, if a formula gives it.

        `times` and the sampling `interval`, over which an absorbing sensor counts, are in s.
        """


class HasOutline(Ability):
    @abstractmethod
    def outline(self) -> Outline:
        """The walls, the receiver and the names of the axes, for figures."""


class HasReadout(Ability):
    @abstractmethod
    def readout(self) -> Readout | None:
        """What the sensor reads on average, for a fit; None if that is a plain count."""


class Continuum(Ability):
    """A fit may choose its own grid for it."""

    @property
    @abstractmethod
    def is_continuum(self) -> bool:
        """Whether it means the same on any fine grid. If not, its grid is part of the model."""

    @abstractmethod
    def regridded(self, values: dict[str, float], resolution: Resolution) -> Geometry:
        """A copy with `values`, on a grid of that resolution. Asked only if it `is_continuum`.

        The number of cells depends on the resolution alone, so the response is smooth in `values`.
        Its error falls as 1 / refinement².
        """


class GuidesSearch(Ability):
    """Where and how a receiver without bounds seeks the distance."""

    @property
    @abstractmethod
    def search_range(self) -> tuple[float, float]:
        """In m."""

    @property
    @abstractmethod
    def search_offset(self) -> float:
        """The response changes about evenly with log(distance + this), in m."""


class HasNumericalDiffusion(Ability):
    @property
    @abstractmethod
    def effective_diffusion(self) -> float:
        """D as the hops have it, in m²/s."""


class KnowsLoad(Ability):
    """It can size up its chain without building it."""

    @abstractmethod
    def load(self) -> Load: ...


class KnowsHopChance(Ability):
    """Some of its moves are not random, and so may be likely in one step."""

    @abstractmethod
    def hop_chance(self) -> float:
        """The largest probability of a random move in one step."""


class Places(Ability):
    """Its transmitter and its sensors have positions. Only built-in geometries are asked."""

    @abstractmethod
    def position_range(self, name: str) -> tuple[float, float]:
        """The values, in m, that the parameter "position" or "sensors.1.position" can take."""

    @abstractmethod
    def outline_of(self, sensor: int) -> Outline:
        """`outline`, with that sensor as the receiver."""

    @abstractmethod
    def unreached(self) -> set[int]:
        """The sensors to which no way leads from the transmitter."""


class IsGraph(Ability):
    """A network of segments. Only built-in geometries are asked."""

    @abstractmethod
    def graph(self) -> Graph: ...

    @abstractmethod
    def labels(self) -> dict[str, NDArray[Any]]:
        """More columns that say where each state is."""

    @abstractmethod
    def cautions(self) -> list[Diagnostic]:
        """Where its model may not hold."""


class Hints(NamedTuple):
    """What is known of a channel before it has a grid. A geometry may have any as an attribute."""

    contact_distance: float  # the `distance` at which the source would touch the receiver, in m
    straggling: float  # roughly the most that shear spreads the travel time, as a share of it
    has_lanes: bool  # whether its cells divide the cross-section too, by the size `dy`
    is_plane: bool  # whether the sensor lies across the channel, and so has no length
    turnover: float  # in s, in which the flow renews the fluid; 0 unless pulses can come again


def hints_of(channel: Geometry) -> Hints:
    return Hints(
        contact_distance=getattr(channel, "contact_distance", 0.0),
        straggling=getattr(channel, "straggling", 0.0),
        has_lanes=getattr(channel, "has_lanes", False),
        is_plane=getattr(channel, "is_plane", False),
        turnover=getattr(channel, "_turnover", 0.0),
    )
