//! The p-norm and its duality map, which share one power of each entry.

use super::weighted;
use crate::ir::{Graph, Node, Reduction};
use crate::source::{Diagnostic, Result};

/// An exponent p between 1 and infinity, held as p − 1 and q − 1 so that conjugating twice is exact.
#[derive(Clone, Copy, Debug)]
pub struct Exponent {
    power: f64,
    dual_power: f64,
}

/// How far rounding moves an exponent such as 1 / (4/3 − 1).
const ROUNDING: f64 = 1e-14;

/// The number of quarters that `value` is meant to be, whose power needs only products and roots.
fn snapped(value: f64) -> f64 {
    let quarters = (value * 4.0).round() / 4.0;
    if (value - quarters).abs() <= ROUNDING * value.abs() { quarters } else { value }
}

impl PartialEq for Exponent {
    fn eq(&self, other: &Self) -> bool {
        (self.value() - other.value()).abs() <= ROUNDING * self.value()
    }
}

impl Exponent {
    pub const TWO: Exponent = Exponent { power: 1.0, dual_power: 1.0 };

    pub fn new(p: f64) -> Result<Self> {
        if !(p > 1.0 && p.is_finite()) {
            return Err(Diagnostic::error(format!("p must lie strictly between 1 and inf, and here it is {p}"))
                .with_hint(
                    "at 1 and inf the duality map is set-valued; `norm(x, 1)` and `norm(x, inf)` work in any space",
                ));
        }
        Ok(Exponent { power: snapped(p - 1.0), dual_power: snapped(1.0 / (p - 1.0)) })
    }

    pub fn value(self) -> f64 {
        self.power + 1.0
    }

    pub fn conjugate(self) -> Self {
        Exponent { power: self.dual_power, dual_power: self.power }
    }

    pub fn is_two(self) -> bool {
        self.power == 1.0
    }

    /// sign(z)·|z|^(p − 1).
    pub fn signed_power(self, g: &Graph, z: Node) -> Node {
        let power = g.number(self.power);
        if self.power % 2.0 == 1.0 { g.pow(z, power) } else { g.copysign(g.pow(g.abs(z), power), z) }
    }
}

/// Σ w·|x/m|^p, where m is the largest |x|, so that no p makes it overflow or underflow.
pub struct PowerSum<'a> {
    g: &'a Graph,
    p: f64,
    /// m. Norm and map are homogeneous, so their derivatives may take it as fixed.
    scale: Node,
    powers: Node,
    sum: Node,
}

impl<'a> PowerSum<'a> {
    pub fn new(g: &'a Graph, x: Node, exponent: Exponent, weights: Option<Node>) -> Self {
        let scale = g.frozen(g.max(g.reduce(Reduction::Max, g.abs(x)), g.number(f64::MIN_POSITIVE)));
        let scaled = g.mul(x, g.div(g.number(1.0), scale));
        let powers = exponent.signed_power(g, scaled);
        PowerSum { g, p: exponent.value(), scale, powers, sum: g.sum(weighted(g, weights, g.mul(powers, scaled))) }
    }

    fn root(&self) -> Node {
        self.g.pow(self.sum, self.g.number(1.0 / self.p))
    }

    pub fn norm(&self) -> Node {
        self.g.mul(self.scale, self.root())
    }

    /// ‖x‖^(2 − p)·sign(x)·|x|^(p − 1), and 0 at 0.
    pub fn duality(&self) -> Node {
        let g = self.g;
        let factor = g.div(g.mul(self.norm(), self.root()), self.sum);
        g.mul(self.powers, g.select(g.not(self.sum), g.number(0.0), factor))
    }
}
