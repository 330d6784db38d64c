"""Measured samples, simulated noise, and the file reader."""
