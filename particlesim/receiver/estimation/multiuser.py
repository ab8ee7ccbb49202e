"""Acquire the channels of several transmitters, each among a set of hypotheses.

There are too many combinations to try, so this is coordinate ascent: one transmitter's hypothesis
changes at a time. It starts from the pilots, with the unknown data taken as Gaussian noise.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats
from analytic.numerics.convolution import superpose
from particlesim.receiver.estimation.noise import NOISE_SYMBOLS, measure_noise
from particlesim.receiver.trellis.detection import FULL, NARROW, Path, detect, trellis_for
from particlesim.receiver.trellis.metrics import INDEPENDENT, Noise
from particlesim.receiver.trellis.signalling import (
    SILENT,
    UNKNOWN,
    Signalling,
    input_amounts,
    joined,
    symbol_taps,
)
from particlesim.receiver.trellis.tail import superposed

_DATA_SYMBOLS = 40  # on which a guess is judged
_RESTARTS, _GUESSES = 12, 4
_POOR_FIT = 1.5  # χ² a sample


class Guess(NamedTuple):
    places: list[Floats]  # for each transmitter: its u, or the index of its hypothesis
    taps: list[Floats]
    path: Path


Refine = Callable[[Guess, Floats, Noise], Guess]  # improves a guess on the blocks given


class MultiuserSearch:
    def __init__(
        self,
        hypotheses: Sequence[Sequence[Floats]],
        signalling: Signalling,
        baseline: Floats,
        places: Sequence[Floats] = (),
    ) -> None:
        """`hypotheses` are each transmitter's own taps. With `places`, the truth lies between."""
        self._hypotheses, self._signalling, self._baseline = hypotheses, signalling, baseline
        self._places = places or [np.arange(float(len(each)))[:, None] for each in hypotheses]
        self._begun = max(self._begins(t) for t in range(len(hypotheses)))
        length = min(self._begun + 8, signalling.known.shape[1])
        self._moments = [
            np.array([self._moments_of(t, taps, length, 0.1 * bool(places)) for taps in each])
            for t, each in enumerate(hypotheses)
        ]

    def choose(self, blocks: Floats) -> list[int]:
        """Each transmitter's hypothesis, where the truth is one of them."""
        guess = self.acquire(blocks, lambda guess, *_: guess)
        head = blocks[: len(guess.path.expected)]
        noise = measure_noise(head, guess.path.expected, Noise(self._baseline))
        for transmitter in range(len(self._hypotheses)):
            guess = self._varied(guess, transmitter, blocks[: len(head) + NOISE_SYMBOLS], noise)[0]
        return [int(place[0]) for place in guess.places]

    def acquire(self, blocks: Floats, refine: Refine) -> Guess:
        """From the pilots; and where those mislead, by trying each transmitter's hypotheses."""
        head, count = blocks[: self._begun + _DATA_SYMBOLS], len(self._hypotheses)
        noise = Noise(self._baseline, max(float(np.mean(head - self._baseline)), 1e-3) / count)
        guesses: list[Guess] = []
        for _, choice in self.by_pilots(blocks)[:_GUESSES]:
            places = [self._places[t][index] for t, index in enumerate(choice)]
            taps = [self._hypotheses[t][index] for t, index in enumerate(choice)]
            guesses.append(refine(self._guess(places, taps, head, noise), head, noise))
            if self._fits(guesses[-1], head):
                break
        best = max(guesses, key=_score)
        for _ in range(3):
            if self._fits(best, head):
                break
            before = best
            for transmitter in range(count):
                others = self._varied(best, transmitter, head, noise)[:3]
                best = max([best, *(refine(each, head, noise) for each in others)], key=_score)
            if _score(best) < _score(before) + 1:
                break
        return best

    def by_pilots(self, blocks: Floats) -> list[tuple[float, tuple[int, ...]]]:
        """Choices of a hypothesis for each transmitter, with their misfit; the best first."""
        moments, rng = self._moments, np.random.default_rng(0)
        samples = (blocks - self._baseline).ravel()[: moments[0].shape[2]]
        floor = np.resize(self._baseline, samples.size) + 1
        moments = [each[:, :, : samples.size] for each in moments]
        found: dict[tuple[int, ...], float] = {}
        for _ in range(_RESTARTS):
            choice = [int(rng.integers(len(each))) for each in moments]
            unchanged = turn = 0
            while unchanged < len(moments) and tuple(choice) not in found:
                own, before = moments[turn], choice[turn]
                total = sum(each[index] for each, index in zip(moments, choice, strict=True))
                mean, variance = (total - own[before] + own).swapaxes(0, 1)
                variance = variance + floor
                misfits = ((samples - mean) ** 2 / variance + np.log(variance)).sum(axis=1)
                choice[turn] = int(misfits.argmin())
                unchanged = unchanged + 1 if choice[turn] == before else 1
                turn = (turn + 1) % len(moments)
            if unchanged:
                found.setdefault(tuple(choice), float(misfits.min()))
        return sorted((misfit, choice) for choice, misfit in found.items())

    def _guess(
        self, places: list[Floats], taps: list[Floats], blocks: Floats, noise: Noise
    ) -> Guess:
        path = detect(joined(taps), INDEPENDENT, blocks, self._signalling, noise, NARROW)
        return Guess(places, taps, path)

    def _varied(self, guess: Guess, transmitter: int, blocks: Floats, noise: Noise) -> list[Guess]:
        """With one transmitter at each of its hypotheses; the best first."""
        guesses = []
        for place, own in zip(
            self._places[transmitter], self._hypotheses[transmitter], strict=True
        ):
            places, taps = guess.places.copy(), guess.taps.copy()
            places[transmitter], taps[transmitter] = place, own
            guesses.append(self._guess(places, taps, blocks, noise))
        return sorted(guesses, key=_score, reverse=True)

    def _fits(self, guess: Guess, blocks: Floats) -> bool:
        """By Pearson's χ²."""
        expected = guess.path.expected + self._baseline
        variance = expected + 0.5 + (0.01 * expected) ** 2  # a coarse tangent is good to a percent
        chi_squared = ((blocks - expected) ** 2 / variance).sum()
        return bool(chi_squared < _POOR_FIT * (expected / variance).sum())

    def _begins(self, transmitter: int) -> int:
        """The block in which the pulse of its first data symbol can begin, at the earliest."""
        taps, known = [each[0] for each in self._hypotheses], self._signalling.known[transmitter]
        delays = []
        for own in self._hypotheses[transmitter]:
            taps[transmitter] = own
            trellis = trellis_for(joined(taps), self._signalling, Noise(self._baseline), FULL)[0]
            delays.append(int(trellis.delays[transmitter]))
        return int(np.argmax(known != SILENT) + (known >= 0).sum()) + min(delays)

    def _moments_of(self, transmitter: int, taps: Floats, length: int, error: float) -> Floats:
        """Its mean and variance in the first blocks, with a relative `error` of the taps."""
        signalling = self._signalling
        amounts = input_amounts(signalling, signalling.known, length)
        mean = superposed(taps, amounts[signalling.owners == transmitter])
        is_data = 1.0 * (signalling.known[transmitter, :length] == UNKNOWN)
        scatter = superpose(symbol_taps(taps, signalling, transmitter).var(axis=1).copy(), is_data)
        return np.array([mean.ravel(), (mean + scatter + (error * mean) ** 2).ravel()])


def _score(guess: Guess) -> float:
    return guess.path.score
