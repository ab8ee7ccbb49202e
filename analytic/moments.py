"""Exact moments of the counts, and the paper's Gaussian observations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from analytic.aliases import Floats, Seed
from analytic.chain import Releases
from analytic.demands import on_grid
from analytic.evolution import expected_counts
from analytic.frame import Frame, released_by
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import generator
from analytic.inputs.errors import InputError
from analytic.numerics.convolution import superpose_long
from analytic.parts import by_slot, by_species, stacked
from analytic.response import TAIL_TOLERANCE, sightings, whole_response
from analytic.timeline import Event, Timeline, timeline_of

_MAX_TAPS = 5_000_000


class GaussianModel:
    """The paper's observations z = μ + w, with independent w ~ N(0, σ²) at each sample.

    For one species. `amounts` are releases over `frame.molecules`, shape (symbols, slots).
    """

    def __init__(
        self, channel: Geometry, frame: Frame, symbol_count: int, events: Sequence[Event] = ()
    ) -> None:
        require_independence(channel)
        channel = on_grid(channel, frame, events, symbols=symbol_count)
        self._width, self._background = frame.samples_per_symbol, channel.background
        slots = [
            _response_matrix(channel, each, symbol_count, tuple(events))
            if len(events) and symbol_count
            else whole_response(channel, each, symbol_count)
            for each in by_slot(frame)
        ]
        self._mean_taps = [frame.molecules * taps for taps in slots]
        self._variance_taps = [frame.molecules * abs(taps - taps * taps) for taps in slots]

    def mean(self, amounts: Floats) -> Floats:
        return self._spread(self._mean_taps, amounts)

    def variance(self, amounts: Floats) -> Floats:
        return self._spread(self._variance_taps, amounts)

    def sample(self, amounts: Floats, rng: np.random.Generator) -> Floats:
        mean = self.mean(amounts)
        return mean + np.sqrt(self.variance(amounts)) * rng.standard_normal(mean.shape)

    def _spread(self, slots: list[Floats], amounts: Floats) -> Floats:
        total: Any = self._background
        for taps, each in zip(slots, amounts.reshape(-1, len(slots)).T.copy(), strict=True):
            if sparse.issparse(taps):
                total = total + np.reshape(taps @ each, (-1, self._width))
            else:
                total = total + superpose_long(taps, each)
        return np.asarray(total)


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
    responses, total, late = [], 0, int(frame.slot_steps(dt)[0])
    for symbol in range(symbols):
        step, samples = symbol * width * interval, (symbols - symbol) * width
        index = timeline.index(step + late)
        steady = sightings(timeline.channels[index], frame, symbols * width, TAIL_TOLERANCE)
        steady = steady[:samples].sum(axis=1)
        if timeline.index(step + steady.size * interval - 1) == index:
            responses.append(steady)
        else:
            release = Releases(steps=[step + late], counts=1, spread=frame.release_steps(dt))
            responses.append(
                expected_counts(
                    timeline, release, interval, samples, start=step, floor=TAIL_TOLERANCE
                )
            )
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

    With finite receptors, it is the mean-field curve. Several species add a last axis, here and
    wherever there are blocks.

    >>> from analytic import Channel
    >>> block_mean(Channel(), Frame(), [1, 0])[1].round(1)
    array([48.5, 41.8, 27.9, 15.7,  7.9])
    """
    released, each = released_by(frame, symbols), []
    grid = on_grid(channel, frame, events, symbols=len(released))
    if not (grid.receptors and released.size):
        return stacked([m.mean(amounts) for m, amounts in _models(grid, frame, symbols, events)])
    interval, width = frame.steps_per_sample(grid.dt), frame.samples_per_symbol
    for part in by_species(grid, frame, events):
        releases = part.frame.releases(symbols, grid.dt)
        timeline = timeline_of(part.channel, part.events, interval)
        counts = expected_counts(timeline, releases, interval, len(released) * width)
        each.append(counts.reshape(-1, width) + grid.background)
    return stacked(each)


def _models(
    channel: Geometry, frame: Frame, symbols: ArrayLike, events: Sequence[Event]
) -> Iterator[tuple[GaussianModel, Floats]]:
    """Each species' model and amounts."""
    count = len(released_by(frame, symbols))
    for grid, alone, felt in by_species(
        on_grid(channel, frame, events, symbols=count), frame, events
    ):
        yield GaussianModel(grid, alone, count, felt), released_by(alone, symbols) / frame.molecules


def block_variance(
    channel: Geometry, frame: Frame, symbols: ArrayLike, *, events: Sequence[Event] = ()
) -> Floats:
    """The counts' variance σ²_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ (1 − g_ℓ), shape (len(symbols), X).

    >>> from analytic import Channel
    >>> block_variance(Channel(), Frame(), [1, 0])[1].round(1)
    array([47.5, 41.1, 27.6, 15.6,  7.9])
    """
    return stacked([m.variance(amounts) for m, amounts in _models(channel, frame, symbols, events)])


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
    models, rng = _models(channel, frame, symbols, events), generator(seed)
    return stacked([model.sample(amounts, rng) for model, amounts in models])
