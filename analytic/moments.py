"""Exact moments of the counts, and the paper's Gaussian observations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from analytic.aliases import Bits, Floats, Seed
from analytic.chain import Releases
from analytic.demands import on_grid
from analytic.evolution import expected_counts
from analytic.frame import Frame, guarded
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import generator
from analytic.inputs.errors import InputError
from analytic.numerics.convolution import superpose_long
from analytic.response import TAIL_TOLERANCE, sightings, whole_response
from analytic.timeline import Event, Timeline, timeline_of

_MAX_TAPS = 5_000_000


class GaussianModel:
    """The paper's observations z = μ + w, with independent w ~ N(0, σ²) at each sample.

    A symbol may be any multiple of a release, not only 0 or 1.
    """

    def __init__(
        self, channel: Geometry, frame: Frame, symbol_count: int, events: Sequence[Event] = ()
    ) -> None:
        require_independence(channel)
        channel = on_grid(channel, frame, events, symbols=symbol_count)
        self._width, self._background = frame.samples_per_symbol, channel.background
        if len(events) and symbol_count:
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
        return superpose_long(taps, symbols) + self._background


def require_independence(channel: Geometry) -> None:
    if channel.receptors:
        raise InputError(
            "With channel.receptors the molecules interact, so only their mean field is known: no "
            "variance, Gaussian model or bound. Use run with the source step, or leave it out."
        )


def _response_matrix(
    channel: Geometry, frame: Frame, symbols: int, events: tuple[Event, ...]
) -> sparse.csc_array:
    """Each release has its own response when the channel changes; shape (samples, symbols)."""
    interval, width = frame.steps_per_sample(channel.dt), frame.samples_per_symbol
    timing = replace(frame, molecules=1)  # so that a sweep of N_tx finds them in the cache
    each = _release_responses(timeline_of(channel, events, interval), timing, symbols)
    rows = np.concatenate([m * width + np.arange(taps.size) for m, taps in enumerate(each)])
    starts = np.cumsum([0, *map(len, each)])
    return sparse.csc_array((np.concatenate(each), rows, starts), shape=(symbols * width, symbols))


@lru_cache(maxsize=4)
def _release_responses(timeline: Timeline, frame: Frame, symbols: int) -> list[Floats]:
    """For each symbol, the chance that a molecule released then is seen at each later sample."""
    dt, width = timeline.at(0).dt, frame.samples_per_symbol
    interval = frame.steps_per_sample(dt)
    responses, total = [], 0
    for symbol in range(symbols):
        step, samples = symbol * width * interval, (symbols - symbol) * width
        index = timeline.index(step)
        steady = sightings(timeline.channels[index], frame, symbols * width, TAIL_TOLERANCE)
        steady = steady[:samples].sum(axis=1)
        if timeline.index(step + steady.size * interval - 1) == index:
            responses.append(steady)
        else:
            release = Releases(steps=[step], counts=1, spread=frame.release_steps(dt))
            responses.append(expected_counts(timeline, release, interval, samples, TAIL_TOLERANCE))
        total += responses[-1].size
        if max(total, steady.size * (symbols - symbol) // 2) > _MAX_TAPS:
            raise InputError(
                "The response is too long for the analytic model to follow through these events. "
                "Use fewer frame.data_symbols, or a particle source."
            )
    return responses


def block_mean(
    channel: Geometry, frame: Frame, symbols: ArrayLike, *, events: Sequence[Event] = ()
) -> Floats:
    """The expected counts μ_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ, shape (len(symbols), X).

    With finite receptors, it is the mean-field curve.

    >>> from analytic import Channel
    >>> block_mean(Channel(), Frame(), [1, 0])[1].round(1)
    array([48.5, 41.8, 27.9, 15.7,  7.9])
    """
    sent = guarded(frame, symbols)
    channel = on_grid(channel, frame, events, symbols=sent.size)
    if channel.receptors and sent.size:
        interval, width = frame.steps_per_sample(channel.dt), frame.samples_per_symbol
        timeline = timeline_of(channel, tuple(events), interval)
        releases = frame.releases(sent, channel.dt)
        counts = expected_counts(timeline, releases, interval, sent.size * width)
        return counts.reshape(-1, width) + channel.background
    return GaussianModel(channel, frame, sent.size, events).mean(sent)


def block_variance(
    channel: Geometry, frame: Frame, symbols: ArrayLike, *, events: Sequence[Event] = ()
) -> Floats:
    """The counts' variance σ²_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ (1 − g_ℓ), shape (len(symbols), X).

    >>> from analytic import Channel
    >>> block_variance(Channel(), Frame(), [1, 0])[1].round(1)
    array([47.5, 41.1, 27.6, 15.6,  7.9])
    """
    sent = guarded(frame, symbols)
    return GaussianModel(channel, frame, sent.size, events).variance(sent)


def gaussian_blocks(
    channel: Geometry,
    frame: Frame,
    symbols: ArrayLike,
    *,
    events: Sequence[Event] = (),
    seed: Seed = None,
) -> Floats:
    """Independent N(μ, σ²) samples, neither rounded nor clipped; shape (len(symbols), X).

    >>> from analytic import Channel
    >>> gaussian_blocks(Channel(), Frame(), [1, 0], seed=1).shape
    (2, 5)
    """
    sent = guarded(frame, symbols)
    return GaussianModel(channel, frame, sent.size, events).draw(sent, generator(seed))
