"""A modulation is a table of releases: [symbol][slot][species], in shares of `molecules`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import (
    Bits,
    Floats,
    Integers,
    MetresPerSecond,
    Molar,
    PerMolarSecond,
    PerSecond,
    SquareMetresPerSecond,
)
from analytic.inputs.checks import bits, choice, is_listing, listed, real, whole, whole_numbers
from analytic.inputs.errors import InputError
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
        return {name: value for name, value in vars(self).items() if value is not None}


@lru_cache(maxsize=256)
def shares_of(modulation: str, order: int | None, alphabet: Alphabet) -> Floats:
    """Shape (M, slots, species)."""
    if alphabet and (modulation != "ook" or order not in (None, len(alphabet))):
        raise InputError(
            "frame.alphabet replaces frame.modulation and frame.order. Leave them out."
        )
    if modulation == "ook" and not alphabet and order not in (None, 2):
        cause = f'frame.modulation = "ook" has 2 symbols, but frame.order is {order}.'
        raise InputError(cause, {"frame.modulation": "csk"})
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


@lru_cache(maxsize=256)
def table_of(molecules: int, modulation: str, order: int | None, alphabet: Alphabet) -> Integers:
    """The same in whole molecules."""
    table = np.rint(molecules * shares_of(modulation, order, alphabet)).astype(np.int64)
    table.flags.writeable = False
    return table


def checked_modulation(key: str, value: object) -> str:
    try:
        return choice(key, value, MODULATIONS)
    except InputError as error:
        raise InputError(f"{error} For another, give its table as frame.alphabet.") from None


def checked_order(key: str, value: object) -> int:
    order = whole(key, value, 2, MAX_ORDER)
    if order & (order - 1):
        raise InputError(f"{key} is {order}. Use a power of two, so that symbols carry whole bits.")
    return order


def checked_alphabet(key: str, value: object) -> Alphabet:
    example = "[[1, 0], [0, 1]]"
    rows = [
        listed(key, row, example) if is_listing(row) else (row,)
        for row in listed(key, value, example)
    ]
    if any(is_listing(share) for row in rows for share in row):
        raise InputError(f"{key} has two levels, [symbol][slot]. For several species, use mosk.")
    table = tuple(tuple(real(key, share) for share in row) for row in rows)
    if table:
        checked_order(f"The number of rows in {key}", len(table))
        if len(set(map(len, table))) > 1 or not 1 <= len(table[0]) <= _MAX_SLOTS:
            raise InputError(
                f"The rows of {key} need one length, of 1 to {_MAX_SLOTS:,}, as in {example}."
            )
        if not np.any(table):
            raise InputError(f"{key} releases nothing. Give a symbol a share above 0.")
    return table


def checked_species(key: str, value: object) -> tuple[Species, ...]:
    species = listed(key, value, "[Species(diffusion=2e-11), Species()]")
    if not all(isinstance(each, Species) for each in species):
        raise InputError(f"{key} must hold Species objects, or come from [[species]] tables.")
    return species


def symbols_of(key: str, values: ArrayLike, order: int) -> Bits:
    """A flat sequence of whole numbers below `order`, as an array."""
    if order == 2:
        return bits(key, values)
    array = whole_numbers(key, values, order - 1)
    if array is None or array.ndim != 1:
        raise InputError(f"{key} must be a flat list of symbols from 0 to {order - 1}.")
    return array.astype(np.uint8)


def gray_code(symbols: Any) -> Any:
    """The bits that each symbol carries, as a whole number. Neighbours differ in one."""
    return symbols ^ symbols >> 1


def bit_errors(sent: Bits, decided: Bits) -> Bits:
    """For each symbol, the bits in which their Gray codes differ."""
    differing = sent ^ decided
    return np.asarray(_BITS_OF_GRAY[differing] if differing.max(initial=0) > 1 else differing)


_BITS_OF_GRAY = np.array([gray_code(n).bit_count() for n in range(MAX_ORDER)], dtype=np.uint8)
