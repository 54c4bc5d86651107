//! Which of a solve's numbers are drawn, and in which panel.

use std::collections::HashMap;

use monoc::{Run, Sample, Status};

use super::scene::Position;
use super::{Abscissa, Plotted};
use crate::report::names::{SolveRuns, distinct};
use crate::report::{number, shown_numbers};

/// Cases drawn for one solve.
const CASES: usize = 12;
/// Curves in one panel.
const CURVES: usize = 60;

/// A solve's panels, which share a legend.
pub struct Figure {
    pub panels: Vec<Panel>,
    pub legend: Vec<String>,
    pub notes: Vec<String>,
}

pub struct Panel {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// Whether the horizontal axis counts something, so that its ticks are whole numbers.
    pub is_counted: bool,
    pub is_logarithmic: bool,
    pub curves: Vec<Curve>,
}

pub struct Curve {
    /// Its position in the legend.
    pub series: usize,
    pub points: Vec<Position>,
    /// A run that blew up must not set the scale for the others.
    pub is_wild: bool,
}

pub fn figure(solve: &SolveRuns, axes: Plotted, is_titled: bool) -> Figure {
    // One method from several starts is best compared in one panel, unless the file names its cases.
    let is_one_panel = solve.methods.iter().all(|method| *method == solve.methods[0])
        && (solve.runs.iter().all(|run| run.label.case.is_none())
            || distinct(solve.cases.iter().map(String::as_str)).len() > CASES);
    let case_of = |run: usize| if is_one_panel { "" } else { solve.cases[run].as_str() };
    let series_of =
        |run: usize| if is_one_panel && solve.has_cases() { &solve.cases[run] } else { &solve.methods[run] }.as_str();

    let mut notes = Vec::new();
    let mut sample = |all: Vec<_>, most: usize, what: &str| {
        if all.len() > most {
            notes.push(format!("{most} of {} {what} are drawn, evenly spaced.", all.len()));
        }
        spread(all.len(), most).map(|k| all[k]).collect::<Vec<&str>>()
    };
    let cases = sample(distinct((0..solve.runs.len()).map(case_of)), CASES, "cases");
    let legend = sample(distinct((0..solve.runs.len()).map(series_of)), CURVES, "runs");
    let positions: HashMap<&str, usize> = legend.iter().copied().zip(0..).collect();

    let mut panels = Vec::new();
    for case in cases {
        let members = (0..solve.runs.len()).filter(|&run| case_of(run) == case);
        let runs: Vec<_> =
            members.filter_map(|run| Some((*positions.get(series_of(run))?, &solve.runs[run]))).collect();
        let is_numeral = !case.is_empty() && case.chars().all(|c| "IVX".contains(c));
        let case = if is_numeral { format!("Case {case}") } else { case.into() };
        let title = match (is_titled, case.as_str()) {
            (true, "") => solve.name.to_owned(),
            (true, case) => format!("{}: {case}", solve.name),
            (false, case) => case.to_owned(),
        };
        panels.push(history(&title, &runs, axes));
        panels.extend(solution(&title, &runs));
    }
    let histories = || panels.iter().filter(|panel| panel.is_logarithmic).flat_map(|panel| &panel.curves);
    if histories().flat_map(|curve| &curve.points).any(|[_, y]| *y == 0.0) {
        notes.push("A curve that reaches the lower edge is exactly 0 there.".into());
    }
    if panels.iter().flat_map(|panel| &panel.curves).any(|curve| curve.is_wild) {
        notes.push("× marks where a run that diverged or failed ends or leaves the panel.".into());
    }
    Figure { panels, legend: legend.into_iter().map(Into::into).collect(), notes }
}

/// At most `most` of the positions below `count`, evenly spaced, with the first and the last.
pub fn spread(count: usize, most: usize) -> impl Iterator<Item = usize> {
    let taken = count.min(most);
    (0..taken).map(move |k| k * (count - 1) / (taken - 1).max(1))
}

fn is_wild(run: &Run) -> bool {
    matches!(run.outcome.status, Status::Diverged | Status::Failed)
}

fn history(title: &str, runs: &[(usize, &Run)], axes: Plotted) -> Panel {
    let (unit, scale) = number::time_unit(runs.iter().map(|(_, run)| run.outcome.seconds).fold(0.0, f64::max));
    let x = |sample: &Sample| match axes.x {
        Abscissa::Iterations => sample.iteration as f64,
        Abscissa::Evaluations => sample.evaluations as f64,
        Abscissa::Time => sample.seconds * scale,
    };
    let column = |run: &Run| shown_numbers(run).position(|(name, _)| Some(name) == axes.y);
    // A solve that does not show the number keeps its residual.
    let shown = axes.y.filter(|_| runs.iter().any(|(_, run)| column(run).is_some()));
    let curve = |&(series, run): &(usize, &Run)| {
        let column = column(run);
        let y =
            |sample: &Sample| if shown.is_some() { sample.show.get(column?).copied() } else { Some(sample.residual) };
        let points = run.trace.iter().filter_map(|sample| Some([x(sample), y(sample)?])).collect();
        Curve { series, points, is_wild: is_wild(run) }
    };
    let curves: Vec<Curve> = runs.iter().map(curve).collect();
    let values = || curves.iter().flat_map(|curve| &curve.points).map(|[_, y]| *y);
    let spans_decades = values().fold(0.0, f64::max) > 100.0 * values().fold(f64::INFINITY, f64::min);
    Panel {
        title: title.into(),
        x_label: match axes.x {
            Abscissa::Iterations => "iterations".into(),
            Abscissa::Evaluations => "operator evaluations".into(),
            Abscissa::Time => format!("time ({unit})"),
        },
        y_label: shown.unwrap_or("residual").into(),
        is_counted: !matches!(axes.x, Abscissa::Time),
        is_logarithmic: shown.is_none() || (spans_decades && !values().any(|y| y < 0.0)),
        curves,
    }
}

/// In a function space, the last iterates as functions; each part of a product is a curve of its own.
fn solution(title: &str, runs: &[(usize, &Run)]) -> Option<Panel> {
    runs.iter().find(|(_, run)| run.nodes.is_some())?;
    let mut curves = Vec::new();
    for &(series, run) in runs.iter().filter(|(_, run)| !is_wild(run)) {
        let points: Vec<Position> = run.nodes.iter().flatten().zip(&run.x).map(|(&t, &x)| [t, x]).collect();
        let parts = points.chunk_by(|a, b| a[0] < b[0]).filter(|part| part.len() > 1);
        curves.extend(parts.map(|part| Curve { series, points: part.into(), is_wild: false }));
    }
    let (x_label, y_label) = ("t".into(), "last iterate x(t)".into());
    Some(Panel { title: title.into(), x_label, y_label, is_counted: false, is_logarithmic: false, curves })
}
