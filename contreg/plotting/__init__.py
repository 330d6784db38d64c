"""Every matplotlib call. This package is imported by the first `plot`, and not before.

This folder lies below all that it draws, so it names none of their classes, even as types.
"""
