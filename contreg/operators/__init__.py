"""Integral operators: their low-rank forms, their quadrature and their products."""
