"""The responses that a receiver expects at its candidate distances."""

from dataclasses import replace
from functools import lru_cache

from analytic.aliases import Floats
from analytic.channel import Channel
from analytic.convolution import stack_taps
from analytic.frame import Frame
from analytic.response import block_response


@lru_cache(maxsize=16)
def candidate_taps(channel: Channel, frame: Frame, candidates: tuple[float, ...]) -> Floats:
    """N_tx g_ℓ(d) with the whole tail, shape (candidates, lags, X)."""
    each = [block_response(replace(channel, distance=d), frame) for d in candidates]
    return frame.molecules * stack_taps(each)
