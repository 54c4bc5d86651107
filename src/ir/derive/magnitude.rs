//! The size of the terms that a value is made of, as more graph. Rounding moves the value by about ε times that.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Path, partial};
use crate::ir::{Args, Binary, Graph, Node, Op, Reduction, Shape, Unary};
use crate::kernels::Sparse;

/// What an exponential counts for at the least, so that one that has underflowed can be told from no term at all.
const UNDERFLOWED: f64 = 1e-300;
/// The argument of a root, a logarithm or a division counts for at most this multiple of its value.
const MOST_CANCELLATION: f64 = 1e6;
/// A matrix with more entries is not copied without its signs. Products with mixed signs stand in for that.
const MOST_COPIED: usize = 1 << 18;
const RATES: [f64; 2] = [0.754_877_666, 0.569_840_291];

impl Graph {
    /// For each entry of `output`, the size of its terms when those of `input` have the size `sizes`.
    /// A jump counts for nothing: it is no rounding.
    pub fn magnitude(&self, output: Node, input: Node, sizes: Node) -> Node {
        let path = Path::new(self, &[output], &[input]);
        let mut known = FxHashMap::from_iter([(input, sizes)]);
        for &node in path.nodes.iter().filter(|&&node| !matches!(self.op(node), Op::Region(_))) {
            let terms = self.terms(&path, node, &|arg| known.get(&arg).copied());
            known.insert(node, self.broadcast(terms, self.shape(node)));
        }
        known.get(&output).copied().unwrap_or_else(|| self.abs(output))
    }

    fn terms(&self, path: &Path, node: Node, known: &dyn Fn(Node) -> Option<Node>) -> Node {
        let (inst, own) = (self.inst(node), self.abs(node));
        let of = |arg: Node| known(arg).unwrap_or_else(|| self.abs(arg));
        let again = |args: &[Node]| self.build(inst.op, args, inst.shape);
        let (first, last) = (inst.args[0], inst.args[inst.args.len() - 1]);
        match inst.op {
            Op::Unary(Unary::Neg | Unary::Abs) | Op::Evaluated | Op::Splat => of(first),
            Op::Binary(Binary::Add | Binary::Sub) => self.add(of(first), of(last)),
            Op::Binary(Binary::Mul | Binary::Gated) if known(first).is_none() || known(last).is_none() => {
                self.gated(of(first), of(last))
            }
            // Near a tie either side's rounding can show.
            Op::Binary(Binary::Min | Binary::Max) => {
                let side = |arg| {
                    let is_near =
                        self.less_or_equal(self.abs(self.sub(arg, node)), self.mul(of(arg), self.number(1e-13)));
                    self.select(self.and(is_near, self.is_finite(arg)), of(arg), self.number(0.0))
                };
                self.add(side(first), side(last))
            }
            Op::Select => again(&[first, of(inst.args[1]), of(last)]),
            Op::Unary(_) | Op::Binary(_) => {
                let is_exp = inst.op == Op::Unary(Unary::Exp) || path.is_logistic(node);
                let mut sum = if is_exp { self.add(own, self.number(UNDERFLOWED)) } else { own };
                for (position, source) in path.sources(node).into_iter().enumerate() {
                    if path.carries(node, position, source) {
                        // An infinite slope would excuse any residual, and so would one beside a pole.
                        let reach = match path.has_pole_in(node, position) {
                            true => self.min(of(source), self.mul(self.abs(source), self.number(MOST_CANCELLATION))),
                            false => of(source),
                        };
                        let carried = self.mul(self.abs(path.partial(node, position).factor), reach);
                        sum = self.add(sum, self.select(self.is_finite(carried), carried, self.number(0.0)));
                    }
                }
                sum
            }
            Op::Norm => self.norm(of(last)),
            Op::Reduce(by) | Op::Collapse { by, .. } if by != Reduction::Sum => {
                let weights = partial::of_reduction(self, node).map_or(self.number(1.0), |weights| weights.factor);
                let weighted = self.gated(weights, of(first));
                match inst.op {
                    Op::Collapse { times, inner, .. } => self.collapse(Reduction::Sum, weighted, times, inner),
                    _ => self.sum(weighted),
                }
            }
            Op::MatVec { .. } if known(first).is_none() && self.len(first) > MOST_COPIED => {
                self.by_mixed_signs(own, of(last), |v| again(&[first, v]))
            }
            Op::MatVec { .. } | Op::MatMul { .. } => again(&[of(first), of(last)]),
            Op::SparseVec(id) => {
                let matrix = self.sparse(id);
                if matrix.entries().nth(MOST_COPIED).is_some() {
                    return self.by_mixed_signs(own, of(first), |v| again(&[v]));
                }
                let entries = matrix.entries().map(|(row, col, value)| (row, col, value.abs())).collect();
                let unsigned = Sparse::from_entries(matrix.rows(), matrix.cols(), entries);
                self.sparse_vec(self.add_sparse(Arc::new(unsigned)), of(first))
            }
            Op::Gather | Op::Scatter => again(&[of(first), last]),
            Op::Update { .. } => again(&[of(first), of(inst.args[1]), last]),
            Op::Result(_) => self.add(own, self.sensitivity(node, known)),
            Op::Ensure(_) => of(last),
            // Nothing is known of a kernel but that a projection or a resolvent is no larger than its arguments.
            Op::Call(_) => inst
                .args
                .iter()
                .filter_map(|&arg| known(arg).filter(|_| self.len(arg) > 0))
                .fold(own, |sum, terms| self.add(sum, self.reduce(Reduction::Max, terms))),
            Op::Reduce(_)
            | Op::Collapse { .. }
            | Op::At(_)
            | Op::Concat
            | Op::Shift(_)
            | Op::View(_)
            | Op::Place(_)
            | Op::Cumsum { .. } => again(&inst.args.iter().map(|&arg| of(arg)).collect::<Args>()),
            Op::Const(_) | Op::Data(_) | Op::Input(_) | Op::Iota | Op::Frozen | Op::Region(_) => own,
        }
    }

