"""The same iterations as a researcher would write them without monoc."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
# Takes so many iterations from a start, which it may overwrite.
Peer = Callable[[int, Vector], Vector]
