"""What a column's label says: a name, and perhaps a unit."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from analytic.inputs.units import unit_scale

_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{<]\s*(?:in )?([^()\[\]{}<>]*?)\s*[)\]}>]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|\s*[/,]\s*|[\s_.-]+|(?<=[a-z])(?=[A-Z]))([^\W\d_]+)\.?")
# Only these spellings count, or the "a" of "time_a" would be a year.
_UNITS = {
    "s": re.compile(
        r"[mnuμ]?s|[mnuμ]?secs?|(milli|micro|nano)?seconds?|min(ute)?s?|h|hrs?|hours?|d|days?"
    ),
    "m": re.compile(r"[nuμmcdk]?m|(nano|micro|milli|centi)?met(er|re)s?|microns?|in|inch(es)?|ft"),
}
_OTHER_UNITS = re.compile(r"[mnuμµæ]?[SMH]")  # siemens, molar and henry differ only in case
_CLOCK_FIELDS = {
    "d": "dd?|days?",
    "h": "hh?h?|hrs?|hours?|std",
    "m": "mm?|mins?|minutes?",
    "s": "ss?|se[ck]s?|seconds?",
    "f": "[mcu]s|msecs?|mmm|sss|f+|z+|0+",  # parts of a second
}
_FIELD = "|".join(_CLOCK_FIELDS.values())
_CLOCK = re.compile(
    rf"(?<![^\W_])\[?(?P<fields>(?!0)(?:{_FIELD})\]?(?: ?: ?(?:{_FIELD}))+)(?:[.,]\w+)?(?!\w)",
    re.IGNORECASE,
)
_TIME_WORDS = {"time", "timestamp", "elapsed", "zeit", "temps", "tiempo", "tempo", "tijd", "tid"}
_TIME_NAMES = _TIME_WORDS | {"t", "times", "elapsed time", "time stamp", "datetime", "date time"}
_TIME_NAMES |= {"relative time", "uhrzeit"}
COUNTERS = {"millis": "ms", "micros": "us"}  # as Arduino names its clocks
_UNIX = re.compile(r"(unix|posix|epoch|unix ?epoch) ?(time(stamp)?)?")
_DISTANCE_WORDS = {"distance", "dist", "depth", "position", "abstand", "distancia"}


def plain(text: str) -> str:
    """`text` for comparison, whatever its case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def scale_of(written: str, unit: str) -> Fraction | None:
    """How many of `unit`, "s" or "m", make one `written`."""
    written = plain(written.replace("æ", "u")).strip("()[]. ")  # see units._SPELLINGS
    scale = unit_scale(written, unit) if _UNITS[unit].fullmatch(written) else None
    return None if scale is None else Fraction(scale)


def clock_of(written: str) -> str:
    """The fields of a unit such as mm:ss or h:min, one letter each: "ms", "hm". Else empty."""
    if not (clock := _CLOCK.search(written)):
        return ""
    return "".join(
        letter
        for field in clock["fields"].lower().split(":")
        for letter, spellings in _CLOCK_FIELDS.items()
        if re.fullmatch(spellings, field.strip("] "))
    )


def is_time_unit(written: str) -> bool:
    return bool(clock_of(written) or scale_of(written, "s"))


@dataclass(frozen=True)
class Label:
    text: str
    name: str
    unit: str
    is_time_of_day: bool = False  # known from the kind of file, whatever the hour

    @classmethod
    def parse(cls, text: str, unit_below: str = "") -> "Label":
        text = text.removeprefix("#").removeprefix("%").strip(" '") or text
        name, unit = text, unit_below.strip("()[] ")
        if len(text) > 200:  # a paragraph, not a label
            return cls(text, name, unit)
        if (called := text.lower().removesuffix("()")) in COUNTERS:
            return cls(text, called, COUNTERS[called])
        if bracketed := _BRACKETED.fullmatch(unicodedata.normalize("NFKC", text)):
            name, unit = bracketed.groups()
        elif clock := _CLOCK.search(text):
            name, unit = text[: clock.start()].rstrip(" _/,([").removesuffix(" in"), clock[0]
        elif (suffixed := _SUFFIXED.fullmatch(text)) and _is_unit(suffixed[2]):
            name, unit = suffixed.groups()
        elif len(text) > 1 and _UNITS["s"].fullmatch(plain(text)):  # "seconds"
            name, unit = "", text
        # A lone T is a temperature.
        is_temperature = name == "T" and not (_is_unit(unit) or clock_of(unit))
        return cls(text, "temperature" if is_temperature else plain(name), unit)

    @property
    def is_time(self) -> bool:
        if self.name in _TIME_NAMES:
            return True
        timed = _UNITS["s"].fullmatch(plain(self.unit)) or clock_of(self.unit)
        return bool(timed and _TIME_WORDS.intersection(self.name.split()))

    @property
    def has_other_unit(self) -> bool:
        """True for mS or mM, which stand for ms or mm only where the name or a flag says so."""
        return _OTHER_UNITS.fullmatch(self.unit) is not None

    @property
    def is_fraction(self) -> bool:
        """True for "Fractional Seconds"."""
        return self.name in ("fractional", "fraction", "frac") and scale_of(self.unit, "s") == 1

    @property
    def is_unix(self) -> bool:
        return _UNIX.fullmatch(self.name) is not None

    @property
    def is_elapsed(self) -> bool:
        return "elapsed" in self.name.split()

    @property
    def is_distance(self) -> bool:
        if self.name in ("x", "z", "d", "l", "length"):
            is_other = self.has_other_unit and self.unit != "M"  # which a header of capitals has
            return bool(_UNITS["m"].fullmatch(plain(self.unit))) and not is_other
        return bool(_DISTANCE_WORDS.intersection(self.name.split()))

    def answers_to(self, wanted: str) -> bool:
        return plain(wanted) in (plain(self.text), self.name)


def _is_unit(written: str) -> bool:
    return any(units.fullmatch(plain(written.replace("æ", "u"))) for units in _UNITS.values())
