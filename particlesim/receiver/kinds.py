"""The built-in receivers by name, and what each declares about itself."""

import math
import pkgutil
from typing import Any, ClassVar

# Found when first asked for, since the receivers import the settings that ask.
BUILT_IN = {
    "dfe": "particlesim.receiver.dfe:DfeReceiver",
    "sequence": "particlesim.receiver.sequence:SequenceReceiver",
    "covariance": "particlesim.receiver.sequence:CovarianceReceiver",
    "threshold": "particlesim.receiver.threshold:ThresholdReceiver",
    "tracking": "particlesim.receiver.tracking:TrackingReceiver",
}
OPTIONAL_SETTINGS = ("estimate", "memory", "max_iterations", "offset", "delay", "drift")


class Kind:
    """These values are those of a user's own receiver, of which nothing is known."""

    uses: ClassVar[tuple[str, ...]] = OPTIONAL_SETTINGS
    estimates: ClassVar[tuple[str, ...]] = ()  # continuously, if `receiver.estimate` is empty
    needs_linear_channel = False
    has_exact_ber = False
    has_feedback = False  # whether it decides as a DFE does, so that importance sampling serves it
    is_tracking = False  # whether it follows a frame as it arrives, and reports on the channel
    least_energy = 0.05  # the share of a pulse's energy that must come within its lookahead

    @staticmethod
    def lookahead(settings: Any, frame: Any) -> float:
        """The symbols after its own that can enter the decision on a symbol."""
        return math.inf

    @staticmethod
    def seconds_a_sample(branches: int, lags: float) -> float:
        """Roughly, for one candidate, with a trellis of `branches` and a response of `lags`."""
        return branches * (0.6e-9 if branches < 128 else 2e-9) + 0.2e-9 * lags


def declared(name: str) -> type[Kind]:
    return pkgutil.resolve_name(BUILT_IN[name]) if name in BUILT_IN else Kind
