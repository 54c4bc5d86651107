//! `monoc methods`.

use std::io::{self, Write};

use monoc::MethodInfo;

use crate::message::{Error, Result};
use crate::{Exit, console};

pub fn methods(name: Option<&str>) -> Result<Exit> {
    let methods = monoc::methods();
    match name {
        None => console::print(|out| list(out, &methods))?,
        Some(name) => {
            let method = methods.iter().find(|method| method.name == name).ok_or_else(|| unknown(name, &methods))?;
            console::print(|out| describe(out, method))?;
        }
    }
    Ok(Exit::Success)
}

fn list(out: &mut dyn Write, methods: &[MethodInfo]) -> io::Result<()> {
    let width = methods.iter().map(|method| method.name.len()).max().unwrap_or(0) + 2;
    let mut classes = Vec::new();
    for method in methods {
        if !classes.contains(&&method.class) {
            classes.push(&method.class);
        }
    }
    for class in classes {
        writeln!(out, "{class}")?;
        for method in methods.iter().filter(|method| method.class == *class) {
            let name = format!("{}{}", method.name, if method.banach { " *" } else { "" });
            writeln!(out, "  {name:width$}  {}", summary(&method.doc))?;
        }
        writeln!(out)?;
    }
    writeln!(out, "* also runs in Banach spaces. `monoc methods NAME` prints a method's arguments and source.")
}

/// The documentation's first sentence.
fn summary(doc: &str) -> String {
    let mut words = Vec::new();
    for word in doc.split("\n\n").next().unwrap_or_default().split_whitespace() {
        words.push(word);
        if word.ends_with('.') && word != "al." {
            break;
        }
    }
    words.join(" ")
}

fn describe(out: &mut dyn Write, method: &MethodInfo) -> io::Result<()> {
    let spaces = if method.banach { "Hilbert and Banach spaces" } else { "Hilbert spaces" };
    writeln!(out, "{}, for {}, in {spaces}\n\n{}", method.name, method.class, method.doc.trim())?;
    let code: Vec<&str> = method.source.trim().lines().skip_while(|line| line.starts_with("##")).collect();
    if code.is_empty() { Ok(()) } else { writeln!(out, "\n{}", code.join("\n")) }
}

fn unknown(name: &str, methods: &[MethodInfo]) -> Error {
    let wanted = name.to_lowercase().replace(['-', ' '], "_");
    let names = || methods.iter().map(|method| &*method.name);
    let nearest = names().map(|known| (strsim::damerau_levenshtein(&wanted, known), known)).min();
    let candidates: Vec<&str> = match nearest {
        Some((edits, known)) if edits <= wanted.len().div_ceil(3) => vec![known],
        _ => names().filter(|known| wanted.len() > 2 && known.contains(&wanted)).collect(),
    };
    Error::new(format!("there is no standard method named `{name}`")).with_hint(match candidates.is_empty() {
        true => "`monoc methods` lists them".into(),
        false => format!("did you mean `{}`?", candidates.join("` or `")),
    })
}
