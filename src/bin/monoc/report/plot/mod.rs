//! Plots: `curves` picks what to draw, `layout` turns that into shapes, and `svg` and `png` spell them.

mod curves;
mod layout;
mod png;
mod scale;
mod scene;
mod style;
mod svg;

use std::io::{self, Write};

use super::names::{SolveRuns, distinct};
use super::{Results, counted, shown_numbers};

/// Solves in one picture.
const SOLVES: usize = 12;

#[derive(Clone, Copy)]
pub enum PlotFormat {
    Svg,
    Png,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Abscissa {
    #[default]
    Iterations,
    Evaluations,
    #[value(alias = "seconds")]
    Time,
}

/// What a run's history is drawn against, and the shown number that takes the residual's place.
#[derive(Clone, Copy)]
pub struct Plotted<'a> {
    pub x: Abscissa,
    pub y: Option<&'a str>,
}

impl Plotted<'_> {
    /// If `y` names no shown number, the names that there are.
    pub fn check<'s>(&self, study: &Results<'s>) -> Result<(), Vec<&'s str>> {
        let shown = || distinct(study.runs.iter().flat_map(shown_numbers).map(|(name, _)| name));
        match self.y {
            Some(name) if name != "residual" && !shown().contains(&name) => Err(shown()),
            _ => Ok(()),
        }
    }
}

impl PlotFormat {
    pub fn write(self, out: &mut dyn Write, study: &Results, axes: Plotted) -> io::Result<()> {
        let solves: Vec<SolveRuns> = study.solves().collect();
        let mut figures: Vec<_> =
            solves.iter().take(SOLVES).map(|solve| curves::figure(solve, axes, solves.len() > 1)).collect();
        if let (Some(last), true) = (figures.last_mut(), solves.len() > SOLVES) {
            last.notes
                .push(format!("{} not drawn; choose with --solve.", counted(solves.len() - SOLVES, "more solve")));
        }
        let scene = layout::scene(&figures);
        match self {
            PlotFormat::Svg => svg::write(out, &scene),
            PlotFormat::Png => png::write(out, &scene),
        }
    }
}

/// One solve's figure as an element of a web page.
pub(super) fn write_inline(out: &mut dyn Write, solve: &SolveRuns, axes: Plotted) -> io::Result<()> {
    svg::write(out, &layout::scene(&[curves::figure(solve, axes, false)]))
}
