//! Tidies sums and quotients, those of gradients above all, so that fewer vectors are computed and stored.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{LONG, rewrite};
use crate::ir::{Binary, Graph, Node, Op, Reduction, Shape, Unary};

/// How far into a sum its terms are looked for.
const DEEPEST: usize = 6;
/// For a shorter vector, one more rounding is not worth it.
const SHORTEST_SHARED: usize = 1024;

fn readers(g: &Graph, nodes: &[Node]) -> FxHashMap<Node, Vec<Node>> {
    let mut readers: FxHashMap<Node, Vec<Node>> = FxHashMap::default();
    for &node in nodes {
        g.args(node).into_iter().for_each(|arg| readers.entry(arg).or_default().push(node));
    }
    readers
}

/// The 2 of each square under a root goes into the root's 1/2: a·(c/s) + a·(c/s) is a·(2c/s).
pub fn double(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let nodes = g.varying(roots);
    let readers = readers(g, &nodes);
    let all_read = |node: Node, is_fit: &dyn Fn(Node) -> bool| {
        !roots.contains(&node) && readers.get(&node).is_some_and(|readers| readers.iter().all(|&reader| is_fit(reader)))
    };
    let is_doubling = |node: Node| g.op(node) == Op::Binary(Binary::Add) && g.args(node)[0] == g.args(node)[1];
    let is_doubled = |node: Node| {
        g.op(node) == Op::Binary(Binary::Mul) && g.args(node)[0] != g.args(node)[1] && all_read(node, &is_doubling)
    };
    rewrite(g, &nodes, roots, |node, image| {
        let product = g.args(node).first().copied().filter(|&product| is_doubling(node) && is_doubled(product))?;
        let factors = g.args(product);
        (0..2).find_map(|position| {
            let quotient = factors[position];
            let number =
                g.as_number(g.inside(quotient, Op::Binary(Binary::Div))?).filter(|number| number.abs() < 1e300)?;
            let twice = || g.div(g.number(2.0 * number), image(g.args(quotient)[1]));
            all_read(quotient, &is_doubled).then(|| g.mul(image(factors[1 - position]), twice()))
        })
    })
}

/// A sum or an opposite of vectors that are put in place anyway is not stored beside them: each is put there too.
pub fn distribute(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let nodes = g.varying(roots);
    let readers = readers(g, &nodes);
    let places = |node: Node| match g.op(node) {
        Op::Shift(_) => g.len(node) > g.len(g.args(node)[0]),
        op => matches!(op, Op::Place(_) | Op::Scatter),
    };
    let placed: FxHashSet<Node> = nodes.iter().filter(|&&node| places(node)).map(|&node| g.args(node)[0]).collect();
    rewrite(g, &nodes, roots, |node, image| {
        // In a sum, the sign of the zeros around it makes no difference.
        let is_added = |reader: &Node| matches!(g.op(*reader), Op::Binary(Binary::Add | Binary::Sub));
        if !places(node) || roots.contains(&node) || !readers[&node].iter().all(is_added) {
            return None;
        }
        let inst = g.inst(node);
        let put = |values: Node| {
            let args: Vec<Node> = [values].iter().chain(&inst.args[1..]).map(|&arg| image(arg)).collect();
            (placed.contains(&values) && g.shape(values) == g.shape(inst.args[0]))
                .then(|| g.build(inst.op, &args, inst.shape))
        };
        // To scatter twice costs more than to store a sum.
        by_terms(g, inst.args[0], if inst.op == Op::Scatter { 0 } else { DEEPEST }, &put)
    })
}

