"""What a scenario's channel does, and what its run will cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analytic.aliases import Floats
from analytic.geometry.grid import Grid
from analytic.geometry.transit import AFFORDABLE, is_small, time_axis, work
from analytic.inputs.errors import InputError
from analytic.pulse import pulse_of, pulses_of
from analytic.setup import Setup, on_off
from particlesim.engine.cost import Cost
from particlesim.progress import counted, stage
from particlesim.receiver.kinds import BUILT_IN
from particlesim.results.result import Result
from particlesim.results.storage import Computed, Out, produce
from particlesim.scenario.definition import Scenario
from particlesim.scenario.points import Point, check_receivers
from particlesim.studies.common import empty_result, points_of, trial_warnings
from particlesim.trials.cost import too_large
from particlesim.trials.forecast import forecast, stopwatch
from particlesim.trials.planning import engine_of, with_guards
from particlesim.trials.pools import worker_count
from particlesim.trials.rows import Row, swept_columns

_START_UP = 1.2, 2.5e8  # seconds and bytes: Python and the libraries
_FIGURES, _TIMING = 1.5, 8.0  # s: to draw them, and the most that is spent on timing frames
_CHOOSING = 4e-10  # s for each multiplication that it takes to follow the pulse on the grid
_MOST_SAMPLES = 100_000
_AGES = 50_000  # at which a closed form is integrated: 0.04% apart


def preview(scenario: Scenario, *, out: Out = None, overwrite: bool = False) -> Result:
    """The pulse, the grid and the cost of each point, with the warnings that `run` would give.

    Args:
        scenario: What would be simulated.
        out, overwrite: As for `run`.

    Returns:
        The table "summary", one row per point. For the first point, "response" has the expected
        count at each sample `time` per molecule released at time 0, and "pulse" the same between
        the samples. Both have the continuous channel's `closed_form` too, where there is one.
        "responses" has the samples for every `transmitter`, `sensor` and `species`; relays are
        numbered after the transmitters. A network adds its flows, as "segments" and "nodes".
        "cost" has the whole run's `time` and `memory`, in s and bytes.

    >>> summary = preview(Scenario()).table.iloc[0]
    >>> round(summary["peak_count"]), round(summary["peclet"]), summary["engine"]
    (49, 30, 'tally')
    """
    given = points_of(scenario)
    check_receivers(given)
    for point in given:
        _require_feasible(point)
    own = {point.receiver.kind for point in given} - BUILT_IN.keys()
    with stopwatch() as checking:
        warnings = trial_warnings(given, own)
        points = with_guards(given, own)

    def compute(_: object) -> Computed:
        first, (responses, notes) = points[0].hops[0].by_species()[0], _responses(points[0])
        sensor = first.grid.sensor_numbers[0]
        first = replace(
            first, setup=Setup.single(first.grid.reading([sensor]), on_off(first.frame))
        )
        pulse = pulse_of(first.grid, first.frame)
        rows = responses.query(f"transmitter == 0 and sensor == {sensor} and species == 0")
        times, response = rows["time"].to_numpy(), rows["response"].to_numpy()
        if len(rows) < len(responses):
            which = f"transmitter and species{f', at sensor {sensor}' * first.grid.has_sensor_list}"
            notes.append(f"The response and its figure are of the first {which}.")
        if len(points[0].hops[0].grid.sensors) > 1:
            notes.append("The summary is of the sensor with the highest pulse.")
        samples = _curve(first, times, response)
        curve = _curve(first, pulse.times, pulse.values)
        if response.any() and "closed_form" in samples and (peak := curve["closed_form"].max()):
            gap = (response - samples["closed_form"]).abs().max() / peak
            notes.append(f"The samples differ from the closed form by up to {gap:.2%} of its peak.")
        with stage("Timing a few frames"):
            ahead = forecast(points, own, worker_count(None), _TIMING)
        costs = ahead.costs
        costed = [(hop, cost, p) for p, cost in zip(points, costs, strict=True) for hop in p.hops]
        tables = {
            "summary": pd.DataFrame(counted("Summing up", costed, lambda each: _summary(*each))),
            "response": samples,
            "pulse": curve,
            "cost": _whole_run(points, costs, checking.seconds + ahead.seconds),
            "responses": responses,
        }
        if graph := first.grid.graph():
            tables |= {name: pd.DataFrame(columns) for name, columns in graph._asdict().items()}
        return tables, notes, ()

    result = empty_result("preview", scenario, points, warnings)
    outputs: tuple[str, ...] = ("summary", "response", "pulse", "cost", "responses")
    outputs += ("segments", "nodes", "network") if points[0].grid.graph() else ()
    return produce(result, compute, outputs=outputs, out=out, overwrite=overwrite)


def _require_feasible(point: Point) -> None:
    if finding := too_large(point):
        grid = point.grid
        while wider := grid.coarser():
            grid = wider
        if work(grid, *time_axis(grid)) > 20 * AFFORDABLE:
            raise InputError(finding[1].within("Even a preview would take minutes. "))


def _responses(point: Point) -> tuple[pd.DataFrame, list[str]]:
    """From each node that releases, to each sensor."""
    setup = point.setup.reading()
    nodes = [(setup.alone(t), 0) for t in range(len(setup.transmitters))]
    nodes += [(n.setup, n.species.start) for n in point.relaying.relays] if point.relaying else []
    parts = [
        (number, first + species, Setup.single(part.grid, on_off(part.frame)))
        for number, (alone, first) in enumerate(nodes)
        for species, part in enumerate(alone.parts())
    ]
    tables, notes = [], []
    for number, species, part in parts:
        response, note = _response(part, AFFORDABLE / min(len(parts), 4))
        times = part.frame.sampling_interval * np.arange(1.0, len(response) + 1)
        for sensor, own in enumerate(response.T):
            columns = {"transmitter": number, "sensor": sensor, "species": species}
            tables.append(pd.DataFrame(columns | {"time": times, "response": own}))
        notes += note
    return pd.concat(tables, ignore_index=True), notes[:1]


def _response(part: Setup, budget: float) -> tuple[Floats, list[str]]:
    """Shape (samples, sensors): until each is below 0.1% of its peak, or the frame ends."""
    grid, frame, width = part.grid, part.frame, part.frame.samples_per_symbol
    pulses, (response,) = pulses_of(grid, frame), part.responses
    end = max(pulse.end for pulse in pulses)
    lasts = max(p.times[np.flatnonzero(p.values >= 1e-3 * p.peak)[-1]] for p in pulses)
    observed = min(
        max(frame.block_count, math.ceil(end / frame.symbol_interval)),
        max(_MOST_SAMPLES // width, 1),
    )
    lags = min(math.ceil(lasts / frame.symbol_interval) + 1, observed)
    if grid.turnover:  # a pulse can come again after any silence
        lags = max(lags, response.whole_taps(observed, 1e-3).shape[1])
    a_symbol = work(grid, frame.steps_per_sample(grid.dt), width)
    affordable = observed if is_small(grid) or grid.turnover else int(budget / a_symbol)
    if affordable * frame.symbol_interval < min(end, observed * frame.symbol_interval):
        note = "To take only seconds, response.csv is interpolated from pulse.csv, to about 1%."
        times = frame.sampling_interval * np.arange(1, lags * width + 1)
        return np.column_stack([pulse.at(times) for pulse in pulses]), [note]
    note = f"To take only seconds, response.csv ends after {affordable} symbols."
    taps = response.taps(min(lags, affordable)).reshape(-1, len(pulses))
    return taps, [note] if affordable < lags else []


def _curve(point: Point, times: Floats, response: Floats) -> pd.DataFrame:
    table, exact = pd.DataFrame({"time": times, "response": response}), _closed_form(point, times)
    return table if exact is None else table.assign(closed_form=exact)


def _closed_form(point: Point, times: Floats) -> Floats | None:
    """Averaged over the release, which may be far shorter or far longer than the pulse."""
    interval, duration = point.frame.sampling_interval, point.frame.release_duration
    if not duration:
        return point.grid.closed_form(times, interval)
    youngest = np.maximum(times - duration, 0)
    between = times.max() * np.geomspace(1e-9, 1, _AGES)
    ages = np.unique(np.concatenate([youngest, times, between]))
    exact = point.grid.closed_form((ages[:-1] + ages[1:]) / 2, interval)
    if exact is None:
        return None
    integral = np.append(0, np.cumsum(exact * np.diff(ages)))
    within = np.interp(times, ages, integral) - np.interp(youngest, ages, integral)
    return np.asarray(within / duration)


def _peclet(grid: Grid) -> float:
    if "velocity" not in grid.parameters and not grid.is_placed:
        return math.nan
    gap, velocity, _ = grid.routes[0]
    return velocity * gap / grid.diffusion if grid.diffusion else math.inf


def _grid_error(point: Point) -> float | None:
    """The worst of its species'; None if any is too costly to know."""
    errors = [each.grid.grid_error() for each in point.by_species()]
    return max(errors, key=lambda error: math.inf if error is None else error)


