"""Exact moments of the counts, and the paper's Gaussian observations."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats, Seed
from analytic.channel import Channel
from analytic.checks import bits, generator
from analytic.convolution import superpose
from analytic.frame import Frame
from analytic.response import whole_response


class GaussianSource:
    """The paper's observations z = μ + w, with independent w ~ N(0, σ²) at each sample."""

    name = "gaussian"

    def __init__(self, channel: Channel, frame: Frame, symbol_count: int) -> None:
        taps = whole_response(channel, frame, symbol_count)
        self._mean_taps = frame.molecules * taps
        self._variance_taps = self._mean_taps * np.maximum(1 - taps, 0)

    def mean(self, symbols: Bits) -> Floats:
        return superpose(self._mean_taps, symbols)

    def variance(self, symbols: Bits) -> Floats:
        return superpose(self._variance_taps, symbols)

    def draw(self, symbols: Bits, rng: np.random.Generator) -> Floats:
        mean = self.mean(symbols)
        return mean + np.sqrt(self.variance(symbols)) * rng.standard_normal(mean.shape)


def block_mean(channel: Channel, frame: Frame, symbols: ArrayLike) -> Floats:
    """The expected counts μ_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ, shape (len(symbols), X)."""
    sent = bits("symbols", symbols)
    return GaussianSource(channel, frame, sent.size).mean(sent)


def block_variance(channel: Channel, frame: Frame, symbols: ArrayLike) -> Floats:
    """The counts' variance σ²_m = Σ_ℓ N_tx a_{m−ℓ} g_ℓ (1 − g_ℓ), shape (len(symbols), X)."""
    sent = bits("symbols", symbols)
    return GaussianSource(channel, frame, sent.size).variance(sent)


def gaussian_blocks(
    channel: Channel, frame: Frame, symbols: ArrayLike, *, seed: Seed = None
) -> Floats:
    """Independent N(μ, σ²) samples, neither rounded nor clipped; shape (len(symbols), X)."""
    sent = bits("symbols", symbols)
    return GaussianSource(channel, frame, sent.size).draw(sent, generator(seed))
