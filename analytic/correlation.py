"""What the Gaussian model leaves out: covariance between samples, and the exact count law."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.aliases import Floats, Integers
from analytic.demands import on_grid
from analytic.frame import MAX_SAMPLES, Frame, released_by
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import whole
from analytic.moments import require_independence
from analytic.numerics.binomial import binomial_weights
from analytic.numerics.convolution import superpose
from analytic.parts import by_slot, by_species, stacked
from analytic.response import TAIL_TOLERANCE, returns, sightings, whole_response


def block_covariance(channel: Geometry, frame: Frame, symbols: ArrayLike, lags: int) -> Floats:
    """The exact covariance of each sample with the samples 0 .. lags − 1 after it.

    One release gives Cov(z_i, z_{i+k}) = N_tx g_i (R_k − g_{i+k}), where R_k is the chance that
    a molecule seen now is seen k samples later. Releases are independent, so they add.

    Returns:
        Shape (lags, len(symbols), X). Index 0 is the variance.

    >>> from analytic import Channel
    >>> block_covariance(Channel(), Frame(), [1, 0], lags=2)[:, 1, 0].round(2)
    array([47.52,  0.75])
    """
    count, species = len(released_by(frame, symbols)), []
    lags = whole("lags", lags, 1, 4 * MAX_SAMPLES // max(count * frame.samples_per_symbol, 1))
    for grid, alone, _ in by_species(on_grid(channel, frame, symbols=count), frame):
        covariance = np.zeros((lags, count, frame.samples_per_symbol))
        slots = released_by(alone, symbols).T.astype(float, order="C")
        for slot, released in zip(by_slot(alone), slots, strict=True):
            covariance += [superpose(t, released) for t in covariance_taps(grid, slot, count, lags)]
        covariance[0] += grid.background
        species.append(covariance)
    return stacked(species)


def covariance_taps(channel: Geometry, frame: Frame, symbols: int, lags: int) -> Floats:
    """One molecule's covariance between a sample and the k-th after it; (lags, symbol lags, X)."""
    require_independence(channel)
    shape = whole_response(channel, frame, symbols).shape
    length = shape[0] * shape[1]
    seen = sightings(channel, frame, length + lags, TAIL_TOLERANCE)
    seen = np.pad(seen, ((0, length + lags - len(seen)), (0, 0)))
    g = seen.sum(axis=1)
    again = returns(channel, frame, lags)
    taps = [seen[:length] @ again[k] - g[:length] * g[k : k + length] for k in range(lags)]
    return np.reshape(taps, (lags, *shape))


def return_length(channel: Geometry, frame: Frame, limit: int) -> int:
    """The samples after which a molecule, once seen, has under 1e-6 chance to be seen again."""
    lags = 16
    while lags < limit and returns(channel, frame, lags)[-1].max() > 1e-6:
        lags *= 2
    return min(lags, limit)


def correlation_length(channel: Geometry, frame: Frame, symbols: int) -> int:
    """The samples beyond which counts are all but uncorrelated."""
    limit = symbols * frame.samples_per_symbol
    lags = return_length(channel, frame, limit)
    # A molecule seen early is also less likely to be seen late, for as long as a pulse lasts.
    taps = whole_response(channel, frame, symbols).ravel()
    pulse = np.flatnonzero(taps >= 1e-4 * taps.max())
    return min(max(lags, int(pulse[-1] - pulse[0]) + 1), limit)


def count_distribution(channel: Geometry, frame: Frame, symbols: ArrayLike, sample: int) -> Floats:
    """P(z = 0), P(z = 1), ... for one sample: background plus a Binomial(N_tx, g) per release.

    `sample` counts from 0 through the frame, so it is m X + q for `blocks[m, q]`. The array
    ends where the probabilities fall below 1e-30.

    >>> from analytic import Channel
    >>> count_distribution(Channel(), Frame(molecules=50), [1, 0], sample=5)[:3].round(3)
    array([0.36 , 0.372, 0.188])
    """
    count = len(released_by(frame, symbols))
    sample = whole("sample", sample, 0, count * frame.samples_per_symbol - 1)
    parts = by_species(on_grid(channel, frame, symbols=count), frame)
    return stacked(
        [_law(grid, alone, released_by(alone, symbols), sample) for grid, alone, _ in parts]
    )


def _law(channel: Geometry, frame: Frame, released: Integers, sample: int) -> Floats:
    symbol, q = divmod(sample, frame.samples_per_symbol)
    require_independence(channel)
    least, law = 0, np.ones(1)
    if mean := channel.background:
        least, reach = max(int(mean - 12 * mean**0.5), 0), int(mean + 12 * mean**0.5) + 30
        law = scipy.stats.poisson.pmf(np.arange(least, reach), mean)
    for slot, earlier in zip(by_slot(frame), released[symbol::-1].T.tolist(), strict=True):
        for molecules, g in zip(
            earlier, whole_response(channel, slot, len(released))[:, q], strict=False
        ):
            if molecules:
                first, weights = binomial_weights(molecules, g, 1e-30)
                least, law = least + first, np.maximum(scipy.signal.convolve(law, weights), 0)
    return np.pad(law, (least, 0))
