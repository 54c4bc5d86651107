//! The functions that have no operation of their own: inverse trigonometric ones, erf, gamma, and sorting.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LN_10};
use std::sync::Arc;

use crate::ir::{Call, Callbacks, Failure, Graph, Kernel, Node, Op, Unary, Worker};
use crate::source::Result;

#[derive(Clone, Copy)]
pub enum Special {
    Log10,
    Log2,
    Log1p,
    Expm1,
    Asin,
    Acos,
    Asinh,
    Acosh,
    Atanh,
    Erf,
    Gamma,
    /// The derivative of this order of the digamma function.
    Polygamma(i32),
}

impl Special {
    pub fn of(self, g: &Graph, x: Node) -> Node {
        let (one, value) = (g.number(1.0), g.call_kernel(Arc::new(self), &[x], &[], g.shape(x)));
        let formula = match self {
            Special::Log1p if g.op(x) == Op::Unary(Unary::Exp) => return g.log(g.add(one, x)),
            Special::Log10 => g.div(g.log(x), g.number(LN_10)),
            Special::Log2 => g.div(g.log(x), g.number(LN_2)),
            Special::Log1p => g.log(g.add(one, x)),
            Special::Expm1 => g.sub(g.exp(x), one),
            _ => return value,
        };
        // Closed forms and domains are found in the formula, and the kernel corrects its rounding.
        g.add(formula, g.frozen(g.select(g.is_finite(formula), g.sub(value, formula), g.number(0.0))))
    }

    fn apply(self, x: f64) -> f64 {
        match self {
            Special::Log10 => x.log10(),
            Special::Log2 => x.log2(),
            Special::Log1p => x.ln_1p(),
            Special::Expm1 => x.exp_m1(),
            Special::Asin => x.asin(),
            Special::Acos => x.acos(),
            Special::Asinh => libm::asinh(x),
            Special::Acosh => libm::acosh(x),
            Special::Atanh => libm::atanh(x),
            Special::Erf => libm::erf(x),
            Special::Gamma => libm::tgamma(x),
            Special::Polygamma(order) => polygamma(order, x),
        }
    }
}

/// By the recurrence up to 20, and from there by the asymptotic series in the Bernoulli numbers.
fn polygamma(order: i32, mut x: f64) -> f64 {
    const BERNOULLI: [f64; 7] =
        [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];
    // Further down the gamma function has underflowed.
    if x < -200.0 {
        return 0.0;
    }
    let factorial = |n: i32| (1..=n).map(f64::from).product::<f64>();
    let mut sum = 0.0;
    while x < 20.0 {
        sum += factorial(order) / x.powi(order + 1);
        x += 1.0;
    }
    sum += if order == 0 { -x.ln() } else { factorial(order - 1) / x.powi(order) };
    sum += factorial(order) / (2.0 * x.powi(order + 1));
    for (number, k) in BERNOULLI.into_iter().zip((2..).step_by(2)) {
        sum += number * factorial(k + order - 1) / (factorial(k) * x.powi(k + order));
    }
    if order % 2 == 0 { -sum } else { sum }
}

impl Kernel for Special {
    fn name(&self) -> &str {
        "a special function"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(*self))
    }

    fn is_pointwise(&self) -> bool {
        true
    }

    fn model(&self, g: &Graph, _: &Call, node: Node, moved: &[Node]) -> Option<Node> {
        let (x, one) = (g.args(node)[0], g.number(1.0));
        let (gap, over_root) = (g.mul(g.sub(one, x), g.add(one, x)), |square| g.div(one, g.sqrt(square)));
        let slope = match *self {
            Special::Asin => over_root(gap),
            Special::Acos => g.neg(over_root(gap)),
            Special::Asinh => over_root(g.add(g.mul(x, x), one)),
            Special::Acosh => over_root(g.neg(gap)),
            Special::Atanh => g.div(one, gap),
            Special::Erf => g.mul(g.exp(g.neg(g.mul(x, x))), g.number(FRAC_2_SQRT_PI)),
            Special::Gamma => g.mul(node, Special::Polygamma(0).of(g, x)),
            Special::Polygamma(order) => Special::Polygamma(order + 1).of(g, x),
            Special::Log10 | Special::Log2 | Special::Log1p | Special::Expm1 => return None,
        };
        Some(g.mul(g.where_defined(slope, &[node]), moved[0]))
    }
}

impl Worker for Special {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        out.iter_mut().zip(arguments[0]).for_each(|(out, &x)| *out = self.apply(x));
        Ok(())
    }
}

/// The entries of a vector in ascending order, with any NaN last.
pub fn sorted(g: &Graph, v: Node) -> Node {
    g.gather(v, g.call_kernel(Arc::new(Sorting), &[g.frozen(v)], &[], g.shape(v)))
}

/// Gives the positions of the entries in ascending order.
struct Sorting;

impl Kernel for Sorting {
    fn name(&self) -> &str {
        "a sort"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(Sorting))
    }
}

impl Worker for Sorting {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let key = |position: f64| {
            Some(arguments[0][position as usize] + 0.0).filter(|entry| !entry.is_nan()).unwrap_or(f64::NAN.abs())
        };
        out.iter_mut().enumerate().for_each(|(position, out)| *out = position as f64);
        out.sort_unstable_by(|a, b| key(*a).total_cmp(&key(*b)).then(a.total_cmp(b)));
        Ok(())
    }
}
