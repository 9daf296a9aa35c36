"""The types of arrays, and the limits of double precision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Floats = NDArray[np.float32]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Reals = NDArray[Any]  # either precision; the kernel is compiled for each that it meets

EPSILON = float(np.finfo(float).eps)
UNDERFLOW = 1e-290  # a probability below this may be given as 0
