//! The constants that a file has assumed, for a method's conditions and defaults.

use rustc_hash::FxHashMap;

use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::value::{Mapping, Value};
use crate::hypotheses::Property;
use crate::ir::{Graph, Node, Op, Shape};
use crate::source::{Diagnostic, Result};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Constant {
    Lipschitz,
    Cocoercive,
    StronglyMonotone,
    Demicontractive,
}

pub fn is_constant_name(name: &str) -> bool {
    matches!(name, "lipschitz" | "cocoercive" | "strongly_monotone" | "demicontractive")
}

/// The assumed constants. An operator is known by its formula, so that a view of it is recognised too.
#[derive(Default)]
pub struct Constants {
    leaves: FxHashMap<usize, Node>,
    known: FxHashMap<(Constant, Node), Node>,
}

impl Constants {
    pub fn formula(&mut self, g: &Graph, operator: &Mapping) -> Option<Node> {
        let len = operator.from.len();
        let leaf = *self.leaves.entry(len).or_insert_with(|| g.input(Shape::Vector(len)));
        let value = operator.is_single_valued().then(|| operator.value(g, leaf).ok())??;
        let marks = g.between(&[leaf], &[value]).into_iter().filter(|&node| g.op(node) == Op::Evaluated);
        Some(marks.rev().fold(value, |value, mark| g.substitute(&[value], &[(mark, g.args(mark)[0])])[0]))
    }

    pub fn note(&mut self, g: &Graph, formula: Node, property: &Property) {
        use Constant::*;
        let (zero, one) = (g.number(0.0), g.number(1.0));
        let implied = match *property {
            Property::Lipschitz(constant) => vec![(Lipschitz, constant)],
            Property::Cocoercive(constant) => vec![(Cocoercive, constant), (Lipschitz, g.div(one, constant))],
            Property::StronglyMonotone(constant) => vec![(StronglyMonotone, constant)],
            Property::Nonexpansive => vec![(Lipschitz, one), (Demicontractive, zero)],
            Property::FirmlyNonexpansive => vec![(Lipschitz, one), (Cocoercive, one), (Demicontractive, g.neg(one))],
            Property::QuasiNonexpansive { .. } => vec![(Demicontractive, zero)],
            Property::Demicontractive { k, .. } | Property::StrictlyPseudocontractive(k) => vec![(Demicontractive, k)],
            _ => Vec::new(),
        };
        for (constant, value) in implied {
            let best = if matches!(constant, Lipschitz | Demicontractive) { Graph::min } else { Graph::max };
            self.known.entry((constant, formula)).and_modify(|known| *known = best(g, *known, value)).or_insert(value);
        }
    }
}

impl Checker<'_> {
    /// `lipschitz(A)` and the like.
    pub fn assumed_constant(&mut self, constant: Constant, arguments: &Arguments) -> Result<Value> {
        let ambient = self.context.ambient.clone();
        let operator =
            arguments.take(self, 0, |checker, own| checker.operator(own, ambient.as_ref(), arguments.span))?;
        let formula = self.declared.assumed.formula(self.g, &operator);
        if let Some(known) = formula.and_then(|formula| self.declared.assumed.known.get(&(constant, formula))) {
            return Ok(Value::scalar(*known));
        }
        let claim = match constant {
            Constant::Lipschitz => "lipschitz(A, L)",
            Constant::Cocoercive => "cocoercive(A, c)",
            Constant::StronglyMonotone => "strongly_monotone(A, r)",
            Constant::Demicontractive => "strictly_pseudocontractive(T, k)",
        };
        let error = Diagnostic::error(format!("this constant of {} is not known", operator.name))
            .with_hint(format!("state it with `assume {claim}`"));
        if self.demands.unassumed.make(error.clone()) { Ok(Value::scalar(self.g.number(1.0))) } else { Err(error) }
    }
}
