"""Errors and warnings as data. Nothing searches or edits their text.

Write the sentence as for an f-string, but without the f, and name its values::

    raise refusal("{channel.dx} = {dx} is too wide.", dx=spell(dx, "m"), fix={"channel.dx": AUTO})
    raise refusal("{key} is {number:g}.", key=key, number=number, advice="Give a value above 0.")
    warn(unused(["link.policy"], by="fit"))
    return Diagnostic("{[link]} needs {keys}.", keys=missing)  # for a caller to raise or warn of

A dotted field is a scenario key, and `{[link]}` is a whole table. For keys held in variables, the
value `key` is one, `keys` are several (`{keys: and }` sets the separator), and `Key(name)` marks
any other. A `Diagnostic` as a value gives its cause. `fix` holds settings to change; `advice` is
a sentence, with the same fields. To pass on another's refusal::

    except InputError as error:
        problem = error.diagnostic.renamed({"frame.order": "transmitters.1.order"})
        raise InputError(problem.within("For transmitter {number}: ", number=1)) from None

`refusal`, `warn` and `InputError` are in `analytic.inputs.errors`. The last two also take plain
text, for a message that concerns no scenario key.
"""

from __future__ import annotations

import copy
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Number
from string import Formatter
from typing import Any, Literal

Fix = Mapping[str, object]  # dotted keys, with values as a scenario file gives them
Kind = Literal["value", "unknown", "unused", "time_step", "several"]
Phrase = tuple[str, ...]  # text in pieces, of which some are a `Key`

_FORMATTER = Formatter()


class Key(str):
    """A dotted key, or a table in brackets, where a message names it."""


@dataclass(frozen=True, init=False)
class Diagnostic:
    """One problem with the input. `str` gives its cause, then its fix, then its advice.

    Attributes:
        kind: "value" for one that cannot work or may mislead, "unknown" for a key that does not
            exist, "unused", "time_step", or "several" for a list of `parts`.
        values: The numbers and words that were given for the template.
        fix: Settings that would solve the problem.

    >>> problem = Diagnostic("{frame.order} is {order}.", order=3, fix={"frame.order": 4})
    >>> problem.keys, problem.values
    (('frame.order',), {'order': 3})
    >>> print(problem.renamed({"frame.order": "transmitters.1.order"}))
    transmitters.1.order is 3. Set transmitters.1.order = 4.
    """

    kind: Kind
    values: Mapping[str, Any] = field(hash=False)
    fix: Fix = field(hash=False)
    parts: tuple[Diagnostic, ...]
    _cause: Phrase
    _advice: Phrase

    def __init__(
        self,
        template: str,
        /,
        *,
        fix: Fix | None = None,
        advice: str = "",
        kind: Kind = "value",
        **values: Any,
    ) -> None:
        vars(self).update(
            kind=kind,
            # A value that is refused may be any object, even one that cannot be sent to a worker.
            values={k: v for k, v in values.items() if isinstance(v, Number | str)},
            fix=dict(fix or {}),
            parts=(),
            _cause=tuple(_filled(template, values)),
            _advice=tuple(_filled(advice, values)),
        )

    def __str__(self) -> str:
        changes = " and ".join(f"{key} = {json.dumps(value)}" for key, value in self.fix.items())
        remedy = " ".join(filter(None, [changes and f"Set {changes}.", "".join(self._advice)]))
        return ("\n" if self.parts else " ").join(filter(None, [self.cause, remedy]))

    @property
    def cause(self) -> str:
        """The text without the fix and the advice."""
        return "\n- ".join(["".join(self._cause), *map(str, self.parts)])

    @property
    def keys(self) -> tuple[str, ...]:
        """Those that the cause and then the advice name, in that order."""
        own = [str(piece) for piece in self._cause + self._advice if isinstance(piece, Key)]
        return tuple(dict.fromkeys(own + [key for part in self.parts for key in part.keys]))

    @property
    def problems(self) -> tuple[Diagnostic, ...]:
        """Itself, or else its parts, each with the fix and the advice given for them all."""
        parts = (part._with(fix={**part.fix, **self.fix}) for part in self.parts)
        return tuple(part._advised(self._advice) for part in parts) or (self,)

    def within(self, context: str, /, **values: Any) -> Diagnostic:
        """With the template `context`, such as "For species {index}: ", before each problem."""
        if self.parts:
            return self._each_part(lambda part: part.within(context, **values))
        return self._with(_cause=(*_filled(context, values), *self._cause))

    def renamed(self, names: Mapping[str, str]) -> Diagnostic:
        """With other keys in place of those in `names`, in the fix too."""
        fix = {names.get(key, key): value for key, value in self.fix.items()}
        changed = self._replaced({old: Key(new) for old, new in names.items()})
        return changed._with(fix=fix)._each_part(lambda part: part.renamed(names))

    def reworded(self, words: Mapping[str, str]) -> Diagnostic:
        """With words, such as "the distance", in place of keys that are not to blame.

        Those keys leave the fix as well.
        """
        changed = self._replaced(words).without_fix_of(words)
        return changed._each_part(lambda part: part.reworded(words))

    def with_fix(self, fix: Fix | None) -> Diagnostic:
        """With `fix` in place of its own and those of its parts."""
        return self._with(fix=dict(fix or {}))._each_part(lambda part: part.with_fix(None))

    def without_fix_of(self, keys: Collection[str]) -> Diagnostic:
        """With a fix that leaves `keys` alone."""
        fix = {key: value for key, value in self.fix.items() if key not in keys}
        return self._with(fix=fix)._each_part(lambda part: part.without_fix_of(keys))

    def with_advice(self, advice: str, /, **values: Any) -> Diagnostic:
        """With one more sentence of advice, from a template."""
        return self._advised(tuple(_filled(advice, values)))

    def _advised(self, more: Phrase) -> Diagnostic:
        space = (" ",) if self._advice and more else ()
        return self._with(_advice=self._advice + space + more)

    def _replaced(self, names: Mapping[str, str]) -> Diagnostic:
        def replaced(phrase: Phrase) -> Phrase:
            return tuple(names.get(p, p) if isinstance(p, Key) else p for p in phrase)

        return self._with(_cause=replaced(self._cause), _advice=replaced(self._advice))

    def _each_part(self, change: Callable[[Diagnostic], Diagnostic]) -> Diagnostic:
        return self._with(parts=tuple(map(change, self.parts)))

    def _with(self, **changes: object) -> Diagnostic:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


