"""Random numerals and damaged rows for the text parser. `make fuzz` runs many; the tests, a few."""

import argparse
import itertools
import random
import struct
import time
from decimal import Decimal, localcontext

import numpy as np

from mcmcse_dask import InputError
from mcmcse_dask.kernels.numerals import IrregularRowsError, parse_rows
from mcmcse_dask.storage.parsing import Dialect

FORMS = (parse_rows.definition, parse_rows.fast_form)
DAMAGE = [*(bytes([byte]) for byte in b'0159.eE+-,,\n\r "#x_\t\0\xff'), b"nan", b"inf", b"NA", b""]


def any_float(rng):
    """A finite float of any size, or more often of a usual one."""
    if rng.random() < 0.7:
        return rng.gauss(0, 1) * 10.0 ** rng.randint(-25, 25)
    [value] = struct.unpack("d", rng.randbytes(8))
    return value if abs(value) < 1e308 else 0.0


def near_a_tie(rng):
    """A numeral at the midpoint of two neighbouring floats, or as near as its digits allow."""
    value = abs(any_float(rng)) if rng.random() < 0.7 else float(rng.getrandbits(63))
    with localcontext(prec=1200):
        middle = (Decimal(value) + Decimal(np.nextafter(value, np.inf).item())) / 2
    return f"{middle:.{rng.choice([15, 16, 17, 18, 18, 19, 40])}e}"


def numeral(rng):
    """Text that `float` reads, as a sampler might print it or as an adversary might."""
    kind = rng.randrange(4)
    if kind == 0:
        return near_a_tie(rng)
    if kind == 1:
        return f"{any_float(rng):.{rng.randint(0, 20)}{rng.choice('geEf')}}"
    digits = "0" * rng.choice([0, 0, 3, 25]) + str(rng.getrandbits(rng.randint(1, 72)))
    point = rng.randint(0, len(digits))
    exponent = (
        f"e{rng.choice(['', '+', '-'])}{rng.choice([rng.randint(0, 30), rng.randint(0, 4000)])}"
    )
    mantissa = digits[:point] + rng.choice([".", ".", ""]) + digits[point:]
    return rng.choice(["", "-"]) + mantissa + (exponent if kind == 2 else "")


def check_numerals(seed, rows=200, width=10):
    """Each form of the parser gives the very bits that `float` does."""
    rng = random.Random(seed)
    cells = [[numeral(rng) for _ in range(width)] for _ in range(rows)]
    text = "".join(",".join(row) + "\n" for row in cells).encode()
    expected = np.array([list(map(float, row)) for row in cells])
    for form in FORMS:
        values = form(np.frombuffer(text, np.uint8), ord(","), np.ones(width, bool))
        wrong = np.array(cells)[values.view(np.int64) != expected.view(np.int64)]
        assert not wrong.size, (seed, form.__name__, wrong)


def _outcome(form, text, wanted):
    try:
        return form(np.frombuffer(text, np.uint8), ord(","), wanted)
    except IrregularRowsError:
        return None


def check_damage(seed):
    """Both forms refuse damaged rows, or both read them as the careful parser does."""
    rng = random.Random(seed)
    width = rng.randint(2, 4)
    rows = (",".join(f"{rng.gauss(0, 1e-4):.3g}" for _ in range(width)) for _ in range(3))
    text = bytearray("\n".join(rows).encode())
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text[at : at + rng.randint(0, 2)] = rng.choice(DAMAGE)
    text, wanted = bytes(text) + b"\n", np.array([rng.random() < 0.9 for _ in range(width)])
    plain, fast = (_outcome(form, text, wanted) for form in FORMS)
    np.testing.assert_equal(fast, plain, err_msg=repr(text))
    if fast is None or not wanted.all() or np.isnan(fast).all(1).any():
        return
    try:
        careful = Dialect("x", ("",) * width, ",")._parse_cell_by_cell(text, 1)
    except InputError as error:
        raise AssertionError(f"{text!r} was read, but {error}") from None
    np.testing.assert_equal(fast, careful, err_msg=repr(text))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    end = time.monotonic() + args.seconds
    for rounds in itertools.count(1):
        seed = args.seed * 10**9 + rounds
        check_numerals(seed)
        for i in range(100):
            check_damage(100 * seed + i)
        if time.monotonic() > end:
            break
    print(f"{2000 * rounds:,} numerals and {100 * rounds:,} damaged tables, with no fault.")


if __name__ == "__main__":
    main()
