"""Run every demo, and write the manual's gallery into the folder given."""

import contextlib
import io
import sys
from pathlib import Path

from .__main__ import LONG, QUICK, run


def section(name, folder):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        description, figure = run(name, folder)
    title, _, text = description.partition("\n")
    printed = output.getvalue().split("\n", 3)[3].rstrip()
    return (
        f"## {title.rstrip('.')}\n{text}\nThe code is `demos/{name}.py`.\n\n"
        f"![{title}]({figure.name})\n\n```text\n{printed}\n```\n"
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    sections = [section(name, folder) for name in QUICK + LONG]
    (folder / "index.md").write_text("\n".join(["# Gallery\n", *sections]), encoding="utf-8")
