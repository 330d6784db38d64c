"""The sentences in `Solution.notes`, on any sign that something is wrong."""
