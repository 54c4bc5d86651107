//! The language's conditions, which are undefined where what they compare is.
//!
//! The IR's own comparisons are merely false there. So a result that may be undefined is multiplied by a guard,
//! which is 1 or NaN. Most comparisons cannot meet a NaN, and get none.

use rustc_hash::FxHashSet;

use super::derive::degree;
use super::{Binary, Graph, Node, Op, Unary};

/// A formula with more operations than this is taken to be undefined somewhere.
const MOST_OPERATIONS: usize = 200;
/// A constant with more entries than this is not computed to find out.
const MOST_ENTRIES: usize = 1 << 16;

impl Graph {
    /// `value`, but NaN where one of `operands` is.
    pub fn where_defined(&self, value: Node, operands: &[Node]) -> Node {
        let doubtful = operands.iter().filter(|&&operand| self.may_be_undefined(operand));
        let is_nan = doubtful.map(|&operand| self.not_equal(operand, operand)).reduce(|a, b| self.or(a, b));
        is_nan.map_or(value, |is_nan| self.undefined_if(is_nan, value))
    }

    /// `if condition then a else b`
    pub fn choose(&self, condition: Node, a: Node, b: Node) -> Node {
        self.where_defined(self.select(self.unguarded(condition), a, b), &[condition])
    }

    /// `value`, which a function gave for `argument`. The function was built for arguments that are numbers, so its
    /// `if`s on an order get their guards now.
    pub fn guard_choices(&self, mut value: Node, argument: Node) -> Node {
        if !self.may_be_undefined(argument) {
            return value;
        }
        let nodes = self.between(&[argument], &[value]);
        let guarded: FxHashSet<Node> =
            nodes.iter().filter_map(|&node| Some(self.unguarded(node)).filter(|&inner| inner != node)).collect();
        let is_bare = |node: &Node| self.op(*node) == Op::Select && !guarded.contains(node);
        // The outermost first, so that each is still there when its turn comes.
        for &choice in nodes.iter().rev().filter(|node| is_bare(node)).take(MOST_OPERATIONS) {
            let (condition, operands) = (self.args(choice)[0], self.args(self.args(choice)[0]));
            let is_order = matches!(self.op(condition), Op::Binary(Binary::Less | Binary::LessOrEqual));
            if is_order && !operands.iter().any(|&operand| self.as_number(operand).is_some_and(f64::is_infinite)) {
                value = self.substitute(&[value], &[(choice, self.where_defined(choice, &operands))])[0];
            }
        }
        value
    }

    pub fn negation(&self, a: Node) -> Node {
        self.where_defined(self.not(self.unguarded(a)), &[a])
    }

    /// 1 where a condition is defined and true.
    pub fn surely(&self, a: Node) -> Node {
        let zero = self.number(0.0);
        if self.may_be_undefined(a) { self.less(zero, self.abs(a)) } else { self.not_equal(a, zero) }
    }

    /// `And` or `Or`. One side can settle it while the other is undefined.
    pub fn connective(&self, op: Binary, a: Node, b: Node) -> Node {
        let truth = |side| self.not_equal(self.unguarded(side), self.number(0.0));
        let value = self.binary(op, truth(a), truth(b));
        if !self.may_be_undefined(a) && !self.may_be_undefined(b) {
            return value;
        }
        let settles = |side| if op == Binary::And { self.not(side) } else { self.surely(side) };
        let is_nan = self.or(self.not_equal(a, a), self.not_equal(b, b));
        self.undefined_if(self.and(is_nan, self.not(self.or(settles(a), settles(b)))), value)
    }

    fn undefined_if(&self, condition: Node, value: Node) -> Node {
        self.mul(value, self.frozen(self.select(condition, self.number(f64::NAN), self.number(1.0))))
    }

    /// `node` without its guard, if it has one.
    pub fn unguarded(&self, node: Node) -> Node {
        let is_guard = |factor| {
            let choice = self.inside(factor, Op::Frozen).filter(|&choice| self.op(choice) == Op::Select);
            choice.is_some_and(|choice| self.as_number(self.args(choice)[1]).is_some_and(f64::is_nan))
        };
        match self.args(node)[..] {
            [a, b] if self.op(node) == Op::Binary(Binary::Mul) && is_guard(b) => a,
            [a, b] if self.op(node) == Op::Binary(Binary::Mul) && is_guard(a) => b,
            _ => node,
        }
    }

    /// Whether the form of a value lets it be NaN when its inputs are ordinary numbers.
    fn may_be_undefined(&self, value: Node) -> bool {
        let known = |node| {
            let is_at_hand = matches!(self.op(node), Op::Data(_)) || self.len(node) <= MOST_ENTRIES;
            (is_at_hand && self.is_constant(node)).then(|| self.peek(node)).flatten()
        };
        let is_size = |node| {
            matches!(self.op(node), Op::Unary(Unary::Exp))
                || degree(self, node, [&|node| !self.is_constant(node), &|_| true], 8).is_some()
        };
        let (mut is_found, mut seen) = (false, 0);
        self.reachable_through(&[value], |node| {
            let args = self.args(node);
            seen += 1;
            if let Some(values) = known(node) {
                is_found |= values.iter().any(|value| value.is_nan());
                return false;
            }
            is_found |= seen > MOST_OPERATIONS
                || match self.op(node) {
                    Op::Unary(Unary::Sqrt | Unary::Log) => !is_size(args[0]),
                    Op::Binary(Binary::Pow) => {
                        !is_size(args[0]) && self.as_number(args[1]).is_none_or(|power| power.fract() != 0.0)
                    }
                    Op::Binary(Binary::Div) => {
                        let table = self.inside(args[1], Op::Gather).unwrap_or(args[1]);
                        known(table).is_none_or(|values| values.contains(&0.0))
                    }
                    Op::Region(_) => true,
                    Op::Binary(op) if op.is_logical() => return false,
                    _ => false,
                };
            !is_found
        });
        is_found
    }
}
