"""Warnings about the pulse: too faint, or missed by the samples."""

import math

import numpy as np

from analytic.frame import Frame, spell_interval
from analytic.geometry.grid import Grid
from analytic.geometry.rounding import divisor
from analytic.inputs.checks import multiple
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.fields import AUTO
from analytic.parameters import own_values
from analytic.pulse import Pulse, pulse_of, pulses_of, useful_pulses
from particlesim.scenario.keys import HOP, TRANSMITTER
from particlesim.scenario.notes import brief
from particlesim.scenario.points import Point, extremes
from particlesim.scenario.warnings.findings import Check, Finding, worst
from particlesim.scenario.warnings.grids import distorted, early_outlet, step_at_limit

_LEAST_MOLECULES = 3  # seen of one release: with fewer, one pulse in twenty leaves no count
_TRANSPORT = ("distance", "velocity", "diffusion", "k_on", "adsorption")
_NEXT_TO_NOTHING = 1e-3  # counts
_LEAST_SEEN = 0.25  # of the peak, at the best sample


def channel_checks() -> list[Check]:
    return [
        step_at_limit,
        distorted,
        early_outlet,
        _between_samples,
        _weak_signal,
        _idle_sensor,
        _cautions,
    ]


def _cautions(point: Point) -> Finding:
    return worst((1.0, warning) for grid in extremes(point) for warning in grid.cautions())


def _idle_sensor(point: Point) -> Finding:
    """A sensor that sees next to nothing of any transmitter, while another does."""
    if len(point.grid.sensors) == 1 or point.transmitter:
        return None
    peaks = [
        [frame.molecules * pulse.peak for pulse in pulses_of(grid, frame)]
        for timeline, frame in zip(point.setup.timelines, point.setup.frames, strict=True)
        for grid in (timeline.grids[0], timeline.grids[-1])
    ]
    best = np.max(peaks, axis=0)
    if not (idle := np.flatnonzero(best < _NEXT_TO_NOTHING * min(best.max(), 1))).size:
        return None
    return idle.size, Diagnostic(
        "Next to no molecules reach {keys: and }, as when a sensor lies upstream.",
        advice="Move it, or leave it out.",
        keys=[f"sensors.{point.grid.sensor_numbers[index]}.position" for index in idle],
    )


def sampled_counts(point: Point, pulse: Pulse) -> np.ndarray:
    """A release's expected count at each sample, as far as the pulse is known."""
    interval = point.frame.sampling_interval
    count = min(math.ceil(pulse.times[-1] / interval), 1_000_000)
    return point.frame.molecules * pulse.at(interval * np.arange(1, count + 1))


def _between_samples(point: Point) -> Finding:
    frame, findings = point.frame, []
    grids = extremes(point) if not step_at_limit(point) else []
    for pulse in (each for grid in grids for each in useful_pulses(grid, frame)):
        peak, seen = frame.molecules * pulse.peak, sampled_counts(point, pulse).max()
        if seen < _LEAST_SEEN * peak:
            longest = max(pulse.width / 2, frame.symbol_interval / 100_000)
            fix = {"frame.sampling_interval": spell_interval(frame.symbol_interval, longest)}
            if not multiple(divisor([frame.symbol_interval], longest), point.grid.dt):
                fix["channel.dt"] = AUTO
            warning = Diagnostic(
                "The pulse falls between the samples: it peaks at {peak:.3g} molecules after "
                "{time}, but the samples see at most {seen:.2g}.",
                peak=peak,
                time=brief(pulse.peak_time, "s"),
                seen=seen,
                fix=fix,
            )
            findings.append((1 / pulse.width, warning))
    return worst(findings)


