"""Saving and loading, in the format of `docs/saved-format.md`."""
