"""Find each packet's pulse before any symbol is known, and escape from a false lock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from analytic.aliases import Floats
from particlesim.measured.packets.bins import PER_SLOT, Bins
from particlesim.measured.packets.detection import Belief, detect
from particlesim.measured.packets.model import Model, Sender, placed
from particlesim.measured.packets.noise import Noise, lagged
from particlesim.measured.packets.plan import Plan
from particlesim.measured.packets.pulse import Pulse, shape
from particlesim.measured.packets.track import Track

LATEST_PEAK = 100  # slots
_RISES = PER_SLOT * np.geomspace(0.55, 16, 14)
_TAPS = (LATEST_PEAK + 50) * PER_SLOT
_SWEEPS = 3
_SHIFTS = range(-3 * PER_SLOT, 3 * PER_SLOT + 1)
_SLIPS = np.linspace(-8, 8, 17)  # slots by which the clock may slip over the longest packet
_MOST_STRETCH = 0.01
_ROUNDS = 4  # of detection, for a comparison


def first_model(bins: Bins, plan: Plan) -> Model:
    """Fit a pulse to each packet's known pumping, with all the symbols as noise.

    One sensor moves one way, whoever sends. The sign that leaves less noise is taken.
    """
    models = (_first_model_of_sign(bins, plan, sign) for sign in (1, -1))
    return max(models, key=lambda model: model.noise.log_scale)


def _first_model_of_sign(bins: Bins, plan: Plan, sign: int) -> Model:
    size = bins.values.size
    tracks = [Track.steady(packet, bins.position(packet.start)) for packet in plan.packets]
    streams = np.array([placed(each.spread @ each.packet.known, each, size) for each in tracks])
    instant = np.column_stack([*streams, np.ones(size)])  # as if the channel had no delay
    *areas, baseline = np.linalg.lstsq(instant[bins.seen], bins.values[bins.seen])[0]
    signals = streams * np.array(areas)[:, None]
    noise = Noise.white(bins).refitted(bins.values - baseline - signals.sum(axis=0))
    for _ in range(_SWEEPS):
        senders = []
        for index, track in enumerate(tracks):
            rest = bins.values - baseline - signals.sum(axis=0) + signals[index]
            senders.append(_best_sender(track, rest, noise, sign))
            signals[index] = senders[-1].signal(track.packet.known, size)
        level, rest = noise.whitened(np.ones(size)), bins.values - signals.sum(axis=0)
        baseline = level @ noise.whitened(rest) / (level @ level)
        noise = noise.refitted(rest - baseline)
    return Model(bins, tuple(senders), float(baseline), noise)


def found_again(model: Model, belief: Belief, chosen: Sequence[int]) -> Model:
    """Fit the `chosen` packets' pulses anew, now that the symbols of all can be taken away."""
    size, sign = model.bins.values.size, np.sign(sum(s.pulse.area for s in model.senders))
    rest = model.residual(belief.pumpings)
    noise = Noise.white(model.bins).refitted(rest)
    for index in [*chosen] * _SWEEPS:
        sender = model.senders[index]
        rest += sender.signal(sender.packet.known, size)
        track = Track.steady(sender.packet, model.bins.position(sender.packet.start))
        sender = _best_sender(track, rest, noise, sign)
        rest -= sender.signal(sender.packet.known, size)
        model = model.with_sender(index, sender)
    return model


@cache
def _shapes() -> tuple[list[tuple[float, float]], Floats]:
    """The peaks and rise times that are tried, and their pulses."""
    forms = [
        (float(peak), float(rise))
        for rise in _RISES
        for peak in np.arange(0, LATEST_PEAK * PER_SLOT, max(0.5, rise / 6))
    ]
    return forms, np.array([shape(_TAPS, *form) for form in forms])


def _best_sender(track: Track, rest: Floats, noise: Noise, sign: float) -> Sender:
    """With the pulse of that `sign` which explains most of `rest`."""
    forms, shapes = _shapes()
    design = lagged(np.convolve(track.spread @ track.packet.known, noise.taps), _TAPS)
    reached = slice(track.first, track.first + len(design))
    design = design * noise.weights[reached, None]
    matches = shapes @ (noise.whitened(rest)[reached] @ design)
    energies = (shapes @ (design.T @ design) * shapes).sum(axis=1) + 1e-12
    best = int(np.argmax(sign * matches / energies**0.5))
    pulse = Pulse(float(matches[best] / energies[best]), *forms[best])
    return Sender(track, pulse, pulse.mean)


def with_best_clock(model: Model, chosen: Sequence[int]) -> Model:
    """Stretch the `chosen` packets' slots alike, as far as gives the greatest evidence."""
    longest = max(model.senders[index].packet.slots for index in chosen)
    models = []
    for stretch in _SLIPS / longest:
        if abs(stretch) <= _MOST_STRETCH:
            numbered = enumerate(model.senders)
            senders = (_stretched(s, stretch) if i in chosen else s for i, s in numbered)
            models.append(replace(model, senders=tuple(senders)))
    return max(models, key=lambda each: detect(each, _ROUNDS).evidence)


def _stretched(sender: Sender, stretch: float) -> Sender:
    track = sender.track
    delays = stretch * PER_SLOT * (track.knot_slots - track.packet.preamble.size / 2)
    # A track's prior has no constant delay, so that part goes to the start.
    knots = np.array([delays - delays.mean(), track.knots[1]])
    return replace(sender, track=Track(track.packet, track.start + float(delays.mean()), knots))


def with_best_delays(model: Model, chosen: Sequence[int]) -> Model:
    """Shift each `chosen` response in turn to where the evidence is greatest.

    A word that is a slot late can look like another word, and small steps never leave that lock.
    """
    for index in chosen:
        sender = model.senders[index]
        shifts = [shift for shift in _SHIFTS if sender.pulse.peak + shift >= 0]
        models = [model.with_sender(index, sender.delayed(shift)) for shift in shifts]
        model = max(models, key=lambda each: detect(each, _ROUNDS).evidence)
    return model
