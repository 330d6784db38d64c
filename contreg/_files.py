"""What all reading and writing of files shares: limits on size, and writing without loss."""

import os
import uuid
from pathlib import Path


class _NotChosen(tuple[int, ...]):
    """Columns that are the default, as distinct from the same ones given by the caller."""


FIRST_TWO = _NotChosen((0, 1))


def read_at_most(path: str | os.PathLike[str], limit: int) -> bytes | None:
    """Return a file's bytes, or None if it has more than `limit`."""
    with open(os.fspath(path), "rb") as file:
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
            with draft.open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            if path.exists():
                draft.chmod(path.stat().st_mode)
            draft.replace(resolved(path))
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
