//! The IR's pointwise operations, written in those that a back end has.

use super::flow::{Flow, Id, Work};
use super::{Lane, Test};
use crate::ir::{Binary, STRAIGHT_LOG_COSH, Unary};

impl Flow {
    fn pointwise(&mut self, work: Work, args: &[Id]) -> Id {
        let len = args.iter().find_map(|&arg| self[arg].len);
        self.add(work, args, len)
    }

    pub fn arithmetic(&mut self, lane: Lane) -> Id {
        let args = lane.operands();
        if args.iter().all(|&arg| self.as_number(arg).is_some())
            && let Some(value) = lane.evaluate(|arg| self.as_number(arg).unwrap_or(f64::NAN))
        {
            return self.number(value);
        }
        match lane {
            Lane::Mul(one, other) | Lane::Mul(other, one) if self.as_number(one) == Some(1.0) => other,
            // As in the gradient of half a square.
            Lane::Add(a, b)
                if a == b
                    && let Some(whole) = self.halved(a) =>
            {
                whole
            }
            // As in that of a squared hinge: max(a, 0) is 0 wherever a slope of 1 would not apply.
            Lane::Mul(hinge, step) | Lane::Mul(step, hinge)
                if let Some((Test::Less, zero, a)) = self.as_comparison(step)
                    && self.is_hinge(hinge, a, zero) =>
            {
                hinge
            }
            Lane::Select { test: Test::Less, left, right, then, otherwise }
                if then == right && self.is_hinge(otherwise, left, right) =>
            {
                otherwise
            }
            _ => self.pointwise(Work::Arithmetic(lane), &args),
        }
    }

    fn is_hinge(&self, id: Id, a: Id, zero: Id) -> bool {
        self[id].work == Work::Arithmetic(Lane::Max(a, zero)) && self.as_number(zero) == Some(0.0)
    }

    fn halved(&self, id: Id) -> Option<Id> {
        let Work::Arithmetic(Lane::Mul(whole, factor)) = self[id].work else { return None };
        (self.as_number(factor) == Some(0.5)).then_some(whole)
    }

    fn compare(&mut self, test: Test, left: Id, right: Id, then: Id, otherwise: Id) -> Id {
        self.arithmetic(Lane::Select { test, left, right, then, otherwise })
    }

    /// The comparison whose truth value `id` is.
    fn as_comparison(&self, id: Id) -> Option<(Test, Id, Id)> {
        let Work::Arithmetic(Lane::Select { test, left, right, then, otherwise }) = self[id].work else { return None };
        (self.as_number(then) == Some(1.0) && self.as_number(otherwise) == Some(0.0)).then_some((test, left, right))
    }

    pub fn select(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        // A comparison made in an earlier phase is done with, and its operands need not be kept.
        let comparison = self.as_comparison(condition).filter(|_| self[condition].phase == self.phases.len());
        if let Some((Test::Equal, opposite, zero)) = comparison
            && self.as_number(zero) == Some(0.0)
        {
            return self.select(opposite, otherwise, then);
        }
        let (test, left, right) = comparison.unwrap_or_else(|| (Test::NotEqual, condition, self.number(0.0)));
        self.compare(test, left, right, then, otherwise)
    }

    pub fn unary(&mut self, op: Unary, a: Id) -> Id {
        match op {
            Unary::Neg => self.arithmetic(Lane::Neg(a)),
            Unary::Abs => self.arithmetic(Lane::Abs(a)),
            Unary::Sqrt => self.arithmetic(Lane::Sqrt(a)),
            Unary::Sign => {
                let (zero, one) = (self.number(0.0), self.number(1.0));
                let (size, unit) = (self.arithmetic(Lane::Abs(a)), self.arithmetic(Lane::Copysign(one, a)));
                self.compare(Test::Less, zero, size, unit, a)
            }
            Unary::Floor => self.floor(a),
            Unary::Softplus => self.softplus(a),
            Unary::LogCosh => {
                let (size, straight) = (self.arithmetic(Lane::Abs(a)), self.number(STRAIGHT_LOG_COSH));
                let bent = self.arithmetic(Lane::Min(size, straight));
                let (cosh, rest) = (self.unary(Unary::Cosh, bent), self.arithmetic(Lane::Sub(size, bent)));
                let log = self.unary(Unary::Log, cosh);
                self.arithmetic(Lane::Add(log, rest))
            }
            _ => self.pointwise(Work::Function(op), &[a]),
        }
    }

