"""Joint maximum-likelihood choice among candidate distances: argmax over d and a of p(z | d, a)."""

from collections.abc import Sequence

import numpy as np

from analytic.aliases import Floats
from analytic.response.interface import Response
from particlesim.receiver.estimation.estimate import Estimate, Hypotheses, compare, hypotheses_of
from particlesim.receiver.estimation.multiuser import MultiuserSearch
from particlesim.receiver.estimation.noise import NOISE_SYMBOLS, generous_noise, measure_noise
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis.detection import FULL, NARROW, envelope
from particlesim.receiver.trellis.metrics import INDEPENDENT, Noise, predictors_of
from particlesim.receiver.trellis.signalling import (
    Symbols,
    baseline_of,
    counted_taps,
    joined,
    signalling_of,
    species_count,
)

_Searched = tuple[Floats, Hypotheses, Floats]  # the choices, their taps and their predictors


class Candidates:
    """Every candidate of one transmitter is searched; those of several, one transmitter at a time.

    Attributes:
        responses: For each transmitter, at each of its candidates.
        taps: The same by input, in counts.
        only: The channel, without symbols or noise, where there is nothing to choose.
    """

    def __init__(
        self,
        responses: Sequence[Response],
        settings: Sequence[ReceiverSettings],
        is_correlated: bool = False,
    ) -> None:
        self._distances = [each.candidates for each in settings]
        self._signalling, self._species = signalling_of(responses), species_count(responses)
        self._is_correlated, baseline = is_correlated, baseline_of(responses)
        self.responses = [
            [response.at({"distance": distance}) for distance in distances]
            for response, distances in zip(responses, self._distances, strict=True)
        ]
        self.taps = [
            [counted_taps(response, self._species) for response in each] for each in self.responses
        ]
        first = joined([each[0] for each in self.taps])
        peaks = [envelope(first, self._signalling, t).max() for t in range(len(responses))]
        self._rough = generous_noise(baseline, float(np.mean(peaks)))
        self._head = max(response.first_block for response in responses) + NOISE_SYMBOLS

        self._multiuser = None
        choices = [(0,) * len(responses)]
        if len(responses) == 1:
            choices = [(index,) for index in range(len(self.taps[0]))]
        elif any(len(each) > 1 for each in self.taps):
            self._multiuser = MultiuserSearch(self.taps, self._signalling, baseline)
        self._searched = self._prepared(choices)
        self.only: Estimate | None = None
        if all(len(each) == 1 for each in self.taps):
            self.only = self._estimate(self._searched, 0, Noise(baseline), self._signalling.known)

    def __call__(self, blocks: Floats) -> Estimate:
        searched = self._searched
        if self._multiuser:
            searched = self._prepared([self._multiuser.choose(blocks)])
        choices, hypotheses, predictors = searched
        # A first search of the head, which allows for plenty of noise, measures it for the second.
        head, independent = blocks[: self._head], np.empty((len(choices), 0, 0))
        path = compare(hypotheses, independent, head, self._signalling, self._rough, NARROW)[1]
        noise = measure_noise(head, path.expected, Noise(self._rough.baseline))
        scores, path = compare(hypotheses, predictors, blocks, self._signalling, noise, FULL)
        return self._estimate(searched, int(scores.argmax()), noise, path.symbols)

    def responses_at(self, estimate: Estimate) -> list[Response]:
        return [each[index] for each, index in zip(self.responses, estimate.place, strict=True)]

    def _estimate(self, searched: _Searched, best: int, noise: Noise, symbols: Symbols) -> Estimate:
        choices, hypotheses, predictors = searched
        chosen = zip(self._distances, choices[best], strict=True)
        return Estimate(
            taps=np.ascontiguousarray(hypotheses.taps[best, :, : hypotheses.lags[best]]),
            predictors=predictors[best],
            noise=noise,
            symbols=symbols,
            place=choices[best],
            sensed=[{"estimates": {"distance": distances[index]}} for distances, index in chosen],
        )

    def _prepared(self, choices: Sequence[Sequence[int]]) -> _Searched:
        """For these choices of a candidate for each transmitter: their taps and predictors."""
        taps, predictors = [], []
        for choice in choices:
            taps.append(joined([self.taps[t][index] for t, index in enumerate(choice)]))
            responses = [self.responses[t][index] for t, index in enumerate(choice)]
            is_needed = self._is_correlated
            predictors.append(predictors_of(responses, self._species) if is_needed else INDEPENDENT)
        return np.array(choices), hypotheses_of(taps), np.array(predictors)
