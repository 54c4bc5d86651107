//! Indices that are affine piece by piece, as those that wrap around or stop at an edge are.

use super::{Binary, Graph, Node, Op, Shape, Unary};

/// A gather is put together from at most this many views, and only if it is this long.
const MOST_VIEWS: usize = 8;
const SHORTEST: usize = 64;
/// On the way a formula may have a piece for each row of a table, and this many operations.
const MOST_PIECES: usize = 1 << 14;
const MOST_OPERATIONS: usize = 100;
/// What the graph remembers an index by that has too many.
const SCATTERED: u64 = u64::from_be_bytes(*b"scatters");

/// Whole numbers: `first`, `first` + `step`, ...
#[derive(Clone, Copy)]
struct Progression {
    len: usize,
    first: f64,
    step: f64,
}

impl Progression {
    fn at(self, k: usize) -> f64 {
        self.first + self.step * k as f64
    }

    fn after(self, k: usize) -> Self {
        Self { len: self.len - k, first: self.at(k), ..self }
    }
}

/// Appends a piece, or lets the last go on. None once there are too many, or the numbers are not exact.
fn push(pieces: &mut Vec<Progression>, piece: Progression) -> Option<()> {
    let is_exact = |number: f64| number.fract() == 0.0 && number.abs() < 1e15;
    match pieces.last_mut() {
        Some(last) if last.at(last.len) == piece.first && (piece.len == 1 || piece.step == last.step) => {
            last.len += piece.len
        }
        Some(last) if last.len == 1 && piece.len > 1 && last.first + piece.step == piece.first => {
            *last = Progression { len: piece.len + 1, first: last.first, ..piece }
        }
        _ => pieces.push(piece),
    }
    (pieces.len() <= MOST_PIECES && [piece.first, piece.step, piece.at(piece.len)].into_iter().all(is_exact))
        .then_some(())
}

impl Graph {
    /// v[index] as a few views end to end, if the formula of a constant index shows that it is.
    pub(super) fn gathered_in_pieces(&self, v: Node, index: Node) -> Option<Node> {
        let is_worth = self.is_constant(index) && self.len(index) >= SHORTEST;
        let is_worth = is_worth && self.recall(SCATTERED, index).is_none();
        let pieces = is_worth.then(|| self.pieces(index, &mut { MOST_OPERATIONS }))?;
        let Some(pieces) = pieces.filter(|all| all.len() <= MOST_VIEWS) else {
            self.remember(SCATTERED, index, index);
            return None;
        };
        let view = |piece: Progression| {
            let layout = super::Layout::new(piece.first as isize, [(piece.len, piece.step as isize)]);
            layout.is_within(self.len(v)).then(|| self.view(v, layout))
        };
        Some(self.concat(&pieces.into_iter().map(view).collect::<Option<Vec<_>>>()?))
    }

    fn pieces(&self, node: Node, budget: &mut usize) -> Option<Vec<Progression>> {
        *budget = budget.checked_sub(1)?;
        let (len, args, mut pieces) = (self.len(node), self.args(node), Vec::new());
        if let Some(first) = self.as_number(node) {
            // A scalar stands for as many entries as are wanted.
            let len = if self.shape(node) == Shape::Scalar { usize::MAX } else { len };
            return push(&mut pieces, Progression { len, first, step: 0.0 }).map(|()| pieces);
        }
        if let Some((source, layout)) = self.as_view(node).filter(|view| view.1.is_within(self.len(view.0))) {
            let (own, last) = (self.pieces(source, budget)?, *layout.axes().last()?);
            let mut entry = 0;
            for _ in 0..2 * MOST_PIECES {
                let mut position = layout.position(entry) as usize;
                let piece = own
                    .iter()
                    .find(|piece| {
                        position < piece.len || {
                            position -= piece.len;
                            false
                        }
                    })?
                    .after(position);
                let (rest, stride) = (last.len - entry % last.len, usize::try_from(last.stride).ok()?);
                let count = if stride == 0 { rest } else { rest.min(piece.len.div_ceil(stride)) };
                push(&mut pieces, Progression { len: count, step: piece.step * stride as f64, ..piece })?;
                entry += count;
                if entry == len {
                    return Some(pieces);
                }
            }
            return None;
        }
        // Each rule gives an entry, and a number that is monotone along a piece and changes where its formula does.
        let order = |a: f64, b: f64| f64::from(a > b) - f64::from(a < b);
        let (operands, rule): (_, &dyn Fn([f64; 3]) -> [f64; 2]) = match self.op(node) {
            Op::Iota => return Some(vec![Progression { len, first: 0.0, step: 1.0 }]),
            Op::Unary(Unary::Floor) if let Op::Binary(op @ (Binary::Div | Binary::Mul)) = self.op(args[0]) => {
                let (inner, by) = (self.args(args[0])[0], self.as_number(self.args(args[0])[1])?);
                (vec![inner], &move |[a, ..]| [op.apply(a, by).floor(); 2])
            }
            Op::Unary(op @ (Unary::Neg | Unary::Abs)) => (args.to_vec(), &move |[a, ..]| [op.apply(a), order(a, 0.0)]),
            Op::Binary(Binary::Mul) if self.as_number(args[1]).is_none() => return None,
            Op::Binary(op @ (Binary::Add | Binary::Sub | Binary::Mul)) => {
                (args.to_vec(), &move |[a, b, _]| [op.apply(a, b), 0.0])
            }
            Op::Binary(op @ Binary::Within) => {
                (args.to_vec(), &move |[a, b, _]| [op.apply(a, b), f64::from(a >= 0.0) + f64::from(a >= b)])
            }
            Op::Binary(
                op
                @ (Binary::Min | Binary::Max | Binary::Less | Binary::LessOrEqual | Binary::Equal | Binary::NotEqual),
            ) => (args.to_vec(), &move |[a, b, _]| [op.apply(a, b), order(a, b)]),
            Op::Select => (args.to_vec(), &|[test, a, b]| [if test != 0.0 { a } else { b }, order(test, 0.0)]),
            _ => return None,
        };
        let reversed =
            |&operand: &Node| self.pieces(operand, budget).map(|own| own.into_iter().rev().collect::<Vec<_>>());
        let (mut operands, mut left) = (operands.iter().map(reversed).collect::<Option<Vec<_>>>()?, len);
        while left > 0 {
            let heads: Vec<Progression> = operands.iter_mut().map(Vec::pop).collect::<Option<_>>()?;
            let at = |k| rule(std::array::from_fn(|position| heads.get(position).map_or(0.0, |head| head.at(k))));
            let (mut count, mut past) = (1, heads.iter().map(|head| head.len).fold(left, usize::min) + 1);
            while count + 1 < past {
                let middle = count.midpoint(past);
                *(if at(middle - 1)[1] == at(0)[1] { &mut count } else { &mut past }) = middle;
            }
            push(
                &mut pieces,
                Progression { len: count, first: at(0)[0], step: if count > 1 { at(1)[0] - at(0)[0] } else { 1.0 } },
            )?;
            operands
                .iter_mut()
                .zip(heads)
                .for_each(|(own, head)| own.extend(Some(head.after(count)).filter(|rest| rest.len > 0)));
            left -= count;
        }
        Some(pieces)
    }
}
