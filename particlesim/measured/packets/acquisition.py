"""Find each packet's pulse from its known pumping, before any symbol is known."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from analytic.aliases import Floats
from particlesim.measured.packets.bins import PER_SLOT, Bins
from particlesim.measured.packets.detection import Belief
from particlesim.measured.packets.model import Model, Sender
from particlesim.measured.packets.noise import Noise
from particlesim.measured.packets.plan import Plan
from particlesim.measured.packets.pulse import Pulse, shape
from particlesim.measured.packets.track import Track

# The pulses that are tried, as (peak, rise) in bins, each with every delay. Narrow ones come twice.
_FORMS = [(0.7 * rise, rise) for rise in np.geomspace(0.55 * PER_SLOT, 16 * PER_SLOT, 14).tolist()]
_FORMS += [(peak + 0.5, rise) for peak, rise in _FORMS if rise < 1.5 * PER_SLOT]
_DELAYS = 100 * PER_SLOT
_TAPS = 100 * PER_SLOT  # of a form
_SWEEPS = 5


def first_model(bins: Bins, plan: Plan) -> Model:
    """Fit a pulse to each packet's known pumping, with all the symbols as noise.

    One sensor moves one way, whoever sends. The sign that leaves less noise is taken.
    """
    models = (_first_model_of_sign(bins, plan, sign) for sign in (1, -1))
    return max(models, key=lambda model: model.noise.log_scale)


def _first_model_of_sign(bins: Bins, plan: Plan, sign: int) -> Model:
    size = bins.values.size
    tracks = [Track.steady(packet, bins) for packet in plan.packets]
    streams = np.array([each.placed(each.spread @ each.packet.known, size) for each in tracks])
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
    size, sign = model.bins.values.size, model.sign
    rest = model.residual(belief.pumpings)
    noise = Noise.white(model.bins).refitted(rest)
    for index in [*chosen] * _SWEEPS:
        sender = model.senders[index]
        rest += sender.signal(sender.packet.known, size)
        sender = _best_sender(Track.steady(sender.packet, model.bins), rest, noise, sign)
        rest -= sender.signal(sender.packet.known, size)
        model = model.with_sender(index, sender)
    return model


def _best_sender(track: Track, rest: Floats, noise: Noise, sign: float) -> Sender:
    """With the pulse of that `sign` which explains most of `rest`, by least squares."""
    stream = np.convolve(track.spread @ track.packet.known, noise.taps)
    length = stream.size + _TAPS + _DELAYS
    reached, size = slice(track.first, track.first + length), next_fast_len(length, real=True)
    signals = _form_spectra(size) * rfft(stream, size)  # as spectra, a row for each form
    squares = rfft(irfft(signals, size) ** 2)

    def at_each_delay(spectra: Any, values: Floats) -> Floats:
        return np.asarray(irfft(spectra.conj() * rfft(values[reached], size), size)[:, :_DELAYS])

    matches = at_each_delay(signals, noise.weights * noise.whitened(rest))
    energies = at_each_delay(squares, noise.weights**2)
    energies = np.maximum(energies, 1e-9 * energies.max() + 1e-12)  # above the FFT's rounding
    form, delay = np.unravel_index(np.argmax(sign * matches / energies**0.5), matches.shape)
    peak, rise = _FORMS[form]
    pulse = Pulse(float(matches[form, delay] / energies[form, delay]), peak + int(delay), rise)
    return Sender(track, pulse, pulse.mean)


@lru_cache(maxsize=4)
def _form_spectra(size: int) -> Any:
    return rfft([shape(_TAPS, *form) for form in _FORMS], size)
