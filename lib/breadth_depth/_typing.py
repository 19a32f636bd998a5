"""Type aliases that the library shares."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.intp]
type Seed = int | np.random.Generator | None