Subject = str | Diagnostic  # a key, or words around one: Diagnostic("The sweep of {key}", key=key)


def as_diagnostic(message: Diagnostic | str) -> Diagnostic:
    """Plain text is taken literally, and names no key."""
    return message if isinstance(message, Diagnostic) else Diagnostic("{text}", text=message)


def several(problems: Iterable[Diagnostic]) -> Diagnostic:
    """One or more problems as one, with each listed once."""
    parts = tuple({str(part): part for each in problems for part in each.problems}.values())
    if len(parts) == 1:
        return parts[0]
    heading = Diagnostic("There are {count} problems.", count=len(parts), kind="several")
    return heading._with(parts=parts)


def unused(
    keys: str | Iterable[Subject],
    *,
    by: str = "",
    since: Diagnostic | str = "",
    instead: Diagnostic | str = "",
    fix: Fix | None = None,
) -> Diagnostic:
    """Settings that have no effect. The advice is to leave them out, unless there is a `fix`.

    >>> print(unused(["run.trials", "run.seed"], by="fit", instead="use run"))
    fit does not use run.trials, run.seed. Leave that out, or use run.
    >>> print(unused("frame.molecules", since="each transmitter has its own"))
    frame.molecules would have no effect, since each transmitter has its own. Leave it out.
    """
    cause = "{by} does not use {keys}" if by else "{keys} would have no effect"
    advice = "Leave that out" if by else "Leave it out"
    return Diagnostic(
        cause + (", since {since}." if since else "."),
        advice="" if fix else advice + (", or {instead}." if instead else "."),
        fix=fix,
        kind="unused",
        keys=[keys] if isinstance(keys, str) else keys,
        by=by,
        since=since,
        instead=instead,
    )


def bad_time_step(template: str, /, *, largest: float = 0.0, **values: Any) -> Diagnostic:
    """A time step that cannot work. One that does is below `values["largest"]`, in s."""
    fix = {"channel.dt": "auto"}
    return Diagnostic(template, kind="time_step", fix=fix, largest=largest, **values)


def _filled(template: str, values: Mapping[str, Any]) -> Iterator[str]:
    for text, name, spec, conversion in _FORMATTER.parse(template):
        if text:
            yield text
        if name is None:
            continue
        if "." in name or name.startswith("["):
            yield Key(name)
        elif isinstance(value := values[name], Diagnostic):
            yield from value._cause
        elif name == "keys":
            for index, key in enumerate(value):
                if index:
                    yield spec or ", "
                yield from _filled("{key}", {"key": key})
        elif name == "key" or isinstance(value, Key):
            yield Key(value)
        else:
            yield format(_FORMATTER.convert_field(value, conversion), spec or "")
