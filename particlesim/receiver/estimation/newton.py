"""Newton's step within bounds."""

import numpy as np

from analytic.aliases import Floats
from analytic.numerics.jit import brief, kernel

_LONGEST_STEP = 0.3  # in u


@brief
def bounded_step(
    u: Floats, gradient: Floats, information: Floats, low: Floats, high: Floats
) -> Floats:
    """The step s that maximises gᵀs − sᵀJs / 2, kept short and inside the bounds.

    An active-set method: walk towards the best point for the parameters that are free, hold the
    first that meets a bound, and let go of one that is pulled back inside. Nocedal and Wright,
    Numerical Optimization, 2006, chapter 16.
    """
    size, curvature = u.size, information.copy()
    ridge = 1 + 1e-12 * information.max()  # holds still whatever the data say nothing about
    for p in range(size):
        curvature[p, p] += ridge
    step, held, pull = np.zeros(size), np.zeros(size), np.empty(size)  # held: −1 below, 1 above
    is_best = False
    for _ in range(10 * size):
        for p in range(size):
            pull[p] = gradient[p]
            for other in range(size):
                pull[p] -= curvature[p, other] * step[other]
        if is_best:
            loose = 0
            for p in range(size):
                if held[p] * pull[p] < held[loose] * pull[loose]:
                    loose = p
            if held[loose] * pull[loose] >= 0:
                break
            held[loose] = 0
        move, share, stopped = _solve(curvature, pull, held), 1.0, -1
        for p in range(size):
            edge = high[p] if move[p] > 0 else low[p]
            room = min(max(edge - u[p], -_LONGEST_STEP), _LONGEST_STEP) - step[p]
            if move[p] and room / move[p] < share:
                share, stopped = max(room / move[p], 0.0), p
        for p in range(size):
            step[p] += share * move[p]
        is_best = stopped < 0
        if not is_best:
            held[stopped] = 1.0 if move[stopped] > 0 else -1.0
    return step


@kernel
def _solve(matrix: Floats, right: Floats, held: Floats) -> Floats:
    """By Gauss–Jordan elimination, with 0 for the unknowns that are held."""
    size, matrix, right = right.size, matrix.copy(), right.copy()
    for pivot in range(size):
        for row in range(size):
            if row != pivot and not held[pivot]:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                right[row] -= factor * right[pivot]
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]
    for p in range(size):
        right[p] = 0.0 if held[p] else right[p] / matrix[p, p]
    return right
