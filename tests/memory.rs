//! Dropping a program frees all that it took. This measures the whole process, so it is a binary of its own.
#![cfg(target_os = "linux")]

use monoc::{Options, Program};

/// The size of the process's mappings, and the part of it in memory, in pages.
fn pages() -> [i64; 2] {
    let figures = std::fs::read_to_string("/proc/self/statm").unwrap();
    let mut figures = figures.split_whitespace().map(|figure| figure.parse().unwrap());
    [(); 2].map(|()| figures.next().unwrap())
}

#[test]
fn ten_thousand_programs_leave_memory_flat() {
    let round = || {
        let source = "function f(x) = x - 1; solve vi(f, R^1) with projected_gradient(step = 1)";
        assert_eq!(Program::compile(source, &Options::default()).unwrap().run_all().unwrap()[0].x, [1.0]);
    };
    (0..500).for_each(|_| round());
    let before = pages();
    (0..10_000).for_each(|_| round());
    let after = pages();
    // Leaked code would be a page or more for each round, and a leaked 100 bytes would be 250 pages in all.
    assert!(after[1] - before[1] < 200, "{before:?} grew to {after:?}");
}
