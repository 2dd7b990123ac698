"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[Any]  # NumPy's annotations lose the complex type in mixed arithmetic
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
