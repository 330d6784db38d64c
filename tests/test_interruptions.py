"""A caller's alarm ends the work, even where we try a function in several ways."""

import signal

import numpy as np
import pytest

import contreg as cr

S = np.linspace(0, 1, 12)
K = cr.Kernel(lambda s, t: np.exp(-s * t), t=(0, 1))


@pytest.mark.parametrize("kind", [TimeoutError, RuntimeError])
@pytest.mark.parametrize("call", [1, 2, 3])
@pytest.mark.parametrize("inside", ["function", "kernel", "model"])
def test_what_a_handler_raises_reaches_the_caller(kind, call, inside):
    calls = []

    def handler(number, frame):
        raise kind("time is up")

    def interrupted(result):
        calls.append(1)
        if len(calls) == call:
            signal.raise_signal(signal.SIGTERM)  # unlike SIGALRM, every system has it
        return result

    work = {
        "function": lambda: cr.Fun(lambda t: interrupted(np.sin(99 * t)), (0, 1)),
        "kernel": lambda: cr.Kernel(lambda s, t: interrupted(np.exp(s * t)), t=(0, 1)).apply(1, S),
        "model": lambda: cr.fit(lambda a: interrupted(a * K), cr.Samples(S, S), {"a": (1, 2)}),
    }
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with pytest.raises(kind, match=r"^time is up$"):
            work[inside]()
    finally:
        signal.signal(signal.SIGTERM, before)
