"""Each check gives a point's warning, with its cause and a fix, and how severe it is there."""

from collections.abc import Callable, Iterable, Sequence

from analytic.inputs.diagnostics import Diagnostic
from particlesim.progress import counted
from particlesim.scenario.keys import HOP, TRANSMITTER, unit_of
from particlesim.scenario.notes import brief
from particlesim.scenario.points import Point

Finding = tuple[float, Diagnostic] | None  # the severity, which ranks the findings of one check
Check = Callable[[Point], Finding]


def warnings_of(points: Sequence[Point], checks: Sequence[Check]) -> list[Diagnostic]:
    """One warning for each check, however many points it concerns. It describes the worst."""
    points = [hop for point in points for hop in point.hops]
    findings = counted("Checking the pulses", points, lambda p: [check(p) for check in checks])
    warnings = []
    for of_check in zip(*findings, strict=True):
        if hits := [(each, point) for each, point in zip(of_check, points, strict=True) if each]:
            (_, warning), point = max(hits, key=lambda hit: hit[0][0])
            warning = warning.renamed(point.aliases)
            if len(points) > 1 and not (warning.kind == "unused" and len(hits) == len(points)):
                warning = warning.within(
                    "At {count:,} of {total:,} {what}, such as {keys}: ",
                    count=len(hits),
                    total=len(points),
                    what=_counted_things(point),
                    keys=swept_settings(point),
                )
            warnings.append(warning)
    return warnings


def _counted_things(point: Point) -> str:
    if HOP in point.swept:
        return "hops"
    return "transmitters" if list(point.swept) == [TRANSMITTER] else "points"


def worst(findings: Iterable[Finding]) -> Finding:
    return max(filter(None, findings), key=lambda finding: finding[0], default=None)


def table_of(point: Point, *names: str) -> str:
    """Where to change these keys of the frame: "frame", or a table such as "transmitters.1"."""
    if TRANSMITTER not in point.swept or point.swept.get(HOP):
        return "frame"
    transmitters = point.setup.transmitters
    has_own = any(getattr(transmitters[point.transmitter], name) is not None for name in names)
    # A lone transmitter's values have become the frame's, and its own table always holds.
    return f"transmitters.{point.transmitter}" if has_own or len(transmitters) == 1 else "frame"


def swept_settings(point: Point) -> list[Diagnostic]:
    geometry = type(point.channel)
    return [
        Diagnostic("{key} = {value}", key=key, value=brief(value, unit_of(key, geometry)))
        for key, value in point.swept.items()
    ]
