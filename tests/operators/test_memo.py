"""The memo in which operators keep their work."""

import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from contreg._memo import Memo


def test_the_least_recently_used_result_goes_first():
    memo = Memo(limit=2)
    for key in "abac":
        assert memo(key, key.upper) == key.upper()
    assert [key in memo for key in "abc"] == [True, False, True]


def test_a_failure_is_not_kept_but_none_is():
    memo = Memo()
    with pytest.raises(ZeroDivisionError):
        memo("a", lambda: 1 / 0)
    assert memo("a", lambda: None) is None
    assert memo("a", lambda: 1) is None


def test_threads_that_ask_for_one_key_share_one_result():
    memo = Memo()

    def slow():
        time.sleep(0.05)
        return object()

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: memo("a", slow), range(4)))) == 1


def test_two_keys_are_made_at_the_same_time():
    memo, both = Memo(), threading.Barrier(2, timeout=10)
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda key: memo(key, both.wait), "ab")) == [0, 1]


def test_a_pickle_keeps_the_results_and_the_limit():
    memo = Memo(limit=1)
    memo("a", lambda: 1)
    copy = pickle.loads(pickle.dumps(memo))
    assert copy("a", lambda: 2) == 1
    copy("b", lambda: 3)
    assert "a" not in copy
