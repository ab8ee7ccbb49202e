"""Tell a packet that was read from one that is weak or lost. A false lock can feel sure."""

from typing import NamedTuple

import numpy as np

from particlesim.measured.packets.model import Model
from particlesim.measured.packets.readings import Reading

_SIGNIFICANT = 6  # standard errors; the best of all the pulses that are tried reaches 5 in noise
_WEAKEST_PREAMBLE = 0.8  # of what the response, which is mostly learnt from the data, predicts
_FADED = 0.6  # the same for the last word, below which it was not sent
_ONE_SIDED = 0.5  # a response's area, as a share of the area of its size
_WEAK, _LOST = 0.03, 0.2  # the share of a packet's bits that is expected to be wrong


class Verdict(NamedTuple):
    is_lost: bool
    is_weak: bool
    lacking: int  # symbols that the recording does not hold
    warnings: list[str]


def verdict(reading: Reading, index: int, error_share: float, *, is_confirmed: bool) -> Verdict:
    """On packet `index`, of whose bits `error_share` is expected to be wrong."""
    number, warnings = index + 1, []
    if unseen := _unseen_symbols(reading.model, index):
        warnings.append(
            f"The recording lacks {unseen:,} of packet {number}'s symbols, so their bits "
            "are guesses. Check its end and any gaps, and the packet's symbols."
        )
    guessed_share = unseen / 2 / reading.model.senders[index].packet.symbols
    cause = _cause_of_loss(reading, index, error_share, is_confirmed=is_confirmed)
    is_weak = not cause and error_share - guessed_share > _WEAK
    if cause:
        warnings.append(
            f"Packet {number} is lost: {cause}. Do not trust its bits; any packet that overlaps "
            "it may be wrong too. Check its start, preamble and alphabet, the slot, and that it "
            "was sent."
        )
    if is_weak:
        warnings.append(
            f"Packet {number} is weak: about {error_share:.0%} of its bits are expected to be "
            "wrong, and there may be several times as many. Check that slot is right to 1%, and "
            "that no start is late. Or else use longer slots or words, or fewer packets at once."
        )
    if not cause and _ends_early(reading, index, unseen):
        warnings.append(
            f"Packet {number}'s last word is not heard, so its last bits may be invented. "
            "Check its symbols and its start."
        )
    return Verdict(bool(cause), is_weak, unseen, warnings)


def _cause_of_loss(reading: Reading, index: int, error_share: float, *, is_confirmed: bool) -> str:
    """Empty if the packet is not lost."""
    response = reading.model.senders[index].response
    if not _is_preamble_heard(reading, index):
        return "its preamble was not found"
    if reading.model.sign * response.sum() < _ONE_SIDED * abs(response).sum():
        return "no pulse of the sensor's sign explains it"
    if error_share > _LOST:
        return f"about {error_share:.0%} of its bits are expected to be wrong"
    return "" if is_confirmed else "each attempt read it differently"


def _is_preamble_heard(reading: Reading, index: int) -> bool:
    preamble = slice(reading.model.senders[index].packet.preamble.size)
    heard, energy = _match(reading, index, preamble)
    return bool(heard > max(_SIGNIFICANT * energy**0.5, _WEAKEST_PREAMBLE * energy))


def _ends_early(reading: Reading, index: int, unseen: int) -> bool:
    """Whether its last word in the recording is clearly far fainter than it should be."""
    sender = reading.model.senders[index]
    width = sender.packet.alphabet.shape[1]
    end = sender.packet.slots - unseen * width
    heard, energy = _match(reading, index, slice(end - width, end))
    return bool(heard < min(_FADED * energy, energy - 3 * energy**0.5))  # three standard errors


def _match(reading: Reading, index: int, slots: slice) -> tuple[float, float]:
    """The recording's product with the whitened signal of some slots, and that signal's energy."""
    model, sender = reading.model, reading.model.senders[index]
    pumping = np.zeros(sender.packet.slots)
    pumping[slots] = reading.belief.pumpings[index][slots]
    predicted = model.noise.whitened(sender.signal(pumping, model.bins.values.size))
    heard = predicted + model.noise.whitened(model.residual(reading.belief.pumpings))
    return float(heard @ predicted), float(predicted @ predicted)


def _unseen_symbols(model: Model, index: int) -> int:
    """How many symbols of packet `index` peak wholly outside the recording, or in a gap."""
    sender = model.senders[index]
    peaks = sender.track.positions[sender.packet.preamble.size :] + sender.pulse.peak
    seen = model.bins.seen[np.rint(peaks).astype(int)].reshape(sender.packet.symbols, -1)
    return int((~seen.any(axis=1)).sum())
