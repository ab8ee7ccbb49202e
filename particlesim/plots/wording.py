"""Keys and values as a reader would write them: names, symbols and units."""

import json
import math
from contextlib import suppress
from typing import Any

import numpy as np

from analytic.parameters import UNITS, is_parameter, parameter_key, parameter_unit

NAMES = "receiver.kind"  # its values are names, even where they look like numbers or lists

# For each SI unit: the value from which a unit is used, its factor and its name. The first is
# for values of unknown size.
_DISPLAY_UNITS: dict[str, list[tuple[float, float, str]]] = {
    "m": [(1e-7, 1e6, "µm"), (0, 1e9, "nm"), (1e-3, 1e3, "mm"), (2e-2, 1e2, "cm"), (1, 1, "m")],
    "s": [(0.1, 1, "s"), (0, 1e6, "µs"), (1e-4, 1e3, "ms")],
    "m/s": [(1e-7, 1e6, "µm/s"), (0, 1e9, "nm/s"), (1e-3, 1e3, "mm/s"), (1, 1, "m/s")],
    "m^2/s": [(0, 1e12, "µm²/s"), (1e-8, 1e6, "mm²/s"), (1e-4, 1e4, "cm²/s")],
    "M": [(1e-10, 1e9, "nM"), (0, 1e12, "pM"), (1e-6, 1e6, "µM"), (1e-3, 1e3, "mM"), (1, 1, "M")],
    "m^3/s": [(1e-12, 1e12, "nL/s"), (0, 1e15, "pL/s"), (1e-9, 1e9, "µL/s"), (1e-6, 1e6, "mL/s")],
    "Pa*s": [(0, 1e3, "mPa·s")],
    "1/(M*s)": [(0, 1, "1/(M·s)"), (1e5, 1e-6, "1/(µM·s)")],
}

# Keys that read well as they are, such as channel.receiver_length, need no entry.
_NAMES = {
    "channel.diffusion": "Diffusion coefficient",
    "channel.velocity": "Flow velocity",
    "channel.length": "Channel length",
    "channel.height": "Channel height",
    "channel.width": "Channel width",
    "channel.k_on": "Binding rate",
    "channel.adsorption": "Adsorption rate",
    "channel.growth": "Growth of the shells",
    "channel.k_off": "Unbinding rate",
    "channel.dx": "Cell length",
    "channel.dy": "Cell size across the flow",
    "channel.dt": "Time step",
    "channel.advection": "Advection scheme",
    "channel.degradation": "Degradation rate",
    "channel.receptors": "Number of receptors",
    "channel.background": "Background count",
    "channel.flow": "Flow profile",
    "frame.molecules": "Molecules per release",
    "frame.data_symbols": "Data symbols per frame",
    "receiver.kind": "Receiver",
    "receiver.candidates": "Candidate distances",
    "receiver.memory": "Feedback memory",
    "receiver.max_iterations": "Iteration limit",
    "receiver.estimate": "Estimated parameters",
    "receiver.delay": "Decision delay in symbols",
    "receiver.sensors": "Sensors read",
    "receiver.drift": "Expected drift per symbol",
    "link.policy": "Release policy",
    "link.target_ber": "Target BER",
    "link.max_molecules": "Largest release",
    "run.source": "Source of counts",
    "run.trials": "Frames per point",
    "run.seed": "Random seed",
    "run.target_errors": "Bit errors to stop at",
    "run.target_width": "Interval width to stop at",
}
_SYMBOLS = {
    "channel.diffusion": "D",
    "channel.velocity": "v",
    "channel.distance": "d",
    "channel.k_on": r"k_\mathrm{on}",
    "channel.k_off": r"k_\mathrm{off}",
    "channel.receptor_concentration": "c",
    "channel.dx": r"\Delta x",
    "channel.dy": r"\Delta y",
    "channel.dt": r"\Delta t",
    "frame.symbol_interval": r"T_\mathrm{b}",
    "frame.sampling_interval": r"T_\mathrm{s}",
    "frame.molecules": r"N_\mathrm{tx}",
    "receiver.memory": "L",
    "receiver.max_iterations": r"T_\mathrm{max}",
}
_WORDS = {
    "dfe": "DFE",
    "gaussian": "Gaussian",
    "poiseuille": "Poiseuille",
    "ook": "OOK",
    "csk": "CSK",
    "ppm": "PPM",
    "mosk": "MoSK",
}


