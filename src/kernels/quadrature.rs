//! The Gauss-Legendre rule of one panel, and the polynomial through its nodes.

/// Nodes in a panel.
pub const ORDER: usize = 16;

pub type AtNodes = [f64; ORDER];

/// The rule on [0, 1].
#[derive(Clone, Debug)]
pub struct Rule {
    pub nodes: AtNodes,
    pub weights: AtNodes,
    /// The weights of the barycentric interpolation formula.
    pub barycentric: AtNodes,
}

/// A Legendre polynomial and its derivative.
fn legendre(degree: usize, x: f64) -> (f64, f64) {
    let (mut before, mut value) = (1.0, x);
    for k in (2..=degree).map(|k| k as f64) {
        (before, value) = (value, ((2.0 * k - 1.0) * x * value - (k - 1.0) * before) / k);
    }
    (value, degree as f64 * (before - x * value) / ((1.0 - x) * (1.0 + x)))
}

impl Rule {
    pub fn new() -> Self {
        const NEWTON_STEPS: usize = 6;
        let mut rule = Rule { nodes: [0.0; ORDER], weights: [0.0; ORDER], barycentric: [0.0; ORDER] };
        for i in 0..ORDER {
            let mut x = -(std::f64::consts::PI * (i as f64 + 0.75) / (ORDER as f64 + 0.5)).cos();
            for _ in 0..NEWTON_STEPS {
                let (value, slope) = legendre(ORDER, x);
                x -= value / slope;
            }
            let slope = legendre(ORDER, x).1;
            rule.nodes[i] = (1.0 + x) / 2.0;
            rule.weights[i] = 1.0 / ((1.0 - x) * (1.0 + x) * slope * slope);
            rule.barycentric[i] = 1.0 / slope;
        }
        rule
    }

    /// What each node's value contributes to the polynomial at `x`.
    pub fn basis(&self, x: f64) -> AtNodes {
        if self.nodes.contains(&x) {
            return self.nodes.map(|node| f64::from(node == x));
        }
        let terms: AtNodes = std::array::from_fn(|j| self.barycentric[j] / (x - self.nodes[j]));
        let total: f64 = terms.iter().sum();
        terms.map(|term| term / total)
    }

    /// What each node's value contributes to the polynomial's integral from `from` to `to`.
    pub fn integrals(&self, from: f64, to: f64) -> AtNodes {
        let mut row = [0.0; ORDER];
        for (node, weight) in self.nodes.iter().zip(self.weights) {
            for (total, value) in row.iter_mut().zip(self.basis(from + (to - from) * node)) {
                *total += (to - from) * weight * value;
            }
        }
        row
    }

    /// What each node's value contributes to the polynomial's two highest Legendre coefficients.
    pub fn highest_terms(&self) -> [AtNodes; 2] {
        [ORDER - 2, ORDER - 1].map(|degree| {
            std::array::from_fn(|j| {
                (2 * degree + 1) as f64 * self.weights[j] * legendre(degree, 2.0 * self.nodes[j] - 1.0).0
            })
        })
    }

    /// Points and weights on [0, near] and then [near, far], for r^order times a smooth function of r.
    pub fn beside_singularity(&self, order: f64, near: f64, far: f64) -> impl Iterator<Item = (f64, f64)> {
        // In the variable sqrt(r) whole and half powers are smooth, and any other singularity is milder.
        let by_root = (2.0 * order).fract() == 0.0 || near == 0.0;
        let in_root = |from: f64, to: f64, j: usize| {
            let (from, length) = (from.sqrt(), to.sqrt() - from.sqrt());
            let root = from + length * self.nodes[j];
            (root * root, 2.0 * root * length * self.weights[j])
        };
        let pairs: [(f64, f64); 2 * ORDER] = std::array::from_fn(|k| match (by_root, k < ORDER, k % ORDER) {
            (true, true, j) => in_root(0.0, near, j),
            (true, false, j) => in_root(near, far, j),
            (false, true, j) => (near * self.nodes[j], near * self.power_weight(order - order.ceil(), j)),
            (false, false, j) => {
                let point = near * (far / near).powf(self.nodes[j]);
                (point, point * (far / near).ln() * self.weights[j])
            }
        });
        pairs.into_iter()
    }

    /// A weight of the rule that is exact for x^power times a polynomial, from the Legendre moments of x^power.
    fn power_weight(&self, power: f64, j: usize) -> f64 {
        let x = 2.0 * self.nodes[j] - 1.0;
        let (mut moment, mut before, mut value, mut sum) = (1.0 / (power + 1.0), 0.0, 1.0, 0.0);
        for k in (0..ORDER).map(|degree| degree as f64) {
            sum += (2.0 * k + 1.0) * moment * value;
            moment *= (power - k) / (power + k + 2.0);
            (before, value) = (value, ((2.0 * k + 1.0) * x * value - k * before) / (k + 1.0));
        }
        self.weights[j] * sum / self.nodes[j].powf(power)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn applied(row: AtNodes, rule: &Rule, degree: i32) -> f64 {
        row.iter().zip(rule.nodes).map(|(weight, x)| weight * x.powi(degree)).sum()
    }

    #[test]
    fn the_rule_is_exact_to_twice_its_order() {
        let rule = Rule::new();
        for degree in 0..2 * ORDER as i32 {
            assert!((applied(rule.weights, &rule, degree) - 1.0 / f64::from(degree + 1)).abs() < 1e-15);
        }
    }

    #[test]
    fn polynomials_below_the_order_are_interpolated_and_integrated_exactly() {
        let rule = Rule::new();
        for degree in 0..ORDER as i32 {
            for x in [0.0, 0.3, rule.nodes[5], 1.0] {
                assert!((applied(rule.basis(x), &rule, degree) - x.powi(degree)).abs() < 1e-14);
                let exact = x.powi(degree + 1) / f64::from(degree + 1);
                assert!((applied(rule.integrals(0.0, x), &rule, degree) - exact).abs() < 1e-15);
            }
        }
    }
}
