//! Tests the hypotheses that a file assumes.
//!
//! A claim is an inequality between two points. `quadratic` decides it where it can; otherwise `search` looks for a
//! pair at which it fails by more than `rounding` can explain.

mod probe;
mod quadratic;
mod rounding;
mod sampling;
mod search;
mod spectrum;

use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Result};
use crate::ir::{Body, Code, Graph, Machine, Node, Routine, interpret};
use crate::kernels::{Buffer, check_memory};
use crate::model::{Claim, Inequality, Property, Side, Subject};
use crate::solvers::vector::norm;
use probe::{Points, Probe};
use quadratic::Decision;
use rounding::Rounding;
use search::{Candidate, Search, Terrain};

/// Larger routines are interpreted, since they would take longer to compile than to search.
const COMPILED_NODES: usize = 6_000;
/// How far from the middle of the set an estimate looks, in each entry.
const ESTIMATE_REACH: f64 = 100.0;
/// About how many vectors of the space a search holds at once.
const WORKING_VECTORS: usize = 48;
const LANDMARKS: usize = 64;

/// What `monoc check` found out about one `assume`, or about the constants of one operator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The claim, as it is written in the file.
    pub claim: String,
    /// How it stands.
    pub verdict: Verdict,
    /// The evidence in words, on one or more lines.
    pub detail: String,
    /// The points of a counterexample, by name.
    pub witness: Vec<(String, Vec<f64>)>,
}

/// How a claim stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It was decided exactly, up to the rounding of the data.
    Proved,
    /// A search found nothing against it, which is no proof.
    NoCounterexample,
    /// It fails at the witness, by more than rounding can explain.
    Counterexample,
    /// Nothing was claimed; the detail gives estimated constants.
    Estimate,
}

pub type Compile<'a> = &'a dyn Fn(&[Routine]) -> Result<Vec<Arc<dyn Code>>>;

/// `fixed` holds the parameters, with their values.
pub fn examine(g: &Graph, claim: &Claim, fixed: &[(Node, Arc<Buffer>)], compile: Compile) -> Result<Finding> {
    check_memory(WORKING_VECTORS * claim.subject.space().len(), "testing this claim")?;
    let context = Context { g, claim, fixed, compile };
    if matches!(claim.property, Property::Constants) {
        return context.estimate();
    }
    let inequality = claim.subject.inequality(g, claim.property)?;
    if let Some(finding) = context.refute_fixed_point(&inequality)? {
        return Ok(finding);
    }
    let is_weaker = matches!(claim.property, Property::Pseudomonotone);
    let monotone = is_weaker.then(|| claim.subject.inequality(g, Property::Monotone)).transpose()?;
    let decision = quadratic::decide(&context, monotone.as_ref().unwrap_or(&inequality))?;
    if let Decision::Holds = decision {
        let reason = if is_weaker { "it is even monotone, and that" } else { "the" };
        let detail = format!("{reason} inequality is quadratic, with a matrix that is semidefinite up to rounding");
        return Ok(context.finding(Verdict::Proved, detail));
    }
    let mut search = context.search(&inequality, None)?;
    if let Decision::Fails(x, y) = &decision {
        search.follow_hint(x, y);
    }
    search.run();
    search.simplify();
    if let Some(error) = search.probe.error.take() {
        return Err(error);
    }
    match search.counterexample() {
        Some(found) => context.refutation(&inequality, found),
        None => context.acquittal(&search.probe, &decision),
    }
}

struct Context<'a> {
    g: &'a Graph,
    claim: &'a Claim,
    fixed: &'a [(Node, Arc<Buffer>)],
    compile: Compile<'a>,
}

