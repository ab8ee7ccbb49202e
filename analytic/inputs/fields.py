"""The fields of frozen settings: their units, their checks, and those that were left out."""

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any, NoReturn, cast, get_args, get_origin, get_type_hints

from analytic.inputs.checks import is_listing, listed, positive, whole
from analytic.inputs.errors import InputError, refusal, refuse
from analytic.inputs.units import in_unit

AUTO, KNOWN = "auto", "known"
OPEN = cast(float, AUTO)  # as the default of a field that otherwise holds a number


class DefaultNumber(float):
    """The value of a key that was left out, which is chosen anew where it cannot run."""


class DefaultWord(str):
    """The same for a word."""


def is_default(value: object) -> bool:
    return isinstance(value, DefaultNumber | DefaultWord)


class _Frozen:
    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(
            "This is part of a frozen object. Make a changed copy with dataclasses.replace."
        )

    __setitem__ = __delitem__ = pop = clear = _refuse


class FrozenDict(_Frozen, dict[str, Any]):
    __ior__ = update = setdefault = popitem = _Frozen._refuse

    def __reduce__(self) -> Any:
        return type(self), (dict(self),)


class FrozenList(_Frozen, list[Any]):
    __iadd__ = __imul__ = append = extend = insert = remove = reverse = sort = _Frozen._refuse

    def __reduce__(self) -> Any:
        return type(self), (list(self),)


def settle(instance: object, **values: object) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


Check = Callable[[str, Any], object]  # from a dotted key and its value to the value to keep


def between(low: int, high: int) -> Check:
    return partial(whole, low=low, high=high)


def size_or_auto(key: str, value: object) -> object:
    return AUTO if isinstance(value, str) and value == AUTO else positive(key, value)


@cache
def field_unit(owner: type, name: str) -> str | None:
    """The SI unit in a field's annotation."""
    pending = [get_type_hints(owner, include_extras=True)[name]]
    for hint in pending:
        if get_origin(hint) is Annotated:
            return str(get_args(hint)[1])
        pending += get_args(hint)
    return None


def converted(
    key: str, value: Any, owner: type, convert: Callable[[str, Any, str], Any] = in_unit
) -> Any:
    """`value` in the unit of the field that `key` ends in. A list field also takes one value."""
    name = key.rpartition(".")[2]
    unit = field_unit(owner, name)
    if unit is None or value is None or (isinstance(value, str) and value in (AUTO, KNOWN)):
        return value
    if isinstance(value, str) and value.strip().lower() in (AUTO, KNOWN):
        raise refusal(
            "{key} cannot be {value!r}.",
            advice='Keywords are in lower case, as in "{word}".',
            key=key,
            value=value,
            word=value.strip().lower(),
        )
    if not isinstance(getattr(owner, name, None), tuple):
        return convert(key, value, unit)
    if isinstance(value, str) and value.startswith("["):
        raise refusal(
            '{key} = {value} needs quotes around each value: ["1 {unit}", ...].',
            key=key,
            value=value,
            unit=unit,
        )
    return [
        convert(key, each, unit)
        for each in (listed(key, value, "") if is_listing(value) else [value])
    ]


def settle_fields(instance: object, table: str, **checks: Check) -> None:
    """Convert, check and store each named field; refuse all the bad ones at once. Defaults pass."""
    problems = []
    for name, check in checks.items():
        value = getattr(instance, name)
        if is_default(value) or value is getattr(type(instance), name, ...):
            continue
        try:
            key = f"{table}.{name}"
            settle(instance, **{name: check(key, converted(key, value, type(instance)))})
        except InputError as error:
            problems.append(error.diagnostic)
    refuse(problems)
