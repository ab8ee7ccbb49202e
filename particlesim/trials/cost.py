"""What a point will cost, from its sizes alone. It is good to a factor of about three."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from analytic.geometry.transit import rough_timing
from analytic.inputs.checks import spell
from analytic.inputs.errors import InputError, advised
from analytic.inputs.fields import AUTO
from particlesim.engine.choose import ENGINES
from particlesim.engine.cost import Cost, job_of
from particlesim.receiver.kinds import declared
from particlesim.receiver.trellis import MAX_MEMORY
from particlesim.scenario.notes import duration
from particlesim.scenario.points import Point
from particlesim.sources import GaussianSource
from particlesim.trials.planning import batch_size, engine_of

_CHEAPER = 'a 1-D channel, or run.source = "gaussian".'
_LONG = 600.0  # s on one core, for up to 1,000 trials


@lru_cache(maxsize=64)
def cost_of(point: Point) -> Cost:
    channel, frame, settings, engine = point.channel, point.frame, point.receiver, engine_of(point)
    job = job_of(channel, frame)
    load, samples, tail = job.load, job.samples, job.tail
    maker: Any = ENGINES.get(engine, GaussianSource)
    source, stretches = maker.cost(job), len(point.timeline.channels)

    width = rough_timing(channel.gap or channel.dx, channel.velocity, channel.dispersion)[1]
    states = 2 ** min(max(math.ceil(8 * width / frame.symbol_interval), 2), MAX_MEMORY)
    responses = searches = len(settings.candidates)
    if sought := len(settings.estimated):
        responses, searches = 30 * 3**sought, 25
    kind = declared("sequence" if sought and declared(settings.kind).feedback else settings.kind)
    receiving = searches * samples * kind.seconds_a_sample(states, tail / frame.samples_per_symbol)
    if not point.is_on_off:  # the search for any alphabet is a slower one
        receiving *= 10 * frame.shares.shape[2]
    return Cost(
        preparing=stretches * source.preparing + responses * job.response,
        frame=(10 if point.is_weighted else 1) * source.frame + receiving + 1e-4,
        memory=source.memory
        + min(stretches * source.memory / 4, 2**30) * (stretches > 1)
        + 250 * load.states
        + samples * (32 * batch_size(point, engine) + 16 * states),
    )


def _seconds(point: Point) -> float:
    cost = cost_of(point)
    return cost.preparing + min(point.run.trials, 1000) * cost.frame


def too_large(point: Point) -> tuple[float, str] | None:
    """A warning, if a point is slow for its grid; with a coarser grid where that helps."""
    channel, seconds = point.channel, _seconds(point)
    if channel.load().states < 2000 or (seconds < _LONG and cost_of(point).preparing < _LONG / 10):
        return None
    cause = (
        f"The grid is too large to finish soon: with its {channel.load().states:,} states, "
        f"{min(point.run.trials, 1000):,} trials need about {duration(seconds)} of one core."
    )
    fix: dict[str, str] = {}
    for _ in range(3):
        if (wider := channel.coarser()) is None:
            break
        channel = wider
        with suppress(InputError):
            stepped = channel.changed(dt=AUTO)
            trial = point.receiver.on_grid(stepped, point.frame, point.events)
            if (sooner := _seconds(replace(point, channel=trial))) < seconds / 2:
                fix = {
                    f"channel.{name}": spell(size, "m")
                    for name in ("dx", "dy")
                    if (size := getattr(channel, name, None))
                }
                if sooner < _LONG / 10:
                    break
    if not fix:
        warning = f"{cause} Use fewer trials or symbols, {_CHEAPER}"
        return (seconds, warning) if seconds > _LONG else None
    if not channel.has_lanes and "channel.dx" not in point.chosen:
        fix = {"channel.dx": AUTO}
    if point.channel.is_one_cell:
        fix["channel.receiver_length"] = spell(point.channel.dx, "m")
    # These would be chosen differently once the cells are given.
    if "channel.receiver_length" in point.chosen and point.channel.receiver_length:
        fix["channel.receiver_length"] = spell(point.channel.receiver_length, "m")
    if (point["channel.taper"] or 1) > 1:
        fix["channel.taper"] = point["channel.taper"]
    if "channel.dt" not in point.chosen:
        fix["channel.dt"] = AUTO
    return seconds, advised(cause, fix)
