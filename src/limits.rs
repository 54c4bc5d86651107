//! The limits of docs/limits.md. Each is far above real use and turns a crash or a hang into a message.

/// Bytes in a source file.
pub const SOURCE_BYTES: usize = 16 << 20;
/// Words and signs in a source file.
pub const SOURCE_TOKENS: usize = 4_000_000;
/// Branches in a chain of `else if`.
pub const BRANCHES: usize = 1_000;
/// Brackets, blocks and operators nested in one expression.
pub const NESTING: usize = 200;
/// Expressions being evaluated inside one another, through calls.
pub const CALL_DEPTH: usize = 2_000;
/// Operations in a program once every call is inlined.
pub const EXPANSION: usize = 2_000_000;
/// Expressions evaluated for the declarations, or for one run, as calls are inlined and loops written out.
pub const EVALUATIONS: usize = 5_000_000;
/// Factors in a product of spaces, and parts of a tuple.
pub const FACTORS: usize = 1_000;
/// Sets in one intersection.
pub const INTERSECTED: usize = 2_000;
/// Entries in one array.
pub const ARRAY_ENTRIES: usize = 1 << 28;
/// Bytes in a data file.
pub const DATA_BYTES: u64 = 4 << 30;
/// Runs in one solve.
pub const RUNS: usize = 1_000_000;
/// Files that a program imports.
pub const IMPORTS: usize = 1_000;
/// Combinations of the values of the `param`s that a statement depends on.
pub const VARIATIONS: usize = 10_000;
/// Members of a family of maps.
pub const FAMILY_MEMBERS: usize = 10_000;
/// Trials of one `backtrack`.
pub const SEARCH_TRIALS: usize = 100_000;
/// Operations, about, in one value of a list or a sum with the loops inside it.
pub const LIST_OPERATIONS: f64 = 1e11;
/// Steps of one `for` statement.
pub const LOOP_STEPS: usize = 1_000_000_000;
