//! One row of an integrand's table, as a function that can be evaluated between the nodes.
//!
//! Whatever is unknown while compiling is taken to be one constant, so that only the known factors are judged.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::ir::{Binary, Changes, Graph, Node, Op, Shape, Unary};
use crate::kernels::Buffer;
use crate::kernels::quadrature::{AtNodes, ORDER, Rule};
use crate::model::space::grid::{Panels, interpolated};

/// The value of every unknown. Roots, logarithms and 1 − u are all ordinary there.
const GUESS: f64 = 0.618;
/// A longer formula is not judged.
const MOST_NODES: usize = 1_000;

/// Arguments are positions of earlier terms.
enum FormulaStep {
    Number(f64),
    Variable,
    /// The polynomials through `values[start..]`, on panels with these edges.
    Held {
        values: Arc<Buffer>,
        start: usize,
        edges: Rc<[f64]>,
        at: usize,
    },
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select([usize; 3]),
}

/// What may make the formula singular or steep where it changes.
#[derive(Clone, Copy)]
pub enum Switch {
    Sign(usize),
    Order(usize, usize),
    Value(usize),
}

pub struct Formula<'a> {
    rule: &'a Rule,
    terms: Vec<FormulaStep>,
    result: usize,
    values: Vec<AtNodes>,
    /// Whether it has no unknown in it, and no function that is known only at the nodes.
    pub is_explicit: bool,
    /// Whether the guess decides where it has a kink or a jump.
    pub is_speculative: bool,
}

/// The entries of a node that are meant.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Entry(usize),
    /// A run of entries, one for each point of a frame.
    Run {
        frame: usize,
        row: usize,
    },
}

struct Tracer<'a> {
    g: &'a Graph,
    /// Panels, each with the term that says where on them a function is wanted.
    frames: Vec<(Panels, usize)>,
    terms: Vec<FormulaStep>,
    is_guessed: Vec<bool>,
    known: FxHashMap<(Node, Part), usize>,
    visits: usize,
    interpolates: bool,
    is_speculative: bool,
}

