//! The routines of a job. All of them work on one array of slots.

use std::sync::Arc;

use super::auto::AutoPlan;
use super::carry::carry;
use super::layout::ValueLayout;
use super::terrain::TerrainPlan;
use crate::ir::{Body, Graph, If, Node, Op, Routine, Shape, StepBody};
use crate::source::{Diagnostic, Result, Span};
use crate::study::{Driver, Iteration, Job};

/// The slots that every job has. The method's own follow.
pub mod slot {
    pub const X: usize = 0;
    pub const PREVIOUS: usize = 1;
    pub const DONE: usize = 2;
    pub const SECONDS: usize = 3;
    pub const RESIDUAL: usize = 4;
    /// The residual if the step computes it, else the step's length.
    pub const MEASURE: usize = 5;
    /// Whether the file's rule holds.
    pub const VERDICT: usize = 6;
    /// The shown values, end to end.
    pub const SHOWN: usize = 7;
}

/// The fixed inputs that every job has. Its own inputs follow, and then the parameters.
pub mod fixed {
    pub const START: usize = 0;
    pub const START_SIZE: usize = 1;
    pub const TOL: usize = 2;
    pub const SEED: usize = 3;
    pub const OWN: usize = 4;
}

/// What the engine needs to know about a job, apart from its code.
#[derive(Clone)]
pub struct Facts {
    pub slot_lengths: Vec<usize>,
    /// How many of the iterate's first entries are the result.
    pub result_len: usize,
    pub inputs: usize,
    pub shows: Vec<(String, ValueLayout)>,
    /// The slots that hold the first iteration at which a condition failed, with its warning.
    pub requirements: Vec<(usize, Diagnostic)>,
    /// Where the method is named.
    pub span: Span,
    pub has_rule: bool,
    /// The slot that says whether a `stop if` has held.
    pub stop: Option<usize>,
    /// Whether one iteration may take any time, since it holds a loop or an inner solve.
    pub may_be_long: bool,
    pub reads_previous: bool,
    pub reads_seconds: bool,
}

pub struct Draft {
    pub facts: Facts,
    /// Sets the method's own slots before the first iteration.
    pub begin: Option<Routine>,
    /// An iteration; for `auto`, only the rule.
    pub step: Option<Routine>,
    pub residual: Routine,
    /// For a named method, it puts the residual beside its own terms in the measure's slot.
    pub relative: Option<Routine>,
    pub terrain: Option<TerrainPlan<Routine>>,
    pub shows: Option<Routine>,
    pub auto: Option<Arc<AutoPlan>>,
}

struct Drafter<'a> {
    g: &'a Graph,
    job: &'a Job,
    tol: Node,
    slots: Vec<Node>,
    begin: Vec<(usize, Node)>,
    requirements: Vec<(usize, Diagnostic)>,
    stop: Option<usize>,
}

