import numpy as np
import pytest

from benchmarks.baselines import switch


def votes(*rows):
    return np.array([[letter == "y" for letter in row] for row in rows])


def test_switch_adds_the_remaining_switches_to_yes_while_the_count_rises():
    # The second item flips on a tie at its latest vote: d = 2, f = 1, n = 4 + 1.
    assert switch(votes("yyyy", "nnyy", "nnnn")) == pytest.approx((2 + 2 / (1 - 1 / 5) - 2) / 3)


def test_switch_subtracts_the_remaining_switches_to_no_once_it_has_fallen():
    # The first two items switch to no at their second and fourth vote: d = 2, f = 1, n = 3 + 1.
    assert switch(votes("ynnn", "yynn", "yyyy")) == pytest.approx((1 - (2 / (1 - 1 / 4) - 2)) / 3)


def test_switch_adds_nothing_where_that_is_undefined():
    assert (switch(votes("nnnn")), switch(votes("nnyy"))) == (0, 1)