impl Tracer<'_> {
    fn push(&mut self, term: FormulaStep, is_guessed: bool) -> Option<usize> {
        self.terms.push(term);
        self.is_guessed.push(is_guessed);
        Some(self.terms.len() - 1)
    }

    fn number(&self, term: usize) -> Option<f64> {
        if let FormulaStep::Number(value) = self.terms[term] { Some(value) } else { None }
    }

    fn trace(&mut self, node: Node, part: Part) -> Option<usize> {
        let part = if self.g.shape(node) == Shape::Scalar { Part::Entry(0) } else { part };
        if let Some(&term) = self.known.get(&(node, part)) {
            return Some(term);
        }
        self.visits = self.visits.checked_sub(1)?;
        let term = self.new_term(node, part)?;
        self.known.insert((node, part), term);
        Some(term)
    }

    fn new_term(&mut self, node: Node, part: Part) -> Option<usize> {
        let (g, args) = (self.g, self.g.args(node));
        let is_known = g.changes(node) != Changes::Freely;
        match (g.op(node), part) {
            (_, Part::Run { frame, .. }) if node == self.frames[frame].0.points => return Some(self.frames[frame].1),
            (Op::View(_), _) if let Some((short, times, inner)) = g.as_repeat(node) => {
                let source = |entry: usize| entry / (times * inner) * inner + entry % inner;
                match part {
                    Part::Entry(entry) => return self.trace(short, Part::Entry(source(entry))),
                    Part::Run { frame, row } => {
                        let len = g.len(self.frames[frame].0.points);
                        if inner % len == 0 {
                            return self.trace(short, Part::Run { frame, row: source(row * len) / len });
                        } else if inner == 1 && times % len == 0 {
                            return self.trace(short, Part::Entry(source(row * len)));
                        }
                    }
                }
            }
            (_, Part::Entry(entry)) if is_known => return self.push(FormulaStep::Number(g.peek(node)?[entry]), false),
            (Op::Splat | Op::Evaluated | Op::Frozen, _) => return self.trace(args[0], part),
            (Op::Unary(op), _) => return self.unary(op, args[0], part),
            (Op::Binary(op), _) => return self.binary(op, args[0], args[1], part),
            (Op::Select, _) => return self.select(&args, part),
            (Op::SparseVec(id), Part::Run { .. }) => {
                if let Some((points, panels)) = interpolated(g, id) {
                    let at = self.trace(points, part)?;
                    self.frames.push((panels, at));
                    let whole = Part::Run { frame: self.frames.len() - 1, row: 0 };
                    return if self.interpolates { self.opaque(args[0], whole) } else { self.trace(args[0], whole) };
                }
            }
            _ => {}
        }
        self.opaque(node, part)
    }

    /// A node whose formula is not looked into.
    fn opaque(&mut self, node: Node, part: Part) -> Option<usize> {
        let g = self.g;
        match part {
            Part::Run { frame, row } if g.changes(node) != Changes::Freely => {
                let (Panels { points, edges }, at) = &self.frames[frame];
                let (values, start) = (g.peek(node)?, row * g.len(*points));
                self.push(FormulaStep::Held { values, start, edges: edges.clone(), at: *at }, false)
            }
            // Its formula might not have the guess for its value.
            _ if self.interpolates && g.op(node).is_pointwise() => self.trace(node, part),
            _ => self.push(FormulaStep::Number(GUESS), true),
        }
    }

    /// Gives none where the guess would decide the place of a pole; so does `binary`.
    fn unary(&mut self, op: Unary, a: Node, part: Part) -> Option<usize> {
        use Unary::*;
        let a = self.trace(a, part)?;
        let term = match self.number(a) {
            Some(value) => FormulaStep::Number(op.apply(value)),
            None if self.is_guessed[a] && op == Tan => return None,
            None => {
                self.is_speculative |= self.is_guessed[a] && matches!(op, Abs | Sign | Floor | Sqrt | Log);
                FormulaStep::Unary(op, a)
            }
        };
        self.push(term, self.is_guessed[a])
    }

    fn binary(&mut self, op: Binary, a: Node, b: Node, part: Part) -> Option<usize> {
        let (a, b) = (self.trace(a, part)?, self.trace(b, part)?);
        let is_guessed = self.is_guessed[a] || self.is_guessed[b];
        let term = match (op, self.number(a), self.number(b)) {
            (_, Some(a), Some(b)) => FormulaStep::Number(op.apply(a, b)),
            (Binary::Div, _, None) if self.is_guessed[b] => return None,
            (Binary::Pow, _, power) if self.is_guessed[b] || (is_guessed && power.is_none_or(|power| power < 0.0)) => {
                return None;
            }
            _ => {
                self.is_speculative |= is_guessed && !is_arithmetic(op) && op != Binary::Div;
                FormulaStep::Binary(op, a, b)
            }
        };
        self.push(term, is_guessed)
    }

    fn select(&mut self, args: &[Node], part: Part) -> Option<usize> {
        let condition = self.trace(args[0], part)?;
        if let Some(truth) = self.number(condition) {
            return self.trace(args[if truth == 0.0 { 2 } else { 1 }], part);
        }
        let terms = [condition, self.trace(args[1], part)?, self.trace(args[2], part)?];
        self.push(FormulaStep::Select(terms), terms.iter().any(|&term| self.is_guessed[term]))
    }
}

fn is_arithmetic(op: Binary) -> bool {
    matches!(op, Binary::Add | Binary::Sub | Binary::Mul | Binary::Gated)
}

impl<'a> Formula<'a> {
    /// Where the table reads a function between its nodes, that is its own formula unless `interpolates`.
    pub fn of_row(
        g: &Graph,
        rule: &'a Rule,
        table: Node,
        panels: &Panels,
        row: usize,
        interpolates: bool,
    ) -> Option<Self> {
        let mut tracer = Tracer {
            g,
            frames: vec![(panels.clone(), 0)],
            terms: vec![FormulaStep::Variable],
            is_guessed: vec![false],
            known: FxHashMap::default(),
            visits: MOST_NODES,
            interpolates,
            is_speculative: false,
        };
        let result = tracer.trace(table, Part::Run { frame: 0, row })?;
        let Tracer { terms, is_guessed, is_speculative, .. } = tracer;
        let is_explicit =
            !is_guessed.contains(&true) && !terms.iter().any(|term| matches!(term, FormulaStep::Held { .. }));
        Some(Self { rule, values: vec![[0.0; ORDER]; terms.len()], terms, result, is_explicit, is_speculative })
    }

