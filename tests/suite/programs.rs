//! The examples, and the programs in tests/cases, against the expectations written in them.

use crate::expect::check_folder;

#[test]
fn examples() {
    check_folder("examples", "jit");
}

#[test]
fn cases_on_machine_code() {
    check_folder("tests/cases", "jit");
}

#[test]
fn cases_on_the_interpreter() {
    check_folder("tests/cases", "interp");
}
