"""What do the molecules do? Follow some through the `step` engine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analytic.aliases import Bits, Integers
from analytic.alphabet import symbols_of
from analytic.evolution import expected_counts
from analytic.frame import released_by
from analytic.inputs.checks import generator, is_listing, listed, whole
from analytic.inputs.errors import refusal
from analytic.inputs.units import measure
from analytic.moments import GaussianModel
from analytic.pulse import trailing_symbols
from analytic.timeline import whole_steps
from particlesim.engine.trajectories import MAX_ROWS, Trajectories, require_rows
from particlesim.link.agents import Process
from particlesim.link.link import SetupLink, with_length
from particlesim.link.medium import link_engine
from particlesim.receiver.building import checked_receiver
from particlesim.receiver.settings import ReceiverSettings
from particlesim.results.result import Result, Tables
from particlesim.results.storage import Out, produce
from particlesim.scenario.definition import Scenario
from particlesim.scenario.keys import with_entries
from particlesim.scenario.points import Point
from particlesim.scenario.warnings.ignored import TRACE, ignored
from particlesim.scenario.warnings.pulses import channel_checks
from particlesim.studies.common import empty_result, issue_warnings, points_of
from particlesim.studies.trace.tables import event_table, trajectory_table
from particlesim.studies.trace.theory import Profiles, fewest_rows, waiting_times
from particlesim.trials.batch import trial_generator
from particlesim.trials.own import OwnCode

MAX_FOLLOWED = 100_000
_PROFILE_TIMES = 60
_OUTPUTS = (
    "trajectories",
    "events",
    "counts",
    "cloud",
    "times",
    "paths",
    "plane",
    "molecules",
    "viewer",
)


def trace(
    scenario: Scenario,
    *,
    follow: int | Sequence[int] | None = None,
    symbols: int | Sequence[int] | None = None,
    every: float | None = None,
    species: int = 0,
    transmitter: int = 0,
    sensor: int = 0,
    out: Out = None,
    overwrite: bool = False,
) -> Result:
    """Send the start of a frame, then silence until the response has passed, and record.

    The counts are those of `observe(..., source="step", seed=scenario.run.seed)`, whatever is
    recorded. Of a sweep, the first point is traced.

    Args:
        scenario: What to simulate.
        follow: How many molecules, spread evenly over the releases (by default 500); or which,
            numbered from 0 in the order of release.
        symbols: How many of the frame's symbols to send (by default 5, or all if there are
            events), or the symbols.
        every: The time between recorded positions, in s; a multiple of `channel.dt`. By default
            about a tenth of the sampling interval.
        species, transmitter: Where there are several, whose molecules are traced and counted.
        sensor: Likewise, whose counts and waiting times are given. All sensors act.
        out, overwrite: As for `run`.

    Returns:
        The tables "trajectories", "events", "counts", "cloud" and "times".

    >>> events = trace(Scenario(), follow=[0], symbols=[1]).tables["events"]
    >>> events["event"].iloc[[0, -1]].tolist()
    ['release', 'exit']
    """
    points_of(scenario)
    warnings = scenario.warnings + ignored(scenario, "trace", TRACE)
    tables = scenario.transmitters
    transmitter = whole("--transmitter", transmitter, 0, max(len(tables) - 1, 0))
    sensors = len(scenario.points[0].grid.reading().sensors)
    sensor = whole("--sensor", sensor, 0, sensors - 1)
    if scenario.relays:
        scenario = _without_relays(scenario, sensor)
    OwnCode().require_links(scenario.points[:1])
    scenario = _first_point(scenario, transmitter)
    parts = scenario.points[0].by_species()
    point = parts[species := whole("--species", species, 0, len(parts) - 1)]
    point = point.changed({"frame.guard_symbols": None})  # it runs for longer anyway
    sent = _symbols_to_send(point, symbols)
    stride = _steps_between_positions(point, every)
    warnings += issue_warnings([point], channel_checks())
    longest = max(10, trailing_symbols(point.grid, point.frame) + 3)
    lags = point.setup.responses[0].whole_taps(longest).shape[1]
    silence = max(lags, scenario.frame.guard_symbols or 0)
    is_silent = not point.frame.table[0].any()  # or else only a guard is
    padded, frame = np.pad(sent, (0, silence * is_silent)), point.setup.frame
    frame = replace(with_length(frame, frame, padded), guard_symbols=0 if is_silent else silence)
    point = replace(point, setup=replace(point.setup, frame=frame))
    released = released_by(point.frame, padded)
    if point.is_closed_loop:  # the molecules can be numbered only once the releases are known
        levels = _link(point, padded).run().levels
        released[: padded.size] = np.rint(levels[:, None] * frame.shares[padded, :, 0])
    chosen = _molecules_to_follow(follow, int(released.sum()))
    _require_few_rows(point, released, chosen, stride)
    details = {
        "symbols": "".join(map(str, sent)) if sent.max() < 10 else [*map(str, sent)],
        "follow": chosen.size if follow is None or not is_listing(follow) else chosen.tolist(),
        "every": stride * point.channel.dt,
    }
    notes = []
    if len(parts) > 1:
        details["species"] = species
        notes.append(f"Only species {species} is traced and counted; --species picks another.")
    if len(tables) > 1:
        notes.append(
            f"Only transmitter {transmitter} is traced and counted, on the grid that run uses for "
            "all; --transmitter picks another."
        )
    if sensors > 1:
        details["sensor"] = sensor
        notes.append(f"The counts and the times are of sensor {sensor}; --sensor picks another.")
    return produce(
        empty_result("trace", scenario, [point], warnings, **details),
        lambda folder: (_follow(point, padded, released, chosen, stride, sensor), notes, ()),
        outputs=_OUTPUTS,
        out=out,
        overwrite=overwrite,
    )


def _without_relays(scenario: Scenario, sensor: int) -> Scenario:
    """Its receiver reads that sensor, since no other need be within the transmitter's reach."""
    sweep = {
        k: axis for k, axis in scenario.sweep.items() if not k.startswith(("relays.", "receiver."))
    }
    return replace(scenario, relays=(), receiver=ReceiverSettings(sensors=(sensor,)), sweep=sweep)


