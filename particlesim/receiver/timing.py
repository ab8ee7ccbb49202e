"""Whether a receiver's observation window is open when a pulse comes."""

import math
from dataclasses import replace

from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.inputs.checks import spell
from analytic.inputs.diagnostics import Diagnostic, Fix
from analytic.pulse import cut_off_bits, pulse_of, trailing_symbols
from particlesim.receiver.kinds import declared
from particlesim.receiver.offset import best_offset, error_floor, with_offset
from particlesim.receiver.settings import ReceiverSettings


def guard_needed(grid: Grid, frame: Frame, settings: ReceiverSettings) -> int:
    """The silent symbols after which a built-in receiver has all it can use of the last bit."""
    kind = declared(settings.kind)
    lookahead = kind.lookahead(settings, frame)
    if kind.has_feedback:  # its window has to close, wherever the pulse is
        return math.ceil(lookahead)
    return int(lookahead and min(trailing_symbols(grid, frame), lookahead))


def mistimed(
    grid: Grid, frame: Frame, settings: ReceiverSettings, is_causal: bool = False
) -> Diagnostic | None:
    """A warning, if a built-in receiver decides on a symbol without having seen its pulse.

    One that `is_causal`, as a relay's is, searches with a delay as `tracking` does.
    """
    kind, pulse = declared(settings.kind), pulse_of(grid, frame)
    if is_causal and not kind.has_feedback:
        kind = declared("tracking")
    if not pulse.peak:
        return None
    symbols = kind.lookahead(settings, frame) + 1
    by_end = pulse.energy_by(symbols * frame.symbol_interval)
    if by_end < kind.least_energy:
        cause = (
            "The pulse comes too late for the receiver {name}: it peaks {peak:.1f} symbols after "
            "its release, but the symbol is decided after {symbols:.3g}."
        )
    elif kind.has_feedback and 1 - pulse.energy_by(settings.offset) < kind.least_energy:
        cause = (
            "The window of the receiver {name} opens after the pulse, which peaks {peak:.1f} "
            "symbols after its release."
        )
    else:
        return None
    fix: Fix = {"receiver.kind": "sequence"}
    if "delay" in kind.uses:
        fix = {"receiver.delay": trailing_symbols(grid, frame)}
    return Diagnostic(
        cause,
        name=settings.kind,
        peak=pulse.peak_time / frame.symbol_interval,
        symbols=symbols,
        fix=(kind.has_feedback and helpful_offset(grid, frame, settings)) or fix,
    )


def helpful_offset(grid: Grid, frame: Frame, settings: ReceiverSettings) -> Fix | None:
    """The best offset, if it differs and leaves no error floor."""
    best = replace(settings, offset=best_offset(grid, frame, settings))
    if best.offset == settings.offset or error_floor(grid, frame, best):
        return None
    return {"receiver.offset": spell(best.offset, "s")}


def cut_off_windows(frame: Frame, settings: ReceiverSettings) -> Diagnostic | None:
    """A warning, if the frame ends before the window of its last symbol has closed."""
    kind = declared(settings.kind)
    needed = math.ceil(kind.lookahead(settings, frame)) if kind.has_feedback else 0
    if (frame.guard_symbols or 0) >= needed:
        return None
    return Diagnostic(
        "With {receiver.offset}, the last windows reach beyond the frame's end, so their bits are "
        "decided from too few samples.",
        fix={"frame.guard_symbols": needed},
    )


def undetectable(grid: Grid, frame: Frame, settings: ReceiverSettings) -> Diagnostic | None:
    """A warning, if the receiver will miss bits however many molecules are released."""
    if not frame.data_symbols:
        return None
    settings = with_offset(settings, grid, frame)
    late = mistimed(grid, frame, settings) or cut_off_windows(frame, settings)
    return late or cut_off_bits(grid, frame)
