"""`sequence` and `threshold`, where the signal is more than one transmitter's on-off keying."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.bounds import standard_deviations
from particlesim.receiver.estimation.lattice import COARSE, FINE
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.joint.locating import Guess, acquire, climb, moved
from particlesim.receiver.joint.peers import Peer
from particlesim.receiver.joint.voices import BEAM, hear, voices_of
from particlesim.receiver.likelihood import NOISE_SYMBOLS, Noise, measure_noise
from particlesim.receiver.sensing import close_spacing, sensed


class JointReceiver(BuiltIn):
    """Its own channel, frame and settings are the first transmitter's."""

    def __init__(self, peers: Sequence[Peer]) -> None:
        super().__init__(*peers[0])
        self.voices, self._peers = voices_of(tuple(peers)), peers
        self._known = Noise(self.channel.background)

    def __reduce__(self) -> Any:
        return type(self), (self._peers,)

    def receive(self, blocks: Floats) -> Detection:
        return self.receive_each(blocks[None])[0][0]

    def receive_each(self, frames: Floats) -> list[list[Detection]]:
        each = (self._detections(blocks.reshape(len(blocks), -1)) for blocks in frames)
        return [list(detections) for detections in zip(*each, strict=True)]

    def symbols(self, guess: Guess, blocks: Floats) -> Integers:
        """Shape (K, T)."""
        return guess.heard.symbols

    def _detections(self, blocks: Floats) -> list[Detection]:
        guess = self._sensed(blocks) if self.settings.estimated else self._chosen(blocks)
        spreads = standard_deviations(guess.information) if self.settings.estimated else np.empty(0)
        detections, decided = [], np.maximum(self.symbols(guess, blocks).T, 0).astype(np.uint8)
        each = zip(self.voices, decided, guess.places, np.split(spreads, len(decided)), strict=True)
        for voice, symbols, u, spread in each:
            symbols = symbols[: voice.frame.symbol_count]
            if not (surface := voice.surface):
                estimates = {"distance": voice.settings.candidates[int(u[0])]}
                detections.append(Detection(symbols=symbols, estimates=estimates))
                continue
            spread = spread * math.sqrt(surface.correlation(u, COARSE).dispersion)
            is_inside = (u > surface.low) & (u < surface.high)
            detections.append(sensed(symbols, surface, u, np.where(is_inside, spread, np.inf)))
        return detections

    def _sensed(self, blocks: Floats) -> Guess:
        guess = acquire(self.voices, blocks, self._known.baseline)
        head = blocks[: len(guess.heard.expected)]
        guess = climb(self.voices, guess.places, head, self._noise(guess, head), FINE)
        guess = climb(self.voices, guess.places, blocks, self._noise(guess, head), FINE)
        noise, spacing = self._noise(guess, blocks), close_spacing(guess.information)
        return climb(self.voices, guess.places, blocks, noise, spacing)

    def _chosen(self, blocks: Floats) -> Guess:
        voices, baseline = self.voices, self._known.baseline
        if has_choice := any(len(voice.options) > 1 for voice in voices):
            guess = acquire(voices, blocks, baseline)
        else:
            responses, head = [voice.options[0] for voice in voices], blocks[:NOISE_SYMBOLS]
            doubt = Noise(baseline, max(float(head.mean()) - baseline, 0.0) / len(voices))
            heard = hear(voices, responses, head, doubt)
            guess = Guess([np.zeros(1)] * len(voices), responses, heard)
        noise = self._noise(guess, blocks[: len(guess.heard.expected)])
        if has_choice and len(voices) == 1:
            return moved(voices, guess, 0, blocks, noise, BEAM)[0]
        if has_choice:
            head = blocks[: len(guess.heard.expected) + NOISE_SYMBOLS]
            for index in range(len(voices)):
                guess = moved(voices, guess, index, head, noise)[0]
        return guess._replace(heard=hear(voices, guess.responses, blocks, noise))

    def _noise(self, guess: Guess, blocks: Floats) -> Noise:
        return measure_noise(blocks, guess.heard.expected, self._known)


class LevelReceiver(JointReceiver):
    """Fixed boundaries between the symbols, on the sums of their own counts in each slot.

    They are the best for normal sums, with the mean and variance of the interference.
    """

    def symbols(self, guess: Guess, blocks: Floats) -> Integers:
        frame, (response,) = self.frame, guess.responses
        (_, slots, species), width = frame.shares.shape, frame.samples_per_symbol
        slot_of_sample = -(-np.arange(1, width + 1) * slots // width)
        is_in = slot_of_sample[:, None] == np.unique(slot_of_sample)
        cells = np.kron(is_in, np.eye(species))
        sums, lags = response @ cells, np.arange(1, len(response))
        present = np.clip((frame.symbol_count - lags) / max(frame.data_symbols, 1), 0, 1)
        background = self.channel.background * cells.sum(axis=0)
        mean = sums[0] + present @ sums[1:].mean(axis=1) + background
        variance = mean + present @ sums[1:].var(axis=1) + 0.25
        misses = (blocks @ cells)[:, None] - mean
        misfits = (misses**2 / variance + np.log(variance)).sum(axis=2)
        decided = misfits.argmin(axis=1)
        decided[: self.pilots.size] = self.pilots
        return np.asarray(decided[:, None])
