"""Vectors in registers, against NumPy on the same numbers."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sbt_bayes.core import vectors as v
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.transcendental import exponentials, log


@kernel
def everything(lanes, given, out):
    a, b = v.load(lanes, given, 1), v.load(lanes, given, 2, 1)
    v.store((2 - a) * b / 3 + max(a, b) - min(a, 0.1), out, 0)
    v.add_to(1 / a, out, 1, 1)
    v.store(v.shifted_up(a), out, 2)
    v.store(v.shifted_down(a + v.filled(lanes, 5.0)), out, 3)
    return v.total(a), v.largest(b)


@kernel
def logarithms(x):
    result = np.empty(7)
    v.store(log(v.load((0,) * 7, x)), result)
    return result


@pytest.mark.parametrize("length", [2, 16, 31, 70])
def test_each_operation_equals_numpys_and_writes_no_further(length):
    numbers = np.random.default_rng(length).normal(size=(3, length + 1))
    a, b, out = numbers[1, :-1], numbers[2, 1:], np.ones((4, length + 1))
    found = everything(tuple(range(length)), numbers, out)
    expected = [
        [*((2 - a) * b / 3 + np.maximum(a, b) - np.minimum(a, 0.1)), 1],
        [1, *(1 + 1 / a)],
        [0, *a[:-2], a[-2] + a[-1], 1],
        [*(a[1:] + 5), a[-1] + 5, 1],
    ]
    np.testing.assert_allclose(out, expected, rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(found, [a.sum(), b.max()], atol=1e-13)


def test_an_array_with_gaps_is_refused():
    with pytest.raises(numba.TypingError):
        logarithms(np.ones(14)[::2])


@given(arrays(float, st.integers(7, 40), elements=st.floats(-600, 600)))
def test_exp_and_log_equal_numpys(x):
    np.testing.assert_allclose(exponentials(x), np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(logarithms(np.exp(x)), np.log(np.exp(x[:7])), rtol=1e-14, atol=1e-16)


def test_a_number_that_is_not_finite_gives_none_that_is():
    assert np.isnan(exponentials(np.full(20, np.nan))).all()
    assert not np.isfinite(
        logarithms(np.array([np.nan, np.inf, 1, 1, 1, np.nan, np.inf]))[[0, 1, 5, 6]]
    ).any()
