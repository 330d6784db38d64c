"""What a release offered stays: names, members, arguments, defaults, flags and output columns."""

import json
from pathlib import Path

import numpy as np
import pytest

from contreg.cli import main
from tests.compatibility.interface import describe

RELEASES = sorted(Path(__file__).parent.glob("release-*.json"))
# Defaults that gave wrong results: the prominence hid real peaks, and a decay's offset went into
# its distribution. A value that is given means what it did.
CORRECTED_DEFAULTS = {
    "Solution.peaks": "prominence",
    "solve().peaks": "prominence",
    "techniques.t2": "baseline",
    "techniques.diffusion": "baseline",
}
FLAGS = [
    "--version",
    "--columns",
    "--sigma",
    "--imag",
    "--window",
    "--block",
    "--separator",
    "--decimal",
    "--skip",
    "--kernel",
    "--width",
    "--t",
    "--log",
    "--nonnegative",
    "--baseline",
    "--free",
    "--penalty",
    "--boundary",
    "--rule",
    "--mu",
    "--noise",
    "--tol",
    "--out",
    "--plot",
    "--limits",
    "--constraint",
    "--term",
    "--blank",
    "--examples",
    "--kernel-table",
    "--bins-until",
    "--period",
    "--two-sided",
    "--causal",
]


def still_accepts(old, new):
    """Say whether every call that suited the old arguments means the same with the new."""
    required = {name for name, _, default in old if default is None}  # these may gain a default
    new = [[name, kind, None if name in required else default] for name, kind, default in new]
    positional = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(positional)] == positional
        and all(argument in new for argument in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_and_arguments_are_kept(release):
    then, now = json.loads(release.read_text("utf-8")), describe()
    assert sorted(set(then) - set(now)) == []
    for name, option in CORRECTED_DEFAULTS.items():
        for arguments in (then.get(name) or [], now[name]):
            arguments[:] = [[*a[:2], ""] if a[0] == option else a for a in arguments]
    changed = {name for name, old in then.items() if old and not still_accepts(old, now[name])}
    assert not changed


def test_a_changed_default_or_order_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert still_accepts([a], [a, b]) and not still_accepts([a, b], [b, a])
    assert not still_accepts([a, b], [a, [*b[:2], "2"]]) and not still_accepts([b], [b, a])


def test_flags_are_kept(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    assert set(FLAGS) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "words",
    [
        "--kernel relaxation --log --nonnegative --baseline --rule gcv --tol 0.1",
        "--kernel gaussian_blur --width 9 --penalty 1 --boundary neumann --mu 1 --free s",
        "--kernel exp(-s/t) --log --sigma 2 --noise 9 --window 0 90 --block 0 --skip 3 4",
        "--kernel impedance --log --imag 2 --columns 0 1 --separator ; --decimal . --mu 1",
    ],
)
def test_the_commands_output_keeps_its_lines_and_columns(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    s = np.linspace(0, 100, 60)
    values = 1 / (1 + s / 20) + np.random.default_rng(0).normal(0, 0.01, 60)
    np.savetxt("in.txt", np.c_[s, values, 0 * s + 0.01], delimiter=";")
    assert main(["in.txt", "--t", "1", "100", "--out", "x.csv", *words.split()]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert names[:5] == ["mu", "noise", "residual", "total", "peaks"]
    header, *rows = Path("x.csv").read_text().splitlines()
    assert header == "t,x,lower,upper" and len(rows) == 501
