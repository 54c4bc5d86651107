"""Each module has a `measure`, which makes one table of docs/performance.md."""
