"""Compiles and calls fused.c."""

import ctypes
import subprocess
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from . import Peer, Vector

FLAGS = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math"]


class Library:
    def __init__(self, folder: Path) -> None:
        source = Path(__file__).with_name("fused.c")
        subprocess.run(["gcc", *FLAGS, "-fPIC", "-c", source, "-o", "fused.o"], check=True, cwd=folder)
        # Linked apart from -ffast-math, which would switch this process to flush-to-zero.
        subprocess.run(["gcc", "-shared", "fused.o", "-o", "fused.so", "-lmvec", "-lm"], check=True, cwd=folder)
        self.functions = ctypes.CDLL(str(folder / "fused.so"))

    def peer(self, name: str, *data: NDArray[Any]) -> Peer:
        def run(count: int, x: Vector) -> Vector:
            pointers = (ctypes.c_void_p(array.ctypes.data) for array in (x, *data))
            self.functions[name](ctypes.c_long(count), ctypes.c_long(len(x)), *pointers)
            return x

        return run
