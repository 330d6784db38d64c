"""What all reading and writing of files shares: limits on size, and writing without loss."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class _NotChosen(tuple[int, ...]):
    """Columns that are the default, as distinct from the same ones given by the caller."""


FIRST_TWO = _NotChosen((0, 1))


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put this name in any error of the disk, which would otherwise have none, or a draft's."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def read_at_most(path: str | os.PathLike[str], limit: int) -> bytes | None:
    """Return a file's bytes, or None if it has more than `limit`."""
    with _naming(path), open(os.fspath(path), "rb") as file:
        if os.fstat(file.fileno()).st_size > limit:
            return None
        raw = file.read(limit + 1)  # a pipe does not know its size
    return raw if len(raw) <= limit else None


def resolved(path: Path) -> Path:
    """Return the file that a path stands for, past any symbolic links."""
    real = Path(os.path.realpath(path))
    if real.is_symlink():
        raise ValueError(f"{path} is a loop of symbolic links; remove it, or choose another name")
    return real


def check_place(path: Path, name: object) -> None:
    """Refuse a path at which no file can stand. A message calls it by this name."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{name} is not a regular file; give a file's name")
    if not resolved(path).parent.is_dir():
        raise FileNotFoundError(f"the folder of {name} does not exist; create it first")


def write_all(contents: dict[Path, bytes]) -> None:
    """Write every file in full beside its place, and only then move them all there."""
    drafts = {path: resolved(path).with_name(f".{uuid.uuid4().hex}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            check_place(path, path)
            with _naming(path), draft.open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            with _naming(path):
                if path.exists():
                    draft.chmod(path.stat().st_mode)
                draft.replace(resolved(path))
    finally:
        for draft in drafts.values():
            with suppress(OSError):  # it has been moved, or the first error says more
                draft.unlink()
