//! A solve laid out as a paper's table, for Markdown, LaTeX and HTML to spell.

use std::collections::HashMap;

use monoc::Run;

use super::names::{SolveRuns, distinct};
use super::remarks::Flag;
use super::{number, shown_numbers};

/// Characters of space that a column takes beside its text.
const GUTTER: usize = 2;

pub struct ResultTable {
    /// The headings of the columns that name a row.
    pub corners: Vec<&'static str>,
    /// A heading over each run of `figures`; none when a row is one run.
    pub groups: Vec<String>,
    /// The headings of the figures that are given for each run.
    pub figures: Vec<String>,
    pub rows: Vec<TableRow>,
    /// What the marks mean.
    pub footnotes: Vec<(char, String)>,
}

pub struct TableRow {
    /// With two names, the first is empty where it repeats the one above.
    pub names: Vec<String>,
    pub cells: Vec<TableCell>,
}

impl TableRow {
    /// Whether this is the first of a case's rows.
    pub fn opens_case(&self) -> bool {
        self.names.len() == 2 && !self.names[0].is_empty()
    }
}

/// A number as `number` spells it, or nothing.
#[derive(Clone, Default)]
pub struct TableCell {
    pub number: String,
    pub mark: Option<char>,
}

impl TableCell {
    /// The number's mantissa and its power of ten, if it has one.
    pub fn parts(&self) -> (&str, Option<&str>) {
        self.number.split_once('e').map_or((&self.number, None), |(mantissa, power)| (mantissa, Some(power)))
    }
}

impl ResultTable {
    /// Methods against cases, whichever way round fits in `width` characters; failing that, a row for each run.
    pub fn new(solve: &SolveRuns, width: usize) -> Self {
        let (figures, cells) = figures(solve);
        let footnotes = Flag::among(solve.runs).map(|flag| (flag.mark, flag.explanation()));
        let mut table =
            Self { corners: Vec::new(), groups: Vec::new(), figures, rows: Vec::new(), footnotes: footnotes.collect() };
        let (methods, cases) = (&solve.methods[..], &solve.cases[..]);
        let is_one = |names: &[String]| names.iter().all(|name| *name == names[0]);
        let fits = |down, across| table.crossed_width(down, across, &cells) <= width;
        if !solve.has_cases() {
            table.cross("Method", methods, cases, cells);
        } else if is_one(methods) || (!fits(methods, cases) && fits(cases, methods)) {
            table.cross("Case", cases, methods, cells);
        } else if fits(methods, cases) {
            table.cross("Method", methods, cases, cells);
        } else {
            table.stack(cases, methods, cells);
        }
        table
    }

    /// The heading of each column of numbers.
    pub fn headings(&self) -> impl Iterator<Item = &String> {
        self.figures.iter().cycle().take(self.figures.len() * self.groups.len().max(1))
    }

    /// Characters that one run's figures take.
    pub fn figures_width<'a>(&self, runs: impl Iterator<Item = &'a [TableCell]> + Clone) -> usize {
        // A power of ten is spelt out in print.
        let cell = |cell: &TableCell| length(&cell.number) + if cell.parts().1.is_some() { 2 } else { 0 };
        let column =
            |(k, heading): (usize, &String)| runs.clone().map(|run| cell(&run[k])).fold(length(heading), usize::max);
        self.figures.iter().enumerate().map(column).sum()
    }

    fn crossed_width(&self, down: &[String], across: &[String], cells: &[Vec<TableCell>]) -> usize {
        let figures = self.figures_width(cells.iter().map(Vec::as_slice));
        let groups = distinct(across.iter().map(String::as_str)).into_iter().map(|group| length(group).max(figures));
        down.iter().map(|name| length(name)).max().unwrap_or(0) + groups.sum::<usize>()
    }

    /// Places run k in the row `down[k]` and the group `across[k]`.
    fn cross(&mut self, corner: &'static str, down: &[String], across: &[String], cells: Vec<Vec<TableCell>>) {
        let groups = distinct(across.iter().map(String::as_str));
        let slots: HashMap<&str, usize> = groups.iter().copied().zip(0..).collect();
        let (mut positions, span) = (HashMap::new(), self.figures.len());
        for ((name, group), cells) in down.iter().zip(across).zip(cells) {
            let row = *positions.entry(name).or_insert_with(|| {
                self.rows.push(TableRow {
                    names: vec![name.clone()],
                    cells: vec![TableCell::default(); groups.len() * span],
                });
                self.rows.len() - 1
            });
            self.rows[row].cells[slots[group.as_str()] * span..][..span].clone_from_slice(&cells);
        }
        self.corners = vec![corner];
        if groups != [""] {
            self.groups = groups.into_iter().map(Into::into).collect();
        }
    }

    /// A row for each run, case by case.
    fn stack(&mut self, cases: &[String], methods: &[String], cells: Vec<Vec<TableCell>>) {
        let order: HashMap<&str, usize> = distinct(cases.iter().map(String::as_str)).into_iter().zip(0..).collect();
        let mut runs: Vec<_> = cases.iter().zip(methods).zip(cells).collect();
        runs.sort_by_key(|((case, _), _)| order[case.as_str()]);
        let mut above = None;
        for ((case, method), cells) in runs {
            let case = if above.replace(case) == Some(case) { String::new() } else { case.clone() };
            self.rows.push(TableRow { names: vec![case, method.clone()], cells });
        }
        self.corners = vec!["Case", "Method"];
    }
}

/// Characters that a column takes for this text.
pub fn length(text: &str) -> usize {
    text.chars().count() + GUTTER
}

/// The headings, and each run's cells.
fn figures(solve: &SolveRuns) -> (Vec<String>, Vec<Vec<TableCell>>) {
    let mut headings = Vec::new();
    let mut cells = vec![Vec::new(); solve.runs.len()];
    let mut add = |heading: &str, figure: &dyn Fn(&Run) -> Option<String>| {
        headings.push(heading.to_owned());
        for (run, cells) in solve.runs.iter().zip(&mut cells) {
            cells.push(TableCell { number: figure(run).unwrap_or_default(), mark: None });
        }
    };
    add("Iter.", &|run| Some(run.outcome.iterations.to_string()));
    if !solve.has_cases() {
        add("Eval.", &|run| Some(run.outcome.evaluations.to_string()));
    }
    add("Residual", &|run| Some(number::scientific(run.outcome.residual, 2)));
    let (unit, scale) = number::time_unit(solve.runs.iter().map(|run| run.outcome.seconds).fold(0.0, f64::max));
    add(&format!("Time ({unit})"), &|run| Some(number::significant(run.outcome.seconds * scale, 2)));
    if solve.runs.iter().any(|run| run.discretisation_error.is_some()) {
        add("Discr. error", &|run| run.discretisation_error.map(|error| number::scientific(error, 2)));
    }
    for name in solve.shown() {
        let shown = |run: &Run| shown_numbers(run).find(|(shown, _)| *shown == name).map(|(_, value)| value);
        let is_count = solve.runs.iter().filter_map(shown).all(|value| value.fract() == 0.0);
        add(name, &|run| {
            shown(run).map(|value| if is_count { number::general(value, 4) } else { number::significant(value, 4) })
        });
    }
    for (run, cells) in solve.runs.iter().zip(&mut cells) {
        cells[0].mark = Flag::among(std::slice::from_ref(run)).map(|flag| flag.mark).next();
    }
    (headings, cells)
}
