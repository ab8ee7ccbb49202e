"""A graph of pipes and ducts, such as a chip, a vascular tree or a closed loop."""

from dataclasses import dataclass
from typing import ClassVar, Self

from analytic.aliases import Integers
from analytic.geometry.grid import grid_for
from analytic.geometry.interface import Demands, States, open_keys
from analytic.geometry.network.cells import NetworkCells
from analytic.geometry.network.request import NetworkRequest
from analytic.geometry.network.sizing import choose_grid


@dataclass(frozen=True, kw_only=True)
class Network(NetworkRequest):
    """One-dimensional segments that meet at nodes, with the flows that ports and pumps drive.

    Units are SI. The fields that are not listed here mean what they do in `Channel`.

    Attributes:
        segments: For each, `from`, `to`, `length`, and a `radius` or a `height` and a `width`. With
            a `flow_rate`, it holds a pump. They are dictionaries, or the rows of a DataFrame.
        ports: For each, a `node`, and the `inflow` or the `pressure` there. Molecules leave only
            where fluid does.
        sensors: Up to 16 `Sensor`s. An absorbing one is a plane across its segment.
        position: The transmitter's, as for a `Sensor`; by default where most fluid enters.
        viscosity: The fluid's, by default water's. It relates pressures to flow rates.
        flow: "poiseuille" adds each segment's Taylor–Aris dispersion to D, and "uniform" none.
        dx: The longest that a cell may be.
        cells: How many each segment has. With "auto" here and for `dx`, the response is within 1%
            of the continuous network's.

    >>> from analytic import Frame, Sensor, block_response
    >>> half = {"length": "200 um", "height": "10 um", "width": "10 um"}
    >>> pumped = {"from": "a", "to": "b", **half, "flow_rate": "2 pL/s"}
    >>> ring = Network(
    ...     segments=[pumped, {"from": "b", "to": "a", **half}],
    ...     sensors=[Sensor(position="b", sensor="passive")],
    ... )
    >>> block_response(ring, Frame(), lags=100)[-1].round(4)  # 1 µm of 400 µm
    array([0.0025, 0.0025, 0.0025, 0.0025, 0.0025])
    """

    geometry = "network"
    has_candidates = False
    _is_built_in: ClassVar[bool] = True
    instead: ClassVar[dict[str, str]] = {
        "distance": "Its sensors and its transmitter have positions.",
        "velocity": "Its flows come from [[channel.ports]] and pumps.",
        **dict.fromkeys(("length", "radius", "height", "width"), "Each segment has its own."),
        **dict.fromkeys(("dy", "receiver_width"), "Each segment is one-dimensional."),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sensors and not open_keys(self):
            self._cells().check()

    def on_grid(self, demands: Demands) -> Self:
        """A copy with numbers in place of whatever is "auto"."""
        _ = self._paths  # which needs a sensor
        return choose_grid(self, demands) if open_keys(self) or self.position is None else self

    def states(self) -> States:
        return self._counted_states()[0]

    def _counted_states(self) -> tuple[States, Integers | None]:
        if open_keys(self) or not self.sensors:
            return grid_for(self, Demands()).channel._counted_states()
        return self._cells().layout[:2]

    def _cells(self) -> NetworkCells:
        return NetworkCells(self)

    def _discretized(self) -> object:
        return self._cells()
