"""Tikhonov regularization without a grid: from observations and a penalty to a `Model` of x."""
