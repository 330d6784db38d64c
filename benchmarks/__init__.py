"""Benchmarks of speed, memory and reliability. Run them with ``python -m benchmarks``."""
