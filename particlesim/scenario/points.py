"""One point of a sweep, with everything chosen that its scenario left open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from analytic.frame import MAX_SAMPLES, ChosenInterval, Frame
from analytic.geometry.interface import Geometry
from analytic.geometry.rounding import tidy
from analytic.geometry.transit import rough_timing
from analytic.inputs.checks import multiple
from analytic.inputs.errors import InputError
from analytic.inputs.fields import is_default
from analytic.timeline import Event, Timeline, timeline_of
from particlesim.link.settings import LinkSettings
from particlesim.progress import counted
from particlesim.receiver.settings import ReceiverSettings, require_effect
from particlesim.scenario.keys import RunSettings, by_table

_SAMPLES_A_SYMBOL = (5, 10, 20, 50, 100)


@dataclass(frozen=True, kw_only=True)
class Point:
    """Everything that one row of results depends on.

    Attributes:
        swept: The values of the swept keys as they were given, such as "auto" or "known".
        chosen: The dotted keys whose values were chosen for it.
        inherited: Those that could have been, but were left out and keep the paper's values.
        overruled: A warning about a setting that gave way to another.
    """

    channel: Geometry
    frame: Frame
    receiver: ReceiverSettings
    link: LinkSettings
    run: RunSettings
    events: tuple[Event, ...]
    swept: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    chosen: tuple[str, ...] = field(default=(), compare=False, repr=False)
    inherited: tuple[str, ...] = field(default=(), compare=False, repr=False)
    overruled: str | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.frame.release_steps(self.channel.dt)
        _ = self.timeline  # making it checks every state along it
        if self.is_closed_loop:
            self.link.check_loop(self.channel, self.frame, self.receiver)

    @property
    def timeline(self) -> Timeline:
        return timeline_of(self.channel, self.events, self.frame.steps_per_sample(self.channel.dt))

    @property
    def is_closed_loop(self) -> bool:
        return self.link.policy != "fixed"

    @property
    def is_weighted(self) -> bool:
        return self.run.estimator == "importance"

    def __getitem__(self, key: str) -> Any:
        table, name = key.split(".")
        return getattr(getattr(self, table), name, None)

    def changed(self, values: Mapping[str, Any]) -> "Point":
        """A copy with other values, in SI units, for some dotted keys."""
        tables = by_table(values)
        return replace(self, **{t: replace(getattr(self, t), **tables[t]) for t in tables})


def resolve(
    tables: Mapping[str, Any], events: tuple[Event, ...], swept: Mapping[str, Any]
) -> Point:
    """Choose the sampling interval, and then the grid, where the tables leave them open."""
    given, link = tables["channel"], tables["link"]
    frame, receiver = _sampled(given, tables["frame"]), tables["receiver"].at(given)
    delays = [link.feedback_delay] if link.policy != "fixed" else []
    channel = receiver.on_grid(given, frame, events, delays)
    chosen = [
        f"channel.{name}" for name, value in vars(channel).items() if value != getattr(given, name)
    ]
    if frame is not tables["frame"]:
        chosen.append("frame.sampling_interval")
    inherited = tuple(
        key
        for table in ("channel", "frame")
        for name, value in vars(tables[table]).items()
        if is_default(value) and (key := f"{table}.{name}") not in chosen
    )
    resolved = {**tables, "channel": channel, "frame": frame, "receiver": receiver}
    return Point(
        **resolved,
        events=events,
        swept=swept,
        chosen=tuple(chosen),
        inherited=inherited,
        overruled=tables["receiver"].overruled(),
    )


def _sampled(channel: Geometry, frame: Frame) -> Frame:
    """If the interval is open: the fewest samples, from 5 to 100, that catch the pulse."""
    interval = frame.sampling_interval

    def suits(seconds: float) -> bool:
        is_free = isinstance(channel.dt, str) or is_default(channel.dt)
        return is_free or bool(multiple(seconds, channel.dt))

    is_usual = interval == Frame.sampling_interval and not isinstance(interval, ChosenInterval)
    if not is_default(interval) or (is_usual and suits(interval)):
        return frame
    width = max(_timing(channel)[1], frame.release_duration)
    enough = (x for x in _SAMPLES_A_SYMBOL if frame.symbol_interval / x <= width)
    wanted = next(enough, _SAMPLES_A_SYMBOL[-1])
    for count in (*range(wanted, 2 * wanted), *range(wanted, 0, -1)):
        seconds = tidy(frame.symbol_interval / count)
        if suits(seconds) and count * frame.block_count <= MAX_SAMPLES:
            return replace(frame, sampling_interval=seconds)
    return replace(frame, sampling_interval=float(interval))


def extremes(point: Point) -> list[Geometry]:
    """The channel at its first and last, and where events make the pulse earliest and latest."""
    channels = point.timeline.channels
    by_arrival = sorted(channels, key=_timing)
    return list(dict.fromkeys([channels[0], channels[-1], by_arrival[0], by_arrival[-1]]))


def _timing(channel: Geometry) -> tuple[float, float]:
    return rough_timing(channel.gap or 1e-9, channel.velocity, channel.dispersion)


def check_receivers(points: Sequence[Point]) -> None:
    """Raise if a point's receiver cannot work, or if a setting would be ignored."""
    cases = dict.fromkeys((p.receiver, p.channel, p.frame) for p in points)
    counted("Checking the receivers", cases, lambda case: case[0].check(*case[1:]))
    if not any(point.is_closed_loop for point in points) and points[0].link != LinkSettings():
        raise InputError(
            '[link] would have no effect. Set link.policy = "adaptive", or leave it out.'
        )
    require_effect(dict.fromkeys(point.receiver for point in points))
