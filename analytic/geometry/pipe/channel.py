"""A straight, round pipe, in rings."""

from dataclasses import dataclass
from typing import ClassVar, Self

from analytic.geometry.interface import Demands, open_keys
from analytic.geometry.pipe.cells import PipeCells
from analytic.geometry.pipe.request import RoundPipe
from analytic.geometry.pipe.sizing import choose_grid
from analytic.geometry.released import Released
from analytic.geometry.straight.sizing import effluent_on_grid


@dataclass(frozen=True, kw_only=True)
class Pipe(RoundPipe, Released):
    """A round pipe, whose release is spread evenly over its inlet. SI units.

    Poiseuille flow has the speed 2 v (1 − r² / a²) at the distance r from the axis. The fields
    that are not listed here mean what they do in `Channel`, and the grid is "auto" by default.

    Attributes:
        radius: a.
        flow: "uniform" or "poiseuille"; `velocity` is the mean, v.
        sensor: "binding" or "absorbing", for a ring on the wall; "passive", to count the whole
            cross-section; or "effluent", which only `fit` serves.
        receiver_length: Along the flow; by default one cell, or the radius on a chosen grid.
        receptor_concentration: Averaged over the cross-section.
        dy: The rings' mean width, which divides the radius.
        taper: How many times wider the rings are on the axis than at the wall; by default 1
            if `dy` is given.

    >>> pipe = Pipe(radius=10e-6, flow="poiseuille", dx=2e-6, dy=2.5e-6, dt=1e-3, length=200e-6)
    >>> pipe.chain()
    <Chain of 401 states, 1 observed, dt=0.001 s>
    """

    geometry = "pipe"
    has_candidates = False
    instead: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("height", "width"), "Its size across the flow is its radius."),
        "receiver_width": "Its receiver goes all the way round.",
        "receiver_radius": "Its receiver has the pipe's radius, and a receiver_length.",
        "adsorption": "Its wall binds by k_on and receptor_concentration.",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if not open_keys(self):
            self._cells().check()

    @property
    def receiver_cells(self) -> int:
        """The cells along the flow that the receiver covers, wholly or in part."""
        resolved = self._resolved()
        return resolved._cells().coverage(resolved._sensors()[0]).size

    def on_grid(self, demands: Demands) -> Self:
        """A copy with numbers in place of whatever is "auto"."""
        if not open_keys(self):
            return self
        if self.sensor == "effluent":
            return effluent_on_grid(self, demands)
        return choose_grid(self, demands)

    def _cells(self) -> PipeCells:
        return PipeCells(self)
