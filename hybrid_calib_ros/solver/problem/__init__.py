"""The one least-squares engine. It knows nothing of cameras.

`problem.py` adds up residual terms over named blocks of unknowns, `equations.py` solves the result, and
`least_squares.py` iterates.
"""

from hybrid_calib_ros.solver.problem.equations import BlockEquations, DenseEquations, block_grams, solve_positive
from hybrid_calib_ros.solver.problem.least_squares import Checkpoint, Evaluation, cauchy, minimise, no_checkpoint
from hybrid_calib_ros.solver.problem.problem import Problem, Steps, Term, Unknowns

__all__ = [
    "BlockEquations",
    "Checkpoint",
    "DenseEquations",
    "Evaluation",
    "Problem",
    "Steps",
    "Term",
    "Unknowns",
    "block_grams",
    "cauchy",
    "minimise",
    "no_checkpoint",
    "solve_positive",
]
