"""The channel of most papers in the field: a point source and a sphere, in still, open space."""

from dataclasses import dataclass
from typing import ClassVar, Self

from analytic.geometry.interface import Demands, open_keys
from analytic.geometry.released import Released
from analytic.geometry.sphere.cells import SphereCells
from analytic.geometry.sphere.request import SphericalReceiver
from analytic.geometry.sphere.sizing import choose_grid


@dataclass(frozen=True, kw_only=True)
class Sphere(SphericalReceiver, Released):
    """A point source and a spherical receiver in unbounded 3-D space, without flow. SI units.

    The count depends only on each molecule's distance ρ from the receiver's centre, so the states
    are concentric shells. The grid chooses itself, to within 1% of `closed_form`'s peak.

    Attributes:
        distance: From the source to the receiver's centre.
        sensor: "absorbing", to count the molecules that have hit the surface since the last
            sample; "passive", to count those inside; or "binding", to count those held on the
            surface. Left out, it is "binding" if `adsorption` or `k_off` is given.
        adsorption: A binding surface takes up this times the concentration next to it.
        k_off: The rate at which a bound molecule comes off.
        degradation: The rate at which free molecules are lost.
        background: The mean of Poisson counts added to every sample.
        dx: The thickness of the shells at the surface.
        growth: Far from the surface, by what share each shell is thicker than the one before.
        length: The outer radius of the shells. It is raised wherever a frame would show it.

    >>> from analytic import Frame, block_response
    >>> frame = Frame(symbol_interval=0.2, sampling_interval=0.1)
    >>> block_response(Sphere(), frame, lags=1).cumsum().round(2)  # (r / d) erfc(x / √(4 D t))
    array([0.1 , 0.19])
    """

    geometry = "sphere"
    has_candidates = False
    instead: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("velocity", "flow", "advection"), "It has no flow."),
        **dict.fromkeys(("sensors", "position"), "Its one sensor is at channel.distance."),
        **dict.fromkeys(("k_on", "receptor_concentration"), "It binds at channel.adsorption."),
        **dict.fromkeys(
            ("radius", "receiver_length", "receiver_width"), "Its size is channel.receiver_radius."
        ),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if not open_keys(self):
            self._cells().check()

    def on_grid(self, demands: Demands) -> Self:
        """A copy with numbers in place of whatever is "auto", and long enough for `demands`."""
        return choose_grid(self, demands)

    def _cells(self) -> SphereCells:
        return SphereCells(self)
