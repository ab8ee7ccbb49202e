"""A modulation is a table of releases: [symbol][slot][species], in shares of `molecules`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import (
    Bits,
    Floats,
    MetresPerSecond,
    Molar,
    PerMolarSecond,
    PerSecond,
    SquareMetresPerSecond,
)
from analytic.inputs.checks import bits, choice, is_listing, listed, real, whole, whole_numbers
from analytic.inputs.diagnostics import Diagnostic, Subject
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import settle_fields

MODULATIONS = ("ook", "csk", "ppm", "mosk")
MAX_ORDER, _MAX_SLOTS = 256, 4096
Alphabet = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, kw_only=True)
class Species:
    """One kind of molecule. What is left out is the channel's.

    >>> Species(diffusion="20 um^2/s").own
    {'diffusion': 2e-11}
    """

    diffusion: SquareMetresPerSecond | None = None
    degradation: PerSecond | None = None
    k_on: PerMolarSecond | None = None
    k_off: PerSecond | None = None
    receptor_concentration: Molar | None = None
    adsorption: MetresPerSecond | None = None

    def __post_init__(self) -> None:
        settle_fields(self, "species", **{each.name: real for each in fields(self)})

    @property
    def own(self) -> dict[str, Any]:
        """The values that replace the channel's."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


def shares_of(modulation: str, order: int | None, alphabet: Alphabet) -> Floats:
    """The share of `molecules` that each symbol releases, shape (M, slots, species).

    Symbol a of M releases a / (M − 1) in on-off keying (OOK) and concentration shift keying
    (CSK). It releases 1 in slot a in pulse position modulation (PPM), and 1 of species a in
    molecule shift keying (MoSK).
    """
    if alphabet and (modulation != "ook" or order not in (None, len(alphabet))):
        raise refusal(
            "{frame.alphabet} replaces {frame.modulation} and {frame.order}.",
            advice="Leave them out.",
        )
    if modulation == "ook" and not alphabet and order not in (None, 2):
        raise refusal(
            '{frame.modulation} = "ook" has 2 symbols, but {frame.order} is {order}.',
            fix={"frame.modulation": "csk"},
            order=order,
        )
    each = np.eye(order or 2)
    if alphabet:
        shares = np.array(alphabet)[:, :, None]
    elif modulation == "ppm":
        shares = each[:, :, None]
    elif modulation == "mosk":
        shares = each[:, None, :]
    else:
        shares = np.linspace(0, 1, len(each))[:, None, None]
    shares.flags.writeable = False
    return shares


def checked_modulation(key: str, value: object) -> str:
    try:
        return choice(key, value, MODULATIONS)
    except InputError as error:
        problem = error.diagnostic.with_advice("For another, give its table as {frame.alphabet}.")
        raise InputError(problem) from None


def checked_order(key: Subject, value: object) -> int:
    order = whole(key, value, 2, MAX_ORDER)
    if order & (order - 1):
        advice = "Use a power of two, so that symbols carry whole bits."
        raise refusal("{key} is {order}.", advice=advice, key=key, order=order)
    return order


def checked_alphabet(key: str, value: object) -> Alphabet:
    example = "[[1, 0], [0, 1]]"
    rows = [
        listed(key, row, example) if is_listing(row) else (row,)
        for row in listed(key, value, example)
    ]
    # The sizes come first, since checking millions of shares takes seconds.
    if rows:
        checked_order(Diagnostic("The number of rows in {key}", key=key), len(rows))
        if len(set(map(len, rows))) > 1 or not 1 <= len(rows[0]) <= _MAX_SLOTS:
            cause = "The rows of {key} need one length, of 1 to {most:,}, as in {example}."
            raise refusal(cause, key=key, most=_MAX_SLOTS, example=example)
    if any(is_listing(share) for row in rows for share in row):
        advice = "For several species, use mosk."
        raise refusal("{key} has two levels, [symbol][slot].", advice=advice, key=key)
    table = tuple(tuple(real(key, share) for share in row) for row in rows)
    if table and not np.any(table):
        raise refusal("{key} releases nothing.", advice="Give a symbol a share above 0.", key=key)
    return table


def checked_species(key: str, value: object) -> tuple[Species, ...]:
    species = listed(key, value, "[Species(diffusion=2e-11), Species()]")
    if not all(isinstance(each, Species) for each in species):
        raise refusal(
            "{key} must hold Species objects, or come from {[[species]]} tables.", key=key
        )
    return species


def symbols_of(key: str, values: ArrayLike, order: int) -> Bits:
    """A flat sequence of whole numbers below `order`, as an array."""
    if order == 2:
        return bits(key, values)
    array = whole_numbers(key, values, order - 1)
    if array is None or array.ndim != 1:
        raise refusal(
            "{key} must be a flat list of symbols from 0 to {last}.", key=key, last=order - 1
        )
    return array.astype(np.uint8)


def gray_code(symbols: Any) -> Any:
    """The binary-reflected Gray code, a XOR (a >> 1): the bits that symbol a carries.

    Neighbouring symbols differ in one bit.
    """
    return symbols ^ symbols >> 1


def bit_errors(sent: Bits, decided: Bits) -> Bits:
    """For each symbol, the Hamming distance between the Gray codes of `sent` and `decided`."""
    differing = sent ^ decided
    return np.asarray(_BITS_OF_GRAY[differing] if differing.max(initial=0) > 1 else differing)


_BITS_OF_GRAY = np.array([gray_code(n).bit_count() for n in range(MAX_ORDER)], dtype=np.uint8)
