"""The kinds of basis for x. Each knows its penalty, and how to become a function."""
