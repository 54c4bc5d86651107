"""A re-solve through the Rust API, which resolve.rs times."""

from harness import CORES, HERE, Bench, Table, duration, execute


def measure(_: Bench) -> Table:
    command = ["cargo", "bench", "--quiet", f"--manifest-path={HERE.parent / 'Cargo.toml'}", "--bench=resolve"]
    lines = (line.split("\t") for line in execute(command, CORES).output.decode().splitlines())
    return Table(["job", "time"], [[job, duration(float(seconds))] for job, seconds in lines])
