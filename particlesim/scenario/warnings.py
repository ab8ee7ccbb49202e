"""What would make a run's numbers mislead, found before the work starts.

Each check gives a point's warning, with its cause and a fix, and how bad the point is.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from analytic.frame import spell_interval
from analytic.geometry.interface import Geometry
from analytic.geometry.rounding import divisor
from analytic.inputs.checks import multiple, spell
from analytic.inputs.errors import advised
from analytic.inputs.fields import AUTO, KNOWN
from analytic.parameters import PARAMETERS, value_of
from analytic.pulse import Pulse, pulse_of, trailing_symbols, unheard_bits
from particlesim.progress import counted
from particlesim.receiver.kinds import declared
from particlesim.receiver.listening import too_late
from particlesim.receiver.trellis import MAX_MEMORY
from particlesim.scenario.grids import Check, Finding, cut_short, distorted, step_at_limit
from particlesim.scenario.keys import unit_of
from particlesim.scenario.notes import brief
from particlesim.scenario.points import Point, extremes

_LEAST_MOLECULES = 3  # seen of one release: with fewer, one pulse in twenty leaves no count
_DELIVERING = ("distance", "velocity", "diffusion", "k_on", "adsorption")
_LEAST_SEEN = 0.25  # of the peak, at the best sample


def warnings_of(points: Sequence[Point], checks: Sequence[Check]) -> list[str]:
    """One line for each kind, however many points it concerns, and told of the worst."""
    findings = counted("Checking the pulses", points, lambda p: [check(p) for check in checks])
    lines = []
    for kind in zip(*findings, strict=True):
        if hits := [(each, point) for each, point in zip(kind, points, strict=True) if each]:
            (_, text), worst = max(hits, key=lambda hit: hit[0][0])
            where = ", ".join(f"{k} = {brief(v, unit_of(k))}" for k, v in worst.swept.items())
            many = f"At {len(hits):,} of {len(points):,} points, such as {where}: "
            lines.append(many + text if len(points) > 1 else text)
    return lines


def channel_checks() -> list[Check]:
    return [step_at_limit, distorted, cut_short, _between_samples, _faint]


def receiver_checks(own: Collection[str]) -> list[Check]:
    """`own` names the user's own receivers, of whose timing nothing is known."""

    def built_in(check: Check) -> Check:
        return lambda p: None if p.receiver.kind in own or not p.frame.data_symbols else check(p)

    timing = [built_in(_late), unheard(own), built_in(_overlapping), built_in(_outlasting)]
    return [*timing, _outside_candidates, _outside_bounds, _alike, _twins, _unsent, _lavish]


def _alike(point: Point) -> Finding:
    table = point.frame.table
    if (len(table) == 2 and point.frame.is_on_off) or len(np.unique(table, axis=0)) == len(table):
        return None
    fix = "frame.alphabet" if point.frame.alphabet else "frame.molecules"
    return 1, f"Two symbols release the same, so no receiver can tell them apart. Change {fix}."


def _twins(point: Point) -> Finding:
    """Which signal is whose then shows only in the distances, if those are known and differ."""
    for number, (channel, frame, _) in enumerate(point.peers[: point.transmitter]):
        is_known = len(point.receiver.candidates) == 1 and not point.receiver.estimated
        if frame == point.frame and not (is_known and channel != point.channel):
            return 1, (
                f"Transmitters {number} and {point.transmitter} send alike, so the receiver may "
                "swap them. Give them different pilots, starts or alphabets."
            )
    return None


def _lavish(point: Point) -> Finding:
    if (share := point.frame.shares.max()) < 10 or point.frame.molecules == 1:
        return None
    return share, (
        f"frame.alphabet holds shares of frame.molecules, so its {share:g} releases "
        f"{point.frame.table.max():,} molecules. If it holds counts, set frame.molecules = 1."
    )


def _unsent(point: Point) -> Finding:
    frames = [peer.frame for peer in point.peers] or [point.frame]
    given, sent = len(point.frame.species), max(frame.shares.shape[2] for frame in frames)
    if given <= sent:
        return None
    cause = f"Only the first {sent} of the {given} [[species]] are sent."
    return given - sent, advised(
        cause, {"frame.modulation": "mosk", "frame.order": 1 << (given - 1).bit_length()}
    )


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


def _pulse(point: Point, channel: Geometry | None = None) -> Pulse:
    return pulse_of(channel or point.channel, point.frame)


def _samples(point: Point, pulse: Pulse) -> np.ndarray:
    """A release's expected count at each sample, as far as the pulse is known."""
    interval = point.frame.sampling_interval
    count = min(math.ceil(pulse.times[-1] / interval), 1_000_000)
    return point.frame.molecules * pulse.at(interval * np.arange(1, count + 1))


def _between_samples(point: Point) -> Finding:
    frame, findings = point.frame, []
    for channel in extremes(point) if not step_at_limit(point) else []:
        pulse = _pulse(point, channel)
        peak, seen = frame.molecules * pulse.peak, _samples(point, pulse).max()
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
    pulses = [_pulse(point, channel) for channel in extremes(point)]
    pulse = min(pulses, key=lambda each: _samples(point, each).sum())
    if not (counts := _samples(point, pulse)).any():
        names = [name for name in _DELIVERING if name in point.channel.parameters]
        names += ["degradation"] * bool(point.channel.degradation)
        return math.inf, f"No molecule is ever seen. Check channel.{', '.join(names)}."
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
    cause = f"The pulse is too faint: a release gives a peak count of {counts.max():.2g}"
    cause += f", over a background of {point.channel.background:g}" * bool(point.channel.background)
    cause += f", over {lingering:.2g} left by earlier ones" * bool(lingering > counts.max() / 2)
    has_length = point.channel.receiver_length or point.channel.is_one_cell
    cause += f", on a receiver {size} long." if has_length else "."
    if fix is None:
        return math.inf, f"{cause} No release is large enough; check the channel's values."
    return 1 / evidence(1), advised(cause, {"frame.molecules": fix})


def _slowest(point: Point) -> tuple[int, Geometry]:
    pairs = ((trailing_symbols(channel, point.frame), channel) for channel in extremes(point))
    return max(pairs, key=lambda pair: pair[0])


def _late(point: Point) -> Finding:
    symbols, channel = _slowest(point)
    return (symbols, text) if (text := too_late(channel, point.frame, point.receiver)) else None


def _overlapping(point: Point) -> Finding:
    pulse, interval = _pulse(point, _slowest(point)[1]), point.frame.symbol_interval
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
    counts = _samples(point, _pulse(point))[: point.frame.symbol_count * width]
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
