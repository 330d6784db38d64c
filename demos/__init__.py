"""Demos: each is a page of code that ends in a picture. Run them with ``python -m demos``."""
