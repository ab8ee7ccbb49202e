"""Tell a decoded packet from a weak or lost one. A false lock can look confident."""

from typing import NamedTuple

import numpy as np

from particlesim.measured.packets.attempts import Attempt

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


def verdict(attempt: Attempt, index: int, error_share: float, *, is_confirmed: bool) -> Verdict:
    """On packet `index`, of whose bits `error_share` is expected to be wrong."""
    number, warnings = index + 1, []
    if lacking := int(attempt.model.channels[index].unobserved(attempt.model.bins).sum()):
        warnings.append(
            f"The recording lacks {lacking:,} of packet {number}'s symbols, so their bits "
            "are guesses. Check its end and any gaps, and the packet's symbols."
        )
    guessed_share = lacking / 2 / attempt.model.channels[index].packet.symbols
    cause = _cause_of_loss(attempt, index, error_share, is_confirmed=is_confirmed)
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
    if not cause and _ends_early(attempt, index, lacking):
        warnings.append(
            f"Packet {number}'s last word is not detected, so its last bits may be spurious. "
            "Check its symbols and its start."
        )
    return Verdict(bool(cause), is_weak, lacking, warnings)


def _cause_of_loss(attempt: Attempt, index: int, error_share: float, *, is_confirmed: bool) -> str:
    """Empty if the packet is not lost."""
    response = attempt.model.channels[index].response
    if not _is_preamble_detected(attempt, index):
        return "its preamble was not found"
    if attempt.model.sign * response.sum() < _ONE_SIDED * abs(response).sum():
        return "no pulse of the sensor's sign explains it"
    if error_share > _LOST:
        return f"about {error_share:.0%} of its bits are expected to be wrong"
    return "" if is_confirmed else "each attempt decoded it differently"


def _is_preamble_detected(attempt: Attempt, index: int) -> bool:
    preamble = slice(attempt.model.channels[index].packet.preamble.size)
    correlation, energy = _match(attempt, index, preamble)
    return bool(correlation > max(_SIGNIFICANT * energy**0.5, _WEAKEST_PREAMBLE * energy))


def _ends_early(attempt: Attempt, index: int, lacking: int) -> bool:
    """Whether its last word in the recording is clearly far fainter than it should be."""
    channel = attempt.model.channels[index]
    width = channel.packet.alphabet.shape[1]
    end = channel.packet.slots - lacking * width
    correlation, energy = _match(attempt, index, slice(end - width, end))
    return bool(correlation < min(_FADED * energy, energy - 3 * energy**0.5))  # 3 standard errors


def _match(attempt: Attempt, index: int, slots: slice) -> tuple[float, float]:
    """The recording's product with the whitened signal of some slots, and that signal's energy."""
    model, channel = attempt.model, attempt.model.channels[index]
    pumping = np.zeros(channel.packet.slots)
    pumping[slots] = attempt.belief.pumpings[index][slots]
    predicted = model.noise.whitened(channel.signal(pumping, model.bins.values.size))
    if channel.packet.is_long:
        # A tail that outlasts the response is taken for baseline, but is yet to build up at first.
        reached = np.flatnonzero(predicted)
        drifts = np.vander(reached - reached.mean(), 2) * model.noise.weights[reached, None]
        predicted[reached] -= drifts @ np.linalg.lstsq(drifts, predicted[reached])[0]
    received = predicted + model.noise.whitened(model.residual(attempt.belief.pumpings))
    return float(received @ predicted), float(predicted @ predicted)
