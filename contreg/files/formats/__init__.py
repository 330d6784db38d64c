"""A module for each format that is more than a plain table. `interface.py` says what one does."""
