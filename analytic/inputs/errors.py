"""Refusals and warnings, each with its cause and a fix."""

import inspect
import json
import warnings
from collections.abc import Mapping, Sequence

_PACKAGES = ("analytic", "particlesim")
Fix = Mapping[str, object]  # dotted keys, with values as a scenario file gives them


class InputError(ValueError):
    """Input that particlesim cannot use. The command line exits with status 2.

    >>> from analytic import Channel
    >>> try:
    ...     Channel(velocity=-1)
    ... except InputError as error:
    ...     print(error)
    channel.velocity is -1. Give a value of zero or more.
    """

    def __init__(self, cause: str = "", fix: Fix | None = None) -> None:
        super().__init__(advised(cause, fix))
        self.cause, self.fix = cause, dict(fix or {})
        self._parts: Sequence[InputError] = ()


class InputWarning(UserWarning):
    """Input that runs, but whose result may mislead. The message gives the cause and a fix.

    >>> warnings.simplefilter("error", InputWarning)  # stop at the first one
    >>> warnings.simplefilter("default", InputWarning)
    """


def advised(cause: str, fix: Fix | None) -> str:
    changes = (f"{key} = {json.dumps(value)}" for key, value in (fix or {}).items())
    return f"{cause} Set {' and '.join(changes)}." if fix else cause


def problems_of(error: InputError) -> Sequence[InputError]:
    return error._parts or [error]


def refuse(problems: Sequence[InputError]) -> None:
    """Raise all of `problems`, if there are any, as one error."""
    parts = list({str(part): part for each in problems for part in problems_of(each)}.values())
    if len(parts) == 1:
        raise parts[0] from None
    if parts:
        error = InputError("\n- ".join([f"There are {len(parts)} problems.", *map(str, parts)]))
        error._parts = parts
        raise error from None


def warn(message: str) -> None:
    """Issue an `InputWarning` from the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__package__")).split(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
