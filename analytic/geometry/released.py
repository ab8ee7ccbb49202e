"""The members of `Channel`, `Pipe` and `Sphere` that need a grid, or that only a grid needs.

Each resolves the request where it is open, and asks the `Grid`. They are part of the released
interface; the project itself asks only `states`, `distance_range` and `chain` of a request.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self, cast

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.geometry.grid import Grid, grid_for
from analytic.geometry.interface import (
    Demands,
    Geometry,
    Load,
    Outline,
    Readout,
    Resolution,
    States,
    open_keys,
)


class Cells(ABC):
    """A built-in request with a number for every key, laid out as states."""

    @abstractmethod
    def states(self) -> States: ...

    def counted_states(self) -> tuple[States, Integers | None]:
        """With the sensor that counts each observed state, if there are several."""
        return self.states(), None

    @property
    @abstractmethod
    def distance_range(self) -> tuple[float, float]: ...


class Released(Geometry):
    """`abilities.py` says what each member means."""

    _is_built_in: ClassVar[bool] = True
    _is_extended: ClassVar[bool] = False
    height: float | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._is_extended = any(getattr(cls, n) is not getattr(Released, n) for n in _ABILITIES)

    @abstractmethod
    def _cells(self) -> Cells: ...

    def _discretized(self) -> object:
        # A user's subclass that overrides a member is asked itself, so that the override counts.
        return self if self._is_extended else self._cells()

    def _resolved(self) -> Self:
        """On a grid of its own, where no frame has asked for one."""
        return cast(Self, grid_for(self, Demands()).channel) if open_keys(self._opened()) else self

    def _grid(self, *, resolved: bool = True) -> Grid:
        channel = self._resolved() if resolved else self
        return Grid(channel, channel._cells())

    def states(self) -> States:
        return self._resolved()._cells().states()

    @property
    def distance_range(self) -> tuple[float, float]:
        return self._resolved()._cells().distance_range

    def _counted_states(self) -> tuple[States, Integers | None]:
        if len(self._sensors()) == 1:  # so that a subclass's own `states` count
            return super()._counted_states()
        return self._cells().counted_states()

    def chain(self) -> Chain:
        return Geometry.chain(self._resolved())

    @property
    def contact_distance(self) -> float:
        return 0.0

    @property
    def gap(self) -> float:
        return min(route.gap for route in self._routes())

    @property
    def dispersion(self) -> float:
        return self.diffusion

    @property
    def straggling(self) -> float:
        return 0.0

    @property
    def has_lanes(self) -> bool:
        return False

    @property
    def is_plane(self) -> bool:
        return False

    @property
    def is_one_cell(self) -> bool:
        return self._grid(resolved=False).is_one_cell

    @property
    def is_continuum(self) -> bool:
        return self._grid(resolved=False).is_continuum

    @property
    def search_range(self) -> tuple[float, float]:
        return self._grid().search_range

    @property
    def search_offset(self) -> float:
        return self._grid().search_offset

    @property
    def effective_diffusion(self) -> float:
        return self._grid().effective_diffusion

    def load(self) -> Load:
        return self._grid().load()

    def hop_chance(self) -> float:
        return self._grid().hop_chance()

    def grid_error(self) -> float | None:
        return self._grid().grid_error()

    def coarser(self) -> Self | None:
        wider = self._grid().coarser()
        return None if wider is None else cast(Self, wider.channel)

    def mixture(self) -> list[tuple[float, Self]]:
        return [(share, cast(Self, part.channel)) for share, part in self._grid().mixture()]

    def transfer(self, old: Self) -> Any:
        return self._grid().transfer(old._grid())

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        # A formula needs the grid only for the size of a passive sensor that was given none.
        needs_size = self.sensor == "passive" and self.is_one_cell
        return self._grid(resolved=needs_size).closed_form(times, interval)

    def outline(self) -> Outline:
        return self._grid().outline()

    def readout(self) -> Readout:
        return self._grid().readout()

    def regridded(self, values: dict[str, float], resolution: Resolution) -> Self:
        return cast(Self, self._grid(resolved=False).regridded(values, resolution).channel)


_ABILITIES = (
    *("is_continuum", "search_range", "search_offset", "effective_diffusion", "load", "hop_chance"),
    *("grid_error", "coarser", "mixture", "transfer", "closed_form", "outline", "readout"),
    "regridded",
)