    /// About how far a result of a region moves when its arguments move by `sizes`. Adding up the terms of every step
    /// would grow without bound where the steps contract.
    pub fn sensitivity(&self, result: Node, sizes: &dyn Fn(Node) -> Option<Node>) -> Node {
        let (region, Op::Result(position)) = (self.args(result)[0], self.op(result)) else { return self.abs(result) };
        RATES.into_iter().fold(self.zeros(self.shape(result)), |sum, rate| {
            let tangents = self.push_region(
                region,
                &|arg| sizes(arg).map(|size| self.mixed(self.broadcast(size, self.shape(arg)), rate)),
                true,
            );
            let Ok(moved) = tangents.map(|tangents| self.abs(tangents[position])) else { return sum };
            self.add(sum, self.select(self.is_finite(moved), moved, self.number(0.0)))
        })
    }

    /// About |M|·`sizes`, from products with M itself.
    fn by_mixed_signs(&self, own: Node, sizes: Node, product: impl Fn(Node) -> Node) -> Node {
        RATES.into_iter().fold(own, |sum, rate| self.add(sum, self.abs(product(self.mixed(sizes, rate)))))
    }

    /// `sizes` times numbers between −2 and 2 that have no structure.
    fn mixed(&self, sizes: Node, rate: f64) -> Node {
        let Shape::Vector(len) = self.shape(sizes) else { return self.mul(sizes, self.number(rate)) };
        let position = self.iota(len);
        let turns = self.mul(self.add(self.mul(position, position), position), self.number(rate));
        self.mul(sizes, self.sub(self.mul(self.sub(turns, self.floor(turns)), self.number(4.0)), self.number(2.0)))
    }
}
