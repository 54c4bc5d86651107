//! The progress bar, which only a long run on a terminal shows.

use std::collections::HashSet;
use std::io::{self, IsTerminal};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use monoc::{Label, Progress};

use crate::report::number;

const DELAY: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(100);

/// Clears itself when dropped.
pub struct Meter<'a> {
    labels: &'a [Label],
    runs: usize,
    state: Option<Mutex<MeterState>>,
}

struct MeterState {
    begun: HashSet<usize>,
    next_draw: Instant,
    bar: Option<ProgressBar>,
}

impl<'a> Meter<'a> {
    /// A meter for `runs` of the runs that `labels` names.
    pub fn new(labels: &'a [Label], runs: usize) -> Self {
        let state = || Mutex::new(MeterState { begun: HashSet::new(), next_draw: Instant::now() + DELAY, bar: None });
        Self { labels, runs, state: io::stderr().is_terminal().then(state) }
    }

    pub fn update(&self, progress: &Progress) {
        let Some(Ok(mut state)) = self.state.as_ref().map(Mutex::lock) else { return };
        state.begun.insert(progress.run);
        if Instant::now() < state.next_draw {
            return;
        }
        state.next_draw = Instant::now() + REDRAW;
        let (position, length, count) = match (self.runs, state.begun.len()) {
            (1, _) => (progress.iteration, progress.limit, String::new()),
            (runs, begun) => (begun as u64 - 1, Some(runs as u64), format!("run {begun} of {runs}, ")),
        };
        let label = &self.labels[progress.run];
        let measure = number::scientific(progress.measure, 2);
        let text = format!("{count}{}: iteration {}, at {measure}", label.solve, progress.iteration);
        let bar = state.bar.get_or_insert_with(|| {
            let template = if length.is_some() { "{bar:20} {elapsed} {wide_msg}" } else { "{elapsed} {wide_msg}" };
            let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
            ProgressBar::new(length.unwrap_or(0)).with_style(style).with_finish(ProgressFinish::AndClear)
        });
        bar.set_position(position);
        bar.set_message(text);
    }
}
