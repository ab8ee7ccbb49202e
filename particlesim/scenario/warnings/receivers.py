"""Warnings that a receiver will miss the pulse, search in the wrong place, or meet interference."""

import math
from collections.abc import Callable, Collection, Sequence

from analytic.geometry.grid import Grid
from analytic.inputs.checks import spell
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.fields import AUTO, KNOWN
from analytic.parameters import parameter_unit, species_grids, value_of
from analytic.pulse import cut_off_bits, pulse_of, trailing_symbols
from particlesim.receiver.kinds import declared
from particlesim.receiver.offset import error_floor
from particlesim.receiver.settings import bounds_key
from particlesim.receiver.timing import cut_off_windows, guard_needed, helpful_offset, mistimed
from particlesim.receiver.tracking import untracked_head
from particlesim.receiver.trellis.detection import FULL
from particlesim.scenario.notes import brief
from particlesim.scenario.points import Point, extremes
from particlesim.scenario.warnings.findings import Check, Finding, worst

_OLD_SHARE = 0.25


def receiver_checks(points: Sequence[Point], own: Collection[str]) -> list[Check]:
    """`own` names the user's own receivers, of whose timing nothing is known."""

    def built_in(check: Check) -> Check:
        return lambda p: None if p.receiver.kind in own or not p.frame.data_symbols else check(p)

    # A user's own receiver shares the guard of the built-in ones that it is compared with.
    built = (point for point in points if own and point.receiver.kind not in own)
    guarded = {p.setup for p in built if guard_needed(p.grid, p.frame, p.receiver)}
    unguarded = {
        p
        for p in points
        if p.receiver.kind in own and not p.receiver.offset and p.setup not in guarded
    }
    timing = [built_in(_late), built_in(_cut_windows), built_in(_untracked), cut_off(unguarded)]
    timing.append(built_in(_long_memory))
    is_compared = any(point.receiver.kind == "sequence" for point in points)

    def residual_isi(point: Point) -> Finding:
        """The floor of the baseline is what a comparison with `sequence` is there to show."""
        return None if is_compared and point.receiver.kind == "threshold" else _residual_isi(point)

    interference = [built_in(each) for each in (_long_pulse, residual_isi, _interferers_as_noise)]
    return [*timing, *interference, _outside_candidates, _outside_bounds]


def cut_off(unguarded: Collection[Point] = ()) -> Check:
    """A frame that names no guard is given one, unless its point is among the `unguarded`."""

    def check(point: Point) -> Finding:
        frame = point.alone.frame
        if not frame.data_symbols or (
            point.setup.frame.guard_symbols is None and point not in unguarded
        ):
            return None
        return _latest(point, lambda grid: cut_off_bits(grid, frame))

    return check


def _latest(point: Point, check: Callable[[Grid], Diagnostic | None]) -> Finding:
    """Of the warnings for its species and events, the one whose pulse ends latest."""
    warnings = ((grid, check(grid)) for grid in extremes(point))
    return worst((trailing_symbols(grid, point.frame), each) for grid, each in warnings if each)


def _late(point: Point) -> Finding:
    is_relay = "receiver.delay" in point.aliases
    late = _latest(point, lambda grid: mistimed(grid, point.frame, point.receiver, is_relay))
    if not late:
        return None
    warning = _for_all_transmitters(point, late[1])
    at_first = species_grids(point.timeline.grids[0], point.frame)
    if late[0] > max(trailing_symbols(grid, point.frame) for grid in at_first):
        warning = warning.within("After an event: ")
    return late[0], warning


def _long_memory(point: Point) -> Finding:
    """Tracking takes the channel to have been as it is now, for as long as molecules stay."""
    if not (point.events and point.grid.turnover and declared(point.receiver.kind).is_tracking):
        return None
    by_lag = point.alone.responses[0].whole_taps().sum(axis=(0, 2, 3))
    recent = trailing_symbols(point.grid, point.frame) + FULL.memory
    if (share := by_lag[recent:].sum() / (by_lag.sum() + 1e-300)) < _OLD_SHARE:
        return None
    return share, Diagnostic(
        "{share:.0%} of the counts are of molecules released over {recent} symbols before. "
        "Tracking models them all with its newest estimate, so after an event it can be wrong by "
        "far more than its standard errors.",
        advice="Let molecules leave sooner, as with {channel.degradation}.",
        share=share,
        recent=recent,
    )


def _cut_windows(point: Point) -> Finding:
    if point.setup.frame.guard_symbols is None:
        return None
    warning = cut_off_windows(point.alone.frame, point.receiver)
    return (point.receiver.offset, warning) if warning else None


def _untracked(point: Point) -> Finding:
    warning = untracked_head(point.setup, point.receiver, point.is_closed_loop)
    return (1, warning) if warning else None


