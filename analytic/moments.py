"""Exact moments of the counts, and the paper's Gaussian observations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from analytic.aliases import Floats, Seed
from analytic.evolution import expected_counts
from analytic.frame import Frame, released_by
from analytic.geometry.interface import Geometry, sensors_of
from analytic.inputs.checks import generator
from analytic.inputs.errors import refusal
from analytic.numerics.convolution import superpose_long
from analytic.response.interface import Response
from analytic.response.varying import response_matrix
from analytic.setup import Setup, setup_of
from analytic.timeline import Event


class GaussianModel:
    """The paper's observations z = μ + w, with independent w ~ N(0, σ²) at each sample.

    For one transmitter and species, over so many `blocks`. `amounts` are the releases over
    `frame.molecules`, shape (blocks, slots).
    """

    def __init__(self, part: Setup, blocks: int) -> None:
        (response,), frame = part.responses, part.frame
        require_linear(response)
        self._width, self._background = response.width, response.baseline
        if part.events and blocks:
            slots = [response_matrix(part, slot, blocks) for slot in range(frame.shares.shape[1])]
        else:
            before = (0, 0), (response.first_block, 0), (0, 0)
            slots = list(np.pad(response.whole_taps(blocks)[..., 0], before))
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


def require_linear(response: Response) -> None:
    if not response.is_linear:
        raise refusal(
            "With {channel.receptors} the molecules interact, so only their mean field is known: "
            "no variance, Gaussian model or bound.",
            advice="Use run with the source step, or leave it out.",
        )


def by_species(each: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Along a last axis, where there are several; the shorter ones are padded with zeros."""
    if len(each) == 1:
        return each[0]
    whole = np.zeros((max(map(len, each)), *each[0].shape[1:], len(each)), each[0].dtype)
    for index, values in enumerate(each):
        whole[: len(values), ..., index] = values
    return whole


def as_blocks(each: Sequence[NDArray[Any]], sensors: int) -> NDArray[Any]:
    """From each species' (..., width) to (..., X, sensors, species), without an axis of one."""
    if sensors > 1:
        each = [own.reshape(*own.shape[:-1], own.shape[-1] // sensors, sensors) for own in each]
    return by_species(each)


def mean_counts(part: Setup, symbols: ArrayLike) -> Floats:
    """For one transmitter and species, (blocks, width); the mean field with finite receptors."""
    released, frame, grid = released_by(part.frames[0], symbols), part.frame, part.grid
    if not (grid.receptors and released.size):
        return GaussianModel(part, len(released)).mean(released / frame.molecules)
    interval, width = frame.steps_per_sample(grid.dt), frame.samples_per_symbol
    releases = part.releases(released)
    counts = expected_counts(part.timelines[0], releases, interval, len(released) * width)
    return (counts + grid.background).reshape(len(released), -1)


def block_mean(
    channel: Geometry, frame: Frame, symbols: ArrayLike, *, events: Sequence[Event] = ()
) -> Floats:
    """The expected counts μ_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ, shape (len(symbols), X).

    With finite receptors, it is the mean-field curve. Several sensors add an axis, and several
    species a last one, here and wherever there are blocks.

    >>> from analytic import Channel
    >>> block_mean(Channel(), Frame(), [1, 0])[1].round(1)
    array([48.5, 41.8, 27.9, 15.7,  7.9])
    """
    parts = setup_of(channel, frame, events, symbols=len(released_by(frame, symbols))).parts()
    return as_blocks([mean_counts(part, symbols) for part in parts], len(sensors_of(channel)))


def _models(
    channel: Geometry, frame: Frame, symbols: ArrayLike, events: Sequence[Event]
) -> Iterator[tuple[GaussianModel, Floats]]:
    """Each species' model and amounts."""
    blocks = len(released_by(frame, symbols))
    for part in setup_of(channel, frame, events, symbols=blocks).parts():
        yield GaussianModel(part, blocks), released_by(part.frame, symbols) / frame.molecules


def block_variance(
    channel: Geometry, frame: Frame, symbols: ArrayLike, *, events: Sequence[Event] = ()
) -> Floats:
    """The counts' variance σ²_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ (1 − g_ℓ), shape (len(symbols), X).

    >>> from analytic import Channel
    >>> block_variance(Channel(), Frame(), [1, 0])[1].round(1)
    array([47.5, 41.1, 27.6, 15.6,  7.9])
    """
    each = [model.variance(amounts) for model, amounts in _models(channel, frame, symbols, events)]
    return as_blocks(each, len(sensors_of(channel)))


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
    each = [model.sample(amounts, rng) for model, amounts in models]
    return as_blocks(each, len(sensors_of(channel)))