impl Draft {
    pub fn new(g: &Graph, job: &Job, parameters: &[Node]) -> Result<Self> {
        let (leaves, scalar) = (job.leaves, || g.input(Shape::Scalar));
        let parts: Vec<Node> = job.shows.iter().filter_map(|(_, shown)| shown.node()).collect();
        crate::kernels::check_entries(parts.iter().map(|&part| g.len(part) as f64).sum())?;
        let shown = g.concat(&parts);
        let slots = vec![
            leaves.x,
            leaves.previous,
            leaves.done,
            leaves.seconds,
            leaves.residual,
            scalar(),
            scalar(),
            g.input(g.shape(shown)),
        ];
        let mut builder =
            Drafter { g, job, tol: scalar(), slots, begin: Vec::new(), requirements: Vec::new(), stop: None };
        let fixed =
            [&[leaves.start, leaves.start_size, builder.tol, leaves.seed], &job.inputs[..], parameters].concat();
        let once = |updates| StepBody { updates, stop: g.number(1.0) };
        let (step, auto) = match &job.driver {
            Driver::Method(iteration) => (Some(builder.step(iteration, shown)), None),
            Driver::Auto { inclusion, residual, has_parts } => {
                let plan = AutoPlan::new(g, inclusion, residual, *has_parts, &fixed)?;
                (job.rule.map(|rule| once(vec![(slot::VERDICT, rule)])), Some(Arc::new(plan)))
            }
        };
        let Drafter { slots, begin, requirements, stop, .. } = builder;
        let routine = |step| Routine { fixed: fixed.clone(), slots: slots.clone(), body: Body::Step(step) };
        let begin = (!begin.is_empty()).then(|| routine(once(begin)));
        let (step, shows) = (step.map(routine), (g.len(shown) > 0).then(|| routine(once(vec![(slot::SHOWN, shown)]))));
        let is_read = |leaf| {
            [&begin, &step, &shows]
                .into_iter()
                .flatten()
                .any(|routine| !g.between(&[leaf], &routine.roots()).is_empty())
        };
        let is_open = |node| match g.op(node) {
            Op::Call(call) => !g.call(call).routines.is_empty(),
            op => matches!(op, Op::Region(_)),
        };
        let roots: Vec<Node> = [&begin, &step, &shows]
            .into_iter()
            .flatten()
            .flat_map(Routine::roots)
            .chain([job.strict_residual])
            .collect();
        let facts = Facts {
            stop,
            may_be_long: g.varying(&roots).into_iter().any(is_open),
            slot_lengths: slots.iter().map(|&slot| g.len(slot)).collect(),
            result_len: job.space.len(),
            inputs: job.inputs.len(),
            shows: job.shows.iter().map(|(name, shown)| (name.clone(), ValueLayout::of(g, shown))).collect(),
            requirements,
            span: job.span,
            has_rule: job.rule.is_some(),
            reads_previous: is_read(leaves.previous),
            reads_seconds: job.rule.is_some_and(|rule| g.depends_on(rule, &[leaves.seconds])),
        };
        let residual = routine(once(vec![(slot::RESIDUAL, job.strict_residual)]));
        let relative = job.relative_residual.map(|relative| routine(once(vec![(slot::MEASURE, relative)])));
        let terrain = job.objective.as_ref().map(|objective| TerrainPlan::new(g, objective, &fixed, auto.is_some()));
        Ok(Self { facts, begin, step, residual, relative, terrain, shows, auto })
    }

    /// The routines that run in every iteration.
    pub fn hot(&self) -> Vec<Routine> {
        self.auto.as_ref().map_or_else(|| self.step.iter().cloned().collect(), |auto| auto.routines().to_vec())
    }
}

