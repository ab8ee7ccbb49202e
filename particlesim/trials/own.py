"""A user's own receivers, agents and policies, and the `[parameters]` that they are given."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from analytic.inputs.checks import is_listing, suggestion
from analytic.inputs.diagnostics import unused
from analytic.inputs.errors import InputError, refusal
from particlesim.link.settings import POLICIES
from particlesim.receiver.building import require_kind
from particlesim.scenario.points import Point

Functions = Mapping[str, Callable[..., Any]]
# Those that come before any parameter: (channel, frame, settings), (link) and (report).
_ARGUMENTS = {"receivers": 3, "agents": 1, "policies": 1}
KEYS = {"receivers": "receiver.kind", "agents": "link.agents", "policies": "link.policy"}


@dataclass(frozen=True)
class OwnCode:
    """Each by the name that a scenario calls it."""

    receivers: Functions = field(default_factory=dict)
    agents: Functions = field(default_factory=dict)
    policies: Functions = field(default_factory=dict)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> OwnCode:
        return cls(**{role: _by_name(role, options.get(role) or {}) for role in _ARGUMENTS})

    def used_by(self, points: Sequence[Point]) -> OwnCode:
        names = [_names(point) for point in points]
        wanted = {role: {name for each in names for name in each[role]} for role in _ARGUMENTS}
        given = vars(self)
        return OwnCode(
            **{r: {n: given[r][n] for n in sorted(wanted[r] & given[r].keys())} for r in wanted}
        )

    def bound(self, role: str, point: Point) -> list[Any]:
        """Those of one role that the point names, each with the parameters that it takes.

        An agent or a policy that is an object is copied, so that no trial leaves state to another.
        """
        functions = [vars(self)[role][n] for n in _names(point)[role] if n in vars(self)[role]]
        each = []
        for function in functions if role == "receivers" else copy.deepcopy(functions):
            taken = _taken(function, role, dict(point.parameters))
            each.append(partial(function, **taken) if taken else function)
        return each

    def require_links(self, points: Sequence[Point]) -> None:
        """Raise if an agent or a policy is named, but has no code."""
        for link in dict.fromkeys(point.link for point in points):
            _require_given("agents", link.agents or (), self.agents)
            _require_given("policies", [link.policy], [*POLICIES, *self.policies])

    def check(self, points: Sequence[Point]) -> None:
        """Raise if a name has no code, or if a parameter is missing or is taken by nothing."""
        for kind in dict.fromkeys(point.settings.kind for point in points):
            require_kind(kind, self.receivers)
        self.require_links(points)
        given, taken = dict(points[0].parameters), set[str]()
        for role, functions in vars(self.used_by(points)).items():
            for name, function in functions.items():
                taken |= _taken(function, role, given).keys()
                _require_parameters(name, function, role, given)
        if idle := [f"parameters.{name}" for name in given if name not in taken]:
            since = (
                "no function of your own that receiver.kind, link.agents or link.policy names has "
                "an argument of that name"
            )
            raise InputError(unused(idle, since=since))


def _names(point: Point) -> dict[str, tuple[str, ...]]:
    policy = () if point.link.policy in POLICIES else (point.link.policy,)
    return {
        "receivers": (point.settings.kind,),
        "agents": point.link.agents or (),
        "policies": policy,
    }


def _by_name(role: str, given: Any) -> Functions:
    """A list of functions goes by their own names."""
    if not isinstance(given, Mapping):
        each = given if is_listing(given) else [given]
        given = {getattr(one, "__name__", type(one).__name__): one for one in each}
        if len(given) < len(each):
            raise InputError(f'Two {role} have one name. Name them, as in {role}={{"first": ...}}.')
    if not all(isinstance(name, str) and callable(each) for name, each in given.items()):
        raise InputError(f'{role} must map names to functions, as in {role}={{"mine": mine}}.')
    if role == "policies" and (taken := given.keys() & set(POLICIES)):
        raise InputError(f"{taken.pop()} is a built-in policy. Give yours another name.")
    return dict(given)


def _require_given(role: str, names: Sequence[str], known: Sequence[str] | Functions) -> None:
    for name in (name for name in names if name not in known):
        own = f'For one of your own, call run in Python, with {role}={{"{name}": ...}}.'
        hint = f"{suggestion(name, known)} {own}" if known else own
        raise refusal(
            "{key} cannot be {name!r}.", advice="{hint}", key=KEYS[role], name=name, hint=hint
        )


def _later_arguments(
    function: Callable[..., Any], role: str, follow_wrapped: bool = False
) -> list[inspect.Parameter]:
    """A decorator may supply arguments itself, so by default its own signature counts."""
    try:
        signature = inspect.signature(function, follow_wrapped=follow_wrapped)
        arguments = list(signature.parameters.values())
    except (TypeError, ValueError):  # compiled code may not tell
        return []
    first = [each for each in arguments if each.kind < each.VAR_POSITIONAL][: _ARGUMENTS[role]]
    return [each for each in arguments if each not in first and each.kind != each.VAR_POSITIONAL]


def _taken(function: Callable[..., Any], role: str, given: Mapping[str, Any]) -> dict[str, Any]:
    arguments = _later_arguments(function, role) if given else []
    if any(each.kind == each.VAR_KEYWORD for each in arguments):  # perhaps only to pass them on
        arguments = _later_arguments(function, role, follow_wrapped=True)
    if any(each.kind == each.VAR_KEYWORD for each in arguments):
        return dict(given)
    return {each.name: given[each.name] for each in arguments if each.name in given}


def _require_parameters(
    name: str, function: Callable[..., Any], role: str, given: Mapping[str, Any]
) -> None:
    for each in _later_arguments(function, role):
        if each.default is each.empty and each.kind != each.VAR_KEYWORD and each.name not in given:
            cause = "Your {name} has the argument {argument}, which has no value."
            advice = "Set or sweep {key}, or give it a default."
            if given:
                advice += " The parameters given are {given}."
            raise refusal(
                cause,
                advice=advice,
                given=", ".join(given),
                name=name,
                argument=each.name,
                key=f"parameters.{each.name}",
            )
