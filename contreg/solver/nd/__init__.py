"""Solving on rectangles and boxes."""
