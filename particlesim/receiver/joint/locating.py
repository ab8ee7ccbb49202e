"""Find each transmitter's channel: among its candidates, or continuously."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats
from analytic.numerics.convolution import superpose_symbols
from particlesim.receiver.estimation.lattice import COARSE
from particlesim.receiver.estimation.newton import bounded_step
from particlesim.receiver.joint.beam import OPEN
from particlesim.receiver.joint.voices import BEAM, Heard, Voice, expected_of, hear, span_of
from particlesim.receiver.likelihood import Noise, floor_of, independent, log_likelihood

_HEAD = 40  # symbols of data on which a guess is judged
_NARROW = 32  # states of a search that only screens
_RESTARTS, _GUESSES = 12, 4
_POOR_FIT = 1.5  # χ² a sample


class Guess(NamedTuple):
    places: list[Floats]  # for each voice: u, or the index of its candidate
    responses: list[Floats]
    heard: Heard
    information: Floats = np.empty((0, 0))  # in u, with the counts taken as independent


def acquire(voices: Sequence[Voice], blocks: Floats, baseline: float) -> Guess:
    """From the pilots; and where those may mislead, by trying each voice's options in turn."""
    begun = max(len(v.frame.pilots) + min(span_of(o).delay for o in v.options) for v in voices)
    head = blocks[: begun + _HEAD]
    noise = Noise(baseline, max(float(head.mean()) - baseline, 1e-3) / len(voices))
    guesses: list[Guess] = []
    for choice in _by_pilots(voices, blocks[: begun + 8], baseline):
        guesses.append(_settled(voices, _guess(voices, choice, head, noise), head, noise))
        if len(voices) == 1 or _fits(guesses[-1], head, baseline):
            break
    best = max(guesses, key=lambda guess: guess.heard.score)
    for turn in range(3):
        if _fits(best, head, baseline) and (len(voices) > 1 or turn):
            break
        before = best
        for index in range(len(voices)):
            others = moved(voices, best, index, head, noise)[:3]
            rivals = [_settled(voices, each, head, noise) for each in others]
            best = max([best, *rivals], key=lambda guess: guess.heard.score)
        if best.heard.score < before.heard.score + 1:
            break
    return best


def moved(
    voices: Sequence[Voice],
    guess: Guess,
    index: int,
    blocks: Floats,
    noise: Noise,
    beam: int = _NARROW,
) -> list[Guess]:
    """With one voice at each of its options; the best first."""
    guesses, voice = [], voices[index]
    for option, response in enumerate(voice.options):
        places, responses = guess.places.copy(), guess.responses.copy()
        places[index], responses[index] = _place(voice, option), response
        guesses.append(Guess(places, responses, hear(voices, responses, blocks, noise, beam)))
    return sorted(guesses, key=lambda each: -each.heard.score)


def climb(
    voices: Sequence[Voice],
    places: list[Floats],
    blocks: Floats,
    noise: Noise,
    spacing: float,
    beam: int = BEAM,
) -> Guess:
    """Detect the symbols, improve every u by Fisher scoring, and repeat until neither gains."""
    surfaces = [voice.surface for voice in voices if voice.surface]
    low, high = np.hstack([(surface.low, surface.high) for surface in surfaces])
    evidence = independent(blocks, noise)

    def tangents_at(u: Floats) -> list[list[Floats]]:
        each = zip(voices, surfaces, np.split(u, len(voices)), strict=True)
        return [[*map(voice.shaped, surface.taps(own, spacing))] for voice, surface, own in each]

    u = np.concatenate(places)
    tangents = tangents_at(u)
    for _ in range(20):
        responses = [tangent[0] for tangent in tangents]
        heard = hear(voices, responses, blocks, noise, beam)
        senders = list(zip(voices, heard.symbols.T, tangents, strict=True))
        slopes = np.array(
            [v.expected(t, sent).ravel() for v, sent, own in senders for t in own[1:]]
        )
        weights = slopes / (heard.expected.ravel() + floor_of(noise))
        gradient = weights @ (blocks - noise.baseline - heard.expected).ravel()
        information, start = weights @ slopes.T, u
        step = bounded_step(u, gradient, information, low, high)
        if step @ gradient < 1:  # within one standard error, where the tangent is as good as exact
            return Guess(np.split(u + step, len(voices)), responses, heard, information)
        for share in (1, 1 / 3, 1 / 10):
            tangents = tangents_at(u := start + share * step)
            expected = expected_of(voices, [tangent[0] for tangent in tangents], heard.symbols)
            if log_likelihood(evidence, expected) > heard.score:
                break
        else:
            break
    return Guess(np.split(start, len(voices)), responses, heard, information)


def _place(voice: Voice, option: int) -> Floats:
    return np.asarray(voice.surface.starts.points[option] if voice.surface else [option])


def _guess(voices: Sequence[Voice], choice: Sequence[int], blocks: Floats, noise: Noise) -> Guess:
    responses = [voice.options[option] for voice, option in zip(voices, choice, strict=True)]
    places = [_place(voice, option) for voice, option in zip(voices, choice, strict=True)]
    return Guess(places, responses, hear(voices, responses, blocks, noise, _NARROW))


def _settled(voices: Sequence[Voice], guess: Guess, blocks: Floats, noise: Noise) -> Guess:
    if not voices[0].surface:
        return guess
    return climb(voices, guess.places, blocks, noise, COARSE, _NARROW)


def _fits(guess: Guess, blocks: Floats, baseline: float) -> bool:
    expected = guess.heard.expected + baseline
    variance = expected + 0.5 + (0.01 * expected) ** 2  # a coarse tangent is good to a percent
    chi_squared = ((blocks - expected) ** 2 / variance).sum()
    return bool(chi_squared < _POOR_FIT * (expected / variance).sum())


def _by_pilots(
    voices: Sequence[Voice], blocks: Floats, baseline: float
) -> Iterator[tuple[int, ...]]:
    """The likeliest choices of an option for each voice, with the unknown data taken as noise."""
    moments = [_moments(voice, len(blocks)) for voice in voices]
    samples, rng = blocks.ravel() - baseline, np.random.default_rng(0)
    found: dict[tuple[int, ...], float] = {}
    for _ in range(_RESTARTS if len(voices) > 1 else 1):
        choice = [int(rng.integers(len(each))) for each in moments]
        unchanged = turn = 0
        while unchanged < len(voices) and tuple(choice) not in found:
            own, before = moments[turn], choice[turn]
            total = sum(each[option] for each, option in zip(moments, choice, strict=True))
            mean, variance = (total - own[before] + own).swapaxes(0, 1)
            variance = variance + baseline + 1
            misfits = ((samples - mean) ** 2 / variance + np.log(variance)).sum(axis=1)
            choice[turn] = int(misfits.argmin())
            unchanged = unchanged + 1 if choice[turn] == before else 1
            turn = (turn + 1) % len(voices)
        if unchanged:
            found.setdefault(tuple(choice), float(misfits.min()))
    yield from sorted(found, key=found.__getitem__)[:_GUESSES]


def _moments(voice: Voice, length: int) -> Floats:
    """Each option's mean and variance in the first blocks; shape (options, 2, samples)."""
    given, each = voice.given[:length], []
    data = voice.chances(given) * (given == OPEN)[:, None]
    for response in voice.options:
        mean = voice.expected(response, given)
        scatter = superpose_symbols((response - response.mean(axis=1, keepdims=True)) ** 2, data)
        doubt = 0.1 * mean if voice.surface else 0  # the truth lies between the options
        each.append([mean.ravel(), (mean + scatter + doubt**2).ravel()])
    return np.array(each)