    /// max(a, 0) + log(1 + e) with e = exp(−|a|), and with what the sum rounds off e put back.
    fn softplus(&mut self, a: Id) -> Id {
        let (zero, one, minus) = (self.number(0.0), self.number(1.0), self.number(-1.0));
        let exponent = self.arithmetic(Lane::Copysign(a, minus));
        let small = self.unary(Unary::Exp, exponent);
        let sum = self.arithmetic(Lane::Add(small, one));
        let kept = self.arithmetic(Lane::Sub(sum, one));
        let lost = self.arithmetic(Lane::Sub(small, kept));
        let (log, mend) = (self.unary(Unary::Log, sum), self.arithmetic(Lane::Div(lost, sum)));
        let (ramp, bend) = (self.arithmetic(Lane::Max(a, zero)), self.arithmetic(Lane::Add(log, mend)));
        self.arithmetic(Lane::Add(ramp, bend))
    }

    /// Every number from 2^52 on is whole, so adding that rounds a smaller one.
    fn floor(&mut self, a: Id) -> Id {
        let (large, one) = (self.number(1.0 / f64::EPSILON), self.number(1.0));
        let size = self.arithmetic(Lane::Abs(a));
        let raised = self.arithmetic(Lane::Add(size, large));
        let whole = self.arithmetic(Lane::Sub(raised, large));
        let nearest = self.arithmetic(Lane::Copysign(whole, a));
        let below = self.arithmetic(Lane::Sub(nearest, one));
        let floor = self.compare(Test::Less, a, nearest, below, nearest);
        self.compare(Test::Less, size, large, floor, a)
    }

    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        let (zero, one) = (self.number(0.0), self.number(1.0));
        match op {
            Binary::Add => self.arithmetic(Lane::Add(a, b)),
            Binary::Sub => self.arithmetic(Lane::Sub(a, b)),
            Binary::Mul => self.arithmetic(Lane::Mul(a, b)),
            Binary::Div => self.arithmetic(Lane::Div(a, b)),
            Binary::Min => self.arithmetic(Lane::Min(a, b)),
            Binary::Max => self.arithmetic(Lane::Max(a, b)),
            Binary::Copysign => self.arithmetic(Lane::Copysign(a, b)),
            Binary::Less => self.compare(Test::Less, a, b, one, zero),
            Binary::LessOrEqual => self.compare(Test::LessOrEqual, a, b, one, zero),
            Binary::Equal => self.compare(Test::Equal, a, b, one, zero),
            Binary::NotEqual => self.compare(Test::NotEqual, a, b, one, zero),
            // The operands of these two are truth values already.
            Binary::And => self.select(a, b, zero),
            Binary::Or => self.select(a, one, b),
            Binary::Within => {
                let whole = self.floor(a);
                let inside = self.compare(Test::Equal, whole, a, a, zero);
                let inside = self.compare(Test::Less, a, b, inside, zero);
                self.compare(Test::Less, zero, a, inside, zero)
            }
            Binary::Gated if [a, b].iter().any(|&factor| self.as_number(factor).is_some_and(f64::is_normal)) => {
                self.arithmetic(Lane::Mul(a, b))
            }
            Binary::Gated => {
                let product = self.arithmetic(Lane::Mul(a, b));
                [a, b].into_iter().fold(product, |value, factor| match self.as_number(factor) {
                    Some(0.0) => zero,
                    Some(_) => value,
                    None => self.compare(Test::Equal, factor, zero, zero, value),
                })
            }
            Binary::Pow => {
                // The kernels take the base as a vector.
                let spread = self[b].len.filter(|_| self[a].len.is_none());
                let base = spread.map_or(a, |len| self.add(Work::Copy, &[a], Some(len)));
                self.pointwise(Work::Pow, &[base, b])
            }
        }
    }
}
