"""The fields of frozen settings: their units, their checks, and those that were left out."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, fields
from functools import cache, cached_property, partial
from typing import Annotated, Any, NoReturn, TypeVar, cast, get_args, get_origin, get_type_hints

from analytic.inputs.checks import choice, is_listing, listed, positive, whole
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError, refusal, refuse
from analytic.inputs.units import in_unit

AUTO, KNOWN = "auto", "known"
Made = TypeVar("Made")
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


class Rows(tuple[Any, ...]):
    """Frozen settings that have been checked. There may be thousands, so their hash is kept."""

    @cached_property
    def _hash(self) -> int:
        return tuple.__hash__(self)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> Any:  # another process hashes text differently
        return type(self), (tuple(self),)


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
    pending = [get_type_hints(owner, include_extras=True)[table_keys(owner).get(name, name)]]
    for hint in pending:
        if get_origin(hint) is Annotated:
            return str(get_args(hint)[1])
        pending += get_args(hint)
    return None


def converted(
    key: str, value: Any, owner: type | None, convert: Callable[[str, Any, str], Any] = in_unit
) -> Any:
    """`value` in the unit of the field that `key` ends in. A list field also takes one value."""
    name = key.rpartition(".")[2]
    unit = field_unit(owner, name) if owner else None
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
        converted(key, each, owner, convert) if is_listing(each) else convert(key, each, unit)
        for each in (listed(key, value, "") if is_listing(value) else [value])
    ]


def table_keys(kind: type) -> dict[str, str]:
    """The name of each field by its key in a table: the key `from` is the field `from_`."""
    return {each.name.removesuffix("_"): each.name for each in fields(kind)}


def made_from_tables(
    listing: str,
    tables: Any,
    kind: type[Made],
    example: str,
    convert: Callable[[str, Any], Any] = lambda key, value: value,
) -> tuple[Made, ...]:
    """A list of `kind` objects, from such objects, from tables of their keys, or from a DataFrame.

    `convert` is given each key of a table, such as "sensors.k_on", and its value.
    """
    if isinstance(tables, Rows) and all(isinstance(each, kind) for each in tables[:1]):
        return tables
    if hasattr(tables, "notna"):
        rows = zip(tables.to_dict("records"), tables.notna().to_dict("records"), strict=True)
        tables = [{key: row[key] for key in row if filled[key]} for row, filled in rows]
    made, names, header = [], table_keys(kind), f"[[{listing}]]"
    needed = [f.name for f in fields(cast(Any, kind)) if f.default is f.default_factory is MISSING]
    for number, table in enumerate(listed(listing, tables, example)):
        if isinstance(table, kind):
            made.append(table)
            continue
        if not isinstance(table, Mapping):
            raise refusal("{key} must be a list such as {example}.", key=listing, example=example)
        keys = [choice(Diagnostic("A key of {key}", key=header), key, names) for key in table]
        with numbered(listing, number, kind):
            if missing := [f"{listing}.{k}" for k in names if names[k] in needed and k not in keys]:
                raise refusal("No value is given for {keys: and }.", keys=missing, advice="Add it.")
            made.append(kind(**{names[k]: convert(f"{listing}.{k}", table[k]) for k in keys}))
    return Rows(made)


@contextmanager
def numbered(listing: str, number: int, kind: type) -> Iterator[None]:
    """In a refusal, turn a key such as species.k_on into species.1.k_on."""
    try:
        yield
    except InputError as error:
        keys = {listing: f"{listing}.{number}"}
        for key, name in table_keys(kind).items():
            for old, new in ((name, key), (key, key), (f"{key}.at",) * 2, (f"{key}.segment",) * 2):
                keys[f"{listing}.{old}"] = f"{listing}.{number}.{new}"
        raise InputError(error.diagnostic.renamed(keys)) from None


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
