"""Compiles and calls the C files of this folder."""

import ctypes
import subprocess
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from . import Peer, Vector

FLAGS = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math"]


class Library:
    def __init__(self, folder: Path) -> None:
        sources = sorted(Path(__file__).parent.glob("*.c"))
        subprocess.run(["gcc", *FLAGS, "-fPIC", "-c", *sources], check=True, cwd=folder)
        # Linked apart from -ffast-math, which would switch this process to flush-to-zero.
        objects = [f"{source.stem}.o" for source in sources]
        subprocess.run(["gcc", "-shared", *objects, "-o", "peers.so", "-lmvec", "-lm"], check=True, cwd=folder)
        self.functions = ctypes.CDLL(str(folder / "peers.so"))

    def peer(self, name: str, *data: NDArray[Any] | int) -> Peer:
        def run(count: int, x: Vector) -> Vector:
            self.functions[name](*map(argument, (count, len(x), x, *data)))
            return x

        return run


def argument(value: NDArray[Any] | int) -> ctypes.c_long | ctypes.c_void_p:
    return ctypes.c_long(value) if isinstance(value, int) else ctypes.c_void_p(value.ctypes.data)
