"""Sequence detection on one known channel, with the counts independent or not.

The exact covariance rests on R_k, the chance that a molecule seen now is seen k samples later.
The renewal equation R_k = Σ_j φ_j R_{k−j} gives the *predictor* φ_k, the chance that this is its
next sighting. So a share φ_1 of the last count survives, Σ_{k>1} φ_k z_{t−k} molecules return,
and what the symbols add is the response filtered by 1 − φ. A lingering molecule then counts once.
"""

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import filtered
from analytic.numerics.jit import kernel
from analytic.response import TAIL_TOLERANCE, returns, sightings
from particlesim.receiver.likelihood import (
    FLOOR,
    Evidence,
    Noise,
    floor_of,
    independent,
    log_likelihood,
)
from particlesim.receiver.trellis import MAX_MEMORY, Path, search, trellis_for

NO_PREDICTOR = np.empty(0)
_PREDICTOR_ORDER = 8


def predictor_of(channel: Geometry, frame: Frame) -> Floats:
    """φ_1, φ_2, ..., with R averaged over the observed states."""
    samples = frame.block_count * frame.samples_per_symbol
    visits = sightings(channel, frame, samples, TAIL_TOLERANCE).sum(axis=0)
    each = returns(channel, frame, _PREDICTOR_ORDER + 1)
    again = np.average(each, axis=1, weights=visits + 1e-300)
    predictor = np.zeros(_PREDICTOR_ORDER)
    for k in range(_PREDICTOR_ORDER):
        predictor[k] = again[k + 1] - predictor[:k] @ again[k:0:-1]
    return np.clip(predictor, 1e-12, 1 - 1e-9)


@kernel
def detect(
    taps: Floats, predictor: Floats, blocks: Floats, given: Bits, noise: Noise
) -> tuple[Path, float]:
    """The likeliest path, and a score by which to compare channels."""
    evidence = scored = independent(blocks, noise)
    if predictor.size:
        evidence, scored = _given_earlier(evidence.counts, predictor, floor_of(noise))
        arrivals = filtered(taps.ravel(), predictor)
        for i in range(arrivals.size):
            arrivals[i] = max(arrivals[i], 0.0)
        taps = arrivals.reshape(taps.shape)
    path = search(taps, trellis_for(taps, MAX_MEMORY), evidence, given)
    return path, log_likelihood(scored, path.expected)


@kernel
def _given_earlier(counts: Floats, predictor: Floats, floor: float) -> tuple[Evidence, Evidence]:
    """Each count given the earlier ones; and a form that is linear in them, and so has no bias."""
    flat, survival, again = counts.ravel(), predictor[0], predictor.sum()
    news, known, previous = filtered(flat, predictor), np.empty(flat.size), np.empty(flat.size)
    spread = FLOOR + flat.sum() / flat.size * (again - survival**2)
    for i in range(flat.size):
        previous[i] = flat[i - 1] if i else floor
        returning = flat[i] - news[i] - survival * previous[i] if i else 0.0
        known[i] = max(returning, 0.0) + floor * max(1 - again, 0.1)
        news[i] = flat[i] - survival * previous[i] - returning + spread
    shape = counts.shape
    quiet = np.full(shape, max(floor * (1 - again), 0.0) + spread)
    return (
        Evidence(counts, known.reshape(shape), previous.reshape(shape), survival),
        Evidence(news.reshape(shape), quiet, quiet, 0.0),
    )