def _long_pulse(point: Point) -> Finding:
    pulses = (pulse_of(grid, point.frame) for grid in extremes(point))
    interval = point.frame.symbol_interval
    symbols = max(pulse.end - pulse.arrival for pulse in pulses) / interval
    if symbols <= FULL.memory + 1 or _late(point):
        return None
    return symbols, Diagnostic(
        "A pulse spreads over {symbols:.0f} symbols: more ISI than a receiver can resolve.",
        symbols=symbols,
        fix={"frame.symbol_interval": spell(interval * math.ceil(symbols / 4), "s")},
    )


def _residual_isi(point: Point) -> Finding:
    """Whether ISI closes the eye of a symbol-by-symbol receiver, however large the release."""
    grid, frame, settings = point.grid, point.frame, point.receiver
    kind = declared(settings.kind)
    has_memory = "memory" in kind.uses
    if not kind.has_feedback or _late(point):
        return None
    if not (floor := error_floor(grid, frame, settings)):
        return None
    warning = Diagnostic(
        "The receiver {name} does not cancel the ISI{beyond}, which puts a floor under the BER, "
        "however many molecules are released.",
        name=settings.kind,
        beyond=f" beyond its memory of {settings.memory} symbols" * has_memory,
        fix=helpful_offset(grid, frame, settings) or {"receiver.kind": "sequence"},
    )
    return floor, _for_all_transmitters(point, warning)


def _for_all_transmitters(point: Point, warning: Diagnostic) -> Diagnostic:
    """One time would not suit them all."""
    if len(point.setup.transmitters) > 1 and "receiver.offset" in warning.fix:
        return warning.with_fix({"receiver.offset": AUTO})
    return warning


def _interferers_as_noise(point: Point) -> Finding:
    """A symbol-by-symbol receiver subtracts only the mean of the other transmitters' data."""
    if not declared(point.receiver.kind).has_feedback:
        return None
    setup, (first, last) = point.setup, _data_period(point, point.transmitter)
    others = (t for t, f in enumerate(setup.frames) if t != point.transmitter and f.data_symbols)
    periods = (_data_period(point, t) for t in others)
    if not (count := sum(begin < last and first < end for begin, end in periods)):
        return None
    return count, Diagnostic(
        "The receiver {name} treats the other transmitters as noise. Their interference can put a "
        "floor under the BER, however many molecules they release.",
        name=point.receiver.kind,
        fix={"receiver.kind": "sequence"},
    )


def _data_period(point: Point, transmitter: int) -> tuple[float, float]:
    """From its first data symbol until the pulse of its last has passed, in s."""
    setup = point.setup
    frame, start = setup.frames[transmitter], setup.starts[transmitter]
    symbols = frame.symbol_count + trailing_symbols(setup.grids[transmitter], frame)
    interval = frame.symbol_interval
    return start + len(frame.pilots) * interval, start + symbols * interval


def _outside_candidates(point: Point) -> Finding:
    receiver = point.receiver
    if point.grid.is_placed and point.settings.candidates in (KNOWN, (point.grid.distance,)):
        return None
    if "distance" in receiver.estimated or (receiver.estimated and len(receiver.candidates) > 1):
        return None
    low, high = min(receiver.candidates), max(receiver.candidates)
    miss, distance = _farthest_outside(point, "distance", low, high)
    if miss <= 1e-9:
        return None
    moves = distance != point.grid.distance
    warning = Diagnostic(
        "The true distance, {distance}, is outside {receiver.candidates}, so the receiver assumes "
        "a wrong one: {assumed}.",
        distance=brief(distance, "m"),
        assumed=" to ".join(dict.fromkeys(brief(each, "m") for each in (low, high))),
        fix={"receiver.kind": "tracking"} if moves else {"receiver.candidates": KNOWN},
    )
    if moves and point.settings.candidates == KNOWN:
        advice = 'Set {receiver.kind} = "tracking", and leave {receiver.candidates} out.'
        cause = '"known" is the distance before the events, which take it to {distance}.'
        warning = Diagnostic(cause, advice=advice, distance=brief(distance, "m"))
    return miss, warning


def _outside_bounds(point: Point) -> Finding:
    findings = []
    for name in point.receiver.estimated:
        low, high = point.receiver.bounds(name, point.channel, point.frame)
        miss, value = _farthest_outside(point, name, low, high)
        if miss > 1e-9:
            unit = parameter_unit(name)
            warning = Diagnostic(
                "The true {name}, {value}, is outside the receiver's search from {low} to {high}.",
                advice="Widen {key}.",
                name=name,
                value=brief(value, unit),
                low=brief(low, unit),
                high=brief(high, unit),
                key=bounds_key(name),
            )
            findings.append((miss, warning))
    return worst(findings)


def _farthest_outside(point: Point, name: str, low: float, high: float) -> tuple[float, float]:
    """How far, as a share of `high`, and which true value."""
    values = (value_of(name, grid.channel, point.frame) for grid in point.timeline.grids)
    return max((max(low - value, value - high) / (abs(high) or 1.0), value) for value in values)
