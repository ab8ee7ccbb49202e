"""What a receiver knows of each transmitter, and the search for all their symbols."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import superpose_symbols
from analytic.response import symbol_responses
from particlesim.receiver.estimation.surface import Surface
from particlesim.receiver.joint.beam import OPEN, SILENT, search_jointly
from particlesim.receiver.joint.peers import Peer
from particlesim.receiver.likelihood import Noise, independent, log_likelihood
from particlesim.receiver.trellis import MAX_MEMORY, Trellis, trellis_for

BEAM = 256  # states
_HOPELESS = 50.0  # in log-likelihood


class Heard(NamedTuple):
    symbols: Integers  # (K, T), SILENT where a transmitter sends none
    expected: Floats  # (K, W), what they add to the samples
    score: float


class _SymbolSurface(Surface):
    """Its taps are those of all symbols and species, side by side."""

    def response(self, channel: Geometry, lags: int | None, tolerance: float) -> Floats:
        taps = symbol_responses(channel, self.frame, lags, tolerance)
        return taps.reshape(len(taps), -1)

    @property
    def width(self) -> int:
        return self.frame.shares[:, 0].size * self.frame.samples_per_symbol


class Voice:
    """Its *responses* are (lags, M, W), where a block has W samples of all species."""

    def __init__(self, peer: Peer, species: int) -> None:
        (self.channel, self.frame, self.settings), self._species = peer, species
        frame, self.order = self.frame, len(self.frame.shares)
        later = [OPEN] * frame.data_symbols + [SILENT] * (frame.guard_symbols or 0)
        self.given: Integers = np.array([*frame.pilots, *later], dtype=np.int64)
        self.surface = _SymbolSurface(*peer) if self.settings.estimated else None

    @cached_property
    def options(self) -> list[Floats]:
        """The responses at its candidate distances, or at the points from which a search starts."""
        if self.surface:
            starts = self.surface.starts
            return [self.shaped(taps[:n]) for taps, n in zip(starts.taps, starts.lags, strict=True)]
        channels = (self.channel.changed(distance=each) for each in self.settings.candidates)
        each = (symbol_responses(channel, self.frame) for channel in channels)
        return [self.shaped(self.frame.molecules * taps) for taps in each]

    def shaped(self, taps: Floats) -> Floats:
        """With zeros for the species that only other transmitters send."""
        own = taps.reshape(len(taps), self.order, self.frame.samples_per_symbol, -1)
        if missing := self._species - own.shape[-1]:
            own = np.pad(own, [(0, 0)] * 3 + [(0, missing)])
        return own.reshape(len(taps), self.order, -1)

    def chances(self, symbols: Integers) -> Floats:
        """Of each symbol, shape (K, M)."""
        is_open = (symbols == OPEN)[:, None]
        return np.asarray((symbols[:, None] == np.arange(self.order)) + is_open / self.order)

    def expected(self, responses: Floats, symbols: Integers) -> Floats:
        return superpose_symbols(responses, self.chances(symbols))


@lru_cache(maxsize=4)
def voices_of(peers: tuple[Peer, ...]) -> list[Voice]:
    return [Voice(peer, max(each.frame.shares.shape[2] for each in peers)) for peer in peers]


def hear(
    voices: Sequence[Voice],
    responses: Sequence[Floats],
    blocks: Floats,
    noise: Noise,
    beam: int = BEAM,
) -> Heard:
    """The likeliest symbols in `blocks` (K, W), which may end early.

    A symbol enters the search when its pulse begins; what comes before enters by its mean.
    """
    evidence, (length, width) = independent(blocks, noise), blocks.shape
    spans, orders = [span_of(each) for each in responses], np.array([v.order for v in voices])
    lags = max(len(each) - span.delay for each, span in zip(responses, spans, strict=True))
    known, given = evidence.known, np.full((length, len(voices)), SILENT)
    table = np.zeros((len(voices), orders.max(), lags, width))
    for t, (voice, response) in enumerate(zip(voices, responses, strict=True)):
        delay = spans[t].delay
        given[delay:, t] = voice.given[: max(length - delay, 0)]
        table[t, : voice.order, : len(response) - delay] = response[delay:].swapaxes(0, 1)
        if delay:
            known = known + voice.expected(response[:delay], voice.given[:length])
    # A state must fit into one integer.
    memory = min(max(span.memory for span in spans), int(62 / math.log2(orders.prod())) - 1)
    flat = table.reshape(*table.shape[:2], -1)
    # Extra noise means a rough template, under which the true path can fall far behind at first.
    margin = _HOPELESS + noise.variance * width
    found = search_jointly(evidence.counts, known, flat, orders, given, memory, beam, margin)
    symbols = np.column_stack([voice.given[:length] for voice in voices])
    for t, span in enumerate(spans):
        symbols[: max(length - span.delay, 0), t] = found[span.delay :, t]
    expected = expected_of(voices, responses, symbols)
    return Heard(symbols, expected, log_likelihood(evidence, expected))


def expected_of(voices: Sequence[Voice], responses: Sequence[Floats], symbols: Integers) -> Floats:
    """What `symbols` (K, T) add to the samples; shape (K, W)."""
    each = zip(voices, responses, symbols.T, strict=True)
    return np.asarray(sum(voice.expected(response, sent) for voice, response, sent in each))


def span_of(responses: Floats) -> Trellis:
    return trellis_for(responses.max(axis=1), MAX_MEMORY)


def reduced_states(peers: Sequence[Peer]) -> int | None:
    """The states of the whole trellis, if they are more than the search keeps."""
    memory, joint = 0, 1
    for channel, frame, _ in peers:
        taps = frame.molecules * symbol_responses(channel, frame)
        memory = max(memory, span_of(taps.reshape(*taps.shape[:2], -1)).memory)
        joint *= len(frame.shares)
    return int(joint**memory) if joint**memory > BEAM else None
