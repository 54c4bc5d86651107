//! Runs the code blocks of the README and the docs. Their Rust blocks are doctests of the library.
//!
//! A `mono` block is a whole program. One whose first line is `# name.mono` is saved under that name for the
//! `monoc` lines of later `sh` blocks, which run beside a copy of examples/.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::expect::{MONOC, faults, files};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Each block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("\n```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap_or((block, "")))
}

fn pages() -> Vec<std::path::PathBuf> {
    [vec![Path::new(ROOT).join("README.md")], files("docs", "md")].concat()
}

#[test]
fn every_block_runs() {
    let mut all = Vec::new();
    for page in pages() {
        let folder = tempfile::tempdir().unwrap();
        for example in files("examples", "mono") {
            let copy = folder.path().join(example.strip_prefix(ROOT).unwrap());
            fs::create_dir_all(copy.parent().unwrap()).unwrap();
            fs::copy(example, copy).unwrap();
        }
        for (language, text) in blocks(&fs::read_to_string(&page).unwrap()) {
            let first = text.lines().next().unwrap_or_default();
            let mut found = Vec::new();
            match language {
                "mono" => {
                    let name = first.strip_prefix("# ").filter(|name| name.ends_with(".mono")).unwrap_or("block.mono");
                    fs::write(folder.path().join(name), text).unwrap();
                    found = faults(&folder.path().join(name), text, "jit");
                }
                "csv" => fs::write(folder.path().join("data.csv"), text).unwrap(),
                "sh" => found
                    .extend(text.replace("\\\n", " ").lines().filter_map(|line| command_fault(line, folder.path()))),
                "rust" | "text" | "json" | "toml" | "math" => {}
                _ => found.push(format!("`{language}` is not a kind of block that is tested")),
            }
            all.extend(found.into_iter().map(|fault| format!("{}: `{first}`: {fault}", page.display())));
        }
    }
    assert!(all.is_empty(), "{}", all.join("\n"));
}

/// Runs a line that calls monoc. A comment with `exit code N` says how it must end.
fn command_fault(line: &str, folder: &Path) -> Option<String> {
    let (command, comment) = line.split_once(" #").unwrap_or((line, ""));
    let arguments = ["monoc ", "cargo run --release -- "].iter().find_map(|prefix| command.strip_prefix(prefix))?;
    let expected = comment.split_once("exit code ").map_or(0, |(_, code)| code[..1].parse().unwrap());
    let output = Command::new(MONOC).args(arguments.split_whitespace()).current_dir(folder).output().unwrap();
    (output.status.code() != Some(expected))
        .then(|| format!("`{command}`: {}: {}", output.status, String::from_utf8_lossy(&output.stderr)))
}

#[test]
fn every_link_leads_somewhere() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let prose = text.split('`').step_by(2).collect::<String>();
        for target in prose.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(
                target.starts_with("http") || page.with_file_name(target).exists() || target.is_empty(),
                "{}: {target}",
                page.display()
            );
        }
    }
}

#[test]
fn the_reference_has_every_method() {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/methods.md")).unwrap();
    let methods = monoc::methods();
    assert_eq!(methods.len(), files("src/methods", "mono").len(), "`auto` stands where the shared steps do");
    for method in methods {
        assert!(page.contains(&format!("`{}", method.name)), "docs/methods.md lacks {}", method.name);
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_architecture_shows_what_emit_prints() {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let (file, mut blocks) = (folder.path().join("program.mono"), blocks(&page));
    fs::write(&file, blocks.next().unwrap().1).unwrap();
    for form in ["graph", "loops", "clif"] {
        let output = Command::new(MONOC).arg("emit").arg(&file).args([form, "--simd", "baseline"]).output().unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        let mut lines = printed.lines();
        for shown in blocks.next().unwrap().1.lines().filter(|line| line.trim() != "…") {
            assert!(lines.any(|line| line == shown), "`monoc emit {form}` lacks `{shown}`");
        }
    }
}
