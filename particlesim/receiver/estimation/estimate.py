"""What a channel estimator finds in one frame, and how it compares hypotheses."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.jit import kernel
from analytic.response.interface import Response
from particlesim.receiver.trellis.detection import Effort, Path, detect
from particlesim.receiver.trellis.metrics import Noise
from particlesim.receiver.trellis.signalling import Signalling, Symbols


class Estimate(NamedTuple):
    """A channel as the trellis needs it, and the symbols that are likeliest on it."""

    taps: Floats
    predictors: Floats
    noise: Noise
    symbols: Symbols
    place: Floats | Integers  # u, or each transmitter's candidate
    sensed: list[dict[str, Any]]  # for each transmitter, those fields of its `Detection`


class Estimator(Protocol):
    only: Estimate | None  # the channel, where no frame can change it

    def __call__(self, blocks: Floats) -> Estimate: ...

    def responses_at(self, estimate: Estimate) -> list[Response]:
        """Each transmitter's, from a fixed set, so that what follows from them can be kept."""


class Hypotheses(NamedTuple):
    """Several channels' taps, in a form that kernels can read."""

    taps: Floats  # (hypotheses, R, lags, W)
    lags: Integers  # how many of those each has
    gains: Floats  # which scale the taps; 0 rules a hypothesis out


def hypotheses_of(each: Sequence[Floats]) -> Hypotheses:
    lags = np.array([taps.shape[1] for taps in each])
    stacked = np.zeros((len(each), len(each[0]), lags.max(), each[0].shape[2]))
    for row, taps in zip(stacked, each, strict=True):
        row[:, : taps.shape[1]] = taps
    return Hypotheses(stacked, lags, np.ones(lags.size))


@kernel
def compare(
    hypotheses: Hypotheses,
    predictors: Floats,
    blocks: Floats,
    signalling: Signalling,
    noise: Noise,
    effort: Effort,
) -> tuple[Floats, Path]:
    """Each hypothesis' log-likelihood on its own likeliest symbols; and the path of the best.

    `predictors` has those of each hypothesis, which may be empty, as `detect` takes them.
    """
    scores, best = np.empty(len(hypotheses.lags)), Path(signalling.known, blocks, -np.inf)
    for index, gain in enumerate(hypotheses.gains):
        scores[index] = -np.inf
        if not gain:
            continue
        taps = hypotheses.taps[index, :, : hypotheses.lags[index]].copy()
        flat = taps.ravel()
        for i in range(flat.size):
            flat[i] *= gain
        path = detect(taps, predictors[index], blocks, signalling, noise, effort)
        scores[index] = path.score
        if index == 0 or path.score > best.score:
            best = path
    return scores, best
