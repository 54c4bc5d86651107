//! The source follows the map in docs/architecture.md.

use std::collections::BTreeSet;
use std::fs;
use std::iter::Peekable;
use std::path::{Path, PathBuf};
use std::str::SplitWhitespace;

use crate::expect::files;

const MOST_FILES: usize = 20;

/// The names in the crate's root that the paths in `code` go through, when it is the text of `module`.
fn roots(code: &str, module: &[&str]) -> BTreeSet<String> {
    let mut spaced = String::new();
    for line in code.replace("::", "∷").lines() {
        for letter in line.split("//").next().unwrap().chars().chain([' ']) {
            if letter.is_alphanumeric() || letter == '_' {
                spaced.push(letter)
            } else {
                spaced.extend([' ', letter, ' '])
            }
        }
    }
    let (mut tokens, mut found) = (spaced.split_whitespace().peekable(), BTreeSet::new());
    while let Some(&token) = tokens.peek() {
        match token {
            "crate" | "super" => read_path(&mut tokens, module.to_vec(), &mut found),
            _ => drop(tokens.next()),
        }
    }
    found
}

/// Reads what follows `path`: a name and its own sequel, or a group of them.
fn read_path<'a>(tokens: &mut Peekable<SplitWhitespace<'a>>, mut path: Vec<&'a str>, found: &mut BTreeSet<String>) {
    match tokens.next().unwrap() {
        "{" => {
            while tokens.next_if_eq(&"}").is_none() {
                read_path(tokens, path.clone(), found);
                while tokens.next_if(|token| ![",", "}"].contains(token)).is_some() {}
                tokens.next_if_eq(&",");
            }
            return;
        }
        "crate" => path.clear(),
        "super" => drop(path.pop()),
        "self" => {}
        name => path.push(name),
    }
    match tokens.next_if_eq(&"∷") {
        Some(_) => read_path(tokens, path, found),
        None => found.extend(path.first().map(|root| root.to_string())),
    }
}

#[test]
fn every_form_of_import_is_read() {
    for (code, expected) in [
        ("use crate::a::B;", "a"),
        ("use crate::{a, b::C as D,\n    c::{self, e::{F, G}}, {d::*},\n};", "a b c d"),
        ("use super::{Near, super::Further};", "stage"),
        ("use super::super::super::a::B; use super::super::{super::{b, c}};", "a b c"),
        ("pub(crate) fn f(x: &crate::a::B) { crate::b::g::<u8>(x) } // crate::c", "a b"),
        ("use std::{a, b}; use other_crate::c;", ""),
    ] {
        assert_eq!(Vec::from_iter(roots(code, &["stage", "room", "file"])).join(" "), expected, "{code}");
    }
}

#[test]
fn imports_run_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let table = page.split("## ").find(|section| section.starts_with("Stages")).unwrap();
    let first_cells = table.lines().filter_map(|row| row.strip_prefix("| `")?.split_once("` |"));
    let stages: Vec<&str> = first_cells.flat_map(|(names, _)| names.split("`, `")).collect();
    for file in files("src", "rs") {
        let path = file.strip_prefix(root.join("src")).unwrap();
        let module = path.iter().map(|part| part.to_str().unwrap().trim_end_matches(".rs"));
        let module: Vec<&str> = module.filter(|part| *part != "mod").collect();
        let own = module[0];
        // Tests may compare a stage with a later one.
        if ["lib", "bin"].contains(&own) || path.to_str().unwrap().contains("tests") {
            continue;
        }
        let position = stages.iter().position(|stage| *stage == own).unwrap_or_else(|| panic!("the map lacks `{own}`"));
        let text = fs::read_to_string(&file).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for name in roots(code, &module) {
            assert!(!stages[position + 1..].contains(&name.as_str()), "{} imports `{name}`", path.display());
        }
    }
}

#[test]
fn no_folder_is_crowded() {
    let files = files("src", "rs");
    for folder in BTreeSet::from_iter(files.iter().map(|file| file.parent().unwrap())) {
        let count = files.iter().filter(|file| file.parent() == Some(folder)).count();
        assert!(count <= MOST_FILES, "{} holds {count} source files", folder.display());
    }
}

#[test]
fn a_type_name_has_one_meaning() {
    let mut names = BTreeSet::new();
    let is_library = |file: &PathBuf| {
        ["tests", "bin/monoc"].iter().all(|part| !file.to_str().unwrap().rsplit("src/").next().unwrap().contains(part))
    };
    for file in files("src", "rs").into_iter().filter(is_library) {
        for line in fs::read_to_string(&file).unwrap().lines().filter(|line| !line.starts_with([' ', '/'])) {
            let mut words =
                line.split(|c: char| !c.is_alphanumeric()).filter(|word| !["", "pub", "super", "crate"].contains(word));
            if let (Some("struct" | "enum" | "trait" | "type"), Some(name)) = (words.next(), words.next()) {
                // The checker and a host both have values of the language.
                assert!(
                    names.insert(name.to_owned()) || name == "Value",
                    "{} defines another `{name}`",
                    file.display()
                );
            }
        }
    }
    assert!(names.contains("Graph"));
}
