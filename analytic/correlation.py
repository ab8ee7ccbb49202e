"""What the Gaussian model leaves out: covariance between samples, and the exact count law."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.frame import MAX_SAMPLES, Frame, released_by
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import whole
from analytic.moments import by_species, require_linear
from analytic.numerics.binomial import binomial_weights
from analytic.numerics.convolution import superpose
from analytic.response.interface import TAIL_TOLERANCE, Response
from analytic.setup import setup_of

MAX_BAND_ENTRIES = 30_000_000  # of a covariance


def block_covariance(channel: Geometry, frame: Frame, symbols: ArrayLike, lags: int) -> Floats:
    """The exact covariance of each sample with the samples 0 .. lags − 1 after it.

    One release gives Cov(z_i, z_{i+k}) = N_tx g_i (R_k − g_{i+k}), where R_k is the chance that
    a molecule seen now is seen k samples later. Releases are independent, so they add.

    Returns:
        Shape (lags, len(symbols), X). Index 0 is the variance. Several sensors add two axes:
        [k, m, q, a, b] is the covariance of sensor a's sample with sensor b's k samples later.

    >>> from analytic import Channel
    >>> block_covariance(Channel(), Frame(), [1, 0], lags=2)[:, 1, 0].round(2)
    array([47.52,  0.75])
    """
    blocks = len(released_by(frame, symbols))
    lags = whole("lags", lags, 1, 4 * MAX_SAMPLES // max(blocks * frame.samples_per_symbol, 1))
    (response,) = setup_of(channel, frame, symbols=blocks).responses
    species = range(frame.shares.shape[2])
    if (count := response.sensors) == 1:
        return by_species([covariance_of(response, symbols, each, lags) for each in species])
    whole("lags", lags, 1, max(4 * MAX_SAMPLES // max(blocks * response.width * count, 1), 1))
    bands = (covariance_of(response, symbols, each, lags * count) for each in species)
    return by_species([_by_pair(band, count) for band in bands])


def _by_pair(band: Floats, sensors: int) -> Floats:
    """From the lags of the sensors' joint sequence to (lags, blocks, X, sensors, sensors)."""
    band = band.reshape(*band.shape[:2], -1, sensors)
    pairs = np.empty((len(band) // sensors, *band.shape[1:], sensors))
    for lag, one, other in np.ndindex(len(pairs), sensors, sensors):
        apart = lag * sensors + other - one
        pairs[lag, ..., one, other] = band[abs(apart), ..., one if apart >= 0 else other]
    return pairs


def covariance_of(response: Response, symbols: ArrayLike, species: int, lags: int) -> Floats:
    """For one species, and the joint sequence of all sensors; shape (lags, blocks, width)."""
    slots = response.releases(symbols)[:, :, species].T.astype(float, order="C")
    blocks = slots.shape[1]
    covariance = np.zeros((lags, blocks, response.width))
    for slot, released in enumerate(slots):
        each = covariance_taps(response, slot, species, blocks, lags)
        covariance += [superpose(taps, released) for taps in each]
    covariance[0] += response.baseline
    return covariance


def covariance_taps(response: Response, slot: int, species: int, blocks: int, lags: int) -> Floats:
    """One molecule's covariance of a sample with the k-th after it; (lags, block lags, width)."""
    require_linear(response)
    shape = response.whole_taps(blocks).shape[1:3]
    length = shape[0] * shape[1]
    seen = response.observed(slot, species, length + lags, TAIL_TOLERANCE)
    seen = np.pad(seen, ((0, length + lags - len(seen)), (0, 0)))
    g = seen.sum(axis=1)
    again = response.returns(species, lags)
    taps = [seen[:length] @ again[k] - g[:length] * g[k : k + length] for k in range(lags)]
    return np.reshape(taps, (lags, *shape))


class SampleCovariance:
    """The covariance C of one species' n samples, without the background, in O(n) memory.

        C_{i,i+k} = Σ_r N_r Σ_o s_o(i − r) R_o(k) − Σ_r N_r g(i − r) g(i + k − r),

    for N_r molecules released at sample r, `Response.observed` s, `Response.returns` R and
    g = Σ_o s_o. Both terms are convolutions, so by FFT a diagonal or a product costs O(n log n),
    however long the response's tail is. R ends at `return_length`.
    """

    def __init__(self, response: Response, symbols: ArrayLike, species: int) -> None:
        require_linear(response)
        released, width = response.releases(symbols), response.width
        self.size = len(released) * width
        self._padded = scipy.fft.next_fast_len(2 * self.size, real=True)
        self._released = np.zeros((released.shape[1], self.size))
        self._released[:, ::width] = released[:, :, species].T
        self._spectra = self._transform(self._released)
        seen = [
            response.observed(slot, species, self.size, TAIL_TOLERANCE)
            for slot in range(released.shape[1])
        ]
        self._g = np.array([np.pad(each.sum(axis=1), (0, self.size - len(each))) for each in seen])
        # The observed states' R are much alike, so that a few combinations stand for them all.
        again = response.returns(species, return_length(response, species, self.size))
        left, strengths, right = np.linalg.svd(again, full_matrices=False)
        rank = int(np.sum(strengths > TAIL_TOLERANCE * strengths[0]))
        self._again = (left * strengths).T[:rank]
        self._counted = self._superposed([right[:rank] @ each.T for each in seen])

    def diagonal(self, lag: int) -> Floats:
        """C_{i,i+lag}; shape (n − lag,)."""
        count = self.size - lag
        diagonal = -self._superposed(self._g[:, :count] * self._g[:, lag:])[:count]
        if lag < self._again.shape[1]:
            diagonal += self._again[:, lag] @ self._counted[:, :count]
        return diagonal

    def times(self, weights: Floats) -> Floats:
        """C W, for W of shape (n, k)."""
        rows, spectrum = weights.T, self._transform(weights.T)
        product = np.zeros(rows.shape)
        for counted, again in zip(self._counted, self._again, strict=True):
            taps = self._transform(again)
            product += counted * (self._inverse(spectrum * taps.conj()) - again[0] * rows)
            product += self._inverse(taps * self._transform(counted * rows))
        for released, taps in zip(self._released, self._transform(self._g), strict=True):
            sums = released * self._inverse(spectrum * taps.conj())
            product -= self._inverse(taps * self._transform(sums))
        return product.T

    def _superposed(self, by_slot: Iterable[Floats]) -> Floats:
        """Σ_r N_r x(i − r), for each slot's own x."""
        pairs = zip(self._spectra, by_slot, strict=True)
        return self._inverse(sum(spectrum * self._transform(taps) for spectrum, taps in pairs))

    def _transform(self, series: Floats) -> Any:
        return scipy.fft.rfft(series, self._padded)

    def _inverse(self, spectrum: Any) -> Floats:
        return np.asarray(scipy.fft.irfft(spectrum, self._padded)[..., : self.size])


def return_length(response: Response, species: int, limit: int) -> int:
    """The samples after which a counted molecule has under 1e-6 chance to be counted again."""
    lags, last = 16 * response.sensors, response.sensors
    if response.has_late_returns:  # none comes later than the last of a release
        lags = max(lags, response.whole_taps(tolerance=1e-6)[0, :, :, species].size)
    while lags < limit and response.returns(species, lags)[-last:].max() > 1e-6:
        lags *= 2
    lags = min(lags, limit)
    if response.has_late_returns:
        return int(np.flatnonzero(response.returns(species, lags).max(axis=1) > 1e-6)[-1]) + 1
    return lags


def correlation_length(response: Response, species: int, blocks: int) -> int:
    """The samples beyond which counts are all but uncorrelated."""
    limit = blocks * response.width
    lags = return_length(response, species, limit)
    # A molecule counted early is also less likely to be counted late, for as long as a pulse lasts.
    taps = response.whole_taps(blocks)[0, :, :, species].ravel()
    pulse = np.flatnonzero(taps >= 1e-4 * taps.max())
    return min(max(lags, int(pulse[-1] - pulse[0]) + 1), limit)


def count_distribution(channel: Geometry, frame: Frame, symbols: ArrayLike, sample: int) -> Floats:
    """P(z = 0), P(z = 1), ... for one sample: background plus a Binomial(N_tx, g) per release.

    `sample` counts from 0 through the frame, so it is m X + q for `blocks[m, q]`. The array
    ends where the probabilities fall below 1e-30. Several sensors add an axis.

    >>> from analytic import Channel
    >>> count_distribution(Channel(), Frame(molecules=50), [1, 0], sample=5)[:3].round(3)
    array([0.36 , 0.372, 0.188])
    """
    blocks = len(released_by(frame, symbols))
    sample = whole("sample", sample, 0, blocks * frame.samples_per_symbol - 1)
    (response,) = setup_of(channel, frame, symbols=blocks).responses
    species = range(frame.shares.shape[2])
    samples = range(sample * response.sensors, (sample + 1) * response.sensors)
    laws = ([distribution_of(response, symbols, each, j) for j in samples] for each in species)
    return by_species([by_species(by_sensor) for by_sensor in laws])


def distribution_of(response: Response, symbols: ArrayLike, species: int, sample: int) -> Floats:
    """`count_distribution` for one species, and a sample of the sensors' joint sequence."""
    require_linear(response)
    block, q = divmod(sample, response.width)
    least, law = 0, np.ones(1)
    if mean := response.baseline[q]:
        least, reach = max(int(mean - 12 * mean**0.5), 0), int(mean + 12 * mean**0.5) + 30
        law = scipy.stats.poisson.pmf(np.arange(least, reach), mean)
    released = response.releases(symbols)[:, :, species]
    slots = response.whole_taps(len(released))[:, :, q, species]
    for taps, earlier in zip(slots, released[block::-1].T.tolist(), strict=True):
        for molecules, g in zip(earlier, taps, strict=False):
            if molecules:
                first, weights = binomial_weights(molecules, g, 1e-30)
                least, law = least + first, np.maximum(scipy.signal.convolve(law, weights), 0)
    return np.pad(law, (least, 0))
