//! Tests the hypotheses that a file assumes.
//!
//! A claim is an inequality between two points. `quadratic` decides it where it can; otherwise `search` looks for a
//! pair at which it fails by more than `rounding` can explain, and `nodes` repeats that on finer nodes.

mod bifunction;
mod claim;
mod constants;
mod nodes;
mod probe;
mod quadratic;
mod rounding;
mod sampling;
mod search;
mod spectrum;

use std::sync::Arc;

use crate::ir::{Body, Code, Graph, Machine, Node, Routine, interpret};
use crate::kernels::vector::norm;
use crate::kernels::{Buffer, check_memory};
use crate::source::{Diagnostic, Result};
pub use bifunction::require;
pub use claim::{Claim, Property, Subject};
use claim::{Inequality, Side};
use constants::rounding_with_constants;
pub use nodes::Gauge;
use nodes::{Finer, Refiner, Waves};
use probe::{Points, Probe};
use quadratic::Decision;
use search::{Candidate, Ground, Hunt};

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

pub type Compile<'a> = &'a dyn Fn(&Routine) -> Result<Arc<dyn Code>>;

pub fn examine(g: &Graph, claim: &Claim, compile: Compile, finer: Finer) -> Result<Finding> {
    Inquiry { g, claim, compile, effort: Effort::Full }.examine(finer)
}

#[derive(Clone, Copy, PartialEq)]
enum Effort {
    Full,
    /// For a test that nobody asked for, which must not hold up the compiler.
    Brief,
}

impl Effort {
    /// Its share of the operations that a full one may take.
    fn share(self) -> f64 {
        if self == Effort::Full { 1.0 } else { 0.01 }
    }
}

struct Inquiry<'a> {
    g: &'a Graph,
    claim: &'a Claim,
    compile: Compile<'a>,
    effort: Effort,
}