impl Drafter<'_> {
    fn slot(&mut self, leaf: Node) -> usize {
        self.slots.push(leaf);
        self.slots.len() - 1
    }

    fn step(&mut self, iteration: &Iteration, shown: Node) -> StepBody {
        let (g, job) = (self.g, self.job);
        let leaves = job.leaves;
        let iter = g.add(leaves.done, g.number(1.0));
        let mut updates = vec![(slot::X, iteration.next), (slot::DONE, iter)];
        let mut moves = vec![(leaves.x, iteration.next), (leaves.previous, leaves.x)];
        let mut firsts: Vec<(Node, Node)> = Vec::new();
        for state in &iteration.states {
            let (slot, first) = (self.slot(state.leaf), g.substitute(&[state.first], &firsts)[0]);
            firsts.push((state.leaf, first));
            self.begin.push((slot, first));
            moves.push((state.leaf, state.next));
            updates.extend((state.next != state.leaf).then_some((slot, state.next)));
        }
        // What the iteration has computed when it stops is still reported.
        let early = g.reachable(&iteration.stop.iter().chain(&iteration.before_stop).copied().collect::<Vec<_>>());
        let is_early = |value| early.binary_search(&value).is_ok();
        let mut reported = Vec::from_iter((iteration.returns && is_early(iteration.next)).then_some(slot::X));
        let is_state = |value| moves.iter().any(|own| own.1 == value);
        for &(leaf, value) in iteration.kept.iter().filter(|(leaf, _)| g.depends_on(shown, &[*leaf])) {
            updates.push((self.slot(leaf), value));
            reported.extend(
                (is_early(value) && !is_state(value) && leaf != iteration.change).then_some(self.slots.len() - 1),
            );
        }
        if let Some(condition) = iteration.stop {
            let slot = self.slot(g.input(Shape::Scalar));
            updates.push((*self.stop.insert(slot), condition));
        }
        for (holds, warning) in &iteration.requirements {
            let first = g.input(Shape::Scalar);
            let slot = self.slot(first);
            updates.push((slot, g.select(g.or(*holds, g.less(g.number(0.0), first)), first, iter)));
            self.requirements.push((slot, warning.clone()));
        }

        let needs_residual = job.rule.is_none_or(|rule| g.depends_on(rule, &[leaves.residual]));
        let residual = needs_residual.then(|| g.substitute(&[g.with_plain_norms(job.residual)], &moves[..1])[0]);
        let residual = match (residual, job.least_residual.filter(|_| job.rule.is_none())) {
            (Some(whole), Some(least)) => {
                let least = g.substitute(&[least], &moves[..1])[0];
                Some(
                    g.branch(
                        If { condition: g.less(self.tol, least), arms: [vec![least], vec![whole]] },
                        &[iteration.next],
                    )[0],
                )
            }
            _ => residual,
        };
        let change = iteration.kept.iter().find(|(leaf, _)| *leaf == iteration.change).map(|&(_, value)| value);
        let measure = residual.or(change).unwrap_or(iteration.length);
        updates.push((slot::MEASURE, measure));
        let verdict = job.rule.map_or_else(
            || g.less_or_equal(measure, self.tol),
            |rule| {
                let after = [&moves[..2], &[(leaves.done, iter), (leaves.residual, measure)], &iteration.kept].concat();
                let verdict = g.substitute(&[rule], &after)[0];
                updates.push((slot::VERDICT, verdict));
                verdict
            },
        );
        // The engine looks closer at a measure that is not finite: it may only have overflowed.
        let mut step = StepBody { updates, stop: g.or(verdict, g.not(g.is_finite(measure))) };

        let others: Vec<Node> =
            self.slots.iter().copied().filter(|slot| moves.iter().all(|(leaf, _)| leaf != slot)).collect();
        for carried in carry(g, &mut step, &moves, &others) {
            let slot = self.slot(carried.leaf);
            self.begin.push((slot, g.substitute(&[carried.value], &firsts)[0]));
            step.updates.push((slot, carried.next));
        }
        if !g.between(&[leaves.previous], &[step.roots(), vec![shown]].concat()).is_empty() {
            step.updates.push((slot::PREVIOUS, leaves.x));
        }
        self.unless_stopped(step, &reported)
    }

    /// The same step, without effect where a `stop if` holds. Only the `reported` slots still change.
    fn unless_stopped(&self, step: StepBody, reported: &[usize]) -> StepBody {
        let Some(&(own, condition)) = step.updates.iter().find(|update| Some(update.0) == self.stop) else {
            return step;
        };
        let (g, news) = (self.g, step.roots());
        let old = |&(slot, value): &(usize, Node)| {
            if slot == own || reported.contains(&slot) { value } else { self.slots[slot] }
        };
        let olds: Vec<Node> = step.updates.iter().map(old).chain([g.number(1.0)]).collect();
        // Choosing afterwards lets the whole step fuse, and a NaN that is not chosen does no harm.
        step.with_roots(&match g.can_fail(&news, &[condition]) {
            true => g.branch(If { condition, arms: [olds, news] }, &[]),
            false => olds.into_iter().zip(news).map(|(old, new)| g.select(condition, old, new)).collect(),
        })
    }
}
