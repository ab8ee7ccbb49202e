"""The built-in receivers by name, and what each declares about itself."""

import pkgutil
from typing import Any, ClassVar

# Found when first asked for, since the receivers import the settings that ask.
BUILT_IN = {
    "dfe": "particlesim.receiver.dfe:DfeReceiver",
    "sequence": "particlesim.receiver.sequence:SequenceReceiver",
    "covariance": "particlesim.receiver.sequence:CovarianceReceiver",
    "tracking": "particlesim.receiver.tracking:TrackingReceiver",
}
OPTIONAL_SETTINGS = ("estimate", "memory", "max_iterations", "delay", "drift")


class Kind:
    """These values are those of a user's own receiver, of which nothing is known."""

    uses: ClassVar[tuple[str, ...]] = OPTIONAL_SETTINGS
    estimates: ClassVar[tuple[str, ...]] = ()  # continuously, if `receiver.estimate` is empty
    needs_linear_channel = False
    has_exact_ber = False
    tracker: ClassVar[Any] = None  # a class that hears a frame as it arrives, and reports


def declared(name: str) -> type[Kind]:
    return pkgutil.resolve_name(BUILT_IN[name]) if name in BUILT_IN else Kind
