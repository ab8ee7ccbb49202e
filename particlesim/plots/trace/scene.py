"""What every picture of a trace shares: its axes, its receiver, and where molecules are drawn."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from analytic.geometry.interface import Coordinate
from analytic.timeline import Event, Timeline, event_unit
from particlesim.plots.wording import display_unit, quantity_name, shown
from particlesim.results.result import Result

STATE_NAMES = {
    "free": "Free",
    "bound": "Bound",
    "inside": "Inside the receiver",
    "absorbed": "Absorbed",
    "flowed_out": "Flowed out",
    "degraded": "Degraded",
}
_CAUGHT = {"binding": "bound", "passive": "inside", "absorbing": "absorbed"}
_SHOWN_SHARE = 0.99  # of the recorded positions, where space has no end


class Axis(NamedTuple):
    """A coordinate in the unit that it is drawn in, which is `scale` times the SI value."""

    column: str
    label: str
    unit: str
    scale: float
    limits: tuple[float, float]
    receiver: tuple[float, float]
    walls: tuple[float, ...]


class Scene:
    """A trace in the units that it is drawn in.

    Attributes:
        molecules: The numbers of the recorded ones, ascending.
        rows: Each one's rank among those of its release.
        caught: The state of the molecules that the sensor counts.
        along, across: The simulated coordinates.
        upright: What to draw against `along`. With nothing across, that is `rows`.
        track: From each `time` in s, the receiver's ends `low` and `high`, and the `source`.
        others: The ends of each other sensor, at first.
    """

    def __init__(self, result: Result) -> None:
        point = result.scenario.points[0]
        number = result.details.get("sensor", 0)
        setup = point.setup.reading([number])
        outline, self.sensor = setup.grid.outline(), setup.grid.sensor
        self._paths = result.tables["trajectories"]
        releases = result.tables["events"].query("event == 'release'").set_index("molecule")
        self.molecules = releases.index.to_numpy()
        symbol = point.frame.samples_per_symbol * point.frame.steps_per_sample(point.channel.dt)
        self.rows = releases.groupby(releases["step"] // symbol).cumcount()
        self.caught = _CAUGHT[self.sensor]
        is_absorbing = self.sensor == "absorbing"
        self.count_label = "Absorbed per sample" if is_absorbing else "Molecules at the receiver"
        track = _track(setup.timelines[0], result.tables["counts"]["time"].iloc[-1])
        low, high = outline.along.span
        if math.isinf(high):
            usual = self._paths["position"].quantile(_SHOWN_SHARE)
            high = float(np.nanmax([usual, 1.5 * track["source"].max()]))
        self.along = _axis(outline.along._replace(span=(low, high)))
        self.across = [_axis(each) for each in outline.across]
        self.upright = self.across or [_row_axis(int(self.rows.max()))]
        self.track = track * [1, *[self.along.scale] * 3]
        others = (n for n in setup.grid.reading().sensor_numbers if n != number)
        ends = [setup.grid.reading([other]).outline().along.receiver for other in others]
        self.others = self.along.scale * np.reshape(ends, (-1, 2))

    def places(self) -> pd.DataFrame:
        """The trajectories in the axes' units, with the molecules that the sensor counts marked.

        The table gives a molecule on the receiver the centre of the cell that it came from.
        """
        paths = self._paths.assign(position=self.along.scale * self._paths["position"])
        paths["row"] = paths["molecule"].map(self.rows)
        is_held = paths["state"].isin(["bound", "absorbed"])
        for axis in self.across:
            values = axis.scale * paths[axis.column]
            paths[axis.column] = values.mask(is_held, values.clip(*axis.receiver))
        if "inside" in paths:
            paths["state"] = paths["state"].mask(paths["inside"], "inside")
        return paths


def scaled_axis(name: str, unit: str, extent: float) -> tuple[float, str]:
    """The factor and the label for an axis that reaches `extent`: (1e3, "Position (mm)")."""
    scale, shown_unit = display_unit(unit, extent)
    return scale, f"{name} ({shown_unit})"


def event_lines(event: Event) -> list[str]:
    """Each of its changes in words.

    >>> event_lines(Event(at=240, set={"channel.velocity": 13e-6}))
    ['240 s: flow velocity jumps to 13 µm/s']
    """
    when, verb = shown(event.at, "s"), "jumps"
    if event.over:
        when, verb = f"{when} to {shown(event.at + event.over, 's')}", "ramps"
    values = {k: shown(value, event_unit(k)) for k, value in event.set.items()}
    return [f"{when}: {quantity_name(key).lower()} {verb} to {values[key]}" for key in values]


def _axis(coordinate: Coordinate) -> Axis:
    (low, high), (near, far) = coordinate.span, coordinate.receiver
    scale, unit = display_unit("m", high)
    return Axis(
        column=coordinate.column,
        label=f"{coordinate.name} ({unit})",
        unit=unit,
        scale=scale,
        limits=(scale * low, scale * high),
        receiver=(scale * near, scale * far),
        walls=tuple(scale * wall for wall in coordinate.walls),
    )


def _row_axis(last: int) -> Axis:
    margin = max(last / 40, 0.5)
    limits = (-margin, last + margin)
    return Axis("row", "Order in the release (not a position)", "", 1.0, limits, limits, ())


def _track(timeline: Timeline, end: float) -> pd.DataFrame:
    rows, places = [], None
    for step, grid in zip(timeline.starts, timeline.grids, strict=True):
        now = grid.sensors[0].position, vars(grid.channel)["position"] if grid.is_placed else None
        if now != places and step * grid.dt < end:
            outline, places = grid.outline(), now
            rows.append((step * grid.dt, *outline.along.receiver, outline.source))
    return pd.DataFrame(rows, columns=["time", "low", "high", "source"])
