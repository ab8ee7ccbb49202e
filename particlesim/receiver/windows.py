"""Symbol-by-symbol detection: the observation windows, and what `dfe` and `threshold` share."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.frame import Frame, later_symbols, slot_of_samples
from analytic.response.interface import Response
from particlesim.receiver.estimation.choice import estimator_for
from particlesim.receiver.estimation.estimate import Estimate
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis.detection import expected_counts
from particlesim.receiver.trellis.signalling import SILENT, Signalling, signalling_of, symbol_taps


class Feedback(NamedTuple):
    """What a DFE takes off a window's sums.

    Attributes:
        isi: h_ℓ(a), what each symbol adds to its own window and the next L; shape (L + 1, M, C).
        precursor: The mean of what the next 0, 1, ..., P symbols add together; shape (P + 1, C).
    """

    isi: Floats
    precursor: Floats


class Windows:
    """A symbol's window is X samples, from `offset` samples after its start on.

    They are summed by slot, sensor and species into C sums.

    Attributes:
        later: P, the later symbols that begin before the window closes.
    """

    def __init__(self, response: Response, species: int, offset: int) -> None:
        frame = response.frame
        self._adding = np.kron(slot_sums(frame), np.eye(streams := response.sensors * species))
        self.later = later_symbols(frame, offset)
        self._count, self._first_block = frame.symbol_count, response.first_block
        self._skipped = (response.first_sample + offset) * streams

    def of_baseline(self, baseline: Floats) -> Floats:
        """From (W,) to (C,)."""
        return baseline @ self._adding

    def of_blocks(self, blocks: Floats) -> Floats:
        """From (..., blocks, W) to (..., K, C)."""
        return self._summed(blocks[..., self._first_block :, :], self._count)

    def of_taps(self, taps: Floats, signalling: Signalling, transmitter: int) -> Floats:
        """What each symbol adds to the windows at the lags −P, ..., 0, 1, ...; (P + lags, M, C).

        `taps` are that transmitter's own. Lag 0 is the symbol's own window.
        """
        by_symbol = symbol_taps(taps, signalling, transmitter).swapaxes(0, 1)
        padded = np.pad(by_symbol, ((0, 0), (self.later, 0), (0, 0)))
        return self._summed(padded, padded.shape[1]).swapaxes(0, 1).copy()

    def _summed(self, blocks: Floats, count: int) -> Floats:
        """Samples beyond the last block count as 0."""
        *outer, _, width = blocks.shape
        samples = blocks.reshape(*outer, -1)[..., self._skipped :][..., : count * width]
        if missing := count * width - samples.shape[-1]:
            samples = np.concatenate([samples, np.zeros((*outer, missing))], axis=-1)
        return np.asarray(samples.reshape(*outer, count, width) @ self._adding)


def slot_sums(frame: Frame) -> Floats:
    """The matrix that sums a window's samples by slot, shape (X, slots that hold a sample)."""
    slots = slot_of_samples(frame)
    return np.asarray(slots[:, None] == np.unique(slots), dtype=float)


class SymbolwiseReceiver(BuiltIn):
    """Decides each symbol from its own window. Other transmitters enter by their mean.

    With `receiver.estimate` or several transmitters, the channel is that of `sequence`.
    """

    has_feedback = True

    @staticmethod
    def lookahead(settings: ReceiverSettings, frame: Frame) -> float:
        return settings.offset_samples(frame) / frame.samples_per_symbol

    def __init__(self, responses: Sequence[Response], settings: Sequence[ReceiverSettings]) -> None:
        super().__init__(responses, settings)
        self.estimator, self.signalling = (
            estimator_for(responses, settings),
            signalling_of(responses),
        )
        self.offsets = [s.offset_samples(r.frame) for r, s in zip(responses, settings, strict=True)]
        each = zip(responses, self.offsets, strict=True)
        self.windows = [Windows(response, self.species, offset) for response, offset in each]
        self.pilots = [np.array(response.frame.pilots, dtype=np.uint8) for response in responses]

    @abstractmethod
    def feedback(self) -> Feedback:
        """At the first candidate, that of a DFE that decides as this does."""

    @abstractmethod
    def decisions(self, blocks: Floats, estimate: Estimate, transmitter: int) -> Bits: ...

    def receive(self, blocks: Floats) -> list[Detection]:
        return self.receive_many(blocks[None])[0]

    def receive_many(self, frames: Floats) -> list[list[Detection]]:
        only = self.estimator.only
        return [self._detections(blocks, only or self.estimator(blocks)) for blocks in frames]

    def signal_sums(self, blocks: Floats, estimate: Estimate, transmitter: int) -> Floats:
        """The windows' sums, less the background and the interferers' mean; shape (K, C)."""
        signal = blocks - self.baseline
        if len(self.responses) > 1:
            interferers = self.signalling.known.copy()
            interferers[transmitter] = SILENT
            signal -= expected_counts(estimate.taps, self.signalling, interferers)
        return self.windows[transmitter].of_blocks(signal)

    def _detections(self, blocks: Floats, estimate: Estimate) -> list[Detection]:
        each = enumerate(copy.deepcopy(estimate.sensed))
        return [Detection(symbols=self.decisions(blocks, estimate, t), **own) for t, own in each]
