"""The entry points `solve`, `solve_many`, `fit` and `propagate`, and the kinds of penalty."""
