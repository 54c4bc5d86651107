//! Short names for a solve's runs, made of what differs among them.

use std::collections::{HashMap, HashSet};

use monoc::{Run, Value};

use super::{number, shown_numbers};

/// Characters of one argument in a name.
const VALUE_CHARS: usize = 40;

/// The runs of one solve, as methods against cases.
pub struct SolveRuns<'a> {
    pub name: &'a str,
    pub runs: &'a [Run],
    /// For each run, its method with the arguments that vary, as in `mine(step = 0.2)`.
    pub methods: Vec<String>,
    /// For each run, its case with the clauses that vary, as in `near, tol = 1e-6`; it may be empty.
    /// No two runs have the same method and case.
    pub cases: Vec<String>,
}

impl<'a> SolveRuns<'a> {
    pub fn new(runs: &'a [Run]) -> Self {
        let arguments = varying(runs.iter().map(|run| (name_of(run), &run.label.arguments[..])));
        let settings = varying(runs.iter().map(|run| ("", &run.label.settings[..])));
        let case = |(run, settings): (&Run, Vec<String>)| {
            run.label
                .case
                .iter()
                .map(|case| brief(&Value::Text(case.clone())))
                .chain(settings)
                .collect::<Vec<_>>()
                .join(", ")
        };
        let cases: Vec<String> = runs.iter().zip(settings).map(case).collect();
        let mut repeats = HashMap::new();
        let mut methods = Vec::with_capacity(runs.len());
        for ((run, arguments), case) in runs.iter().zip(arguments).zip(&cases) {
            let mut method =
                run.label.label.as_ref().map_or(run.label.method.clone(), |label| brief(&Value::Text(label.clone())));
            if !arguments.is_empty() {
                method = format!("{method}({})", arguments.join(", "));
            }
            let count = repeats.entry((case, method.clone())).and_modify(|count| *count += 1).or_insert(1);
            methods.push(if *count == 1 { method } else { format!("{method} #{count}") });
        }
        Self { name: runs.first().map_or("", |run| &run.label.solve), runs, methods, cases }
    }

    pub fn has_cases(&self) -> bool {
        self.cases.iter().any(|case| !case.is_empty())
    }

    /// A name that tells this run from the solve's others.
    pub fn title(&self, run: usize) -> String {
        match self.cases[run].as_str() {
            "" => self.methods[run].clone(),
            case => format!("{case}, {}", self.methods[run]),
        }
    }

    /// The names of the shown values that are numbers.
    pub fn shown(&self) -> Vec<&'a str> {
        distinct(self.runs.iter().flat_map(shown_numbers).map(|(name, _)| name))
    }
}

fn name_of(run: &Run) -> &str {
    run.label.label.as_ref().unwrap_or(&run.label.method)
}

/// Each name once, in the order of first appearance.
pub fn distinct<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = HashSet::new();
    names.into_iter().filter(|name| seen.insert(*name)).collect()
}

/// For each list, `name = value` for the entries that are not the same in all the lists of its group.
fn varying<'a>(lists: impl Iterator<Item = (&'a str, &'a [(String, Value)])> + Clone) -> Vec<Vec<String>> {
    let mut sizes: HashMap<&str, usize> = HashMap::new();
    let mut like_the_first: HashMap<(&str, &str), (&Value, usize)> = HashMap::new();
    for (group, list) in lists.clone() {
        *sizes.entry(group).or_default() += 1;
        for (name, value) in list {
            let (first, count) = like_the_first.entry((group, name)).or_insert((value, 0));
            *count += usize::from(*first == value);
        }
    }
    let describe = |(group, list): (&str, &[(String, Value)])| {
        let differing = list.iter().filter(|(name, _)| like_the_first[&(group, name.as_str())].1 < sizes[group]);
        differing.map(|(name, value)| format!("{name} = {}", brief(value))).collect()
    };
    lists.map(describe).collect()
}

fn brief(value: &Value) -> String {
    cut(number::value(value, 6, 6), VALUE_CHARS)
}

/// At most `length` characters, the last an ellipsis if some are left out.
pub fn cut(text: String, length: usize) -> String {
    if text.chars().count() <= length { text } else { text.chars().take(length - 1).chain(['…']).collect() }
}
