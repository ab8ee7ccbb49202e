"""Whether a receiver is still listening when a pulse comes."""

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import advised
from analytic.pulse import pulse_of, trailing_symbols, unheard_bits
from particlesim.receiver.kinds import declared
from particlesim.receiver.settings import ReceiverSettings


def guard_needed(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> int:
    """The silent symbols after which a built-in receiver has all it can use of the last bit."""
    lookahead = declared(settings.kind).lookahead(settings)
    return int(lookahead and min(trailing_symbols(channel, frame), lookahead))


def too_late(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> str | None:
    """A warning, if a built-in receiver decides on a symbol before its pulse has come."""
    kind, pulse = declared(settings.kind), pulse_of(channel, frame)
    symbols = kind.lookahead(settings) + 1
    if not pulse.peak or pulse.heard_by(symbols * frame.symbol_interval) >= kind.least_heard:
        return None
    can_wait = "delay" in kind.uses
    return advised(
        f"The pulse comes too late for the receiver {settings.kind}: it peaks "
        f"{pulse.peak_time / frame.symbol_interval:.1f} symbols after its release, but the bit is "
        f"decided after {symbols}.",
        {"receiver.delay": trailing_symbols(channel, frame)}
        if can_wait
        else {"receiver.kind": "sequence"},
    )


def deafness(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> str | None:
    """A warning, if the receiver will miss bits whatever their size."""
    if not frame.data_symbols:
        return None
    return too_late(channel, frame, settings) or unheard_bits(channel, frame)
