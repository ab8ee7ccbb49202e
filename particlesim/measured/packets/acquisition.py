"""Find each packet's pulse from its known pumping, before any symbol is known.

A bank of matched filters tries each pulse shape at each delay. With the whitened residual r and
template s, the best has the largest ⟨r, s⟩ / ‖s‖, and the area ⟨r, s⟩ / ‖s‖². The packets are
fitted in turn, each with the others subtracted, as in successive interference cancellation.

The mean pumping of a long packet outweighs its preamble, so its area would only make up for the
error of the baseline. There, the observation window holds only the opening of each packet, and a
slow drift, as a polynomial, is projected out of r and s.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d

from analytic.aliases import Floats
from particlesim.measured.packets.bins import PER_SLOT, Bins
from particlesim.measured.packets.detection import Belief
from particlesim.measured.packets.model import Model, PacketChannel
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
_OPENING = 4  # preambles; 2 to 10 serve alike, but 15 are too many
_DRIFT_DEGREE = 3  # of the polynomial: slow beside a preamble
_BLUR = 2 * PER_SLOT  # bins; the width of the pulse with which a common delay is sought


class _Guess(NamedTuple):
    signals: Floats  # of each packet, shape (K, N)
    misfit: float


class Acquisition:
    """The search for the pulses of a plan's packets in one recording.

    With `by_openings`, the first pulses are fitted to the packets' openings alone, and a drifting
    baseline is fitted jointly with each pulse.
    """

    def __init__(self, bins: Bins, plan: Plan, by_openings: bool = False) -> None:
        self._whole, self._tracks = bins, [Track.steady(packet, bins) for packet in plan.packets]
        self._by_openings = by_openings
        self._bins = _openings(bins, self._tracks) if self._by_openings else bins
        terms = _DRIFT_DEGREE + 1 if self._by_openings else 1
        self._drifts = np.vander(np.linspace(-1, 1, bins.values.size), terms)
        forms = [shape(_TAPS, *form) for form in _FORMS]
        self._spectra = cache(lambda size: rfft(forms, size))

    def first_models(self) -> Iterator[Model]:
        """Fit a pulse to each packet's known pumping, with all the symbols as noise.

        Where preambles overlap, one packet can take another's pulse. So each model sets out
        differently: with no delay, with the best common delay, and from the last packet.
        """
        bins, tracks = self._bins, self._tracks
        size, order = bins.values.size, range(len(tracks))
        streams = np.array([each.placed(each.spread @ each.packet.known, size) for each in tracks])
        instant = _scaled(bins, streams)
        yield self._first_model(instant, order)

        smooth = gaussian_filter1d(streams, _BLUR)
        delayed = (_scaled(bins, np.roll(smooth, lag, axis=1)) for lag in range(0, _DELAYS, _BLUR))
        yield self._first_model(min(delayed, key=lambda guess: guess.misfit), order)

        yield self._first_model(instant, order[::-1])

    def found_again(self, model: Model, belief: Belief, chosen: Sequence[int]) -> Model:
        """Fit the `chosen` packets' pulses anew, now that the symbols of all can be taken away."""
        size, sign = model.bins.values.size, model.learnt_sign
        rest = model.residual(belief.pumpings)
        noise = Noise.white(model.bins).refitted(rest)
        for index in [*chosen] * _SWEEPS:
            channel = model.channels[index]
            rest += channel.signal(channel.packet.known, size)
            channel = self._matched(index, rest, noise, sign)
            rest -= channel.signal(channel.packet.known, size)
            model = model.with_channel(index, channel)
        return replace(model, baseline=model.baseline + self._by_openings * _level(rest, noise))

    def _first_model(self, guess: _Guess, order: range) -> Model:
        """One sensor moves one way, whoever sends. The sign that leaves less noise is taken."""
        models = (self._first_model_of_sign(guess, order, sign) for sign in (1, -1))
        model = replace(max(models, key=lambda model: model.noise.log_scale), bins=self._whole)
        if not self._by_openings:
            return model
        return replace(model, noise=Noise.white(model.bins).refitted(model.residual_of_known()))

    def _first_model_of_sign(self, guess: _Guess, order: range, sign: int) -> Model:
        bins, signals = self._bins, guess.signals.copy()
        baseline = self._baseline(bins.values - signals.sum(axis=0), Noise.white(bins))
        noise = Noise.white(bins).refitted(bins.values - baseline - signals.sum(axis=0))
        channels: dict[int, PacketChannel] = {}
        for _ in range(_SWEEPS):
            for index in order:
                rest = bins.values - baseline - signals.sum(axis=0) + signals[index]
                channel = channels[index] = self._matched(index, rest, noise, sign)
                signals[index] = channel.signal(channel.packet.known, rest.size)
            rest = bins.values - signals.sum(axis=0)
            baseline = self._baseline(rest, noise)
            noise = noise.refitted(rest - baseline)
        found = tuple(channels[index] for index in sorted(order))
        return Model(bins, found, _level(baseline, noise), noise)

    def _matched(self, index: int, rest: Floats, noise: Noise, sign: float) -> PacketChannel:
        """Packet `index` with the pulse of that `sign` which explains most of `rest`."""
        track = self._tracks[index]
        stream = np.convolve(track.spread @ track.packet.known, noise.taps)
        length = stream.size + _TAPS + _DELAYS
        reached, size = slice(track.first, track.first + length), next_fast_len(length, real=True)
        signals = self._spectra(size) * rfft(stream, size)  # as spectra, a row for each form
        squares = rfft(irfft(signals, size) ** 2)

        def at_each_delay(spectra: Any, values: Floats) -> Floats:
            products = spectra.conj() * rfft(values[reached], size)
            return np.asarray(irfft(products, size)[:, :_DELAYS])

        matches = at_each_delay(signals, noise.weights * noise.whitened(rest))
        energies = at_each_delay(squares, noise.weights**2)
        if self._by_openings:
            for drift in np.linalg.qr(self._whitened_drifts(noise))[0].T:
                shared = at_each_delay(signals, noise.weights * drift)
                matches -= shared * (drift @ noise.whitened(rest))
                energies -= shared**2
        energies = np.maximum(energies, 1e-9 * energies.max() + 1e-12)  # above the FFT's rounding
        form, delay = np.unravel_index(np.argmax(sign * matches / energies**0.5), matches.shape)
        peak, rise = _FORMS[form]
        pulse = Pulse(float(matches[form, delay] / energies[form, delay]), peak + int(delay), rise)
        return PacketChannel(track, pulse, pulse.mean)

    def _baseline(self, values: Floats, noise: Noise) -> Floats:
        """The baseline that fits `values` best."""
        sizes = np.linalg.lstsq(self._whitened_drifts(noise), noise.whitened(values))[0]
        return np.asarray(self._drifts @ sizes)

    def _whitened_drifts(self, noise: Noise) -> Floats:
        return np.column_stack([noise.whitened(drift) for drift in self._drifts.T])


def _openings(bins: Bins, tracks: Sequence[Track]) -> Bins:
    """With only those bins observed that lie around the opening of a packet."""
    is_inside = np.zeros_like(bins.observed)
    for track in tracks:
        end = track.first + _OPENING * PER_SLOT * track.packet.preamble.size + _DELAYS
        is_inside[max(track.first - _DELAYS, 0) : end] = True
    return replace(bins, observed=bins.observed & is_inside)


def _level(values: Floats, noise: Noise) -> float:
    """The constant that fits `values` best."""
    level = noise.whitened(np.ones(values.size))
    return float(level @ noise.whitened(values) / (level @ level))


def _scaled(bins: Bins, streams: Floats) -> _Guess:
    """The packets' `streams`, shape (K, N), each at the size that fits best."""
    design = np.column_stack([*streams, np.ones(bins.values.size)])[bins.observed]
    sizes = np.linalg.lstsq(design, bins.values[bins.observed])[0]
    misfit = np.linalg.norm(design @ sizes - bins.values[bins.observed])
    return _Guess(streams * sizes[:-1, None], float(misfit))
