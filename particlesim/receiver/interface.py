"""The interface that built-in receivers and users' own share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import finite_numbers
from analytic.inputs.errors import InputError
from particlesim.receiver.kinds import Kind, declared
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.viterbi import UNKNOWN


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Detection:
    """What a receiver makes of one frame.

    Attributes:
        symbols: The whole sequence, pilots included, shape (K,).
        estimates: Sensed values by name, such as "distance", in SI units: one number, or one
            for each symbol.
        errors: The standard error of each estimate, where the receiver knows it.
        unresolved: Parameters that the frame could not determine, or not tell apart. Their
            estimates mean nothing: they are NaN, unless tracking had already given them.
        probabilities: The probability that each symbol is a 1, shape (K,); for on-off keying.
        iteration_distances: From the DFE, d̂⁽⁰⁾, d̂⁽¹⁾, ... until it stopped, shape (T,).
        iteration_symbols: From the DFE, its decisions under each of those, shape (T, K).

    >>> Detection(symbols=np.array([1, 1, 0]), estimates={"distance": 150e-6}).unresolved
    ()
    """

    symbols: Bits
    estimates: Mapping[str, float | Floats] = field(default_factory=dict)
    errors: Mapping[str, float | Floats] = field(default_factory=dict)
    unresolved: tuple[str, ...] = ()
    probabilities: Floats | None = None
    iteration_distances: Floats | None = None
    iteration_symbols: Bits | None = None

    def __repr__(self) -> str:
        shown = ("symbols", "estimates", "errors", "unresolved")
        with np.printoptions(threshold=20, precision=4):
            return f"Detection({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


Receiver = Callable[[Floats], Detection]
ReceiverKind = Callable[[Any, Frame, ReceiverSettings], Receiver]  # the first is the channel


class BuiltIn(Kind):
    """A subclass gives `receive`, or `receive_many` if a whole batch at once is faster."""

    uses: ClassVar[tuple[str, ...]] = ()

    def __init__(self, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> None:
        self.channel, self.frame, self.settings = channel, frame, settings
        self.pilots = np.array(frame.pilots, dtype=np.uint8)
        self.given = given_symbols(frame)

    @classmethod
    def build(cls, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> Receiver:
        return cls(channel, frame, settings)

    def __reduce__(self) -> Any:
        """Built anew, since what it has prepared is shared with other receivers."""
        return built_in(self.settings.kind), (self.channel, self.frame, self.settings)

    def __call__(self, blocks: ArrayLike) -> Detection:
        return self.receive(_checked_blocks(blocks, self.frame))

    def receive(self, blocks: Floats) -> Detection:
        return self.receive_many(blocks[None])[0]

    def receive_many(self, frames: Floats) -> list[Detection]:
        """For shape (frames, K + guard, X). Each detection holds K symbols.

        Trials call this. They score no probabilities, so those may be left out.
        """
        return [self.receive(blocks) for blocks in frames]

    def receive_each(self, frames: Floats) -> list[list[Detection]]:
        """The same for each transmitter."""
        return [self.receive_many(frames)]


def built_in(name: str) -> ReceiverKind:
    return cast(type[BuiltIn], declared(name)).build


def given_symbols(frame: Frame) -> Bits:
    """The pilots; and with a guard, UNKNOWN for the data and then its zeros."""
    guard = [0] * (frame.guard_symbols or 0)
    later = [UNKNOWN] * frame.data_symbols + guard if guard else []
    return np.array([*frame.pilots, *later], dtype=np.uint8)


def _checked_blocks(blocks: ArrayLike, frame: Frame) -> Floats:
    """`blocks` as finite floats of the frame's shape (K, X)."""
    array = np.ascontiguousarray(finite_numbers("blocks", blocks))
    shape = frame.block_shape
    if array.shape != shape:
        raise InputError(
            f"blocks has shape {array.shape}, but the frame has {shape[0]} symbols of {shape[1]} "
            f"samples{f', for {shape[-1]} species' * (len(shape) > 2)}. "
            "Set frame.data_symbols, frame.guard_symbols and the intervals to match."
        )
    return array