def _first_point(scenario: Scenario, transmitter: int) -> Scenario:
    """With that transmitter alone, which thereby becomes number 0.

    It keeps the grid and the sampling interval that were chosen for all transmitters together.
    """
    first = {key: axis[0] for key, axis in scenario.sweep.items()}
    channel, frame, events = scenario.channel, scenario.frame, scenario.events
    if len(scenario.transmitters) > 1:
        point = scenario.points[transmitter]
        first |= {key: point[key] for key in point.chosen if key in first}
        channel, events = point.channel, point.alone.events
        frame = replace(frame, sampling_interval=float(point.frame.sampling_interval))
    tables = with_entries({"species": (), "transmitters": scenario.transmitters}, first)
    sweep = {key: [value] for key, value in first.items() if not key.startswith("transmitters.")}
    alone = tables["transmitters"][transmitter:][:1]
    return replace(
        scenario, channel=channel, frame=frame, events=events, sweep=sweep, transmitters=alone
    )


def _symbols_to_send(point: Point, symbols: int | Sequence[int] | None) -> Bits:
    frame = point.frame
    if symbols is None or not is_listing(symbols):
        usual = frame.symbol_count if point.events else min(5, frame.symbol_count)
        count = usual if symbols is None else symbols
        count = whole("--symbols", count, 1, frame.symbol_count)
        sent = frame.random_symbols(trial_generator(point.run.seed, 0))[:count]
    else:
        sent = symbols_of("symbols", symbols, len(frame.shares))
    if not frame.table[sent].any():
        wanted = frame.shares.sum(axis=(1, 2)).argmax()
        raise refusal(
            "The symbols hold no {wanted}, so nothing is released.",
            advice="Put one in {frame.pilots}.",
            wanted=wanted,
        )
    return sent


