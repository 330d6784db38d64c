"""Run the quick demos, the long ones (--long), or those named; print tables and save figures."""

import argparse
import importlib
from pathlib import Path

import matplotlib

QUICK = [
    "continuous_against_discrete",
    "fox_goodwin",
    "gravity",
    "noise_levels",
    "two_bases",
    "abel",
    "differentiation",
    "t2_spectrum",
    "impedance",
    "choosing_the_shape",
    "dipolar",
    "fluorescence",
    "uncertain_depth",
    "more_equations",
    "product",
    "buried_interface",
    "cipolla",
]
LONG = [
    "bianchi_donatelli",
    "donatelli_reichel",
    "dykes",
    "shaw_2d",
    "varying_blur",
    "t1_t2_map",
    "lifetime_image",
    "spectrum_over_background",
]


def run(name, folder):
    """Run one demo, and return its description and where its figure is."""
    matplotlib.use("Agg")
    from matplotlib import pyplot

    demo = importlib.import_module(f"demos.{name}")
    print(f"\n== {demo.__doc__.splitlines()[0]}\n")
    figure = demo.main()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := folder / f"{name}.png", dpi=110)
    pyplot.close(figure)
    return demo.__doc__, path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m demos", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(QUICK + LONG))
    parser.add_argument("--long", action="store_true")
    parser.add_argument("--folder", type=Path, default=Path("figures"))
    args = parser.parse_args()
    if unknown := set(args.names) - set(QUICK + LONG):
        parser.error(f"no demo is called {unknown.pop()}; --help lists them")
    for name in args.names or (LONG if args.long else QUICK):
        print(f"\nSaved {run(name, args.folder)[1].resolve()}")
