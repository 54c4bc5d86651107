//! The source follows the map in docs/architecture.md.

use std::fs;
use std::path::Path;

use crate::expect::files;

#[test]
fn imports_run_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let table = page.split("## ").find(|section| section.starts_with("Stages")).unwrap();
    let first_cells = table.lines().filter_map(|row| row.strip_prefix("| `")?.split_once("` |"));
    let stages: Vec<&str> = first_cells.flat_map(|(names, _)| names.split("`, `")).collect();
    for file in files("src", "rs") {
        let path = file.strip_prefix(root.join("src")).unwrap();
        let own = path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        // Tests may compare a stage with a later one.
        if ["lib", "bin"].contains(&own) || path.to_str().unwrap().contains("tests") {
            continue;
        }
        let position = stages.iter().position(|stage| *stage == own).unwrap_or_else(|| panic!("the map lacks `{own}`"));
        let text = fs::read_to_string(&file).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for later in &stages[position + 1..] {
            assert!(!code.contains(&format!("crate::{later}")), "{} imports `{later}`", path.display());
        }
    }
}
