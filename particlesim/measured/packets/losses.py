"""Tell a packet that was read from one that was lost. A false lock can feel sure of its bits."""

import numpy as np

from particlesim.measured.packets.model import Model
from particlesim.measured.packets.readings import Reading

_SIGNIFICANT = 6  # standard errors; the best of all the pulses that are tried reaches 5 in noise
_WEAKEST_PREAMBLE = 0.8  # of what the response, which is mostly learnt from the data, predicts
_ONE_SIDED = 0.5  # a response's area, as a share of the area of its size
_MANY_ERRORS = 0.15  # of a packet's bits, expected


def cause_of_loss(reading: Reading, index: int, error_share: float, *, is_confirmed: bool) -> str:
    """Why packet `index` cannot be trusted; empty if it can."""
    model, sender = reading.model, reading.model.senders[index]
    preamble = np.zeros(sender.packet.slots)
    preamble[: sender.packet.preamble.size] = sender.packet.preamble
    predicted = model.noise.whitened(sender.signal(preamble, model.bins.values.size))
    heard = predicted + model.noise.whitened(model.residual(reading.belief.pumpings))
    energy = predicted @ predicted
    if heard @ predicted <= max(_SIGNIFICANT * energy**0.5, _WEAKEST_PREAMBLE * energy):
        return "its preamble was not found"
    area = sender.response.sum() * model.sign
    if area < _ONE_SIDED * abs(sender.response).sum():
        return "no pulse of the sensor's sign explains it"
    if error_share > _MANY_ERRORS:
        return f"about {error_share:.0%} of its bits are expected to be wrong"
    return "" if is_confirmed else "each attempt read it differently"


def unseen_symbols(model: Model, index: int) -> int:
    """How many symbols of packet `index` peak wholly outside the recording, or in a gap."""
    sender = model.senders[index]
    peaks = sender.track.positions[sender.packet.preamble.size :] + sender.pulse.peak
    seen = model.bins.seen[np.rint(peaks).astype(int)].reshape(sender.packet.symbols, -1)
    return int((~seen.any(axis=1)).sum())
