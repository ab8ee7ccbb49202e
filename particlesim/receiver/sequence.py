"""Maximum-likelihood sequence estimation (MLSE) on whole blocks, jointly with the channel."""

from collections.abc import Sequence

from analytic.aliases import Floats
from analytic.response.interface import Response
from particlesim.receiver.estimation.choice import estimator_for
from particlesim.receiver.estimation.estimate import Estimate
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis.detection import symbol_probabilities
from particlesim.receiver.trellis.signalling import signalling_of


class SequenceReceiver(BuiltIn):
    """argmax over the channel θ and all transmitters' symbols a of p(z | θ, a): Poisson metric."""

    uses = ("estimate",)
    is_correlated = False

    def __init__(self, responses: Sequence[Response], settings: Sequence[ReceiverSettings]) -> None:
        super().__init__(responses, settings)
        self.estimator = estimator_for(responses, settings, self.is_correlated)
        self._signalling = signalling_of(responses)

    def receive(self, blocks: Floats) -> list[Detection]:
        found = self.estimator(blocks)
        chances = symbol_probabilities(
            found.taps, found.predictors, blocks, self._signalling, found.noise
        )
        soft = []
        for t, order in enumerate(self._signalling.orders):
            own = self.own_part(chances[t], t)
            soft.append((own[:, 1] if order == 2 else own[:, :order]).copy())
        return self._detections(found, soft)

    def receive_many(self, frames: Floats) -> list[list[Detection]]:
        hard = [None] * len(self.responses)
        return [self._detections(self.estimator(blocks), hard) for blocks in frames]

    def _detections(self, found: Estimate, soft: Sequence[Floats | None]) -> list[Detection]:
        return [
            Detection(symbols=self.decided(found.symbols, t), probabilities=soft[t], **sensed)
            for t, sensed in enumerate(found.sensed)
        ]


class CovarianceReceiver(SequenceReceiver):
    """The same with the covariance metric, under which a molecule that stays counts once."""

    is_correlated = needs_linear_channel = True

    @staticmethod
    def seconds_a_sample(branches: int, lags: float) -> float:
        return 3e-9 * branches + 0.4e-9 * lags