def _molecules_to_follow(follow: int | Sequence[int] | None, released: int) -> Integers:
    if follow is None or not is_listing(follow):
        count = whole("--follow", min(500, released) if follow is None else follow, 1, MAX_FOLLOWED)
        if count > released:
            raise refusal(
                "--follow is more than the {released:,} molecules that are released.",
                advice="Give a whole number from 1 to {released}.",
                released=released,
            )
        return np.array([index * released // count for index in range(count)])
    chosen: set[int] = set()
    for each in listed("follow", follow, "[0, 7]"):
        chosen.add(whole("follow", each, 0, released - 1))
        if len(chosen) > MAX_FOLLOWED:
            raise refusal("follow lists over {most:,} molecules. List fewer.", most=MAX_FOLLOWED)
    whole("The number of molecules in follow", len(chosen), 1, MAX_FOLLOWED)
    return np.array(sorted(chosen))


def _require_few_rows(point: Point, released: Integers, chosen: Integers, stride: int) -> None:
    """Refuse beforehand what would pass the limit. Near it, only the walk itself can tell."""
    frame = point.frame
    steps = len(released) * frame.samples_per_symbol * frame.steps_per_sample(point.grid.dt)
    if chosen.size * (steps // stride) > MAX_ROWS and not point.grid.receptors:
        counts = np.diff(np.searchsorted(chosen, released.cumsum()), prepend=0)
        followed = point.setup.releases(counts.reshape(released.shape))
        require_rows(fewest_rows(point.timeline, followed, steps, stride))


def _steps_between_positions(point: Point, every: float | None) -> int:
    dt = point.channel.dt
    if every is None:
        return max(point.frame.steps_per_sample(dt) // 10, 1)
    return whole_steps("--every", measure("--every", every, "s", positive=True), dt)


def _link(point: Point, symbols: Bits) -> SetupLink:
    setup = point.setup
    receiver = checked_receiver(setup, point.settings) if point.is_closed_loop else None
    engine, rng = link_engine(setup, "step"), generator(point.run.seed)
    return SetupLink(setup, [symbols], engine, rng, receiver, point.link)


def _follow(
    point: Point, sent: Bits, released: Integers, chosen: Integers, stride: int, sensor: int
) -> Tables:
    link, setup = _link(point, sent), point.setup.reading([sensor])
    grid, frame, (timeline,) = setup.grid, point.frame, setup.timelines
    cloud = link.cloud
    followed = cloud.followed = Trajectories(chosen, stride, trial_generator(point.run.seed, 1))
    interval, samples = frame.steps_per_sample(grid.dt), len(released) * frame.samples_per_symbol
    releases = point.setup.releases(released)
    profiles = Profiles(timeline, releases)

    def observer(_: object) -> Process:
        while True:
            yield link.wait(math.ceil(samples / _PROFILE_TIMES) * interval * grid.dt)
            profiles.look_at(link.cloud, link.grid)

    link.add(observer)
    counts = link.run().blocks.reshape(samples, -1)[:, sensor]
    events = event_table(followed, timeline, chosen)
    if grid.receptors:  # only the mean field is known
        mean = expected_counts(timeline, releases, interval, samples).ravel() + grid.background
        variance = np.full(samples, np.nan)
    else:
        model = GaussianModel(setup, len(released))
        amounts = released / frame.molecules
        mean, variance = model.mean(amounts).ravel(), model.variance(amounts).ravel()
    sample_steps = interval * np.arange(1, samples + 1)
    waits = waiting_times(grid, events, cloud.now)
    return {
        "trajectories": trajectory_table(followed, timeline, events, stride),
        "events": events,
        "counts": pd.DataFrame(
            {
                "time": sample_steps * grid.dt,
                "count": counts,
                "mean": mean,
                "variance": variance,
                "distance": [timeline.grid_at(step - 1).distance for step in sample_steps.tolist()],
            }
        ),
        "cloud": profiles.table(),
        # The theory of the waits is that of lone molecules on a constant grid.
        "times": waits.assign(expected=np.nan) if point.events or grid.receptors else waits,
    }
