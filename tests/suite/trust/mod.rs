//! Generated problems whose answers are known apart from monoc, so that a wrong `solved` is found.

mod algebra;
mod metamorphic;
mod objectives;
mod planted;
mod units;

/// Tries the first `count` seeds, or as many times more as `MONOC_EFFORT` says.
fn assert_no_faults(count: u64, fault: impl Fn(u64) -> Option<String>) {
    let count = count * std::env::var("MONOC_EFFORT").map_or(1, |effort| effort.parse().unwrap());
    let faults: Vec<String> = (0..count).filter_map(|seed| Some(format!("seed {seed}: {}", fault(seed)?))).collect();
    assert!(faults.is_empty(), "{} of {count} problems:\n{}", faults.len(), faults.join("\n"));
}
