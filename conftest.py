"""Settings for the tests, and for the examples in docstrings."""

import os

# The tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

from pathlib import Path

import hypothesis
import numpy as np
import pytest
from matplotlib import pyplot

import contreg as cr
from contreg.functions.sampling import Vectorised
from tests.support import with_other_last_bits

hypothesis.settings.register_profile(
    "seeded", derandomize=True, max_examples=20, deadline=None, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--last-bits",
        type=int,
        metavar="SEED",
        help="change the last bit of what every kernel and function returns, as a processor may",
    )
    parser.addoption(
        "--all-pairs",
        action="store_true",
        help="use every method of the solution for every pair of options",
    )


def pytest_configure(config):
    if (seed := config.getoption("last_bits")) is not None:
        call = Vectorised.__call__
        Vectorised.__call__ = lambda self, *args: with_other_last_bits(call(self, *args), seed)


@pytest.fixture(autouse=True)
def _names_and_figures(doctest_namespace):
    doctest_namespace.update(cr=cr, np=np)
    yield
    pyplot.close("all")


@pytest.fixture
def measured():
    """The folder of measured data, which is not part of the repository."""
    folder = os.environ.get("CONTREG_MEASURED_DATA")
    if not folder:
        pytest.skip("CONTREG_MEASURED_DATA is not set")
    return Path(folder)


@pytest.fixture
def rough_errors(monkeypatch):
    """Few draws and no rival models, for tests that need errors but do not judge them."""
    monkeypatch.setattr("contreg.posterior.mixture.DRAWS", 24)
    monkeypatch.setattr("contreg.tikhonov.model.FEW_DRAWS", 16)
    monkeypatch.setattr("contreg.posterior.mixture.rivals", lambda setting: ())