def _weak_signal(point: Point) -> Finding:
    if step_at_limit(point) or _between_samples(point):
        return None
    pulses = {grid: pulse_of(grid, point.frame) for grid in extremes(point)}
    grid, pulse = min(pulses.items(), key=lambda each: sampled_counts(point, each[1]).sum())
    step, species = _least_step(point.frame), _species_of(point, grid)
    whose = "" if species is None else f" of species {species}"
    sensor = pulse.grid.sensors[0]
    if point.grid.has_sensor_list:
        whose += f" at sensors.{pulse.grid.sensor_numbers[0]}"
    if not (counts := step * sampled_counts(point, pulse)).any():
        return math.inf, Diagnostic(
            "No molecule{whose} is ever seen.",
            advice="Check {keys}.",
            whose=whose,
            keys=_transport_keys(point, species),
        )
    width = point.frame.samples_per_symbol
    ended = math.ceil(pulse.end / point.frame.sampling_interval) + width
    isi = counts[ended : point.frame.block_count * width].sum() / (2 * width)

    def snr(gain: float) -> float:
        """The SNR of Poisson counts, Σ μ² / (μ + ISI + background): at best, the molecules seen."""
        own, other = gain * counts[:ended], gain * isi + sensor.background
        return float(np.sum(own**2 / (own + other + 1e-300)))

    if snr(1) >= _LEAST_MOLECULES or point.is_closed_loop:
        return None
    enough = (10**power for power in range(1, 10))
    fix = next((n for n in enough if snr(n / point.frame.molecules) >= 30), None)
    template = "The pulse{whose} is too faint: {what} a peak count of {peak:.2g}"
    if sensor.background:
        template += ", over a background of {background:g}"
    if isi > counts.max() / 2:
        template += ", over an ISI of {isi:.2g} left by earlier ones"
    size = point.grid.reading(pulse.grid.sensor_numbers).receiver_length
    if (size or point.grid.is_one_cell) and not (
        point.grid.is_placed and sensor.sensor == "absorbing"
    ):
        template += ", on a receiver {size} long"
    warning = Diagnostic(
        template + ".",
        whose=whose,
        what="a release gives" if step == 1 else "the closest two symbols differ by",
        peak=counts.max(),
        background=sensor.background,
        isi=isi,
        size=brief(size or point.grid.dx, "m"),
    )
    if fix is None:
        advice = "No release is large enough; check the channel's values."
        return math.inf, warning.with_advice(advice)
    is_own = TRANSMITTER in point.swept and not point.swept.get(HOP)
    table = f"transmitters.{point.swept[TRANSMITTER]}" if is_own else "frame"
    return 1 / snr(1), warning.with_fix({f"{table}.molecules": fix})


def _transport_keys(point: Point, species: int | None) -> list[str]:
    """The keys that decide whether this transmitter's molecules of that species are observed."""
    names = [name for name in _TRANSPORT if name in point.grid.parameters]
    own = {} if species is None else own_values(point.frame)[species]
    if own.get("degradation", point.grid.degradation):
        names.append("degradation")
    tables = dict.fromkeys(own, f"species.{species}")
    if point.grid.has_sensor_list:
        places = [f"sensors.{number}.position" for number in point.grid.sensor_numbers]
        return places + [f"{tables.get(n, 'channel')}.{n}" for n in names if n != "distance"]
    if TRANSMITTER in point.swept:
        tables["distance"] = f"transmitters.{point.transmitter}"
    return [f"{tables.get(name, 'channel')}.{name}" for name in names]


def _least_step(frame: Frame) -> float:
    """By how much the closest two symbols differ, in shares of a release; at most 1."""
    rows = frame.shares.reshape(len(frame.shares), -1)
    gaps = np.concatenate([np.abs(rows[:n] - row).sum(axis=1) for n, row in enumerate(rows)])
    return float(gaps[gaps > 0].min(initial=1))


def _species_of(point: Point, grid: Grid) -> int | None:
    """Its number, if `grid` is that of a species with values of its own."""
    for number, own in enumerate(own_values(point.frame)):
        if own and all(getattr(grid.channel, name) == value for name, value in own.items()):
            return number
    return None
