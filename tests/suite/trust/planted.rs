//! `auto` on generated monotone problems whose solutions are known because they were planted.

use monoc::{Status, Value};

use super::algebra::*;
use super::{Fault, assert_trusty};
use crate::auto::solve;
use crate::random::Random;

const PROBLEMS: u64 = 600;
const TOL: f64 = 1e-8;

/// A set in R^n, a point of it, and a normal vector there.
struct Planted {
    set: String,
    x: Vector,
    normal: Vector,
}

const SETS: usize = 15;

fn plant(random: &mut Random, kind: usize, n: usize) -> Planted {
    let (mut x, mut normal) = (random.vector(n), vec![0.0; n]);
    let set = match kind {
        0 => "whole".into(),
        1 => {
            for (x, normal) in x.iter_mut().zip(&mut normal).filter(|(x, _)| **x < 0.0) {
                (*x, *normal) = (0.0, -random.price());
            }
            "orthant".into()
        }
        2 => {
            for (x, normal) in x.iter_mut().zip(&mut normal).filter(|(x, _)| x.abs() > 0.5) {
                (*x, *normal) = (0.5 * x.signum(), x.signum() * random.price());
            }
            "box(-0.5, 0.5)".into()
        }
        3 => {
            let outward = random.direction(n);
            normal = times(random.price(), &outward);
            format!("ball({:?}, 2)", plus(&x, -2.0, &outward))
        }
        4 | 5 => {
            let a = random.vector(n);
            normal = times(random.price(), &a);
            format!("{}({a:?}, {:?})", ["halfspace", "hyperplane"][kind - 4], dot(&a, &x))
        }
        6 | 7 => {
            let (mut rows, mut bounds) = (Matrix::new(), Vector::new());
            for _ in 0..if kind == 6 { n / 2 + 1 } else { 2 * n } {
                let (row, size) = (random.vector(n), random.draw(&[1.0, 1.0, 1e-3, 1e3]));
                let slack = if kind == 6 { 0.0 } else { random.draw(&[0.0, 0.1, 1.0]) };
                normal = plus(&normal, if slack == 0.0 { random.price() } else { 0.0 }, &row);
                bounds.push(size * (dot(&row, &x) + slack));
                rows.push(times(size, &row));
            }
            // A repeated row leaves the multipliers undetermined.
            rows.push(rows[0].clone());
            bounds.push(bounds[0]);
            format!("{}({rows:?}, {bounds:?})", ["affine", "polyhedron"][kind - 6])
        }
        8 => {
            x[0] = 0.5;
            let level = random.uniform();
            for (x, normal) in x.iter_mut().zip(&mut normal) {
                (*x, *normal) = if *x < 0.0 { (0.0, level - random.price()) } else { (*x, level) };
            }
            format!("simplex({:?})", x.iter().sum::<f64>())
        }
        9 => {
            x[0] = 0.7;
            let price = random.price();
            for (x, normal) in x.iter_mut().zip(&mut normal) {
                (*x, *normal) = if x.abs() < 0.5 { (0.0, 2.0 * *x * price) } else { (*x, x.signum() * price) };
            }
            format!("l1_ball({:?})", x.iter().map(|x| x.abs()).sum::<f64>())
        }
        10 => {
            let side = random.direction(n - 1);
            x = times(random.draw(&[0.0, 1.0, 1.0]), &[&side[..], &[1.0]].concat());
            normal = times(random.price(), &[&side[..], &[-1.0]].concat());
            "second_order_cone".into()
        }
        11 => {
            for (x, normal) in x.chunks_mut(2).zip(normal.chunks_mut(2)).filter(|(x, _)| norm(x) > 0.7) {
                x.copy_from_slice(&times(0.7 / norm(x), x));
                normal.copy_from_slice(&times(random.price(), x));
            }
            "blocks(2, ball(0, 0.7))".into()
        }
        12 => {
            let weights: Vector = (0..n).map(|_| 0.1 + 3.0 * random.uniform()).collect();
            let gradient: Vector = weights.iter().zip(&x).map(|(weight, x)| weight * x).collect();
            normal = times(random.price(), &gradient);
            format!("{{ u: X | sum({weights:?} * u^2) <= {:?} }}", dot(&gradient, &x))
        }
        13 => {
            // Two normals at an acute angle leave the intersection an interior.
            let outward = random.direction(n);
            let a = plus(&outward, 0.9, &random.direction(n));
            normal = plus(&times(random.price(), &outward), random.price(), &a);
            format!("ball({:?}, 1) & halfspace({a:?}, {:?})", plus(&x, -1.0, &outward), dot(&a, &x))
        }
        _ => {
            let (along, across) = (random.direction(n), random.vector(n));
            normal = plus(&plus(&across, -dot(&across, &along), &along), -random.price(), &along);
            format!("segment({x:?}, {:?})", plus(&x, 1.5, &along))
        }
    };
    Planted { set, x, normal }
}

