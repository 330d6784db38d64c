"""A folder of a Magritek Spinsolve or NMR-MOUSE experiment.

`acqu.par` gives the axes: the delays of a recovery, the times of echoes, both of them, or the
gradients of a diffusion experiment. The values are in tables (.dat, .csv or Prospa's binary .1d),
or else `data.2d` has a free induction decay for each step. The folder also holds axes, spectra and
results, so a table counts only if it agrees with `acqu.par`.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError
from ..text import matrix_of, read_bytes, text_of
from .interface import Contents, InputFile, NewCurve, cut_short, signal_against, with_curves
from .nmr import GYROMAGNETIC_RATIOS, amplitudes, b_value
from .vendors import sweeps_in

KIND = "a Spinsolve folder"
DELAY, ECHO_TIME, B_VALUE = "delay/ms", "echo time/ms", "b (s/m²)"
TITLES = {
    (DELAY,): ("a T1 recovery from a Spinsolve", "t1"),
    (ECHO_TIME,): ("a T2 decay from a Spinsolve", "t2"),
    (B_VALUE,): ("a diffusion experiment from a Spinsolve", "diffusion"),
    (DELAY, ECHO_TIME): ("a T1–T2 map", "t1t2"),
}
# The names of the first and last delay, in ms, and of their number, in two versions of acqu.par.
DELAYS = (("minTau", "maxTau", "tauSteps"), ("minDelay", "maxDelay", "nrSteps"))
NO_DATA = re.compile("spectr|axis|fit|result|distrib|(?<![a-z])ilt", re.IGNORECASE)
MOST_STEPS = 2**24


class Steps(NamedTuple):
    """An axis as acqu.par describes it."""

    points: Array
    exact: bool = True  # otherwise only the number of points and the last are known


def read(file: InputFile) -> Contents | None:
    if not (folder := file.folder_with("acqu.par", "data.1d", "data.2d")):
        return None
    return contents_of_folder(file, folder, sorted(folder.iterdir()))


def contents_of_folder(file: InputFile, folder: Path, members: list[Path]) -> Contents:
    axes = _axes(folder)
    title, technique = TITLES[tuple(axes)]
    found, faults = _measurements(axes, members)
    if not found and (folder / "data.2d") in members and len(axes) == 1:
        found = _from_decays(folder, *axes.values())
    if not found:
        sizes = " × ".join(str(len(steps.points)) for steps in axes.values())
        raise FileFormatError(
            faults[0]
            if faults
            else f"{folder} has no .dat, .csv, .1d or .2d file with the {sizes} values that its "
            "acqu.par describes; they may be cut short, or from another experiment"
        )
    remarks = [f"a file was left out, since {fault}" for fault in faults]
    contents = Contents(title=title, techniques=(technique,), remarks=remarks)
    label = list(axes)[-1]
    if len(axes) == 1:
        curves = {name: signal_against(label, *curve) for name, curve in found.items()}
        return with_curves(contents, file, curves)
    # As a table, a map has a sweep of echoes for each delay.
    (echoes, values), delays = next(iter(found.values())), axes[DELAY].points
    curve = signal_against(label, np.tile(echoes, len(delays)), values.ravel())
    table = NewCurve({**curve.columns, DELAY: np.repeat(delays, len(echoes))}, curve.roles)
    contents = contents._replace(grid=({DELAY: delays, label: echoes}, values))
    return with_curves(contents, file, {"": table})


def _axes(folder: Path) -> dict[str, Steps]:
    text, axes = text_of(read_bytes(file := folder / "acqu.par"), file), {}
    given = dict(re.findall(r'^\s*(\w+)\s*=\s*"?(.*?)"?\s*$', text, re.MULTILINE))
    experiment = given.get("experiment", given.get("Protocol", ""))
    try:
        if re.match("T1|IR|SR", experiment):
            axes[DELAY] = _delays(given)
        if re.match("T2(?!T2)|CPMG|T1IRT2", experiment):
            axes[ECHO_TIME] = _echo_times(given, folder)
        if re.match("PG(ST|S)E(?!.*T2)", experiment):
            axes[B_VALUE] = _b_values(given, folder)
    except (KeyError, ValueError) as error:
        raise cut_short(file, f"it has no usable value for {error}") from None
    if not experiment:
        raise cut_short(file, "it does not name its experiment")
    if not axes:
        raise FileFormatError(
            f"{file} describes the experiment {experiment!r}, but we know only those of T1, T2, "
            "T1IRT2 and diffusion; name the file that holds its table"
        )
    return axes


def _count(text: str) -> int:
    if not 0 < (count := int(float(text))) <= MOST_STEPS:
        raise ValueError(f"a number of steps, {text}")
    return count


def _delays(given: Mapping[str, str]) -> Steps:
    first, last, count = (given[name] for name in DELAYS[DELAYS[0][0] not in given])
    log = given.get("logspace") == "yes" or given.get("delaySpacing", "").startswith("log")
    return Steps((np.geomspace if log else np.linspace)(float(first), float(last), _count(count)))


def _echo_times(given: Mapping[str, str], folder: Path) -> Steps:
    """The times in acqu.par are in µs, and those in delayTimes.txt in s."""
    if (listed := folder / "delayTimes.txt").is_file():
        return Steps(1000 * _numbers(listed).ravel())
    if "echoesperstep" in given:
        count, step = given["nrSteps"], float(given["echoesperstep"]) * float(given["techo"])
    else:
        count, step = given["nrEchoes"], float(given["echoTime"])
    return Steps(np.arange(1, _count(count) + 1) * step / 1000)


def _b_values(given: Mapping[str, str], folder: Path) -> Steps:
    """The gradients in gradients.par are in T/m, and the largest one in acqu.par in mT/m."""
    gamma, count = GYROMAGNETIC_RATIOS[given.get("nucleus", "1H")], _count(given["nrSteps"])
    if is_listed := (listed := folder / "gradients.par").is_file():
        gradients = _numbers(listed).ravel()
        if len(gradients) < count:
            raise cut_short(listed, f"it has {len(gradients)} of its {count} gradients")
    else:
        gradients = np.linspace(0, float(given["gradMax"]) / 1000, count)
    b = b_value(gradients, gamma, float(given["lDelta"]), float(given["bDelta"]))
    return Steps(b, is_listed)


def _numbers(file: Path) -> Array:
    """Return a file's rows."""
    if file.suffix == ".1d":
        return sweeps_in(file.parent, file.name, KIND)[0].T
    lines = text_of(read_bytes(file), file).splitlines()
    try:
        return matrix_of([line for line in lines if re.match(r'[\s"]*[-+.]?\d', line)] or ["0"])
    except ValueError:
        raise cut_short(file, "it has a damaged or a short row") from None


