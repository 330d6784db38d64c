"""The library's messages, in terms of flags."""

import pytest

from contreg.cli.messages import Wording
from contreg.errors import OptionError

FLAGS = ["--mu", "--rule", "--robust", "--t", "--zero-time"]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ('give mu=, or rule="auto"', 'give --mu, or --rule "auto"'),
        ("use robust=True or zero_time= here", "use --robust or --zero-time here"),
        ("declare it with breaks=", "declare it with breaks="),
        ("line 3: 'at t=5' is x's; give t=", "line 3: 'at t=5' is x's; give --t"),
        ("mu=1.txt needs mu=", "mu=1.txt needs --mu"),
        ("Use a log axis, LogInterval(1, 9)", "Use a log axis, --log"),
    ],
)
def test_a_keyword_becomes_a_flag_if_the_command_has_it(message, expected):
    assert Wording(FLAGS, ["mu=1.txt"])(message) == expected


def test_bounds_take_the_flags_of_the_command_at_hand():
    error = OptionError("bounds", "try bounds=(0, None)")
    general, technique = Wording(FLAGS), Wording(["--bounds"])
    assert general(str(error)) == "try --nonnegative"
    assert technique(str(error)) == "try --bounds 0 inf"
    assert general.blame(error) == "argument --nonnegative/--nonpositive: "
    assert technique.blame(error) == "argument --bounds: "


def test_an_option_without_a_flag_blames_none():
    assert Wording(FLAGS).blame(OptionError("basis", "is wrong")) == ""
