"""Exact moments of the counts, and the paper's Gaussian observations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from analytic.aliases import Bits, Floats, Seed
from analytic.channel import Channel
from analytic.checks import InputError, bits, generator
from analytic.convolution import superpose
from analytic.evolution import expected_counts
from analytic.frame import Frame
from analytic.response import whole_response
from analytic.timeline import Event, timeline_of
from analytic.varying import release_responses


class GaussianSource:
    """The paper's observations z = μ + w, with independent w ~ N(0, σ²) at each sample.

    A symbol may be any multiple of a release, not only 0 or 1.
    """

    name = "gaussian"

    def __init__(
        self, channel: Channel, frame: Frame, symbol_count: int, events: Sequence[Event] = ()
    ) -> None:
        require_independence(channel)
        self._width, self._background = frame.samples_per_symbol, channel.background
        if events and symbol_count:
            taps = _response_matrix(channel, frame, symbol_count, tuple(events))
        else:
            taps = whole_response(channel, frame, symbol_count)
        self._mean_taps = frame.molecules * taps
        self._variance_taps = frame.molecules * abs(taps - taps * taps)

    def mean(self, symbols: Bits | Floats) -> Floats:
        return self._spread(self._mean_taps, symbols)

    def variance(self, symbols: Bits | Floats) -> Floats:
        return self._spread(self._variance_taps, symbols)

    def draw(self, symbols: Bits, rng: np.random.Generator) -> Floats:
        mean = self.mean(symbols)
        return mean + np.sqrt(self.variance(symbols)) * rng.standard_normal(mean.shape)

    def _spread(self, taps: Floats, symbols: Bits | Floats) -> Floats:
        if sparse.issparse(taps):
            return np.reshape(taps @ symbols, (-1, self._width)) + self._background
        return superpose(taps, symbols) + self._background


def require_independence(channel: Channel) -> None:
    if channel.receptors:
        raise InputError(
            "With channel.receptors the molecules interact, so only their mean field is known: no "
            "variance, Gaussian model or bound. Use run with the source step, or leave it out."
        )


def _response_matrix(
    channel: Channel, frame: Frame, symbols: int, events: tuple[Event, ...]
) -> sparse.csc_array:
    """Each release has its own response when the channel changes; shape (samples, symbols)."""
    interval, width = frame.steps_per_sample(channel.dt), frame.samples_per_symbol
    timing = replace(frame, molecules=1)  # so that a sweep of N_tx finds them in the cache
    each = release_responses(timeline_of(channel, events, interval), timing, symbols)
    rows = np.concatenate([m * width + np.arange(taps.size) for m, taps in enumerate(each)])
    starts = np.cumsum([0, *map(len, each)])
    return sparse.csc_array((np.concatenate(each), rows, starts), shape=(symbols * width, symbols))


def block_mean(
    channel: Channel, frame: Frame, symbols: ArrayLike, *, events: Sequence[Event] = ()
) -> Floats:
    """The expected counts μ_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ, shape (len(symbols), X).

    With finite receptors, it is the mean-field curve.
    """
    sent = bits("symbols", symbols)
    if channel.receptors and sent.size:
        interval, width = frame.steps_per_sample(channel.dt), frame.samples_per_symbol
        timeline, releases = (
            timeline_of(channel, tuple(events), interval),
            frame.releases(sent, channel.dt),
        )
        counts = expected_counts(timeline, releases, interval, sent.size * width)
        return counts.reshape(-1, width) + channel.background
    return GaussianSource(channel, frame, sent.size, events).mean(sent)


def block_variance(
    channel: Channel, frame: Frame, symbols: ArrayLike, *, events: Sequence[Event] = ()
) -> Floats:
    """The counts' variance σ²_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ (1 − g_ℓ), shape (len(symbols), X)."""
    sent = bits("symbols", symbols)
    return GaussianSource(channel, frame, sent.size, events).variance(sent)


def gaussian_blocks(
    channel: Channel,
    frame: Frame,
    symbols: ArrayLike,
    *,
    events: Sequence[Event] = (),
    seed: Seed = None,
) -> Floats:
    """Independent N(μ, σ²) samples, neither rounded nor clipped; shape (len(symbols), X)."""
    sent = bits("symbols", symbols)
    return GaussianSource(channel, frame, sent.size, events).draw(sent, generator(seed))
