"""What a point will cost, from its sizes alone. `forecast` corrects that by timing."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from analytic.geometry.transit import rough_timing
from analytic.inputs.checks import spell
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO
from particlesim.engine.choose import ENGINES
from particlesim.engine.cost import Cost, job_of
from particlesim.receiver.kinds import declared
from particlesim.receiver.settings import setup_for
from particlesim.receiver.trellis.detection import FULL
from particlesim.scenario.notes import duration
from particlesim.scenario.points import Point
from particlesim.scenario.warnings.findings import Finding
from particlesim.sources import Gaussian
from particlesim.trials.planning import batch_size, engine_of

_TOO_LONG = 600.0  # s on one core, for up to 1,000 trials
_AGENTS = 1e-5  # s for each symbol in a link
_USUAL_SURVIVORS = 64  # of a pruned search


def cost_of(*points: Point) -> Cost:
    """Of points that share their source, as those of a `Group` do."""
    receivers = {(point.setup, point.settings): point for point in points}.values()
    parts = [_source_cost(points[0]), *(_receiver_cost(hop) for p in receivers for hop in p.hops)]
    if points[0].is_interactive:
        parts.append(Cost(0, _AGENTS * points[0].setup.block_count, 0))
    return Cost(*map(sum, zip(*parts, strict=True)))


def _source_cost(point: Point) -> Cost:
    setup, engine = point.setup, engine_of(point)
    maker: Any = ENGINES.get(engine, Gaussian)
    job, stretches = job_of(point.grid, point.frame), len(point.timeline.grids)
    one, parts = maker.cost(job), sum(frame.shares.shape[2] for frame in setup.frames)
    parts += len(point.relays)
    return Cost(
        preparing=parts * stretches * one.preparing,
        frame=parts * (10 if point.is_weighted else 1) * one.frame + 5e-5,
        memory=parts * one.memory
        + min(stretches * one.memory / 4, 2**30) * (stretches > 1)
        + 250 * job.load.states
        + 32 * job.samples * len(point.grid.sensors) * batch_size(point, engine),
    )


def _receiver_cost(point: Point) -> Cost:
    grid, frame, settings, setup = point.grid, point.frame, point.receiver, point.setup
    job, order, count = job_of(grid, frame), setup.joint_order, len(setup.frames)
    width = max(rough_timing(gap or grid.dx, *rest)[1] for gap, *rest in grid.routes)
    memory = min(max(math.ceil(8 * width / frame.symbol_interval), 2), FULL.memory)
    states = min(order**memory, _USUAL_SURVIVORS)
    responses = searches = len(settings.candidates)
    if sought := len(settings.estimated):
        responses, searches = 30 * 3**sought, 8 * sought * count
    kind = declared(settings.kind)
    chooses_alone = point.is_on_off or (kind.has_exact_ber and count == 1)
    if kind.has_feedback and (sought or not (searches == 1 or chooses_alone)):
        # `sequence` finds the channel for it.
        kind = declared("sequence")
    a_sample = kind.seconds_a_sample(states * order, job.tail / frame.samples_per_symbol)
    return Cost(
        preparing=count * setup.species_count * responses * job.response,
        frame=searches * job.samples * setup.species_count * len(grid.sensors) * a_sample
        + 5e-4 * sought * count**2,
        memory=0 if kind.has_feedback else 16 * states * job.samples,
    )


def _seconds(point: Point) -> float:
    cost = cost_of(point)
    return cost.preparing + min(point.run.trials, 1000) * cost.frame


def too_large(point: Point) -> Finding:
    """A warning, if a point is slow for its grid; with a coarser grid where that helps."""
    grid = point.grid
    if grid.load().states < 2000:
        return None
    seconds = _seconds(point)
    if seconds < _TOO_LONG and cost_of(point).preparing < _TOO_LONG / 10:
        return None
    warning = Diagnostic(
        "The grid is too large to finish soon: with its {states:,} states, {trials:,} trials need "
        "roughly {time} of one core.",
        states=grid.load().states,
        trials=min(point.run.trials, 1000),
        time=duration(seconds),
    )
    fix: dict[str, str] = {}
    # A grid that chose itself is no finer than its accuracy needs.
    for _ in range(0 if "channel.dx" in point.chosen else 3):
        if (wider := grid.coarser()) is None:
            break
        grid = wider
        with suppress(InputError):
            stepped, alone = grid.channel.changed(dt=AUTO), point.alone
            trial = setup_for(
                point.receiver, stepped, alone.frame, alone.events, alone.transmitters
            )
            if (sooner := _seconds(replace(point, setup=trial, transmitter=0))) < seconds / 2:
                fix = {
                    f"channel.{name}": spell(size, "m")
                    for name in ("dx", "dy")
                    if (size := getattr(grid.channel, name, None))
                }
                if sooner < _TOO_LONG / 10:
                    break
    if not fix:
        advice = (
            "Use fewer trials or symbols, a longer {frame.sampling_interval}, a 1-D channel, or "
            '{run.source} = "gaussian".'
        )
        return (seconds, warning.with_advice(advice)) if seconds > _TOO_LONG else None
    if not grid.has_lanes:
        fix = {"channel.dx": AUTO}
    if point.grid.is_one_cell:
        fix["channel.receiver_length"] = spell(point.grid.dx, "m")
    # These would be chosen differently once the cells are given.
    if "channel.receiver_length" in point.chosen and point.grid.receiver_length:
        fix["channel.receiver_length"] = spell(point.grid.receiver_length, "m")
    if (point["channel.taper"] or 1) > 1:
        fix["channel.taper"] = point["channel.taper"]
    if "channel.dt" not in point.chosen:
        fix["channel.dt"] = AUTO
    return seconds, warning.with_fix(fix)
