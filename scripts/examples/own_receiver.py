"""Put a receiver of your own into a sweep, beside the built-in ones and on the same counts."""

import numpy as np
from numpy.typing import NDArray

from analytic import Channel, Frame, block_response
from particlesim import Detection, ReceiverSettings, RunSettings, Scenario, run


class PeakReceiver:
    """Decides each symbol by the one sample where its pulse should peak."""

    def __init__(self, channel: Channel, frame: Frame, settings: ReceiverSettings) -> None:
        taps = frame.molecules * block_response(channel, frame).ravel()
        self.delay = int(taps.argmax())
        self.threshold = (
            taps[self.delay % frame.samples_per_symbol :: frame.samples_per_symbol].sum() / 2
        )

    def __call__(self, blocks: NDArray[np.float64]) -> Detection:
        peaks = blocks.ravel()[self.delay :: blocks.shape[1]]
        symbols = np.zeros(len(blocks), dtype=np.uint8)
        symbols[: peaks.size] = peaks > self.threshold
        return Detection(symbols=symbols)


scenario = Scenario(
    receiver=ReceiverSettings(candidates=(150e-6,)),
    run=RunSettings(trials=100),
    sweep={"frame.molecules": [200, 800], "receiver.kind": ["dfe", "peak", "sequence"]},
)
result = run(scenario, receivers={"peak": PeakReceiver})
print(result.table[["frame.molecules", "receiver.kind", "ber", "ber_high"]])