def display_unit(unit: str | None, values: Any = ()) -> tuple[float, str]:
    """The factor and the name of the unit that suits some SI values.

    >>> display_unit("m", [2e-3, 5e-3]), display_unit("m")
    ((1000.0, 'mm'), (1000000.0, 'µm'))
    """
    choices = _DISPLAY_UNITS.get(unit or "", [(0, 1, unit or "")])
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    typical = np.median(sizes) * (1 + 1e-9) if sizes.size else None
    _, scale, name = choices[0] if typical is None else max(c for c in choices if c[0] <= typical)
    return float(scale), name


def quantity_name(key: str) -> str:
    """A scenario key in plain words.

    >>> quantity_name("channel.k_off"), quantity_name("frame.guard_symbols")
    ('Unbinding rate', 'Guard symbols')
    """
    listing, _, name = key.rpartition(".")
    if "." in listing:  # as in transmitters.1.distance
        plain = _NAMES.get(f"channel.{name}") or quantity_name(f"frame.{name}")
        if (
            listing.startswith("channel.") or name == "kind"
        ):  # a segment's length is not the channel's
            plain = name.replace("_", " ").replace("kind", "receiver").capitalize()
        *_, entries, number = listing.split(".")
        return f"{plain} of {entries if entries == 'species' else entries[:-1]} {number}"
    if (bounded := name.removesuffix("_bounds")) != name and bounded in UNITS:
        return f"Bounds on {parameter_name(bounded).lower()}"
    return _NAMES.get(key) or name.replace("_", " ").capitalize()


def parameter_name(name: str) -> str:
    """Of a parameter that a receiver can estimate."""
    return quantity_name(parameter_key(name))


def quantity_label(key: str, unit: str = "") -> str:
    """For a figure: name, symbol and unit, as in "Distance $d$ (µm)"."""
    symbol = f" ${_SYMBOLS[key]}$" if key in _SYMBOLS else ""
    return quantity_name(key) + symbol + (f" ({unit})" if unit else "")


def parameter_axis(name: str, suffix: str = "", values: Any = ()) -> tuple[float, str]:
    """The factor and the label for an estimated parameter: (1e6, "Distance RMSE (µm)")."""
    scale, unit = display_unit(parameter_unit(name), values)
    return scale, f"{parameter_name(name)} {suffix}".strip() + (f" ({unit})" if unit else "")


def as_number(cell: Any) -> float | None:
    """A cell's number, if it is one. Beside a word such as "auto", a CSV gives it as text."""
    with suppress(TypeError, ValueError):
        if math.isfinite(value := float(cell)):
            return value
    return None


def significant(value: float, digits: int = 3) -> str:
    """So many digits, with no exponent unless the zeros would be too many to count.

    >>> significant(34982.88), significant(0.09741), significant(2e-9)
    ('35,000', '0.0974', '2e-09')
    """
    if math.isnan(value):
        return "-"
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def shown(value: Any, unit: str | None) -> str:
    """A table's cell as a reader would write it: "150 µm", or "130, 135, … 160 µm" for a list."""
    items = [value]
    if str(value).startswith("["):
        with suppress(ValueError):  # a word of the user's own may start so too
            items = json.loads(value)
    if items and isinstance(items[0], list):
        return _alphabet(items)
    numbers = [each for each in map(as_number, items) if each is not None]
    scale, name = display_unit(unit, numbers)
    texts = [_item(item, scale, is_count=not unit) for item in items]
    if texts and set(texts) <= {"0", "1"} and not unit:
        return "".join(texts)
    return f"{', '.join(_abridged(texts))} {name if numbers else ''}".strip() or "none"


def shown_setting(key: str, value: Any, unit: str | None) -> str:
    """`shown`, but a receiver's name stays as it was written."""
    if key == "receiver.sensors":  # which are not bits
        return ", ".join(map(str, json.loads(str(value)))) or "all"
    return _WORDS.get(value, str(value)) if key == NAMES else shown(value, unit)


def _abridged(texts: list[str]) -> list[str]:
    return texts if len(texts) <= 4 else [*texts[:2], f"… {texts[-1]}"]


def _alphabet(symbols: list[list[float]]) -> str:
    """Each symbol's slots, as in "10 / 01" or "0.5 1 / 0 1"."""
    gap = "" if set(np.ravel(symbols)) <= {0, 1} else " "
    return " / ".join(_abridged([gap.join(f"{share:g}" for share in row) for row in symbols]))


def _item(item: Any, scale: float, *, is_count: bool) -> str:
    value = as_number(item)
    if value is None:
        word = str(item)
        return parameter_name(word).lower() if is_parameter(word) else _WORDS.get(word, word)
    return str(item) if is_count and str(item).isdigit() else f"{value * scale:.6g}"
