"""Floating-point constants, and the NumPy error state under which the library runs."""

import numpy as np

SQRT_2PI = np.sqrt(2 * np.pi)
# Arrays are processed in blocks of this many elements. With much larger blocks, each temporary
# array needs newly allocated memory.
BLOCK_SIZE = 2**13
# Exponents are clipped to this value. Its exponential is negligible, but is not a subnormal float,
# on which arithmetic is slow.
MIN_EXPONENT = -600


# This decorates each public function. Tail probabilities underflow by design, so the result must
# not depend on the caller's `np.seterr` settings.
ignore_underflow = np.errstate(all="warn", under="ignore")
