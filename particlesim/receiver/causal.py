"""Decisions on a frame while it still arrives, as a relay needs them."""

import math

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.numerics.convolution import add_scaled, total_of
from analytic.numerics.jit import kernel
from analytic.response.interface import Response
from particlesim.receiver.interface import BuiltIn
from particlesim.receiver.kinds import declared
from particlesim.receiver.sequence import SequenceReceiver
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.tracking import Tracker, TrackingReceiver, acquisition_blocks
from particlesim.receiver.trellis.detection import FULL, detect
from particlesim.receiver.trellis.metrics import Noise
from particlesim.receiver.trellis.signalling import UNKNOWN, Signalling, Symbols, signalling_of
from particlesim.receiver.windows import SymbolwiseReceiver

_LOOK_BACK = 8  # blocks before a symbol that its search sees; what is older is subtracted


def latency(responses: list[Response], settings: ReceiverSettings) -> int:
    """The blocks that must be in before the first response's first symbol can be decided."""
    response, kind = responses[0], declared(settings.kind)
    late = response.first_sample / response.frame.samples_per_symbol
    waited = kind.lookahead(settings, response.frame) if kind.has_feedback else settings.delay
    blocks = response.first_block + 1 + math.ceil(late + waited - 1e-9)
    return (
        max(blocks, acquisition_blocks(responses, settings.delay)) if kind.is_tracking else blocks
    )


class CausalDetector:
    """One frame's decisions on the receiver's first transmitter. None looks beyond `latency`.

    `dfe`, `threshold` and `tracking` are causal as they are. `sequence` and `covariance` decide
    each symbol `delay` blocks after its own, and feed that decision back.
    """

    def __init__(self, receiver: BuiltIn) -> None:
        self._receiver, self._done = receiver, 0
        self._tracker = Tracker(receiver) if isinstance(receiver, TrackingReceiver) else None
        signalling = signalling_of(receiver.responses)
        self._signalling = signalling._replace(known=signalling.known.copy())
        self._older = np.zeros((signalling.known.shape[1], receiver.baseline.size))

    def decide(self, blocks: Floats, arrived: int, own: Floats) -> Bits:
        """All K symbols, of which those hold for which the first `arrived` of the blocks suffice.

        `own` is the mean that the receiver's own releases add to the blocks. It is subtracted.
        """
        receiver = self._receiver
        if isinstance(receiver, SymbolwiseReceiver) and receiver.estimator.only:
            return receiver.decisions(blocks - own, receiver.estimator.only, 0)
        if self._tracker:
            self._tracker.observe(blocks[:arrived] - own[:arrived])
            return receiver.decided(self._tracker.symbols, 0)
        assert isinstance(receiver, SequenceReceiver) and receiver.estimator.only
        known, delay = receiver.estimator.only, receiver.settings[0].delay
        last = arrived - delay * (arrived < len(blocks))
        arguments = known.taps, known.predictors, self._signalling, receiver.baseline
        _decide_with_delay(*arguments, blocks, own, self._older, delay, self._done, last)
        self._done = max(last, self._done)
        return receiver.decided(self._signalling.known, 0)


@kernel
def _decide_with_delay(
    taps: Floats,
    predictors: Floats,
    signalling: Signalling,
    baseline: Floats,
    blocks: Floats,
    own: Floats,
    older: Floats,
    delay: int,
    first: int,
    last: int,
) -> None:
    """Fixed-delay MLSE with decision feedback, for the blocks from `first` to `last`.

    It writes their symbols into `signalling.known`.
    `older` gathers the mean that the symbols before each search add. What is subtracted leaves its
    Poisson noise behind, which the metric is told of.
    """
    amounts, owners, orders, decided, priors = signalling
    for m in range(first, last):
        start, stop = max(m - _LOOK_BACK, 0), min(m + delay + 1, len(blocks))
        for r in range(len(taps) if start else 0):
            symbol = decided[owners[r], start - 1]
            if symbol >= 0:
                add_scaled(older[start - 1 :].ravel(), amounts[r, symbol], taps[r].ravel())
        rest, taken = blocks[start:stop].copy(), older[start:stop].copy()
        add_scaled(taken.ravel(), 1.0, own[start:stop].ravel())
        add_scaled(rest.ravel(), -1.0, taken.ravel())
        noise = Noise(baseline, total_of(taken[m - start :].ravel()) / taken[m - start :].size)
        window = Signalling(amounts, owners, orders, decided[:, start:stop].copy(), priors)
        near = taps[:, : stop - start].copy()
        found: Symbols = detect(near, predictors, rest, window, noise, FULL).symbols
        for t in range(len(decided)):
            if decided[t, m] == UNKNOWN:
                decided[t, m] = max(found[t, m - start], 0)
