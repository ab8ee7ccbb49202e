"""The paper's channel: a straight duct, in one to three dimensions."""

from dataclasses import dataclass, replace
from typing import Any, Self

from analytic.geometry.duct.cells import DuctCells, unable_to_run
from analytic.geometry.duct.request import Duct, free_to_choose
from analytic.geometry.duct.sizing import choose_grid
from analytic.geometry.interface import Demands, left_out, with_assigned
from analytic.geometry.released import Released
from analytic.geometry.straight.sizing import effluent_on_grid
from analytic.inputs.fields import AUTO


@dataclass(frozen=True, kw_only=True)
class Channel(Duct, Released):
    """A microfluidic channel with a binding receiver. SI units; every default is the paper's.

    In one time step a molecule moves with the probabilities

        p_diff = D Δt / Δx²,  p_flow = v Δt / Δx,  p_bind = k_on c Δt,  p_unbind = k_off Δt.

    `length`, `dx`, `dy` and `dt` may be "auto", for a grid whose response is within 1% of the
    continuous channel's. Left out, they are chosen too where the paper's values cannot run.

    The fields after `dt` go beyond the paper:

    Attributes:
        advection: "upwind", or "central" for hops without numerical diffusion.
        degradation: The rate at which free molecules are lost.
        sensor: "binding"; "passive", to count the free molecules at the receiver; "absorbing", to
            count those that have hit it since the last sample; or "effluent", for the net flow of
            molecules past `distance`, which only `fit` serves.
        receiver_length: Along the flow, centred on `distance`; by default one cell, or 1 µm on
            a chosen grid.
        receptors: How many molecules can be bound at once; by default any number.
        background: The mean of Poisson counts added to every sample.
        height: The gap above the receiver's wall, which makes the channel 2-D.
        width: With `height`, makes it 3-D.
        dy: The cell size across the flow; by default `dx`.
        flow: "uniform" or "poiseuille"; `velocity` is the mean.
        receiver_width: In 3-D, of a patch in the middle of the wall; by default all of it.
        sensors: Up to 16 `Sensor`s, in place of the one at `distance`. That is then the first
            one's position, and changing it moves them all.
        position: The transmitter's, from the inlet; by default at the inlet.

    >>> Channel(distance=140e-6).chain()
    <Chain of 301 states, 1 observed, dt=0.0008 s>
    """

    geometry = "duct"

    def __post_init__(self) -> None:
        super().__post_init__()
        unable_to_run(self)  # which refuses a grid that no left-out key can mend

    @property
    def receiver_cells(self) -> int:
        """The cells along the flow that the receiver covers, wholly or in part."""
        resolved = self._resolved()
        return resolved._cells().coverage(resolved._sensors()[0]).size

    def changed(self, **values: Any) -> Self:
        """A copy on the same grid: unlike with `replace`, left-out keys now count as given."""
        defaults = {name: getattr(self, name) for name in left_out(self) - {"distance"}}
        given = {name: str(v) if isinstance(v, str) else float(v) for name, v in defaults.items()}
        values = given | dict.fromkeys(unable_to_run(self), AUTO) | values
        return with_assigned(self, values)._opened()

    def on_grid(self, demands: Demands) -> Self:
        """A copy with numbers in place of whatever is "auto", or left out and unable to run."""
        if self.sensor == "effluent":
            return effluent_on_grid(self, demands)
        return choose_grid(self.changed(), free_to_choose(self), demands)

    def _cells(self) -> DuctCells:
        return DuctCells(self)

    def _opened(self) -> Self:
        if not (names := unable_to_run(self)):
            return self
        opened: dict[str, Any] = dict.fromkeys(names, AUTO)
        return replace(self, **opened)
