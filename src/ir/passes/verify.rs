//! The rules that every graph keeps: types fit, regions are closed, and only given inputs are read.

use crate::ir::{Control, Graph, Node, Op, Shape};

/// Panics, in a debug build, if the pass `after` has left `roots` unsound as functions of `leaves`.
pub fn verify(g: &Graph, after: &str, roots: &[Node], leaves: &[Node]) {
    if cfg!(debug_assertions)
        && let Err(fault) = check(g, roots, leaves)
    {
        panic!("after {after}: {fault}");
    }
}

fn check(g: &Graph, roots: &[Node], leaves: &[Node]) -> Result<(), String> {
    for node in g.varying(roots) {
        let inst = g.inst(node);
        let fault = |what: &str| Err(format!("%{} = {inst:?} {what}", node.index()));
        if !g.is_well_typed(inst.op, &inst.args, inst.shape) {
            return fault("is ill typed");
        }
        match inst.op {
            Op::Input(_) if !leaves.contains(&node) => return fault("is not given"),
            Op::Region(_) => {
                let region = g.region(node);
                let (own, before, pairs) = match &region.control {
                    Control::If(branch) => {
                        let [a, b] = &branch.arms;
                        let pairs = a.iter().copied().zip(b.clone()).chain([(branch.condition, g.number(0.0))]);
                        (Vec::new(), vec![branch.condition], pairs.collect::<Vec<_>>())
                    }
                    Control::Loop(body) => {
                        let pairs = body.carried.iter().flat_map(|own| [(own.leaf, own.first), (own.leaf, own.next)]);
                        let firsts = body.carried.iter().map(|own| own.first).collect();
                        (body.own_leaves(), firsts, pairs.chain([(body.stop, body.index)]).collect())
                    }
                };
                if pairs.iter().any(|&(a, b)| g.shape(a) != g.shape(b)) || inst.shape == Shape::Scalar {
                    return fault("has results of differing shapes");
                }
                if before.iter().any(|node| !g.is_constant(*node) && !region.leaves.contains(node)) {
                    return fault("computes inside it what must come before it");
                }
                check(g, &region.control.roots(), &[&region.leaves[..], &own].concat())?;
            }
            _ => {}
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Binary, Carried, Loop};

    #[test]
    fn finds_each_kind_of_fault() {
        let g = Graph::default();
        let (x, y, index) = (g.input(Shape::Vector(3)), g.input(Shape::Vector(4)), g.counter());
        let looped = |next| {
            g.closed_loop(Loop {
                carried: vec![Carried { leaf: y, first: g.iota(4), next }],
                ..Loop::new(&g, index, 9)
            })[0]
        };
        assert!(check(&g, &[looped(g.mul(y, g.sum(x)))], &[x]).is_ok());
        assert!(check(&g, &[looped(g.mul(y, g.sum(x)))], &[]).unwrap_err().contains("not given"));
        assert!(check(&g, &[looped(g.mul(x, g.sum(y)))], &[x]).unwrap_err().contains("differing shapes"));
        let sum = g.intern(Op::Binary(Binary::Add), &[x, y], Shape::Vector(3));
        assert!(check(&g, &[sum], &[x, y]).unwrap_err().contains("ill typed"));
    }
}
