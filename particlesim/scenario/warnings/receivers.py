"""Warnings that a receiver will miss the pulse, or look for it in the wrong place."""

import math
from collections.abc import Collection

from analytic.geometry.interface import Geometry
from analytic.inputs.checks import spell
from analytic.inputs.errors import advised
from analytic.inputs.fields import KNOWN
from analytic.parameters import PARAMETERS, value_of
from analytic.pulse import pulse_of, trailing_symbols, unheard_bits
from particlesim.receiver.kinds import declared
from particlesim.receiver.listening import too_late
from particlesim.receiver.trellis import MAX_MEMORY
from particlesim.scenario.notes import brief
from particlesim.scenario.points import Point, extremes
from particlesim.scenario.warnings.findings import Check, Finding
from particlesim.scenario.warnings.pulses import sampled_counts


def receiver_checks(own: Collection[str]) -> list[Check]:
    """`own` names the user's own receivers, of whose timing nothing is known."""

    def built_in(check: Check) -> Check:
        return lambda p: None if p.receiver.kind in own or not p.frame.data_symbols else check(p)

    timing = [built_in(_late), unheard(own), built_in(_overlapping), built_in(_outlasting)]
    return [*timing, _outside_candidates, _outside_bounds]


def unheard(own: Collection[str]) -> Check:
    """A guard is added only for a built-in receiver, and only if the frame names none."""

    def check(point: Point) -> Finding:
        frame = point.frame
        if not frame.data_symbols or (
            frame.guard_symbols is None and point.receiver.kind not in own
        ):
            return None
        symbols, channel = _slowest(point)
        return (symbols, text) if (text := unheard_bits(channel, frame)) else None

    return check


def _slowest(point: Point) -> tuple[int, Geometry]:
    pairs = ((trailing_symbols(channel, point.frame), channel) for channel in extremes(point))
    return max(pairs, key=lambda pair: pair[0])


def _late(point: Point) -> Finding:
    symbols, channel = _slowest(point)
    return (symbols, text) if (text := too_late(channel, point.frame, point.receiver)) else None


def _overlapping(point: Point) -> Finding:
    pulse, interval = pulse_of(_slowest(point)[1], point.frame), point.frame.symbol_interval
    symbols = (pulse.end - pulse.arrival) / interval
    if symbols <= MAX_MEMORY + 1 or _late(point):
        return None
    longer = interval * math.ceil(symbols / 4)
    cause = f"A pulse spreads over {symbols:.0f} symbols, more than a receiver can tell apart."
    return symbols, advised(cause, {"frame.symbol_interval": spell(longer, "s")})


def _outlasting(point: Point) -> Finding:
    """A run of 1s then lifts a 0 over the threshold, however large the release."""
    receiver, width = point.receiver, point.frame.samples_per_symbol
    if "memory" not in declared(receiver.kind).uses or _late(point):
        return None
    counts = sampled_counts(point, pulse_of(point.channel, point.frame))
    counts = counts[: point.frame.symbol_count * width]
    own, uncancelled = counts[:width].sum(), counts[(receiver.memory + 1) * width :].sum()
    if not own or uncancelled <= own / 2:
        return None
    cause = (
        f"The pulse outlasts the receiver's memory of {receiver.memory} symbols: its tail adds up "
        f"to {uncancelled / own:.2g} times a bit's own counts, which puts a floor under the BER."
    )
    return uncancelled / own, advised(cause, {"receiver.kind": "sequence"})


def _outside_candidates(point: Point) -> Finding:
    receiver = point.receiver
    if "distance" in receiver.estimated or (receiver.estimated and len(receiver.candidates) > 1):
        return None
    low, high = min(receiver.candidates), max(receiver.candidates)
    miss, distance = _farthest_outside(point, "distance", low, high)
    if miss <= 1e-9:
        return None
    assumed = " to ".join(dict.fromkeys(brief(each, "m") for each in (low, high)))
    cause = (
        f"The true distance, {brief(distance, 'm')}, is outside receiver.candidates, so the "
        f"receiver assumes a wrong one: {assumed}."
    )
    moves = distance != point.channel.distance
    return miss, advised(
        cause, {"receiver.kind": "tracking"} if moves else {"receiver.candidates": KNOWN}
    )


def _outside_bounds(point: Point) -> Finding:
    findings = []
    for name in point.receiver.estimated:
        low, high = point.receiver.bounds(name, point.channel, point.frame)
        miss, value = _farthest_outside(point, name, low, high)
        if miss > 1e-9:
            unit = PARAMETERS[name]
            cause = (
                f"The true {name}, {brief(value, unit)}, is outside the receiver's search from "
                f"{brief(low, unit)} to {brief(high, unit)}. Widen receiver.{name}_bounds."
            )
            findings.append((miss, cause))
    return max(findings, default=None)


def _farthest_outside(point: Point, name: str, low: float, high: float) -> tuple[float, float]:
    """How far, as a share of `high`, and which true value."""
    values = (value_of(name, channel, point.frame) for channel in point.timeline.channels)
    return max((max(low - value, value - high) / (high or 1.0), value) for value in values)