def _summary(point: Point, cost: Cost, whole: Point) -> Row:
    """`point` is one of the hops of `whole`."""
    grid, frame = point.by_species()[0].grid, point.frame
    pulse, width = pulse_of(grid, frame), frame.samples_per_symbol
    symbols = math.ceil(pulse.times[-1] / frame.symbol_interval)
    symbols = max(min(symbols, frame.block_count, _MOST_SAMPLES // width), 1)
    sampled = pulse.at(frame.sampling_interval * np.arange(1, symbols * width + 1))
    total = np.cumsum(np.append(0, sampled))
    best_symbol = (total[width:] - total[:-width]).max()
    return swept_columns(point, point.swept) | {
        "arrival_time": pulse.arrival,
        "peak_time": pulse.peak_time,
        "pulse_width": pulse.width,
        "peak_count": frame.molecules * pulse.peak,
        "sampled_peak_count": frame.molecules * sampled.max(),
        "interference": 1 - best_symbol / total[-1] if total[-1] else math.nan,
        "peclet": _peclet(grid),
        **{
            name: getattr(grid.channel, name, None)
            for name in ("dx", "dy", "dt", "length", "advection")
        },
        "states": grid.load().states,
        "grid_error": _grid_error(point),
        "sampling_interval": frame.sampling_interval,
        "guard_symbols": whole["frame.guard_symbols"] or 0,
        "engine": engine_of(whole),
        "preparing_time": cost.preparing,
        "trial_time": cost.frame,
        "memory": cost.memory,
    }


def _whole_run(points: Sequence[Point], costs: Sequence[Cost], working: float) -> pd.DataFrame:
    """On this machine's cores. `working` is the time of the checks and the trials, in s."""
    workers, has_figure = worker_count(None), len(points) > 1 or points[0].events
    grids = {point.grid for point in points if "channel.dx" in point.chosen}
    choosing = sum(min(work(grid, *time_axis(grid)), AFFORDABLE) for grid in grids) * _CHOOSING
    seconds = _START_UP[0] + _FIGURES * bool(has_figure) + choosing + working
    memory = _START_UP[1] + min(workers, 4) * max(cost.memory for cost in costs)
    return pd.DataFrame({"workers": [workers], "time": seconds, "memory": memory})
