"""Whether molecules stay for so long that successive samples are correlated."""

from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.inputs.diagnostics import Diagnostic
from analytic.parameters import species_grids
from analytic.pulse import return_chances
from particlesim.receiver.settings import ReceiverSettings

_CORRELATED = 0.3  # a long sum of counts then has nearly twice the variance of independent ones
CORRELATED = "Samples are correlated: {percent:.0f}% of the molecules in one are also in the next. "


def correlation(grid: Grid, frame: Frame) -> float:
    """The chance that a counted molecule is in the next sample too; 0 if that hardly matters."""
    each = (own.reading([n]) for own in species_grids(grid, frame) for n in grid.sensor_numbers)
    chance = max(float(return_chances(one, frame, 2)[1]) for one in each)
    return chance if chance >= _CORRELATED else 0.0


def overconfident(grid: Grid, frame: Frame, settings: ReceiverSettings) -> Diagnostic | None:
    """A warning, if `sequence` counts the same evidence several times."""
    if settings.kind != "sequence" or grid.receptors or not frame.data_symbols:
        return None
    if not (chance := correlation(grid, frame)):
        return None
    return Diagnostic(
        CORRELATED + "The receiver sequence takes them as independent, so it makes needless "
        "errors, and its probabilities are too sure.",
        percent=100 * chance,
        fix={"receiver.kind": "covariance"},
    )
