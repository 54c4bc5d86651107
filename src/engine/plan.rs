//! A job compiled for one back end.

use std::sync::Arc;

use super::auto::AutoPlan;
use super::draft::{Draft, Facts};
use super::terrain::TerrainPlan;
use crate::backend::{self, Settings};
use crate::ir::{Code, Graph, Op, Routine, interpret};
use crate::source::Result;

/// What runs the compiled graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Machine code.
    #[default]
    Jit,
    /// The reference interpreter: one array and one operation at a time.
    Interp,
}

#[derive(Clone, Copy)]
pub struct Toolchain {
    pub backend: Backend,
    pub settings: Settings,
}

/// A routine that runs once in a run is interpreted if its arrays have no more entries than this in all.
/// Compiling it would take longer than thousands of runs.
const INTERPRETED_ENTRIES: usize = 1 << 16;
/// One that only judges a run's end is also interpreted while its arrays are this long on average.
const INTERPRETED_LENGTH: usize = 1 << 15;
/// How often a search or an inner solve is taken to call each of its routines.
const CALLBACKS: usize = 10;

impl Toolchain {
    /// An empty graph, whose costly constants this computes.
    pub fn graph(self) -> Graph {
        let g = Graph::default();
        g.compile_constants_with(move |g, routine| Ok(self.compile(g, std::slice::from_ref(routine))?.remove(0)));
        g
    }

    pub fn compile(self, g: &Graph, routines: &[Routine]) -> Result<Vec<Arc<dyn Code>>> {
        match self.backend {
            _ if routines.is_empty() => Ok(Vec::new()),
            Backend::Jit => backend::compile(g, routines, self.settings),
            Backend::Interp => routines.iter().map(|routine| interpret(g, routine)).collect(),
        }
    }

    /// Code for a routine that seldom runs.
    pub fn compile_cold(self, g: &Graph, routine: &Routine) -> Result<Arc<dyn Code>> {
        self.compile_past(g, routine, INTERPRETED_ENTRIES)
    }

    /// Code for a routine that only judges a run's end, which is not worth compiling unless its arrays are long.
    pub fn compile_rare(self, g: &Graph, routine: &Routine) -> Result<Arc<dyn Code>> {
        self.compile_past(g, routine, INTERPRETED_ENTRIES.max(INTERPRETED_LENGTH * operations(g, routine)))
    }

    fn compile_past(self, g: &Graph, routine: &Routine, entries: usize) -> Result<Arc<dyn Code>> {
        if entries_computed(g, routine, entries) <= entries {
            interpret(g, routine)
        } else {
            Ok(self.compile(g, std::slice::from_ref(routine))?.remove(0))
        }
    }
}

/// How many operations a routine has, with those of its searches and inner solves.
fn operations(g: &Graph, routine: &Routine) -> usize {
    let inner = |node| match g.op(node) {
        Op::Call(call) => g.call(call).routines.iter().map(|inner| operations(g, inner)).sum(),
        _ => 0,
    };
    g.all_varying(&routine.roots()).into_iter().map(|node| 1 + inner(node)).sum()
}

/// About how many entries one call computes, with those of its searches and inner solves. Stops counting past `most`.
fn entries_computed(g: &Graph, routine: &Routine, most: usize) -> usize {
    let mut total = 0;
    for node in g.reachable_through(&routine.roots(), |node| !g.is_constant(node)) {
        if total > most || g.is_constant(node) {
            continue;
        }
        total += g.interpreted_entries(node).min(1e15) as usize;
        if let Op::Call(call) = g.op(node) {
            let called = |inner| CALLBACKS * entries_computed(g, inner, most / CALLBACKS);
            total += g.call(call).routines.iter().map(called).sum::<usize>();
        }
    }
    total
}

type Codes = Vec<Arc<dyn Code>>;

pub struct JobPlan {
    pub facts: Facts,
    pub begin: Option<Arc<dyn Code>>,
    pub step: Option<Arc<dyn Code>>,
    pub residual: Arc<dyn Code>,
    pub relative: Option<Arc<dyn Code>>,
    pub terrain: Option<TerrainPlan<Arc<dyn Code>>>,
    pub shows: Option<Arc<dyn Code>>,
    pub auto: Option<(Arc<AutoPlan>, Codes)>,
}

impl JobPlan {
    pub fn new(g: &Graph, draft: &Draft, target: Toolchain) -> Result<Self> {
        let cold =
            |routine: &Option<Routine>| routine.as_ref().map(|routine| target.compile_cold(g, routine)).transpose();
        let mut hot = target.compile(g, &draft.hot())?;
        if let Some((position, routine)) = draft.auto.as_ref().and_then(|auto| auto.cold.as_ref()) {
            hot.insert(*position, target.compile_rare(g, routine)?);
        }
        Ok(Self {
            facts: draft.facts.clone(),
            begin: cold(&draft.begin)?,
            step: if draft.auto.is_some() { cold(&draft.step)? } else { hot.pop() },
            residual: target.compile_cold(g, &draft.residual)?,
            relative: draft.relative.as_ref().map(|routine| target.compile_rare(g, routine)).transpose()?,
            terrain: draft.terrain.as_ref().map(|terrain| terrain.compile(g, target)).transpose()?,
            shows: cold(&draft.shows)?,
            auto: draft.auto.clone().map(|auto| (auto, hot)),
        })
    }

    pub fn is_parallel(&self) -> bool {
        self.step.iter().chain(self.auto.iter().flat_map(|(_, codes)| codes)).any(|code| code.is_parallel())
    }
}
