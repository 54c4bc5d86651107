//! Planted problems in which each unknown and each equation has its own unit and origin.

use monoc::Status;

use super::algebra::*;
use super::{Fault, assert_trusty};
use crate::auto::solve;
use crate::random::Random;

/// x = origin + unit·u, where the problem is well conditioned in u.
pub struct Coordinates {
    pub units: Vector,
    pub origin: Vector,
    /// About how many units the origin is from 0.
    shift: f64,
}

impl Coordinates {
    pub fn new(random: &mut Random, n: usize) -> Self {
        let (units, shift) = (units(random, n), random.draw(&[0.0, 0.0, 10.0, 1e3]));
        Self { origin: units.iter().map(|unit| shift * unit * (2.0 * random.uniform() - 1.0)).collect(), units, shift }
    }

    pub fn of(&self, u: &[f64]) -> Vector {
        (0..u.len()).map(|i| self.origin[i] + self.units[i] * u[i]).collect()
    }

    pub fn back(&self, x: &[f64]) -> Vector {
        (0..x.len()).map(|i| (x[i] - self.origin[i]) / self.units[i]).collect()
    }

    /// The set a·u ≤ b.
    pub fn halfspace(&self, a: &[f64], b: f64) -> String {
        let row: Vector = a.iter().zip(&self.units).map(|(a, unit)| a / unit).collect();
        format!("halfspace({row:?}, {:?})", b + dot(&row, &self.origin))
    }
}

/// From 1e-9 to 1e9. Some problems have one unit for all.
fn units(random: &mut Random, n: usize) -> Vector {
    let (common, is_shared) = (2.0 * random.uniform() - 1.0, random.one_in(4));
    random.vector(n).into_iter().map(|own| 10f64.powf(9.0 * if is_shared { common } else { own })).collect()
}

/// The program for a strongly monotone problem, its coordinates, and its solution in them.
fn problem(random: &mut Random, method: &str, condition: f64) -> (String, Coordinates, Vector) {
    let n = random.draw(&[1, 2, 3, 5, 8, 20]).max(if condition > 1.0 { 2 } else { 1 });
    let coordinates = Coordinates::new(random, n);
    let matrix = if n == 1 { vec![vec![1.0]] } else { monotone_matrix(random, n, condition, n).0 };
    // The last three have the edge of their domain at u = -2.
    let (curve, bend, has_edge) = random.draw::<(&str, fn(f64) -> f64, bool)>(&[
        ("0", |_| 0.0, false),
        ("0", |_| 0.0, false),
        ("u^3 / 3", |u| u * u * u / 3.0, false),
        ("log(1 + exp(u))", |u| u.exp().ln_1p(), false),
        ("log(u + 2)", |u| (u + 2.0).ln(), true),
        ("sqrt(u + 2)", |u| (u + 2.0).sqrt(), true),
        ("(-1 / sqrt(u + 2))", |u| -1.0 / (u + 2.0).sqrt(), true),
    ]);
    let (mut u, mut normal, mut rows) = (random.vector(n), vec![0.0; n], units(random, n));
    let everywhere = |u: f64| coordinates.of(&vec![u; n]);
    let set = match random.below(if method == "auto" { 4 } else { 2 }) {
        0 => "whole".into(),
        1 | 2 => {
            for (u, normal) in u.iter_mut().zip(&mut normal).filter(|(u, _)| **u > 0.5) {
                (*u, *normal) = (0.5, random.price());
            }
            format!("box({:?}, {:?})", everywhere(-2.0), everywhere(0.5))
        }
        _ => {
            // A slanted constraint ties each equation's unit to its unknown's.
            rows = coordinates.units.iter().map(|unit| rows[0] / unit).collect();
            let a = random.vector(n);
            normal = times(random.price(), &a);
            coordinates.halfspace(&a, dot(&a, &u))
        }
    };
    let offset = plus(&plus(&product(&matrix, &u), 1.0, &u.iter().map(|&u| bend(u)).collect::<Vector>()), 1.0, &normal);
    let start = match random.below(2) {
        _ if has_edge && method == "auto" => everywhere(-2.0),
        0 if !has_edge => vec![0.0; n],
        _ => coordinates.of(&random.vector(n)),
    };
    let Coordinates { units, origin, .. } = &coordinates;
    let source = format!(
        "space X = R^{n}\nlet M = {matrix:?}\nfunction G(u: X) = M * u + {curve} - {offset:?}\n\
         operator F(x: X) = {rows:?} * G((x - {origin:?}) / {units:?})\nset C: X = {set}\n\
         solve vi(F, C) with {method} {{ start = {start:?}; limit = 3000 }}\n"
    );
    (source, coordinates, u)
}

#[test]
fn auto_finds_each_unknown_to_its_own_size() {
    assert_trusty(300, |seed| {
        let random = &mut Random(seed);
        let condition = random.draw(&[1.0, 1e2, 1e4]);
        let (source, coordinates, u) = problem(random, "auto", condition);
        let run = solve(&source);
        let error = largest_gap(&coordinates.back(&run.x), &u);
        Fault::of(&run, error <= 1e-7 * (1.0 + coordinates.shift), || format!("error {error:e}\n{source}"))
    });
}

#[test]
fn a_named_method_is_right_or_not_solved_or_warns_of_the_units() {
    let warned = std::cell::Cell::new(0);
    assert_trusty(200, |seed| {
        let random = &mut Random(seed);
        let method = random.draw(&["golden_ratio", "golden_ratio", "extragradient(step = 0.1)", "tseng(step = 1e3)"]);
        let (source, coordinates, u) = problem(random, method, 1.0);
        let run = solve(&source);
        let error = largest_gap(&coordinates.back(&run.x), &u);
        let warns = run.warnings.iter().any(|warning| warning.message().contains("units"));
        warned.set(warned.get() + u32::from(warns));
        let is_right = match run.outcome.status {
            Status::Solved if warns => error > 1e-7,
            Status::Solved => error <= 1e-3 * (1.0 + coordinates.shift),
            _ => !warns && run.x.iter().all(|x| x.is_finite()),
        };
        (!is_right).then(|| Fault::Wrong(format!("{:?}, error {error:e}, {:?}\n{source}", run.outcome, run.warnings)))
    });
    assert!(warned.get() >= 5, "only {} of these problems put the warning to the test", warned.get());
}
