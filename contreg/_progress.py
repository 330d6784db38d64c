"""A progress bar for long work, shown only at a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Work that ends sooner than this, in seconds, shows nothing.
PATIENCE = 1.0


@contextmanager
def progress(task: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes how many more units are done."""
    if not getattr(sys.stderr, "isatty", bool)():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(desc=task, unit=f" {unit}", total=total, delay=PATIENCE, leave=False) as bar:
        yield bar.update
