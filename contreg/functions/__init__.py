"""Adaptive piecewise Chebyshev functions."""