impl Inquiry<'_> {
    fn examine(&self, finer: Finer) -> Result<Finding> {
        let Inquiry { g, claim, .. } = *self;
        check_memory(WORKING_VECTORS * claim.subject.space().len(), "testing this claim")?;
        let inequality = claim.subject.inequality(g, claim.property)?;
        let cost = g.cost(g.sub(inequality.large.value, inequality.small.value), inequality.y);
        let mut refiner = Refiner::new(g, &claim.subject, cost, finer);
        if matches!(claim.property, Property::Constants) {
            return self.estimate(&mut refiner);
        }
        let drift = self.drift(&inequality)?;
        let mut finding = match drift {
            Some((drift, point)) if !drift.is_finite() || refiner.confirms_drift(drift) => {
                let detail = match drift.is_finite() {
                    true => format!("p is not a fixed point: ‖Tp − p‖ = {}", number(drift, 6)),
                    false => "p is not a fixed point: the map is not defined there".to_owned(),
                };
                Finding { witness: vec![("p".to_owned(), point)], ..self.finding(Verdict::Counterexample, detail) }
            }
            // The decision is about a point that is fixed on these very nodes.
            Some(_) => self.seek(&inequality, &Decision::NotQuadratic, &mut refiner)?,
            None => self.decide_or_seek(&inequality, &mut refiner)?,
        };
        if refiner.has_failed() {
            finding.detail += "\nthe nodes may be its cause: the file does not compile with more of them";
        }
        Ok(finding)
    }

    fn decide_or_seek(&self, inequality: &Inequality, refiner: &mut Refiner) -> Result<Finding> {
        let is_weaker = matches!(self.claim.property, Property::Pseudomonotone);
        let monotone = is_weaker.then(|| self.claim.subject.inequality(self.g, Property::Monotone)).transpose()?;
        let decision = quadratic::decide(self, monotone.as_ref().unwrap_or(inequality))?;
        let Decision::Holds = decision else { return self.seek(inequality, &decision, refiner) };
        let reason = if is_weaker { "it is even monotone, and that" } else { "the" };
        let detail = format!("{reason} inequality is quadratic, with a matrix that is semidefinite up to rounding");
        Ok(self.finding(Verdict::Proved, detail))
    }

    /// Searches among all points; and if what it finds is due to the nodes, among smooth functions.
    fn seek(&self, inequality: &Inequality, decision: &Decision, refiner: &mut Refiner) -> Result<Finding> {
        let mut acquittal = None;
        for waves in [None].into_iter().chain(Waves::ALL.map(Some)) {
            let mut search = self.search(inequality, None, waves)?;
            if let Decision::Fails { hints, .. } = decision {
                hints.iter().for_each(|(x, y)| search.follow_hint(x, y));
            }
            search.run();
            let first = search.counterexample().cloned();
            search.simplify();
            search.probe.error.take().map_or(Ok(()), Err)?;
            // Rounding its entries may have roughened a function.
            if let Some(found) = search.counterexample().into_iter().chain(&first).find(|found| refiner.confirms(found))
            {
                return self.refutation(inequality, found);
            }
            if waves.is_none() {
                acquittal = Some(self.acquittal(&search.probe, decision, first.is_some())?);
                if first.is_none() {
                    break;
                }
            }
        }
        acquittal.ok_or_else(|| Diagnostic::bug("a claim was not searched"))
    }

    fn machine(&self, slots: Vec<Node>, value: Node) -> Result<Box<dyn Machine>> {
        let is_large = self.g.between(&slots, &[value]).len() > COMPILED_NODES;
        let routine = Routine { fixed: Vec::new(), slots, body: Body::Value(value) };
        if is_large { interpret(self.g, &routine)? } else { (self.compile)(&routine)? }.machine()
    }

    fn evaluate(&self, node: Node, inputs: &[(Node, &[f64])]) -> Result<Vec<f64>> {
        let given = inputs.iter().map(|&(input, value)| Ok((input, Arc::new(Buffer::copy_of(value)?))));
        Ok(self.g.evaluate(node, &given.collect::<Result<Vec<_>>>()?)?.to_vec())
    }

    fn finding(&self, verdict: Verdict, detail: String) -> Finding {
        Finding { claim: self.claim.text.clone(), verdict, detail, witness: Vec::new() }
    }

    fn search(&self, inequality: &Inequality, reach: Option<f64>, waves: Option<Waves>) -> Result<Hunt> {
        let (g, space) = (self.g, self.claim.subject.space());
        let weights = space.weights(g).unwrap_or_else(|| g.filled(1.0, g.shape(inequality.y)));
        let moving = g.between(&[inequality.y], &[inequality.small.value, inequality.large.value]);
        let mut constants: Vec<Node> = moving.iter().flat_map(|&node| g.args(node)).collect();
        constants.sort_unstable();
        constants.dedup();
        constants.retain(|&node| g.len(node) == 1 || (g.len(node) == space.len() && space.len() <= 10_000));
        let landmarks = constants.into_iter().filter_map(|node| g.peek(node)).take(LANDMARKS);
        let terrain = Ground {
            roots: self.evaluate(g.sqrt(weights), &[])?,
            fixed: inequality.fixed.map(|fixed| self.evaluate(fixed, &[])).transpose()?,
            landmarks: landmarks.filter(|values| norm(values).is_normal()).map(|values| values.to_vec()).collect(),
            choices: g.len(inequality.choice),
            reach,
            has_slopes: self.claim.has_slopes,
            is_brief: self.effort == Effort::Brief,
        };
        Ok(Hunt::new(Probe::new(self, inequality, waves)?, terrain))
    }

    /// ‖Tp − p‖ and p, if the point that is called fixed moves by more than rounding.
    fn drift(&self, inequality: &Inequality) -> Result<Option<(f64, Vec<f64>)>> {
        let (g, p) = (self.g, inequality.y);
        let Some(fixed) = inequality.fixed else { return Ok(None) };
        let point = self.evaluate(fixed, &[])?;
        let distance = self.claim.subject.space().norm(g, g.sub(self.claim.subject.value_at(g, p, p)?, p));
        let doubt = g.mul(g.abs(p), g.number(rounding::UNIT));
        let slack = rounding_with_constants(g, &[distance], &[(p, doubt)]).of(distance);
        let values = self.evaluate(g.concat(&[distance, slack]), &[(p, &point)])?;
        Ok((!values[0].is_finite() || values[0] > values[1]).then_some((values[0], point)))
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
            Property::ZeroOnDiagonal => detail = stated(&inequality.small, reading.small),
            _ => {}
        }
        let inputs = [(inequality.x, &x[..]), (inequality.y, &y[..]), (inequality.choice, &choice[..])];
        let shown = inequality.shown.iter().map(|&(name, node)| Ok((name.to_owned(), self.evaluate(node, &inputs)?)));
        Ok(Finding { witness: shown.collect::<Result<_>>()?, ..self.finding(Verdict::Counterexample, detail) })
    }

    fn acquittal(&self, probe: &Probe, decision: &Decision, met_artefact: bool) -> Result<Finding> {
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
            _ if met_artefact => "\nit fails on functions that the nodes do not resolve, but not alike on more nodes",
            Decision::TooLarge => "\nthe inequality is quadratic, but its matrix is too large to decide it exactly",
            _ if probe.has_premise => "",
            Decision::Fails { is_clear: false, .. } => {
                "\nthe inequality is quadratic, but rounding hides whether it holds"
            }
            Decision::Fails { .. } if probe.has_set() => "\nit does not hold on the whole space",
            _ => "",
        };
        Ok(self.finding(Verdict::NoCounterexample, detail))
    }

    /// The extremes of ‖Ax − Ay‖ / ‖x − y‖ and of ⟨Ax − Ay, x − y⟩ / ‖x − y‖².
    fn estimate(&self, refiner: &mut Refiner) -> Result<Finding> {
        let (g, subject) = (self.g, &self.claim.subject);
        let mut lines = Vec::new();
        let mut is_affine = false;
        let mut steepest = 0.0;
        for property in [Property::Lipschitz(g.number(0.0)), Property::Monotone] {
            // A bifunction has no Lipschitz constant, and a map between two spaces is not monotone.
            let Ok(inequality) = subject.inequality(g, property) else { continue };
            is_affine = inequality.is_shift_invariant;
            let mut search = self.search(&inequality, Some(ESTIMATE_REACH), None)?;
            search.run();
            search.probe.error.map_or(Ok(()), Err)?;
            let Some(best @ Candidate { reading, .. }) = &search.best else { continue };
            lines.push(match (property, reading.large / reading.size) {
                (Property::Lipschitz(_), _) => {
                    steepest = (reading.small / reading.size).sqrt();
                    format!("Lipschitz constant: at least {}", number(steepest, 4))
                }
                (_, least) if reading.score > 0.0 && refiner.confirms(best) => {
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
        if refiner.matters() {
            lines.push("as computed on the nodes, which are inexact for rough functions".to_owned());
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
