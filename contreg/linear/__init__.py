"""Arrays only: the small least-squares problem, its GSVD, the rules for μ, bounds, and `fit`."""