/// Constant factors and masks come after a shift, and factors after masks. The taps of a convolution's gradient then
/// all read one vector, and a mask that only guards a shift is seen to do nothing.
pub fn shifts_first(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let nodes = g.varying(roots);
    let readers = readers(g, &nodes);
    rewrite(g, &nodes, roots, |node, image| {
        // In a sum, the sign of the zeros makes no difference.
        let is_added = |reader: &Node| matches!(g.op(*reader), Op::Binary(Binary::Add | Binary::Sub));
        if g.len(node) < LONG || roots.contains(&node) || !readers[&node].iter().all(is_added) {
            return None;
        }
        let offset = if let Op::Shift(offset) = g.op(node) { Some(offset) } else { None };
        let shifted = |v: Node| offset.map_or(v, |offset| g.shift(v, offset, g.len(node)));
        let (mut vector, mut factor, mut masks) = (offset.map_or(node, |_| g.args(node)[0]), None, Vec::new());
        loop {
            let (op, args) = (g.op(vector), g.args(vector));
            let is_known = |arg: Node| g.is_constant(arg) && g.shape(arg) == Shape::Scalar;
            let is_factor = |arg: Node| is_known(arg) && g.peek(arg).is_some_and(|value| value[0].is_finite());
            vector = match (op, &args[..]) {
                _ if g.is_constant(vector) => return None,
                (Op::Binary(Binary::Mul | Binary::Gated), &[a, b])
                    if factor.is_none() && (is_factor(a) || is_factor(b)) =>
                {
                    let (own, rest) = if is_factor(b) { (b, a) } else { (a, b) };
                    factor = Some((op, own));
                    rest
                }
                (Op::Select, &[mask, kept, zero])
                    if g.is_constant(mask)
                        && g.is_zero(zero)
                        && [mask, kept].iter().all(|&arg| g.shape(arg) == g.shape(vector)) =>
                {
                    masks.push(mask);
                    kept
                }
                _ => break,
            };
        }
        let inner = shifted(image(vector));
        let masked = masks.iter().fold(inner, |kept, &mask| g.select(shifted(mask), kept, g.number(0.0)));
        let is_changed = offset.is_some() || (!masks.is_empty() && matches!(g.op(inner), Op::Shift(_)));
        is_changed.then(|| factor.map_or(masked, |(op, factor)| g.build(op, &[masked, factor], g.shape(node))))
    })
}

fn by_terms(g: &Graph, sum: Node, depth: usize, put: &dyn Fn(Node) -> Option<Node>) -> Option<Node> {
    let term = |position: usize, depth| {
        let term = g.args(sum)[position];
        by_terms(g, term, depth, put).or_else(|| put(term))
    };
    match g.op(sum) {
        Op::Unary(Unary::Neg) => Some(g.neg(term(0, depth)?)),
        Op::Binary(op @ (Binary::Add | Binary::Sub)) if depth > 0 => {
            Some(g.binary(op, term(0, depth - 1)?, term(1, depth - 1)?))
        }
        _ => None,
    }
}

/// Several quotients of a long vector of roots share its reciprocal, which for a root cannot overflow.
pub fn reciprocals(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let nodes = g.varying(roots);
    let readers = readers(g, &nodes);
    let divisor = |node: Node| (g.op(node) == Op::Binary(Binary::Div)).then(|| g.args(node)[1]);
    rewrite(g, &nodes, roots, |node, image| {
        let root =
            divisor(node).filter(|&root| g.op(root) == Op::Unary(Unary::Sqrt) && g.len(root) >= SHORTEST_SHARED)?;
        let is_shared = readers[&root].iter().any(|&other| other != node && divisor(other) == Some(root));
        is_shared.then(|| g.mul(image(g.args(node)[0]), g.div(g.number(1.0), image(root))))
    })
}

/// The sum of a table's sums is the sum of its entries, for which no row needs one of its own.
pub fn total(g: &Graph, roots: &[Node]) -> Vec<Node> {
    rewrite(g, &g.varying(roots), roots, |node, image| {
        let first = image(g.inside(node, Op::Reduce(Reduction::Sum))?);
        let table =
            |&sums: &Node| matches!(g.op(sums), Op::Collapse { by: Reduction::Sum, .. }).then(|| g.args(sums)[0]);
        std::iter::successors(Some(first), table).last().map(|table| g.sum(table))
    })
}
