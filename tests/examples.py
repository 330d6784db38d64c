"""The examples of the README and the manual. Running this file rewrites their outputs."""

import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

from contreg.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/techniques/*")),
]
EXAMPLE = re.compile(
    r"^(?P<block>```(?P<kind>python|console)\n(?P<code>.*?)^```\n)(\n```text\n(?P<shown>.*?)^```\n)?",
    re.M | re.S,
)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]\d+)?)")
# The last column of a comparison, which depends on the machine.
TIME = re.compile(r"(e[-+]\d\d) +\d+\.\d$", re.M)


def output_of(example, names):
    """Run an example in the current folder, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if example["kind"] == "python":
            exec(example["code"], names)
        for line in example["code"].splitlines() if example["kind"] == "console" else ():
            try:
                status = main(shlex.split(line.removeprefix("$ contreg")))
            except SystemExit as stop:
                status = stop.code
            assert status == 0
    return output.getvalue()


def agrees(printed, shown):
    """Say if the words are the same, and the numbers as alike as another machine would leave them.

    Errors come from random draws, which rounding can change. So an error or an upper limit may
    differ by a quarter, and a value by half of its error.
    """
    texts = (TIME.sub(r"\1", text) for text in (printed, shown))
    new, old = (NUMBER.split(" ".join(text.split())) for text in texts)
    if new[::2] != old[::2]:
        return False
    for i in range(1, len(old), 2):
        value = float(old[i])
        room = max(
            2 * 10.0 ** Decimal(old[i]).as_tuple().exponent * (old[i] != str(int(value))), 1e-11
        )
        if old[i - 1].endswith(("+/- ", "< ")):
            room = max(room, abs(value) / 4)
        elif old[i + 1] == " +/- ":
            room = max(room, float(old[i + 2]) / 2)
        if abs(float(new[i]) - value) > room:
            return False
    return True


def rewrite(page):
    def with_output(example):
        printed = output_of(example, names)
        return example["block"] + (f"\n```text\n{printed}```\n" if printed else "")

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        names = {}
        page.write_text(EXAMPLE.sub(with_output, page.read_text("utf-8")), "utf-8")
        os.chdir(ROOT)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(page)