    /// Whether it is a polynomial that a panel's rule integrates exactly.
    pub fn is_exact(&self) -> bool {
        let mut degrees: Vec<f64> = Vec::new();
        for term in &self.terms {
            degrees.push(match *term {
                FormulaStep::Number(_) => 0.0,
                FormulaStep::Variable => 1.0,
                FormulaStep::Held { at: 0, .. } => (ORDER - 1) as f64,
                FormulaStep::Unary(Unary::Neg, a) => degrees[a],
                FormulaStep::Binary(Binary::Add | Binary::Sub, a, b) => degrees[a].max(degrees[b]),
                FormulaStep::Binary(Binary::Mul, a, b) => degrees[a] + degrees[b],
                FormulaStep::Binary(Binary::Div, a, b) if degrees[b] == 0.0 => degrees[a],
                _ => f64::INFINITY,
            });
        }
        degrees[self.result] < (2 * ORDER) as f64
    }

    /// Comparisons, and the terms whose zeros reach an operation that can make much of them.
    pub fn switches(&self) -> Vec<Switch> {
        let (mut matters, mut found) = (vec![false; self.terms.len()], Vec::new());
        for (position, term) in self.terms.iter().enumerate().rev() {
            let (args, is_gentle) = match *term {
                FormulaStep::Unary(op, a) => (vec![a], matches!(op, Unary::Neg | Unary::Sin | Unary::Cos)),
                FormulaStep::Binary(op, a, b) => (vec![a, b], is_arithmetic(op)),
                FormulaStep::Select(args) => (args.to_vec(), true),
                FormulaStep::Number(_) | FormulaStep::Variable | FormulaStep::Held { .. } => (Vec::new(), true),
            };
            for arg in args {
                matters[arg] |= matters[position] || !is_gentle;
            }
            found.extend(match *term {
                FormulaStep::Binary(Binary::And | Binary::Or, ..) => None,
                FormulaStep::Binary(op, a, b) if op.is_logical() || matches!(op, Binary::Min | Binary::Max) => {
                    Some(Switch::Order(a, b))
                }
                FormulaStep::Unary(Unary::Floor, _) => Some(Switch::Value(position)),
                FormulaStep::Unary(Unary::Tan, _) => Some(Switch::Sign(position)),
                FormulaStep::Variable
                | FormulaStep::Binary(Binary::Add | Binary::Sub, ..)
                | FormulaStep::Unary(Unary::Sin | Unary::Cos | Unary::Log, _) => {
                    matters[position].then_some(Switch::Sign(position))
                }
                _ => None,
            });
        }
        found.reverse();
        found
    }

    /// The side that each of the points last evaluated is on.
    pub fn sides(&self, switch: Switch) -> AtNodes {
        std::array::from_fn(|k| match switch {
            Switch::Sign(term) => Unary::Sign.apply(self.values[term][k]),
            Switch::Order(a, b) => Unary::Sign.apply(self.values[a][k] - self.values[b][k]),
            Switch::Value(term) => self.values[term][k],
        })
    }

    pub fn at(&mut self, points: &AtNodes) -> AtNodes {
        self.disturbed(points, 0.0)
    }

    /// With each rounded result off by a few times the share `error`, which shows how much rounding can matter.
    pub fn disturbed(&mut self, points: &AtNodes, error: f64) -> AtNodes {
        for (position, term) in self.terms.iter().enumerate() {
            let values = &self.values;
            let error = error * [3.0, -5.0, 8.0, -2.0, 6.0, -9.0, 4.0][position % 7];
            self.values[position] = match *term {
                FormulaStep::Number(value) => [value; ORDER],
                FormulaStep::Variable => *points,
                FormulaStep::Held { ref values, start, ref edges, at } => self.values[at].map(|point| {
                    let panel = edges[1..edges.len() - 1].partition_point(|&edge| edge <= point);
                    let basis = self.rule.basis((point - edges[panel]) / (edges[panel + 1] - edges[panel]));
                    let own = &values[start + panel * ORDER..];
                    basis.iter().zip(own).map(|(weight, value)| weight * value + error * value.abs()).sum()
                }),
                FormulaStep::Unary(op @ (Unary::Neg | Unary::Abs | Unary::Sign | Unary::Floor), a) => {
                    values[a].map(|a| op.apply(a))
                }
                FormulaStep::Unary(op, a) => values[a].map(|a| op.apply(a) * (1.0 + error)),
                FormulaStep::Binary(op, a, b) => {
                    std::array::from_fn(|k| op.apply(values[a][k], values[b][k]) * (1.0 + error))
                }
                FormulaStep::Select([c, a, b]) => {
                    std::array::from_fn(|k| values[if values[c][k] == 0.0 { b } else { a }][k])
                }
            };
        }
        self.values[self.result]
    }
}
