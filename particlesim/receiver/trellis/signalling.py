"""The linear model of intersymbol interference (ISI) that all receivers work on.

    μ_m = Σ_r Σ_ℓ x_r(m − ℓ) h_r(ℓ)

Each *input* r belongs to one transmitter, whose symbol sets its amount x_r. Its taps h_r, in
counts, have shape (lags, W): a block's W samples are X for each *stream*, that is, for each sensor
and species. The species vary fastest, and then the sensors. So `taps` is (R, lags, W) everywhere.
On-off keying and CSK have one input.

`symbols` is (T, blocks). A transmitter's symbols stand in the blocks in which they begin.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers
from analytic.frame import Frame
from analytic.numerics.jit import brief, inline
from analytic.response.interface import TAIL_TOLERANCE, Response

Symbols = NDArray[np.int16]
UNKNOWN, SILENT = -1, -2  # in place of a symbol: one that is not known, and none at all


class Signalling(NamedTuple):
    """What is known of the symbols before any count is in."""

    amounts: Floats  # (R, M): x_r for each symbol of its transmitter
    owners: Integers  # (R,), ascending: that transmitter
    orders: Integers  # (T,): each one's M, a power of two
    known: Symbols  # the pilots, UNKNOWN for the data, and SILENT before and after
    priors: Floats  # (T, blocks or 1, M): the prior probability of each symbol


def signalling_of(responses: Sequence[Response]) -> Signalling:
    """With equally likely data symbols."""
    frames = [response.frame for response in responses]
    orders = np.array([len(frame.shares) for frame in frames])
    known = np.full((len(frames), frames[0].block_count), SILENT, dtype=np.int16)
    for row, frame, response in zip(known, frames, responses, strict=True):
        own = row[response.first_block :][: frame.symbol_count]
        own[:] = UNKNOWN
        own[: len(frame.pilots)] = frame.pilots
    priors = (np.arange(orders.max()) < orders[:, None]) / orders[:, None]
    amounts, owners = stacked_amounts([_inputs(frame)[1] for frame in frames])
    return Signalling(amounts, owners, orders, known, priors[:, None].copy())


def stacked_amounts(each: Sequence[Floats]) -> tuple[Floats, Integers]:
    """`amounts` and `owners`, from each transmitter's own amounts of shape (inputs, M)."""
    order = max(own.shape[1] for own in each)
    amounts = np.vstack([np.pad(own, ((0, 0), (0, order - own.shape[1]))) for own in each])
    return np.ascontiguousarray(amounts), np.repeat(np.arange(len(each)), list(map(len, each)))


def _inputs(frame: Frame) -> tuple[Floats, Floats]:
    """What each input releases, (inputs, slots, species); and its amounts, (inputs, M).

    They are the slots and species that are used, or the symbols, whichever are fewer.
    """
    shares = frame.table / frame.molecules
    by_symbol = shares.reshape(len(shares), -1)
    used, sent = by_symbol.max(axis=0) > 0, by_symbol.max(axis=1) > 0
    if sent.sum() < used.sum():
        return shares[sent], np.eye(len(shares))[sent]
    used[0] |= not used.any()  # rounding may leave no molecule at all
    return np.eye(used.size)[used].reshape(-1, *shares.shape[1:]), by_symbol.T[used]


def input_taps(frame: Frame, taps: Floats, species: int) -> Floats:
    """From one transmitter's taps by slot, (..., slots, lags, width, species), to those by input.

    Species that only other transmitters send get zeros.
    """
    own = np.einsum("rks,...klqs->...rlqs", _inputs(frame)[0], taps)
    padded = np.zeros((*own.shape[:-1], species))
    padded[..., : own.shape[-1]] = own
    return padded.reshape(*own.shape[:-2], -1)


def counted_taps(response: Response, species: int, tolerance: float = TAIL_TOLERANCE) -> Floats:
    """One transmitter's taps by input, in counts, down to `tolerance` of their peak."""
    taps = response.molecules * response.whole_taps(tolerance=tolerance)
    return input_taps(response.frame, taps, species)


def species_count(responses: Sequence[Response]) -> int:
    return int(max(response.frame.shares.shape[2] for response in responses))


def baseline_of(responses: Sequence[Response]) -> Floats:
    """The background of a block's samples, shape (W,)."""
    return np.repeat(responses[0].baseline, species_count(responses))


def joined(each: Sequence[Floats]) -> Floats:
    """The taps of all transmitters, from each one's own."""
    taps = np.zeros((sum(map(len, each)), max(own.shape[1] for own in each), each[0].shape[2]))
    for own, first in zip(each, np.cumsum([0, *map(len, each)]), strict=False):
        taps[first : first + len(own), : own.shape[1]] = own
    return taps


def symbol_taps(taps: Floats, signalling: Signalling, transmitter: int) -> Floats:
    """What each symbol of one transmitter adds, from its own inputs' taps; shape (lags, M, W)."""
    amounts = signalling.amounts[signalling.owners == transmitter, : signalling.orders[transmitter]]
    return np.asarray(np.einsum("ra,rlw->law", amounts, taps))


@brief
def input_amounts(signalling: Signalling, symbols: Symbols, length: int) -> Floats:
    """x_r(m) in the first `length` blocks, shape (R, length). An unknown symbol has its mean."""
    amounts = np.zeros((signalling.owners.size, length))
    for r, owner in enumerate(signalling.owners):
        by_symbol, own, row = signalling.amounts[r], symbols[owner], amounts[r]
        for m in range(length):
            if own[m] >= 0:
                row[m] = by_symbol[own[m]]
            elif own[m] == UNKNOWN:
                row[m] = mean_amount(signalling, r, m)
    return amounts


@inline
def mean_amount(signalling: Signalling, r: int, block: int) -> float:
    """E[x_r] under the prior."""
    priors, total = signalling.priors, 0.0
    row = min(block, priors.shape[1] - 1)
    for symbol in range(priors.shape[2]):
        total += priors[signalling.owners[r], row, symbol] * signalling.amounts[r, symbol]
    return total
