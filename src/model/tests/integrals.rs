//! Integrals of u(s) = exp(s) against kernels whose integrals are known.

use super::*;
use crate::ir::{Shape, Unary};
use crate::model::{Abscissae, Limit, Tabulated, integrate};

/// The graph of t ↦ ∫ kernel(t, s)·u(s) ds in the leaf u, as the checker would ask for it.
fn integral(
    g: &Graph,
    grid: &std::sync::Arc<Grid>,
    u: Node,
    limits: [Limit; 2],
    kernel: &dyn Fn(Node, Node) -> Node,
) -> Node {
    let (t, outer) = (grid.coordinate(g), grid.len());
    let mut integrand = |points| {
        let (s, values, each) = match points {
            Abscissae::Shared(s) => {
                let widen = |v| g.repeat(v, outer, g.len(s));
                (widen(s), widen(grid.evaluate(g, u, s)?), g.len(s))
            }
            Abscissae::PerOuter { points, each } => (points, grid.evaluate(g, u, points)?, each),
        };
        Ok(Tabulated { node: g.mul(kernel(g.repeat(t, each, 1), s), values), outer })
    };
    integrate(g, grid, limits[0], limits[1], Some(grid), &mut integrand).unwrap().node
}

/// ∫ exp(s)/sqrt(t − s) ds from 0 to t, by its power series.
fn abel(t: f64) -> f64 {
    (1..40).scan(2.0 * t.sqrt(), |term, k| Some(std::mem::replace(term, *term * t / (f64::from(k) + 0.5)))).sum()
}

#[test]
fn integrals_are_accurate_to_rounding() {
    let (g, grid) = (&Graph::default(), Grid::new(0.0, 1.0, 64).unwrap());
    let (u, from, to, t) = (g.input(Shape::Vector(64)), Limit::At(0.0), Limit::At(1.0), Limit::Outer);
    let bilinear = |t, s| g.exp(g.mul(t, s));
    let primitive = |t: f64, s: f64| ((t + 1.0) * s).exp() / (t + 1.0);
    type Case<'a> = ([Limit; 2], &'a dyn Fn(Node, Node) -> Node, &'a dyn Fn(f64) -> f64, f64);
    let cases: [Case; 8] = [
        ([from, to], &bilinear, &|t| primitive(t, 1.0) - primitive(t, 0.0), 1e-14),
        ([Limit::At(0.7), Limit::At(0.1)], &bilinear, &|t| primitive(t, 0.1) - primitive(t, 0.7), 1e-14),
        ([from, t], &bilinear, &|t| primitive(t, t) - primitive(t, 0.0), 1e-14),
        ([t, to], &bilinear, &|t| primitive(t, 1.0) - primitive(t, t), 1e-14),
        ([Limit::At(0.3), t], &bilinear, &|t| primitive(t, t) - primitive(t, 0.3), 1e-14),
        ([from, t], &|t, s| g.sub(t, s), &|t| t.exp() - 1.0 - t, 1e-14),
        ([from, t], &|t, s| g.unary(Unary::Sin, g.sub(t, s)), &|t| (t.exp() - t.sin() - t.cos()) / 2.0, 1e-14),
        ([from, t], &|t, s| g.pow(g.sub(t, s), g.number(-0.5)), &abel, 1e-11),
    ];
    for (k, (limits, kernel, exact, allowed)) in cases.into_iter().enumerate() {
        let at_nodes = |f: &dyn Fn(f64) -> f64| grid.nodes().iter().map(|&t| f(t)).collect::<Vec<_>>();
        let found = Interpreted::new(g, &[u], integral(g, &grid, u, limits, kernel)).at(&at_nodes(&f64::exp));
        assert!(distance(&found, &at_nodes(exact)) < allowed, "case {k}: {:e}", distance(&found, &at_nodes(exact)));
    }
}

#[test]
fn a_separable_kernel_makes_no_table() {
    let (g, grid) = (&Graph::default(), Grid::new(0.0, 1.0, 1024).unwrap());
    let u = g.input(Shape::Vector(1024));
    let kernels: [&dyn Fn(Node, Node) -> Node; 3] =
        [&|t, s| g.mul(s, g.sub(g.number(1.0), t)), &|t, s| g.exp(g.sub(s, t)), &|t, s| {
            g.unary(Unary::Cos, g.add(t, s))
        }];
    for kernel in kernels {
        for upper in [Limit::Outer, Limit::At(1.0)] {
            let value = integral(g, &grid, u, [Limit::At(0.0), upper], kernel);
            assert!(g.reachable(&[value]).into_iter().all(|node| g.len(node) <= 1024));
        }
    }
}

#[test]
fn a_function_is_evaluated_between_its_nodes_and_not_outside() {
    let (g, grid) = (&Graph::default(), Grid::new(-1.0, 2.0, 48).unwrap());
    let (u, point) = (g.exp(grid.coordinate(g)), g.input(Shape::Scalar));
    let mut at_variable = Interpreted::new(g, &[point], grid.evaluate(g, u, point).unwrap());
    for s in [-1.0, 0.0, 0.3, grid.nodes()[7], 2.0] {
        let at_constant = value_of(g, grid.evaluate(g, u, g.number(s)).unwrap());
        assert!(distance(&[at_constant[0], at_variable.at(&[s])[0]], &[s.exp(); 2]) < 1e-13);
    }
    assert!(grid.evaluate(g, u, g.number(2.1)).is_err() && at_variable.try_at(&[&[-1.1]]).is_err());
}
