"""What do the molecules do? Follow some through the `step` engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analytic.aliases import Bits, Integers
from analytic.checks import InputError, bits, listed, multiple, real, spell, whole
from analytic.grid import Grid, build_grid
from analytic.moments import block_mean, block_variance
from analytic.response import whole_response
from particlesim.engine.choose import choose_engine
from particlesim.engine.cloud import Cloud
from particlesim.engine.recorder import Recorder
from particlesim.engine.step import Step
from particlesim.sources import frame_plan
from particlesim.study.result import Result
from particlesim.study.scenario import Point, Scenario
from particlesim.study.storing import Out, Tables, produce
from particlesim.study.trace_theory import Profiles, waiting_times
from particlesim.study.trials import trial_generator

MAX_FOLLOWED = 100_000
_OUTPUTS = ("trajectories", "events", "counts", "cloud", "times", "paths", "molecules")


def trace(
    scenario: Scenario,
    *,
    follow: int | Sequence[int] | None = None,
    symbols: int | Sequence[int] | None = None,
    every: float | None = None,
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
        symbols: How many of the frame's symbols to send (by default 5), or the symbols.
        every: The time between recorded positions, in s; a multiple of `channel.dt`. By default
            about a tenth of the sampling interval.
        out, overwrite: As for `run`.

    Returns:
        The tables "trajectories", "events", "counts", "cloud" and "times".
    """
    point = scenario.points[0]
    scenario = replace(scenario, sweep={key: axis[:1] for key, axis in scenario.sweep.items()})
    sent = _symbols_to_send(point, symbols)
    chosen = _molecules_to_follow(follow, int(sent.sum()) * point.frame.molecules)
    stride = _steps_between_positions(point, every)
    choose_engine("step", frame_plan(point.channel, point.frame), point.frame.molecules)
    details = {
        "symbols": "".join(map(str, sent)),
        "follow": chosen.size if np.ndim(follow or 0) == 0 else chosen.tolist(),
        "every": stride * point.channel.dt,
    }
    return produce(
        "trace",
        scenario,
        lambda folder: _record(point, sent, chosen, stride),
        outputs=_OUTPUTS,
        details=details,
        out=out,
        overwrite=overwrite,
    )


def _symbols_to_send(point: Point, symbols: int | Sequence[int] | None) -> Bits:
    frame = point.frame
    if symbols is None or np.ndim(symbols) == 0:
        count = min(5, frame.symbol_count) if symbols is None else symbols
        count = whole("--symbols", count, 1, frame.symbol_count)
        sent = frame.random_symbols(trial_generator(point.run.seed, 0))[:count]
    else:
        sent = bits("symbols", symbols)
    if not sent.any():
        raise InputError("The symbols hold no 1, so nothing is released. Put one in frame.pilots.")
    return sent


def _molecules_to_follow(follow: int | Sequence[int] | None, released: int) -> Integers:
    if follow is None or np.ndim(follow) == 0:
        count = min(500, released) if follow is None else follow
        count = whole("--follow", count, 1, min(released, MAX_FOLLOWED))
        return np.array([index * released // count for index in range(count)])
    chosen = {whole("follow", each, 0, released - 1) for each in listed("follow", follow, "[0, 7]")}
    whole("The number of molecules in follow", len(chosen), 1, MAX_FOLLOWED)
    return np.array(sorted(chosen))


def _steps_between_positions(point: Point, every: float | None) -> int:
    dt = point.channel.dt
    if every is None:
        return max(point.frame.steps_per_sample(dt) // 10, 1)
    steps = multiple(real("--every", every, positive=True), dt)
    if not steps or steps > 2**50:
        nearest = spell(min(max(round(every / dt), 1), 2**50) * dt, "s")
        raise InputError(f"--every must be a multiple of channel.dt, such as {nearest}.")
    return steps


def _record(point: Point, sent: Bits, chosen: Integers, stride: int) -> Tables:
    channel, seed = point.channel, point.run.seed
    silence = len(whole_response(channel, point.frame, 10))
    symbols = np.pad(sent, (0, silence))
    frame = replace(point.frame, pilots=(), data_symbols=symbols.size)
    plan, grid = frame_plan(channel, frame), build_grid(channel)
    recorder = Recorder(chosen, stride, trial_generator(seed, 1))
    cloud = Cloud(np.random.default_rng(seed), recorder)
    profiles = Profiles(channel, frame, symbols)
    counts = []
    for count in Step(plan).samples(frame.molecules * symbols.astype(np.int64), cloud):
        counts.append(count)
        profiles.look_at(cloud)

    release_steps = plan.release_steps[symbols == 1][chosen // frame.molecules]
    events = _events(recorder, grid, channel.dt, chosen, release_steps)
    return {
        "trajectories": _trajectories(recorder, grid, channel.dt),
        "events": events,
        "counts": pd.DataFrame(
            {
                "time": frame.sampling_interval * np.arange(1, plan.samples + 1),
                "count": counts,
                "mean": block_mean(channel, frame, symbols).ravel(),
                "variance": block_variance(channel, frame, symbols).ravel(),
            }
        ),
        "cloud": profiles.table(),
        "times": waiting_times(channel, events, cloud.now),
    }


def _trajectories(recorder: Recorder, grid: Grid, dt: float) -> pd.DataFrame:
    molecule, step, state = np.concatenate(recorder.snapshots).T
    names = np.array(["free", "bound", "flowed_out"], dtype=object)
    table = pd.DataFrame(
        {
            "molecule": molecule,
            "time": step * dt,
            "position": np.append(grid.positions, np.nan)[state],
            "state": names[np.append(grid.is_bound, 2)[state]],
        }
    )
    return table.sort_values(["molecule", "time"], ignore_index=True)


def _events(
    recorder: Recorder, grid: Grid, dt: float, chosen: Integers, release_steps: Integers
) -> pd.DataFrame:
    molecule, step, before, after = np.concatenate(recorder.changes).T
    kind = np.array(["unbind", "bind", "exit"], dtype=object)[np.append(grid.is_bound, 2)[after]]
    releases = {"molecule": chosen, "step": release_steps, "position": 0.0, "event": "release"}
    changes = {
        "molecule": molecule,
        "step": step,
        "position": grid.positions[before],
        "event": kind,
    }
    table = pd.concat([pd.DataFrame(releases), pd.DataFrame(changes)])
    table.insert(1, "time", table["step"] * dt)
    return table.sort_values(["molecule", "step"], ignore_index=True)