def _measurements(
    axes: Mapping[str, Steps], members: list[Path]
) -> tuple[dict[str, tuple[Array, Array]], list[str]]:
    """Return the last axis and the values of each distinct curve, and why a file was unusable."""
    found, faults = dict[str, tuple[Array, Array]](), list[str]()
    for suffix in (".dat", ".csv", ".1d"):
        if suffix == ".1d" and found:  # it repeats a text, and would need another package
            break
        for file in members:
            if file.suffix.lower() != suffix or NO_DATA.search(file.stem):
                continue
            try:
                curves = list(_curves_in(file, axes))
            except FileFormatError as error:
                faults.append(str(error))
                continue
            for row, (s, values) in enumerate(curves, 1):
                name = file.name if len(curves) == 1 else f"row {row} of {file.name}"
                if not any(np.allclose(values.real, v.real, 1e-4) for _, v in found.values()):
                    found[name] = s, values
    return found, faults


def _curves_in(file: Path, axes: Mapping[str, Steps]) -> Iterator[tuple[Array, Array]]:
    rows, (*outer, steps) = _numbers(file), axes.values()
    s, count = steps.points, len(steps.points)
    if rows.shape[1] == 2 * count:  # pairs of real and imaginary parts
        rows = rows[:, ::2] + 1j * rows[:, 1::2]
    if outer:
        if rows.shape == (len(outer[0].points), count):
            yield s, rows
    elif rows.shape[1] == count:
        if steps.exact:
            yield from ((s, row) for row in rows)
    elif rows.shape[1] <= 3:
        first = rows[:, 0]
        has_axis = len(first) > 1 and (np.diff(first) > 0).all() and first[0] >= 0
        if has_axis and rows.shape[1] > 1:
            if len(rows) < count and _in_unit_of(first, s[: len(rows)]) is not None:
                raise cut_short(file, f"it has {len(rows)} of the {count} values of its acqu.par")
            if len(rows) == count and (own := _in_unit_of(first, s)) is not None:
                yield own, _joined(rows[:, 1:])
        elif len(rows) == count and rows.shape[1] < 3 and steps.exact:
            is_axis = has_axis and np.allclose(first / first[-1], s / s[-1], 1e-3)
            if not is_axis:
                yield s, _joined(rows)


def _in_unit_of(axis: Array, expected: Array) -> Array | None:
    """Return a file's own axis, if a power of 1000 brings its end near the expected one."""
    if not expected[-1] > 0:
        return None
    scaled = axis * 1000 ** np.round(np.log10(expected[-1] / axis[-1]) / 3)
    return scaled if 0.5 < scaled[-1] / expected[-1] < 2 else None


def _joined(parts: Array) -> Array:
    return parts[:, 0] if parts.shape[1] == 1 else parts[:, 0] + 1j * parts[:, 1]


def _from_decays(folder: Path, steps: Steps) -> dict[str, tuple[Array, Array]]:
    if not steps.exact:
        raise FileFormatError(f"{folder} lacks gradients.par, which lists its steps; copy it there")
    sweeps = sweeps_in(folder, "data.2d", KIND)
    if sweeps.shape[0] != len(steps.points) or sweeps.shape[1] < 2:
        return {}
    return {"data.2d": (steps.points, amplitudes(sweeps[:, -2:]))}