/// What is wrong with `auto`'s answer to problem number `seed`, if anything.
fn fault(seed: u64) -> Option<String> {
    let random = &mut Random(seed);
    let n = random.draw(&[2, 4, 6, 10, 16, 30]);
    let Planted { set, x, normal } = plant(random, seed as usize % SETS, n);
    let (condition, rank) = (random.draw(&[1.0, 1e2, 1e4, 1e6, 1e8]), random.draw(&[n, n, n, n / 2, 0]));
    let (matrix, modulus) = monotone_matrix(random, n, condition, rank);
    let units: f64 = random.draw(&[1e-6, 1e-3, 1.0, 1.0, 1e3, 1e6]);
    // Each increases, with a slope of at most 1 near the solution.
    let (curve, bend) = random.draw::<(&str, fn(f64) -> f64)>(&[
        ("0", |_| 0.0),
        ("0", |_| 0.0),
        ("atan(x)", f64::atan),
        ("x^3 / 3", |x| x * x * x / 3.0),
        ("exp(x - 1)", |x| (x - 1.0).exp()),
    ]);
    let varying = |x: &[f64]| plus(&product(&matrix, x), 1.0, &x.iter().map(|&x| bend(x)).collect::<Vector>());
    let offset = plus(&varying(&x), 1.0, &normal);
    let start = times(random.draw(&[0.0, 1.0, 10.0]), &random.vector(n));
    let source = format!(
        "space X = R^{n}\nlet M = {matrix:?}\noperator Unit(x: X) = M * x + {curve} - {offset:?}\n\
         operator F(x: X) = {units:?} * Unit(x)\nset C: X = {set}\n\
         solve vi(F, C) {{ start = {start:?}; show unit = norm(x - project(C, x - Unit(x))) }}\n"
    );
    let run = solve(&source);
    let Value::Number(unit_residual) = run.show[0].1 else { panic!("a norm is a number") };

    // With the residual r of the operator over its size s, and e = x − x*, monotonicity gives
    // modulus·‖e‖² ≤ ⟨F(x), e⟩ ≤ r·((s + L)·‖e‖ + ‖F(x*)‖), and modulus·‖e‖ ≤ r·(s + L).
    let error = plus(&run.x, -1.0, &x);
    let allowed = TOL * (3.0 + 3.0f64.max(norm(&normal)));
    let excess = dot(&plus(&varying(&run.x), -1.0, &offset), &error);
    let is_right = run.outcome.status == Status::Solved
        && unit_residual <= allowed
        // Further out, rounding would make that residual 0.
        && norm(&run.x) <= 1e8
        && modulus * norm(&error) <= allowed
        && excess <= allowed * norm(&error) + TOL * norm(&normal) + 1e-15;
    let facts = format!("{:?}, error {:e}, modulus {modulus:e}, {:?}", run.outcome, norm(&error), run.notes);
    (!is_right).then(|| format!("{facts}\n{source}"))
}

#[test]
fn every_planted_solution_is_found_as_closely_as_its_conditioning_allows() {
    assert_trusty(PROBLEMS, |seed| fault(seed).map(Fault::Wrong));
}
