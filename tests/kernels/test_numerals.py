"""The parser of rows of numerals, against `float`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mcmcse_dask.kernels.numerals import IrregularRowsError
from tests.fuzzing import FORMS, check_damage, check_numerals

HARD = [
    "9007199254740993",  # a tie between two floats
    "9007199254740993.0000001",
    "1e23",
    "8.41e21",
    "18446744073709551616",  # 2^64, which wraps round to 0
    "9999999999999999999",
    "4.9e-324",
    "2.2250738585072011e-308",
    "1.7976931348623157e308",
    "1e309",
    "1e-18446744073709551617",
    "0." + "0" * 300 + "1e301",
    "-0",
    "-0.0e-999",
    "1.",
    ".5",
    "-inf",
]


def parsed(form, text, wanted=(True,)):
    return form(np.frombuffer(text.encode(), np.uint8), ord(","), np.array(wanted))


def bits(values):
    return np.array(values, float).ravel().view(np.int64)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=200)
@given(st.floats(allow_nan=False), st.integers(0, 20), st.sampled_from("efg"))
def test_a_printed_float_reads_as_float_reads_it(form, value, digits, style):
    text = f"{value:.{digits}{style}}"
    assert bits(parsed(form, text + "\n")) == bits(float(text))


@pytest.mark.parametrize("form", FORMS)
def test_hard_numerals(form):
    assert_array_equal(bits(parsed(form, "\n".join(HARD) + "\n")), bits(list(map(float, HARD))))


def test_random_numerals_and_damaged_rows():
    check_numerals(seed=0, rows=1000)
    for seed in range(300):
        check_damage(seed)


@pytest.mark.parametrize("form", FORMS)
def test_missing_quoted_and_unwanted_cells(form):
    values = parsed(form, '"1",NA,word, 2,nan,\n', [True, True, False, True, True, True])
    assert_array_equal(values, [[1, np.nan, 2, np.nan, np.nan]])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "text", ["1,2\n3\n", "1,2,3\n4\n", "1,2e\n", "1,-\n", "1,2.3.4\n", '"1,2"\n']
)
def test_irregular_rows_are_refused(form, text):
    with pytest.raises(IrregularRowsError):
        parsed(form, text, [True, True])
