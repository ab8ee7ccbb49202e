"""Each check gives a point's warning, with its cause and a fix, and how bad the point is."""

from collections.abc import Callable, Sequence

from particlesim.progress import counted
from particlesim.scenario.keys import TRANSMITTER, unit_of
from particlesim.scenario.notes import brief
from particlesim.scenario.points import Point

Finding = tuple[float, str] | None  # how bad the point is, and the warning with its fix
Check = Callable[[Point], Finding]


def warnings_of(points: Sequence[Point], checks: Sequence[Check]) -> list[str]:
    """One line for each kind, however many points it concerns, and told of the worst."""
    findings = counted("Checking the pulses", points, lambda p: [check(p) for check in checks])
    lines = []
    for kind in zip(*findings, strict=True):
        if hits := [(each, point) for each, point in zip(kind, points, strict=True) if each]:
            (_, text), worst = max(hits, key=lambda hit: hit[0][0])
            where = ", ".join(f"{k} = {brief(v, unit_of(k))}" for k, v in worst.swept.items())
            what = "transmitters" if list(worst.swept) == [TRANSMITTER] else "points"
            many = f"At {len(hits):,} of {len(points):,} {what}, such as {where}: "
            lines.append(many + text if len(points) > 1 else text)
    return lines
