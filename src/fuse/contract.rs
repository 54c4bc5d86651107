//! Makes the most of an instruction that multiplies and adds.

use super::Lane;
use super::flow::{Flow, Id, Work};

/// Rewrites a·x ± b·x as (a ± b)·x when a or b is itself a product, which is Horner's rule.
pub fn factor(flow: &mut Flow) {
    for id in 0..flow.items.len() {
        let mut sum = Some(id);
        while let Some(id) = sum {
            sum = factor_sum(flow, id);
        }
    }
}

/// Gives the new sum, which takes the place of the later product.
fn factor_sum(flow: &mut Flow, id: Id) -> Option<Id> {
    let (lane, left, right) = as_sum(flow, id)?;
    let ((a, b), (c, d)) = (as_product(flow, left, id)?, as_product(flow, right, id)?);
    let mut pairings = [(a, b, c, d), (a, b, d, c), (b, a, c, d), (b, a, d, c)].into_iter();
    let (first, common, second, _) = pairings.find(|&(first, x, second, y)| {
        x == y && (as_product(flow, first, id).is_some() || as_product(flow, second, id).is_some())
    })?;
    let inner = left.max(right);
    flow.uses[left.min(right)] = 0;
    flow.uses[common] -= 1;
    replace(flow, inner, lane.map(|term| if term == left { first } else { second }));
    replace(flow, id, Lane::Mul(inner, common));
    Some(inner)
}

/// Fuses each product that only a sum or difference uses into it.
pub fn contract(flow: &mut Flow) {
    for id in 0..flow.items.len() {
        let Some((lane, left, right)) = as_sum(flow, id) else { continue };
        let product = |term: Id| as_product(flow, term, id).map(|factors| (term, factors));
        // Of two products the later is usually the one that is waited for.
        let Some((term, (a, b))) = product(left).max(product(right)) else { continue };
        let fused = match lane {
            Lane::Add(..) => Lane::MulAdd(a, b, if term == left { right } else { left }),
            _ if term == left => Lane::MulSub(a, b, right),
            _ => Lane::NegMulAdd(a, b, left),
        };
        flow.uses[term] = 0;
        replace(flow, id, fused);
    }
}

fn as_sum(flow: &Flow, id: Id) -> Option<(Lane, Id, Id)> {
    match flow[id].work {
        Work::Arithmetic(lane @ (Lane::Add(left, right) | Lane::Sub(left, right))) if flow.uses[id] > 0 => {
            Some((lane, left, right))
        }
        _ => None,
    }
}

/// The factors of a product that is used once, and computed just as often as `user`.
fn as_product(flow: &Flow, id: Id, user: Id) -> Option<(Id, Id)> {
    let Work::Arithmetic(Lane::Mul(a, b)) = flow[id].work else { return None };
    (flow.uses[id] == 1 && (flow[id].len, flow[id].phase) == (flow[user].len, flow[user].phase)).then_some((a, b))
}

fn replace(flow: &mut Flow, id: Id, lane: Lane) {
    flow.items[id].work = Work::Arithmetic(lane);
    flow.items[id].args = lane.operands();
}
