"""The interface that built-in receivers and users' own share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.aliases import Bits, Floats
from analytic.frame import Frame
from analytic.inputs.checks import finite_numbers
from analytic.inputs.errors import InputError, refusal
from analytic.response.interface import Response
from particlesim.receiver.kinds import Kind
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis.signalling import Symbols, baseline_of, species_count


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
        probabilities: Soft output, from `sequence` and `covariance`. With two symbols, the
            probability that each is a 1, shape (K,). With more, that of each symbol, (K, M).
            A bit's log-likelihood ratio (LLR) is log(P(1) / P(0)), each summed over its symbols.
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


class BuiltIn(Kind, ABC):
    """A receiver for all transmitters of a link. It is prepared once, and serves any thread.

    It holds a response and settings for each transmitter, with no true value of what it
    estimates. Its blocks have shape (blocks, W): a block's X samples of all sensors and species in
    one row.
    """

    uses: ClassVar[tuple[str, ...]] = ()

    def __init__(self, responses: Sequence[Response], settings: Sequence[ReceiverSettings]) -> None:
        self.responses, self.settings = responses, settings
        self.species, self.baseline = species_count(responses), baseline_of(responses)

    def __reduce__(self) -> Any:
        """What it has prepared is made anew."""
        return type(self), (self.responses, self.settings)

    @property
    def frame(self) -> Frame:
        """The first transmitter's."""
        return self.responses[0].frame

    @property
    def block_shape(self) -> tuple[int, ...]:
        """As its users hold them, without an axis of one sensor or one species."""
        several = (count for count in (self.responses[0].sensors, self.species) if count > 1)
        return *self.frame.block_shape[:2], *several

    def __call__(self, blocks: ArrayLike) -> Detection:
        """The first transmitter's."""
        return self.receive(self._checked(blocks))[0]

    @abstractmethod
    def receive(self, blocks: Floats) -> list[Detection]:
        """One frame's detection for each transmitter."""

    def receive_many(self, frames: Floats) -> list[list[Detection]]:
        """The same for each frame. Trials call this, so it may leave out the probabilities."""
        return [self.receive(blocks) for blocks in frames]

    def own_part(self, by_block: NDArray[Any], transmitter: int) -> NDArray[Any]:
        """The rows of that transmitter's K symbols."""
        response = self.responses[transmitter]
        return by_block[response.first_block :][: response.frame.symbol_count]

    def decided(self, symbols: Symbols, transmitter: int) -> Bits:
        """Its K symbols out of all. One of which nothing was observed is taken as 0."""
        own = self.own_part(symbols[transmitter], transmitter)
        return np.asarray(np.maximum(own, 0), dtype=np.uint8)

    def shape_refusal(self, given: tuple[int, ...]) -> InputError:
        counts = {"sensors": self.responses[0].sensors, "species": self.species}
        several = " and ".join(f"{count} {what}" for what, count in counts.items() if count > 1)
        return refusal(
            "blocks has shape {given}, but the frame has {count} symbols of {width} samples{more}.",
            advice="Set {frame.data_symbols}, {frame.guard_symbols} and the intervals to match.",
            given=given,
            count=self.block_shape[0],
            width=self.block_shape[1],
            more=several and f", for {several}",
        )

    def _checked(self, blocks: ArrayLike) -> Floats:
        """As finite floats (K, W)."""
        array = np.ascontiguousarray(finite_numbers("blocks", blocks))
        if array.shape != self.block_shape:
            raise self.shape_refusal(array.shape)
        return array.reshape(len(array), -1)
