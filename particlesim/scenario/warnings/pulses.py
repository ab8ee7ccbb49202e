"""Warnings about the pulse: too faint, or missed by the samples."""

import math
from functools import lru_cache

import numpy as np

from analytic.frame import Frame, spell_interval
from analytic.geometry.interface import Geometry
from analytic.geometry.rounding import divisor
from analytic.inputs.checks import multiple
from analytic.inputs.errors import advised
from analytic.inputs.fields import AUTO
from analytic.parts import own_values
from analytic.pulse import Pulse, pulse_of
from particlesim.scenario.notes import brief
from particlesim.scenario.points import Point, extremes
from particlesim.scenario.warnings.findings import Check, Finding
from particlesim.scenario.warnings.grids import cut_short, distorted, step_at_limit

_LEAST_MOLECULES = 3  # seen of one release: with fewer, one pulse in twenty leaves no count
_DELIVERING = ("distance", "velocity", "diffusion", "k_on", "adsorption")
_LEAST_SEEN = 0.25  # of the peak, at the best sample


def channel_checks() -> list[Check]:
    return [step_at_limit, distorted, cut_short, _between_samples, _faint]


def sampled_counts(point: Point, pulse: Pulse) -> np.ndarray:
    """A release's expected count at each sample, as far as the pulse is known."""
    interval = point.frame.sampling_interval
    count = min(math.ceil(pulse.times[-1] / interval), 1_000_000)
    return point.frame.molecules * pulse.at(interval * np.arange(1, count + 1))


def _between_samples(point: Point) -> Finding:
    frame, findings = point.frame, []
    for channel in extremes(point) if not step_at_limit(point) else []:
        pulse = pulse_of(channel, point.frame)
        peak, seen = frame.molecules * pulse.peak, sampled_counts(point, pulse).max()
        if seen < _LEAST_SEEN * peak:
            longest = max(pulse.width / 2, frame.symbol_interval / 100_000)
            fix = {"frame.sampling_interval": spell_interval(frame.symbol_interval, longest)}
            if not multiple(divisor([frame.symbol_interval], longest), channel.dt):
                fix["channel.dt"] = AUTO
            cause = (
                f"The pulse falls between the samples: it peaks at {peak:.3g} molecules after "
                f"{brief(pulse.peak_time, 's')}, but the samples see at most {seen:.2g}."
            )
            findings.append((1 / pulse.width, advised(cause, fix)))
    return max(findings, default=None)


def _faint(point: Point) -> Finding:
    if step_at_limit(point) or _between_samples(point):
        return None
    pulses = {channel: pulse_of(channel, point.frame) for channel in extremes(point)}
    channel, pulse = min(pulses.items(), key=lambda each: sampled_counts(point, each[1]).sum())
    step, whose = _least_step(point.frame), _species_named(point, channel)
    if not (counts := step * sampled_counts(point, pulse)).any():
        names = [name for name in _DELIVERING if name in point.channel.parameters]
        names += ["degradation"] * bool(point.channel.degradation)
        return math.inf, f"No molecule{whose} is ever seen. Check channel.{', '.join(names)}."
    width = point.frame.samples_per_symbol
    ended = math.ceil(pulse.end / point.frame.sampling_interval) + width
    lingering = counts[ended : point.frame.block_count * width].sum() / (2 * width)

    def evidence(gain: float) -> float:
        """Σ μ² / (μ + what else is counted): with nothing else, the molecules seen."""
        own, other = gain * counts[:ended], gain * lingering + point.channel.background
        return float(np.sum(own**2 / (own + other + 1e-300)))

    if evidence(1) >= _LEAST_MOLECULES or point.is_closed_loop:
        return None
    enough = (10**power for power in range(1, 10))
    fix = next((n for n in enough if evidence(n / point.frame.molecules) >= 30), None)
    size = brief(point.channel.receiver_length or point.channel.dx, "m")
    what = "a release gives" if step == 1 else "the closest two symbols differ by"
    cause = f"The pulse{whose} is too faint: {what} a peak count of {counts.max():.2g}"
    cause += f", over a background of {point.channel.background:g}" * bool(point.channel.background)
    cause += f", over {lingering:.2g} left by earlier ones" * bool(lingering > counts.max() / 2)
    has_length = point.channel.receiver_length or point.channel.is_one_cell
    cause += f", on a receiver {size} long." if has_length else "."
    if fix is None:
        return math.inf, f"{cause} No release is large enough; check the channel's values."
    table = f"transmitters.{point.transmitter}" if point.peers else "frame"
    return 1 / evidence(1), advised(cause, {f"{table}.molecules": fix})


@lru_cache(maxsize=64)
def _least_step(frame: Frame) -> float:
    """By how much the closest two symbols differ, in shares of a release; at most 1."""
    rows = frame.shares.reshape(len(frame.shares), -1)
    gaps = np.concatenate([np.abs(rows[:n] - row).sum(axis=1) for n, row in enumerate(rows)])
    return float(gaps[gaps > 0].min(initial=1))


def _species_named(point: Point, channel: Geometry) -> str:
    """Such as " of species 1", if `channel` is the one of a species with values of its own."""
    for number, own in enumerate(own_values(point.frame)):
        if own and all(getattr(channel, name) == value for name, value in own.items()):
            return f" of species {number}"
    return ""
