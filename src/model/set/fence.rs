//! `if c then f else inf`, a fence, is the function f with the constraint c.

use rustc_hash::FxHashMap;

use super::{Set, comparisons};
use crate::ir::{Graph, Map, Node, Op};
use crate::model::form::terms::{Atom, AtomSum, infinity, is_fenced, moving};
use crate::model::guard::{replace, somewhere};
use crate::model::inclusion::Constraint;
use crate::model::space::Space;
use crate::source::{Diagnostic, Result};

/// Where a function with fences is finite, and what it is there.
pub struct EffectiveDomain {
    pub finite: Map,
    /// Closed, even if a condition was strict.
    pub set: Set,
}

impl EffectiveDomain {
    /// None if `f` has no fence.
    pub fn of(g: &Graph, space: &Space, f: &Map) -> Result<Option<EffectiveDomain>> {
        if !is_fenced(g, f.output, &[f.input]) {
            return Ok(None);
        }
        let (output, constraints) = take_fences(g, f.output, &[f.input], f.input)?;
        EffectiveDomain::new(g, space, Map { output, ..*f }, constraints).map(Some)
    }

    fn new(g: &Graph, space: &Space, finite: Map, constraints: Vec<Constraint>) -> Result<EffectiveDomain> {
        let set = Set::level(g, space, finite.input, constraints);
        let set = set.map_err(|error| error.continued(" (in the condition of an `if` with an infinite branch)"))?;
        Ok(EffectiveDomain { finite, set })
    }

    /// The part of `set` that lies in it.
    pub fn within(&self, g: &Graph, set: &Set) -> Result<Set> {
        // R^2 * R^3 and R^5 are one space under two names.
        Set::intersection(g, &Set { space: set.space.clone(), ..self.set.clone() }, set)
    }
}

/// The domain in `v` of a bifunction. The same fence may stand around `u`, as in g(v) − g(u).
pub fn unfenced_bifunction(
    g: &Graph,
    space: &Space,
    [u, v]: [Node; 2],
    value: Node,
) -> Result<Option<EffectiveDomain>> {
    if !is_fenced(g, value, &[u, v]) {
        return Ok(None);
    }
    let (output, constraints) = take_fences(g, value, &[u, v], v)?;
    let (first, second): (Vec<_>, Vec<_>) = constraints.into_iter().partition(|own| g.depends_on(own.value, &[u]));
    let at_v = |own: &Constraint| (g.substitute(&[own.value], &[(u, v)])[0], own.equality);
    let is_twin =
        |own: &Constraint| !g.depends_on(own.value, &[v]) && second.iter().any(|other| at_v(other) == at_v(own));
    if !first.iter().all(is_twin) {
        return Err(Diagnostic::error("where this bifunction is infinite depends on its first argument")
            .with_hint("the set of an equilibrium problem is fixed; give it as `equilibrium(f, C)`"));
    }
    EffectiveDomain::new(g, space, Map { input: v, output }, second).map(Some)
}

/// The same constraints, with the fences in their inequalities as constraints of their own.
pub fn opened(g: &Graph, unknown: Node, constraints: Vec<Constraint>) -> Result<Vec<Constraint>> {
    let mut all = Vec::new();
    for constraint in constraints {
        let (value, more) = take_fences(g, constraint.value, &[unknown], unknown)?;
        all.push(Constraint { value, ..constraint });
        all.extend(more);
    }
    Ok(all)
}

/// `value` without its fences in the `variables`, and their constraints. Those around `minimised` must rise.
fn take_fences(g: &Graph, mut value: Node, variables: &[Node], minimised: Node) -> Result<(Node, Vec<Constraint>)> {
    let mut constraints = Vec::new();
    // Where a fence's condition is undefined its constraint is too, so the fence needs no guard.
    while let Some(&guarded) =
        g.between(variables, &[value]).iter().find(|&&node| g.unguarded(node) != node && is_fenced(g, node, variables))
    {
        value = replace(g, value, guarded, g.unguarded(guarded));
    }
    // A finite branch may hold further fences.
    while is_fenced(g, value, variables) {
        let mut pairs = Vec::new();
        for Atom { node, weight } in AtomSum::in_all(g, value, variables)?.atoms {
            if !is_fenced(g, node, variables) {
                continue;
            }
            let Some(Branches { finite: Some(finite), mut inside, far }) = Branches::of(g, node, variables) else {
                return Err(misplaced());
            };
            let falls = g.peek(weight).map_or(far < 0.0, |known| known.iter().any(|weight| weight * far < 0.0));
            if falls && g.depends_on(inside, &[minimised]) {
                return Err(Diagnostic::error("this function is -inf on one side of an `if`, so it has no minimum")
                    .with_hint("a constraint is written `if c then f else inf`, with a positive factor"));
            }
            // A slice of the fence's entries leaves the others free.
            if g.is_constant(weight) && somewhere(g, weight, |weight| weight == 0.0) {
                inside = g.or(g.not(weight), inside);
            }
            constraints.extend(comparisons::constraints(g, inside, variables)?);
            pairs.push((node, g.broadcast(finite, g.shape(node))));
        }
        if pairs.is_empty() && g.operations(variables, &[value]).iter().any(|op| matches!(op, Op::Result(_))) {
            return Err(misplaced());
        }
        if pairs.is_empty() {
            break;
        }
        value = g.substitute(&[value], &pairs)[0];
    }
    Ok((value, constraints))
}

fn misplaced() -> Diagnostic {
    Diagnostic::error("an `if` with an infinite branch lies inside another operation here").with_hint(
        "it is a constraint, which can only be added, summed and scaled, and not in a long `for`; or state it as a set",
    )
}

/// A tree of `if`s, some of whose leaves are infinite.
#[derive(Clone, Copy)]
struct Branches {
    /// The tree without those leaves, if any other is left.
    finite: Option<Node>,
    /// The truth value that says that none of them is taken.
    inside: Node,
    /// Their value, or 0 if there are none.
    far: f64,
}

impl Branches {
    /// None if `root` has no infinite leaf, or has both signs among them.
    fn of(g: &Graph, root: Node, variables: &[Node]) -> Option<Branches> {
        let moving = moving(g, variables, &[root]);
        let forks = |node| g.op(node) == Op::Select && moving.contains(&node);
        let (zero, one) = (g.number(0.0), g.number(1.0));
        let mut known: FxHashMap<Node, Branches> = FxHashMap::default();
        for node in g.reachable_through(&[root], forks) {
            let whole = Branches { finite: Some(node), inside: one, far: 0.0 };
            let own = match g.args(node)[..] {
                [condition, a, b] if forks(node) => match (known[&a], known[&b]) {
                    (a, b) if a.far == 0.0 && b.far == 0.0 => whole,
                    (a, b) => {
                        let (holds, fails) = (g.not_equal(condition, zero), g.not(condition));
                        let both = a.finite.zip(b.finite).map(|(a, b)| g.select(condition, a, b));
                        let inside = g.or(g.and(holds, a.inside), g.and(fails, b.inside));
                        Branches { finite: both.or(a.finite).or(b.finite), inside, far: a.far + b.far }
                    }
                },
                _ => infinity(g, node).map_or(whole, |far| Branches { finite: None, inside: zero, far }),
            };
            known.insert(node, own);
        }
        Some(known[&root]).filter(|own| own.far.is_infinite())
    }
}
