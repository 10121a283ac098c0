"""The exponential of a large array, which is most of the cost of a prediction.

On x86 without AVX-512, numpy calls the C library once for each number. Whole-array passes
over a table of powers of two are a third faster, and as accurate.
"""

import numpy as np

from .._typing import Array
from .blocks import BLOCK_ENTRIES, row_blocks

_BITS = 11
_SIZE, _SHIFT = 2**_BITS, 52 - _BITS
_STEP = np.log(2) / _SIZE
# Adding this rounds a double to an integer, which then stands in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
# The bits of 2^(j / size), less the j that comes back when the exponent is added.
_TABLE = np.exp2(np.arange(_SIZE) / _SIZE).view(np.int64) - (np.arange(_SIZE) << _SHIFT)

_FOUND = set(np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", ()))
_SCALAR_EXP = bool(_FOUND & {"AVX2", "X86_V3"}) and not _FOUND & {"AVX512F", "X86_V4"}


def exp_in_place(x: Array) -> Array:
    """Overwrite a C-ordered array, whose entries are within ±700, with its exponential."""
    return exp_by_table(x) if _SCALAR_EXP and x.size >= 2**14 else np.exp(x, out=x)


def exp_by_table(x: Array) -> Array:
    """Split each entry into a whole number of steps, and a rest that a cubic covers."""
    flat = x.reshape(-1)
    scratch = np.empty((3, min(x.size, BLOCK_ENTRIES)))
    for rows in row_blocks(x.size, 1, scratch.shape[1]):
        rest = flat[rows]
        work, power, index = scratch[:, : len(rest)]
        steps, bits, index = (each.view(np.int64) for each in (work, power, index))
        rest *= 1 / _STEP
        np.add(rest, _ROUNDER, out=work)
        _TABLE.take(np.bitwise_and(steps, _SIZE - 1, out=index), out=bits, mode="wrap")
        bits += np.left_shift(steps, _SHIFT, out=index)
        work -= _ROUNDER
        rest -= work
        np.multiply(rest, _STEP**3 / 6, out=work)
        for coefficient in (_STEP**2 / 2, _STEP):
            work += coefficient
            work *= rest
        work += 1
        np.multiply(work, power, out=rest)
    return x
