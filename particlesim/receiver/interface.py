"""The interface that built-in receivers and users' own share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats
from analytic.channel import Channel
from analytic.checks import InputError
from analytic.frame import Frame
from particlesim.receiver.settings import ReceiverSettings


@dataclass(frozen=True, kw_only=True, eq=False)
class Detection:
    """What a receiver makes of one frame.

    Attributes:
        symbols: The whole 0/1 sequence, pilots included, shape (K,).
        estimates: Sensed values by name, such as "distance", in SI units: one number, or one
            for each symbol.
        errors: The standard error of each estimate, where the receiver knows it.
        unresolved: Parameters that the frame could not determine, or not tell apart. Their
            estimates mean nothing: they are NaN, unless tracking had already given them.
        probabilities: The probability that each symbol is a 1, shape (K,).
        iteration_distances: From the DFE, d̂⁽⁰⁾, d̂⁽¹⁾, ... until it stopped, shape (T,).
        iteration_symbols: From the DFE, its decisions under each of those, shape (T, K).
    """

    symbols: Bits
    estimates: Mapping[str, float | Floats] = field(default_factory=dict)
    errors: Mapping[str, float | Floats] = field(default_factory=dict)
    unresolved: tuple[str, ...] = ()
    probabilities: Floats | None = None
    iteration_distances: Floats | None = None
    iteration_symbols: Bits | None = None


Receiver = Callable[[Floats], Detection]
ReceiverKind = Callable[[Channel, Frame, ReceiverSettings], Receiver]


def checked_blocks(blocks: ArrayLike, frame: Frame) -> Floats:
    """`blocks` as finite floats of the frame's shape (K, X)."""
    array = np.ascontiguousarray(blocks, dtype=float)
    shape = (frame.symbol_count, frame.samples_per_symbol)
    if array.shape != shape:
        raise InputError(
            f"blocks has shape {array.shape}, but the frame has {shape[0]} symbols of {shape[1]} "
            "samples. Set frame.data_symbols and the intervals to match."
        )
    if not np.isfinite(array).all():
        raise InputError("blocks holds NaN or infinity. Give a finite number for every sample.")
    return array
