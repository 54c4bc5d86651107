//! A truth value as constraints: those that the same comparisons in braces would give, with `<` read as `<=`.

use rustc_hash::FxHashSet;

use crate::ir::{Binary, Graph, Node, Op, Reduction};
use crate::model::form::terms::moving;
use crate::model::guard::{always, replace};
use crate::model::inclusion::Constraint;
use crate::source::{Diagnostic, Result};

/// The most numbers that a choice between ranges may compare with.
const MOST_THRESHOLDS: usize = 64;

/// The constraints on the `variables` under which every entry of `truth` is true.
pub fn constraints(g: &Graph, truth: Node, variables: &[Node]) -> Result<Vec<Constraint>> {
    use Binary::*;
    let (moving, zero) = (moving(g, variables, &[truth]), g.number(0.0));
    // Each is a truth value, what it must be, and the entries that are exempt.
    let (mut pending, mut seen, mut found) = (vec![(truth, true, zero)], FxHashSet::default(), Vec::new());
    while let Some(next @ (node, wanted, exempt)) = pending.pop() {
        if !seen.insert(next) {
            continue;
        }
        let node = g.unguarded(node);
        let mut add = |value, equality| {
            found.push(Constraint { name: "domain".into(), value: g.select(exempt, zero, value), equality });
        };
        let is = |node, wanted: bool| if wanted { g.not_equal(node, zero) } else { g.not(node) };
        match (g.op(node), &g.args(node)[..]) {
            _ if !moving.contains(&node) && always(g, node, |value| (value != 0.0) == wanted) => {}
            _ if !moving.contains(&node) => add(is(node, !wanted), false),
            (Op::Splat | Op::At(_), &[only]) if g.len(only) == 1 => pending.push((only, wanted, exempt)),
            (Op::Reduce(by), &[all])
                if by == if wanted { Reduction::Min } else { Reduction::Max } && is_truth(g, g.unguarded(all)) =>
            {
                pending.push((all, wanted, g.reduce(Reduction::Min, exempt)));
            }
            (Op::Binary(op @ (Equal | NotEqual)), &[a, b]) if g.is_zero(b) && is_truth(g, a) => {
                pending.push((a, wanted == (op == NotEqual), exempt));
            }
            (Op::Binary(op @ (Equal | NotEqual)), &[a, b]) if wanted == (op == Equal) => add(g.sub(a, b), true),
            (Op::Binary(Less | LessOrEqual), &[a, b]) => add(if wanted { g.sub(a, b) } else { g.sub(b, a) }, false),
            (Op::Binary(op @ (And | Or | Mul)), &[a, b]) if is_truth(g, node) => {
                if wanted != (op == Or) {
                    pending.extend([(b, wanted, exempt), (a, wanted, exempt)]);
                } else if let Some((fixed, other)) = [(a, b), (b, a)].into_iter().find(|pair| !moving.contains(&pair.0))
                {
                    pending.push((other, wanted, g.or(exempt, is(fixed, wanted))));
                } else {
                    range(g, is(node, wanted), variables)
                        .ok_or_else(not_a_set)?
                        .into_iter()
                        .for_each(|v| add(v, false));
                }
            }
            _ => return Err(not_a_set()),
        }
    }
    Ok(found)
}

fn not_a_set() -> Diagnostic {
    Diagnostic::error("an `if` with an infinite branch is a constraint, and this one is not known to be a convex set")
        .with_hint("say where the function is finite by `<=`, `>=` and `==`, joined with `and`")
}

/// Whether every entry is 0 or 1.
fn is_truth(g: &Graph, node: Node) -> bool {
    let passes = |node| {
        matches!(g.op(node), Op::Reduce(Reduction::Min | Reduction::Max) | Op::Binary(Binary::Mul))
            || matches!(g.op(node), Op::Splat | Op::At(_))
    };
    let is_logical = |node| matches!(g.op(node), Op::Binary(op) if op.is_logical());
    g.reachable_through(&[node], passes).into_iter().all(|node| passes(node) || is_logical(node))
}

/// Values that are ≤ 0 where `truth` holds, if it only compares one quantity with numbers, and the ranges that it
/// allows join into one, as those of `x > 0 or x == 0` do.
fn range(g: &Graph, truth: Node, variables: &[Node]) -> Option<Vec<Node>> {
    let is_logical = |node| matches!(g.op(node), Op::Binary(op) if op.is_logical());
    let mut compared = g.reachable_through(&[truth], is_logical);
    compared.retain(|&node| !is_logical(node));
    let (quantities, fixed): (Vec<Node>, Vec<Node>) = compared.iter().partition(|&&node| g.depends_on(node, variables));
    let [quantity] = quantities[..] else { return None };
    let number = |&node: &Node| g.peek(node).filter(|own| own.len() == 1 && g.is_constant(node)).map(|own| own[0]);
    let mut marks = fixed.iter().map(number).collect::<Option<Vec<f64>>>()?;
    marks.retain(|mark| mark.is_finite());
    marks.sort_by(f64::total_cmp);
    marks.dedup();
    if marks.len() > MOST_THRESHOLDS {
        return None;
    }
    // The truth is constant on each mark, and between two. Each stretch is its ends and a point of it.
    let ends: Vec<f64> = [f64::NEG_INFINITY].into_iter().chain(marks).chain([f64::INFINITY]).collect();
    let between = |pair: &[f64]| (pair[0], pair[1], pair[0].max(f64::MIN).midpoint(pair[1].min(f64::MAX)));
    let stretches: Vec<_> =
        ends.windows(2).flat_map(|pair| [(pair[0], pair[0], pair[0]), between(pair)]).skip(1).collect();
    let holds =
        |stretch: &(f64, f64, f64)| always(g, replace(g, truth, quantity, g.number(stretch.2)), |own| own != 0.0);
    let allowed = &stretches[stretches.iter().position(holds)?..=stretches.iter().rposition(holds)?];
    let (lower, upper) = (allowed[0].0, allowed[allowed.len() - 1].1);
    let sides = [(lower, g.sub(g.number(lower), quantity)), (upper, g.sub(quantity, g.number(upper)))];
    allowed.iter().all(holds).then(|| sides.into_iter().filter(|side| side.0.is_finite()).map(|side| side.1).collect())
}
