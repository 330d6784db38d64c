"""The kinds of data. Each turns a basis into a small problem."""
