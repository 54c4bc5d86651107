//! The rounding that computed constants bring with them. An entry of Q·S·Qᵀ that should be 0 is noise, and only the
//! terms that it was added up from tell how much.

use super::rounding::{Rounding, UNIT};
use crate::ir::{Binary, Graph, Node, Op, Unary};

/// The bounds on the errors in `roots`, given those of the leaves that vary.
pub fn rounding_with_constants<'a>(g: &'a Graph, roots: &[Node], inputs: &[(Node, Node)]) -> Rounding<'a> {
    let leaves: Vec<Node> = inputs.iter().map(|input| input.0).collect();
    let mut computed: Vec<Node> = g.between(&leaves, roots).into_iter().flat_map(|node| g.args(node)).collect();
    computed.sort_unstable();
    computed.dedup();
    computed.retain(|&node| g.is_constant(node) && is_arithmetic(g, node));
    let mut sources = g.reachable_through(&computed, |node| is_arithmetic(g, node));
    // Products and copies keep their relative error, which every constant is granted anyway.
    let sums: Vec<Node> = sources.iter().copied().filter(|&node| can_cancel(g, node)).collect();
    let cancelling = g.between(&sums, &computed);
    computed.retain(|node| cancelling.binary_search(node).is_ok());
    sources.retain(|&node| !is_arithmetic(g, node) && g.as_number(node).is_none());
    // Data are exact, so that S − Sᵀ has an exact diagonal.
    let own = |node| g.select(g.is_finite(node), g.mul(g.abs(node), g.number(UNIT)), g.number(0.0));
    let error = |node| if g.args(node).is_empty() { g.number(0.0) } else { own(node) };
    let earlier = Rounding::new(g, &computed, &sources.into_iter().map(|node| (node, error(node))).collect::<Vec<_>>());
    let inherited = computed.into_iter().map(|node| {
        let bound = earlier.of(node);
        (node, g.select(g.is_finite(bound), g.max(bound, own(node)), own(node)))
    });
    Rounding::new(g, roots, &inputs.iter().copied().chain(inherited).collect::<Vec<_>>())
}

fn can_cancel(g: &Graph, node: Node) -> bool {
    matches!(
        g.op(node),
        Op::Binary(Binary::Add | Binary::Sub)
            | Op::MatMul { .. }
            | Op::MatVec { .. }
            | Op::SparseVec(_)
            | Op::Reduce(_)
            | Op::Collapse { .. }
    )
}

fn is_arithmetic(g: &Graph, node: Node) -> bool {
    let only_moves = matches!(g.op(node), Op::View(_) | Op::Concat | Op::Shift(_));
    let scales = matches!(g.op(node), Op::Binary(Binary::Mul | Binary::Div) | Op::Unary(Unary::Neg));
    only_moves || scales || can_cancel(g, node)
}
