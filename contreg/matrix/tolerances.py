"""The levels of numerical error, and the limits, that the solvers share."""

# Functions and kernels are resolved to about this share of their size, and rounding in long sums
# reaches a few ε. So a part that is this small, relative to the whole, counts as zero. A fourth
# difference on 1000 points still stays above it.
PRECISION = 2e-13
# An iterative or constrained solve is right to about √PRECISION. A residual below this share of the
# data is the solver's own error, and a constraint that fails by ten times as much is violated.
SOLVER_ERROR = 1e-7
# A pivot that has cancelled to this share of its diagonal entry leaves only six digits.
MIN_PIVOT = 1e-10
# The limit on every iteration that normally converges in ten steps or fewer.
MAX_ITERATIONS = 100