impl Context<'_> {
    fn machine(&self, slots: Vec<Node>, value: Node) -> Result<Box<dyn Machine>> {
        let is_large = self.g.between(&slots, &[value]).len() > COMPILED_NODES;
        let routine =
            Routine { fixed: self.fixed.iter().map(|fixed| fixed.0).collect(), slots, body: Body::Value(value) };
        let code = if is_large { interpret(self.g, &routine)? } else { (self.compile)(&[routine])?.remove(0) };
        let mut machine = code.machine()?;
        for (position, (_, value)) in self.fixed.iter().enumerate() {
            machine.fix(position, value);
        }
        Ok(machine)
    }

    fn evaluate(&self, node: Node, inputs: &[(Node, &[f64])]) -> Result<Vec<f64>> {
        let mut given = self.fixed.to_vec();
        for &(input, value) in inputs {
            given.push((input, Arc::new(Buffer::copy_of(value)?)));
        }
        Ok(self.g.evaluate(node, &given)?.to_vec())
    }

    fn finding(&self, verdict: Verdict, detail: String) -> Finding {
        Finding { claim: self.claim.text.clone(), verdict, detail, witness: Vec::new() }
    }

    fn search(&self, inequality: &Inequality, reach: Option<f64>) -> Result<Search> {
        let (g, space) = (self.g, self.claim.subject.space());
        let weights = space.weights(g).unwrap_or_else(|| g.filled(1.0, g.shape(inequality.y)));
        let moving = g.between(&[inequality.y], &[inequality.small.value, inequality.large.value]);
        let mut constants: Vec<Node> = moving.iter().flat_map(|&node| g.args(node)).collect();
        constants.sort_unstable();
        constants.dedup();
        constants.retain(|&node| g.len(node) == 1 || (g.len(node) == space.len() && space.len() <= 10_000));
        let landmarks = constants.into_iter().filter_map(|node| g.peek(node)).take(LANDMARKS);
        let terrain = Terrain {
            roots: self.evaluate(g.sqrt(weights), &[])?,
            fixed: inequality.fixed.map(|fixed| self.evaluate(fixed, &[])).transpose()?,
            landmarks: landmarks.filter(|values| norm(values).is_normal()).map(|values| values.to_vec()).collect(),
            choices: g.len(inequality.choice),
            reach,
        };
        let on = self.claim.on.as_ref().filter(|set| !set.is_whole());
        Ok(Search::new(Probe::new(self, inequality, on)?, terrain))
    }

    /// A counterexample if the point that is called fixed is not.
    fn refute_fixed_point(&self, inequality: &Inequality) -> Result<Option<Finding>> {
        let (g, p) = (self.g, inequality.y);
        let Some(fixed) = inequality.fixed else { return Ok(None) };
        let point = self.evaluate(fixed, &[])?;
        let distance = self.claim.subject.space().norm(g, g.sub(self.claim.subject.value_at(g, p, p)?, p));
        let slack = Rounding::new(g, &[distance], &[(p, g.mul(g.abs(p), g.number(rounding::UNIT)))]).of(distance);
        let values = self.evaluate(g.concat(&[distance, slack]), &[(p, &point)])?;
        let detail = match values[..] {
            [distance, _] if !distance.is_finite() => "p is not a fixed point: the map is not defined there".to_owned(),
            [distance, slack] if distance > slack => {
                format!("p is not a fixed point: ‖Tp − p‖ = {}", number(distance, 6))
            }
            _ => return Ok(None),
        };
        Ok(Some(Finding { witness: vec![("p".to_owned(), point)], ..self.finding(Verdict::Counterexample, detail) }))
    }

    fn refutation(&self, inequality: &Inequality, found: &Candidate) -> Result<Finding> {
        let Candidate { points: Points { x, y, choice }, reading } = found;
        let digits =
            (6..17).find(|&digits| number(reading.small, digits) != number(reading.large, digits)).unwrap_or(17);
        let stated = |side: &Side, value: f64| match side.written.as_str() {
            "" => number(value, digits),
            written => format!("{written} = {}", number(value, digits)),
        };
        let mut detail = format!(
            "{} is less than {}",
            stated(&inequality.large, reading.large),
            stated(&inequality.small, reading.small)
        );
        if let Some(premise) = &inequality.premise {
            detail = format!("{} is not negative, but {detail}", stated(premise, reading.premise));
        }
        match self.claim.property {
            Property::Lipschitz(_) | Property::Nonexpansive => {
                detail += &format!(
                    "\nthe Lipschitz constant is at least {}",
                    number((reading.small / reading.size).sqrt(), digits)
                );
            }
            Property::StronglyMonotone(_) => {
                detail += &format!("\nthe constant is at most {}", number(reading.large / reading.size, digits));
            }
            _ => {}
        }
        let inputs = [(inequality.x, &x[..]), (inequality.y, &y[..]), (inequality.choice, &choice[..])];
        let shown = inequality.shown.iter().map(|&(name, node)| Ok((name.to_owned(), self.evaluate(node, &inputs)?)));
        Ok(Finding { witness: shown.collect::<Result<_>>()?, ..self.finding(Verdict::Counterexample, detail) })
    }

    fn acquittal(&self, probe: &Probe, decision: &Decision) -> Result<Finding> {
        if probe.pairs > 0 && probe.undefined_pairs == probe.pairs {
            return Err(Diagnostic::error(format!(
                "`{}` cannot be tested: it is undefined at every point tried",
                self.claim.text
            ))
            .with_hint("say where it is defined, as in `assume monotone(A) on C`"));
        }
        let mut detail = format!("tried {} pairs of points", probe.pairs);
        if 20 * probe.undefined_pairs > probe.pairs {
            detail += &format!("; it is undefined at {} of them, which `on C` would leave out", probe.undefined_pairs);
        }
        detail += match decision {
            Decision::TooLarge => "\nthe inequality is quadratic, but its matrix is too large to decide it exactly",
            Decision::Fails(..) if probe.has_set() && !probe.has_premise => "\nit does not hold on the whole space",
            _ => "",
        };
        Ok(self.finding(Verdict::NoCounterexample, detail))
    }

    /// The extremes of ‖Ax − Ay‖ / ‖x − y‖ and of ⟨Ax − Ay, x − y⟩ / ‖x − y‖².
    fn estimate(&self) -> Result<Finding> {
        let (g, subject) = (self.g, &self.claim.subject);
        let mut lines = Vec::new();
        let mut is_affine = false;
        let mut steepest = 0.0;
        for property in [Property::Lipschitz(g.number(0.0)), Property::Monotone] {
            // A bifunction has no Lipschitz constant, and a map between two spaces is not monotone.
            let Ok(inequality) = subject.inequality(g, property) else { continue };
            is_affine = inequality.is_shift_invariant;
            let mut search = self.search(&inequality, Some(ESTIMATE_REACH))?;
            search.run();
            search.probe.error.map_or(Ok(()), Err)?;
            let Some(Candidate { reading, .. }) = search.best else { continue };
            lines.push(match (property, reading.large / reading.size) {
                (Property::Lipschitz(_), _) => {
                    steepest = (reading.small / reading.size).sqrt();
                    format!("Lipschitz constant: at least {}", number(steepest, 4))
                }
                (_, least) if reading.score > 0.0 => {
                    format!("monotonicity constant: at most {}, so it is not monotone", number(least, 4))
                }
                (_, least) if least <= 1e-13 * steepest => "monotonicity constant: at most about 0".to_owned(),
                (_, least) => format!("monotonicity constant: at most {}", number(least, 4)),
            });
        }
        if lines.is_empty() {
            lines.push("no constants: it is undefined at every point tried".to_owned());
        } else if !is_affine && !matches!(subject, Subject::SetValued { .. }) {
            let middle =
                if self.claim.on.as_ref().is_some_and(|set| !set.is_whole()) { "a point of the set" } else { "0" };
            lines.push(format!("among points whose entries are within {ESTIMATE_REACH} of {middle}"));
        }
        Ok(self.finding(Verdict::Estimate, lines.join("\n")))
    }
}

/// Rounded to this many significant digits.
fn number(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}
