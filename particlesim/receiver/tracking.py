"""A causal receiver that follows a changing channel, with an extended Kalman filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from analytic.aliases import Floats
from analytic.frame import Frame
from analytic.inputs.checks import spell
from analytic.inputs.diagnostics import Diagnostic
from analytic.response.interface import Response
from analytic.setup import Setup
from particlesim.receiver.estimation.acquisition import acquisition_for
from particlesim.receiver.estimation.kalman import Filter, Track, follow
from particlesim.receiver.estimation.lattice import COARSE, FINE
from particlesim.receiver.estimation.scoring import maximise
from particlesim.receiver.estimation.sensing import LARGEST_ERROR
from particlesim.receiver.estimation.surface import Surface
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.kinds import declared
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis.metrics import Noise
from particlesim.receiver.trellis.signalling import Symbols

_MULTIUSER_SYMBOLS = 40  # of data, which it takes to tell several transmitters' pulses apart


class TrackingReceiver(BuiltIn):
    """Causal MLSE with the decision delay `delay`; each decision updates the filter in `kalman`.

    The filter starts from a maximum-likelihood fit of one constant channel to the first blocks.
    """

    uses = ("estimate", "delay", "drift")
    estimates = ("distance",)
    is_tracking = True
    least_energy = 0.5

    @staticmethod
    def lookahead(settings: ReceiverSettings, frame: Frame) -> float:
        return settings.delay

    def __init__(self, responses: Sequence[Response], settings: Sequence[ReceiverSettings]) -> None:
        super().__init__(responses, settings)
        self.surface = Surface(responses, settings)
        self._acquire = acquisition_for(self.surface)
        self.head = acquisition_blocks(responses, settings[0].delay)

    def receive(self, blocks: Floats) -> list[Detection]:
        tracker = Tracker(self)
        tracker.observe(blocks)
        return tracker.detections()

    def first_filter(self, blocks: Floats) -> Filter:
        surface, head = self.surface, blocks[: self.head]
        u = self._acquire(head)
        variance_inflation = max(
            each.variance_inflation for each in surface.correlations(u, COARSE)
        )
        information = maximise(surface, u, head, Noise(surface.baseline), FINE).information
        # These blocks will update the filter too, so they count only for a quarter here.
        prior = information / (4 * variance_inflation) + np.diag(
            12 / (surface.high - surface.low) ** 2
        )
        return Filter(
            u=u.copy(),
            covariance=np.linalg.inv(prior),
            recent=np.zeros((3, u.size)),
            drift=self.settings[0].drift,
            variance_inflation=variance_inflation,
            baseline=surface.baseline,
        )


def acquisition_blocks(responses: Sequence[Response], delay: int) -> int:
    """The blocks on which the channel is acquired, before the first decision."""
    if len(responses) == 1:
        return responses[0].first_block + delay + 1
    begun = max(each.first_block + len(each.frame.pilots) for each in responses)
    return begun + delay + _MULTIUSER_SYMBOLS


def untracked_head(setup: Setup, settings: ReceiverSettings, is_closed: bool) -> Diagnostic | None:
    """A warning, if a late transmitter delays the tracking of a change, or the first report."""
    firsts = [response.first_block for response in setup.responses]
    if not declared(settings.kind).is_tracking or np.ptp(firsts) < _MULTIUSER_SYMBOLS / 2:
        return None
    seconds = acquisition_blocks(setup.responses, settings.delay) * setup.frame.symbol_interval
    if not is_closed and all(event.at >= seconds for event in setup.events):
        return None
    return Diagnostic(
        "Tracking waits for the last transmitter. Until {time} it sends no report and takes the "
        "channel as constant, so an earlier change can spoil every transmitter's decisions.",
        advice="Let the transmitters start within {count} symbols of each other.",
        time=spell(seconds, "s"),
        count=_MULTIUSER_SYMBOLS // 2,
    )


class Tracker:
    """One frame's tracking, fed as the blocks arrive.

    Attributes:
        gains: The release of each transmitter's symbol in each block, relative to its frame's.
    """

    def __init__(self, receiver: TrackingReceiver) -> None:
        self._receiver, self._surface = receiver, receiver.surface
        known, owners = self._surface.signalling.known, self._surface.signalling.owners
        self._filter: Filter | None = None
        self.width = self._surface.baseline.size
        self.gains: Floats = np.ones(known.shape)
        self._track = Track(
            decided=np.zeros(1, dtype=np.int64),
            symbols=known.copy(),
            gains=self.gains,
            amounts=np.zeros((owners.size, known.shape[1])),
            history=np.zeros((2, known.shape[1], self._surface.low.size)),
        )

    @property
    def decided(self) -> int:
        """How many blocks' symbols have been decided."""
        return int(self._track.decided[0])

    @property
    def symbols(self) -> Symbols:
        return self._track.symbols

    def observe(self, blocks: Floats) -> None:
        """Decide all that `blocks`, everything received so far, allow."""
        delay, is_whole = self._receiver.settings[0].delay, len(blocks) == self.gains.shape[1]
        due = len(blocks) - (0 if is_whole else delay)
        if self.decided < due and (is_whole or len(blocks) >= self._receiver.head):
            state = self._filter = self._filter or self._receiver.first_filter(blocks)
            arguments = state, self._track, blocks, self._surface.signalling, delay, due
            self._surface.run(lambda lattice: follow(lattice, *arguments))

    def latest(self, transmitter: int) -> tuple[dict[str, float], dict[str, float]]:
        """Its newest estimates and their standard errors."""
        values, errors = self._estimates(self._track.history[:, self.decided - 1])
        own = self._surface.indices[transmitter]
        return self._by_name(values[own].tolist()), self._by_name(errors[own].tolist())

    def detections(self) -> list[Detection]:
        return [self._detection(t) for t in range(len(self.gains))]

    def _detection(self, transmitter: int) -> Detection:
        receiver, surface = self._receiver, self._surface
        u, spread = history = [receiver.own_part(x, transmitter) for x in self._track.history]
        values, errors = self._estimates(history)
        at_a_bound = ((u <= surface.low) | (u >= surface.high)).sum(axis=0) > 0.75 * len(u)
        lost = at_a_bound | ((spread > LARGEST_ERROR).sum(axis=0) > 0.5 * len(u))
        own = surface.indices[transmitter]
        return Detection(
            symbols=receiver.decided(self._track.symbols, transmitter),
            unresolved=tuple(np.array(surface.names)[lost[own]].tolist()),
            estimates=self._by_name(values.T[own]),
            errors=self._by_name(errors.T[own]),
        )

    def _by_name(self, values: Any) -> dict[str, Any]:
        return dict(zip(self._surface.names, values, strict=True))

    def _estimates(self, history: Any) -> tuple[Floats, Floats]:
        return self._surface.values(history[0]), np.exp(history[0]) * history[1]
