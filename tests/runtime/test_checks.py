"""Absurd sizes are refused at once, with the limit."""

import pytest

import rmcpc
from rmcpc import InputError
from rmcpc.runtime.checks import count, finite_array, number
from rmcpc.runtime.random_streams import resolve_seed


@pytest.mark.parametrize("size", [10**13, 1e300, 10**5000], ids=["1e13", "1e300", "1e5000"])
def test_no_count_is_unlimited(size):
    with pytest.raises(InputError, match="budget must be at most 1,000,000,000,000; got .{1,20}$"):
        count("budget", size)


def test_a_whole_number_too_large_for_a_float():
    with pytest.raises(InputError, match=r"finite number; got 1.00e\+400"):
        number("capacity", 10**400)
    with pytest.raises(InputError, match="numbers only"):
        finite_array("demand", [1, 10**400])


def test_a_seed_is_no_size():
    assert resolve_seed(2**128) == 2**128


def test_a_linear_model_of_absurd_length():
    with pytest.raises(InputError, match="at most 1,000,000"):
        rmcpc.cfa.LinearModel(10**10)
