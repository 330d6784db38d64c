"""The optional packages that decode binary files. Together they are larger than all of contreg."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError


def imported(package: str, path: Path, kind: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise FileFormatError(
            f"{path} is {kind}, which needs the extra contreg[vendors]; install that, or run "
            f"pip install {package}"
        ) from None


def unreadable(path: Path, kind: str, reason: object) -> FileFormatError:
    return FileFormatError(
        f"{path} cannot be read as {kind}: {reason}. It may be cut short, or its files may not "
        "belong together; copy it again, or export it as text"
    )


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    """Open a file in openreadout, and turn its errors into ours."""
    openreadout = imported("openreadout", path, kind)
    try:
        with openreadout.File(os.fspath(path)) as file:
            for finding in file.check()["findings"]:
                if finding["severity"] == "error" or finding["code"] == "trailing_data":
                    raise openreadout.CorruptFileError(finding["message"])
            if not file.traces or not file.traces[0]["sample_count"]:
                raise openreadout.CorruptFileError("it holds no samples")
            yield file
    except openreadout.OpenReadoutError as error:
        reason = str(error).partition(" (hint:")[0].rpartition("corrupt file: ")[2]
        raise unreadable(path, kind, reason.removesuffix("; they are ignored")) from None


def sweeps_in(folder: Path, name: str, kind: str) -> Array:
    """Return the numbers of one file in a folder, by sweep, channel and sample."""
    with opened(folder, kind) as file:
        names = [trace["name"] for trace in file.traces]
        if name not in names:
            raise unreadable(folder / name, kind, "it does not match the folder's parameters")
        index = names.index(name)
        sweeps = range(file.traces[index]["sweep_count"])
        return np.array([file.read_trace(index, sweep) for sweep in sweeps], float)
