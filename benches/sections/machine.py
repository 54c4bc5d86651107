"""The hardware and the versions behind the other tables."""

import platform
from importlib.metadata import version
from pathlib import Path

from harness import CORES, ONE_CORE, Bench, Table, execute


def measure(bench: Bench) -> Table:
    lines = (line.split(":", 1) for line in Path("/proc/cpuinfo").read_text().splitlines() if ":" in line)
    cpu = {key.strip(): value.strip() for key, value in lines}
    flags = cpu.get("flags", "").split()
    vectors = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "no AVX2"
    model = f"{cpu.get('model name', platform.machine())} (family {cpu.get('cpu family', 'unknown')})"
    caches = [
        f"L{(folder / 'level').read_text().strip()} {(folder / 'size').read_text().strip()}"
        for folder in sorted(Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"))
        if (folder / "type").read_text().strip() != "Instruction"
    ]
    gcc = execute(["gcc", "-dumpfullversion"], ONE_CORE).output.decode().strip()
    packages = [f"{name} {version(name)}" for name in ["NumPy", "SciPy", "Numba", "JAX", "OSQP", "Clarabel"]]
    rows = [
        ["processor", ", ".join([model, f"{len(CORES)} cores", vectors, *caches])],
        ["monoc", execute([bench.monoc, "--version"], ONE_CORE).output.decode().split()[-1]],
        ["peers", ", ".join([f"gcc {gcc}", " ".join(platform.libc_ver()), *packages])],
    ]
    return Table(["", "measured with"], rows, is_numeric=False)
