//! Seeded property tests. Norms, duality maps and membership are computed here without the graph.

mod derivatives;
mod integrals;
mod projections;
mod proxes;

use super::{Grid, Space};
use crate::ir::{Body, Failure, Graph, Machine, Node, Routine, interpret};
use crate::kernels::random::Random;
use crate::source::Result;

/// A space, and the same again as plain numbers: each factor's weights and exponent.
struct PlainSpace {
    space: Space,
    factors: Vec<(Vec<f64>, f64)>,
}

impl PlainSpace {
    fn lp(len: usize, p: f64) -> PlainSpace {
        PlainSpace { space: Space::lp(len, p).unwrap(), factors: vec![(vec![1.0; len], p)] }
    }

    fn functions(p: f64) -> PlainSpace {
        let grid = Grid::new(0.0, 3.0, 16).unwrap();
        PlainSpace { factors: vec![(grid.weights().to_vec(), p)], space: Space::functions(grid, p).unwrap() }
    }

    fn times(self, other: PlainSpace) -> PlainSpace {
        PlainSpace {
            space: Space::product(&[self.space, other.space]),
            factors: [self.factors, other.factors].concat(),
        }
    }

    /// Euclidean, weighted, on both sides of p = 2, and a product.
    fn all() -> Vec<PlainSpace> {
        let product = PlainSpace::lp(4, 3.0).times(PlainSpace::lp(2, 2.0));
        vec![
            PlainSpace::lp(6, 2.0),
            PlainSpace::functions(2.0),
            PlainSpace::lp(6, 1.5),
            PlainSpace::lp(6, 3.3),
            PlainSpace::functions(4.0),
            product,
        ]
    }

    fn len(&self) -> usize {
        self.space.len()
    }

    fn weights(&self) -> Vec<f64> {
        self.factors.iter().flat_map(|factor| factor.0.clone()).collect()
    }

    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        self.weights().iter().zip(a).zip(b).map(|((w, a), b)| w * a * b).sum()
    }

    fn duality(&self, mut x: &[f64]) -> Vec<f64> {
        let mut image = Vec::new();
        for (weights, p) in &self.factors {
            let part = x.split_off(..weights.len()).unwrap();
            let norm = weights.iter().zip(part).map(|(w, x)| w * x.abs().powf(*p)).sum::<f64>().powf(1.0 / p);
            image.extend(
                part.iter().map(|x| if norm == 0.0 { 0.0 } else { norm * (x / norm).abs().powf(p - 1.0).copysign(*x) }),
            );
        }
        image
    }

    fn norm(&self, x: &[f64]) -> f64 {
        self.dot(x, &self.duality(x)).sqrt()
    }
}

/// A function of the graph on the reference back end, which keeps its warm starts between calls.
struct Interpreted {
    machine: Box<dyn Machine>,
    len: usize,
}

impl Interpreted {
    fn new(g: &Graph, slots: &[Node], value: Node) -> Interpreted {
        let routine = Routine { fixed: Vec::new(), slots: slots.to_vec(), body: Body::Value(value) };
        Interpreted { machine: interpret(g, &routine).unwrap().machine().unwrap(), len: g.len(value) }
    }

    fn of(g: &Graph, space: &Space, body: impl FnOnce(Node) -> Result<Node>) -> Interpreted {
        let x = g.input(space.shape());
        Interpreted::new(g, &[x], body(x).unwrap())
    }

    fn try_at(&mut self, arguments: &[&[f64]]) -> Result<Vec<f64>, Failure> {
        let mut out = vec![0.0; self.len];
        self.machine.call(arguments, &mut out).map(|()| out)
    }

    fn at(&mut self, x: &[f64]) -> Vec<f64> {
        self.try_at(&[x]).unwrap()
    }
}

fn plus(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

fn minus(a: &[f64], b: &[f64]) -> Vec<f64> {
    plus(a, -1.0, b)
}

fn scaled(factor: f64, v: &[f64]) -> Vec<f64> {
    v.iter().map(|entry| factor * entry).collect()
}

/// The largest entry, or NaN if there is one.
fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, |most, value| if value > most || value.is_nan() { value } else { most })
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    largest(minus(a, b).into_iter().map(f64::abs))
}

fn product(matrix: &[f64], x: &[f64]) -> Vec<f64> {
    matrix.chunks(x.len()).map(|row| row.iter().zip(x).map(|(a, x)| a * x).sum()).collect()
}

/// Points near and far, 0 among them.
fn points(len: usize, seed: u64) -> Vec<Vec<f64>> {
    let mut noise = Random(seed);
    [1.0, 0.0, 0.1, 3.0, 1.0, 30.0, 0.5, 2.0].iter().map(|&scale| scaled(scale, &noise.signed_vector(len))).collect()
}

fn value_of(g: &Graph, node: Node) -> Vec<f64> {
    g.constant(node).unwrap().to_vec()
}

/// Fails with every complaint at once.
fn assert_none(complaints: Vec<String>) {
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}
