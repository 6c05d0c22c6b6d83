import json
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from callsched_protocol.amounts import LARGEST, UNIT, exact_text, json_text, parse_bandwidth, parse_capacity
from callsched_protocol.errors import InputError


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("0.25", Fraction(1, 4)),
        (" 1 / 3 ", Fraction(1, 3)),
        ("2e8", 2 * 10**8),
        (0.1, Fraction(1, 10)),
        (Decimal("1E-40"), Fraction(1, 10**40)),
        (Fraction(2, 97), Fraction(2, 97)),
        ("1.5 G", 15 * 10**8),
        ("64k", 64_000),
        *[(text, 2 * 10**8) for text in ("200M", "200Mbps", "200 Mbit/s", "200mbit", "200Mb/s", "25MB/s", "25 MBps")],
        ("25 MiB/s", 25 * 8 * 2**20),
    ],
)
def test_amounts_are_read_exactly(written, meant):
    assert Fraction(parse_bandwidth(written), UNIT) == Fraction(parse_capacity(written), UNIT) == meant


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        *[(value, "not above zero") for value in (0, "-1", "0%", "0.0e5")],
        *[(value, "not an amount") for value in (float("nan"), float("inf"), "", "fast", True, None, [1], "٣", "25MB")],
        ("1/0", "divides by zero"),
        ("1e31", "too large"),
        ("1e999999999", "out of range"),
        ("1e-999999999", "out of range"),
        ("1" * 5000, "too long"),
        pytest.param(10**5000, "digits", id="huge"),
    ],
)
def test_a_bad_amount_is_refused_by_its_cause(written, cause):
    with pytest.raises(InputError, match=cause):
        parse_bandwidth(written)


def test_a_share_is_of_a_capacity_and_is_none_itself():
    assert parse_bandwidth("12.5%").of(8 * UNIT) == UNIT
    with pytest.raises(InputError, match="share"):
        parse_capacity("25%")


def test_what_is_finer_than_the_grid_is_rounded_to_the_safe_side():
    assert Fraction(parse_capacity("1/101"), UNIT) < Fraction(1, 101) < Fraction(parse_bandwidth("1/101"), UNIT)
    assert parse_bandwidth("1e-300") == 1


@given(st.integers(1, LARGEST) | st.integers(1, 10**45).map(lambda steps: steps * (UNIT // 10**40)))
def test_what_we_write_reads_back(amount):
    assert parse_bandwidth(exact_text(amount)) == parse_capacity(exact_text(amount)) == amount
    assert json.loads(json_text(amount)) == pytest.approx(amount / UNIT)
