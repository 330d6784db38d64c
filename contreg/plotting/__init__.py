"""Every matplotlib call. This package is imported by the first `plot`, and not before."""
