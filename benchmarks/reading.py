"""Reading a million rows, against numpy.loadtxt."""

import tempfile
from pathlib import Path

import numpy as np

import contreg as cr

from .measure import race, row


def main():
    table = np.column_stack([np.arange(10**6), np.random.default_rng(0).normal(size=10**6)])
    row("", "contreg (s)", "loadtxt (s)", "us/loadtxt")
    with tempfile.TemporaryDirectory() as folder:
        for name, separator in {"spaces": " ", "commas": ","}.items():
            np.savetxt(path := Path(folder, name), table, "%.8g", separator, header="time signal")
            ours, theirs = race(
                lambda: cr.Samples.read(path), lambda: np.loadtxt(path, delimiter=separator)
            )
            row(name, ours, theirs, ours / theirs)
        clean, european = Path(folder, "spaces"), Path(folder, "european")
        rows = clean.read_text().partition("\n")[2].replace(" ", ";").replace(".", ",")
        european.write_text(f"Run 7\ntime;signal\n{rows}End of data\n")
        ours, theirs = race(lambda: cr.Samples.read(european), lambda: np.loadtxt(clean))
        row("header, footer and decimal commas", ours, theirs, ours / theirs)
