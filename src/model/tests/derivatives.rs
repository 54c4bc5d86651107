//! Derivatives against differences and against their transposes, and the duality maps.

use std::sync::Arc;

use super::projections::examples;
use super::*;
use crate::ir::{Binary, Map, Op, Reduction, Unary};
use crate::kernels::Sparse;
use crate::model::adjoint;

/// A random linear operation on a vector of even length, which keeps the length.
fn linear_step(g: &Graph, v: Node, noise: &mut Random) -> Node {
    let n = g.len(v);
    let index = g.data(&noise.signed_vector(n).iter().map(|r| (r.abs() * n as f64).floor()).collect::<Vec<_>>());
    let (matrix, corner) = (g.data(&noise.signed_vector(n * n)), g.data(&noise.signed_vector(4)));
    match (noise.signed().abs() * 14.0) as usize {
        0 => g.shift(v, -1, n),
        1 => g.concat(&[g.slice(v, 2, n - 2), g.at(v, 0), g.sum(v)]),
        2 => g.gather(v, index),
        3 => g.scatter(v, index, n),
        4 => g.repeat(g.collapse(Reduction::Sum, v, 2, 1), 2, n / 2),
        5 => g.repeat(g.collapse(Reduction::Sum, v, 2, n / 2), 2, 1),
        6 => g.transpose(v, 2),
        7 => g.matvec(matrix, v, noise.signed() < 0.0),
        8 => g.matmul(v, corner, 2),
        9 => g.matmul(corner, v, 2),
        10 => g.cumsum(v, noise.signed() < 0.0),
        11 => g.sparse_vec(
            g.add_sparse(Arc::new(Sparse::from_entries(n, n, vec![(0, 1, 2.0), (3, 0, -1.0), (2, 2, 0.5)]))),
            v,
        ),
        12 => g.collapse(Reduction::Sum, g.mul(matrix, g.repeat(v, n, n)), n, 1),
        _ => g.mul(v, g.data(&noise.signed_vector(n))),
    }
}

/// A random operation on two vectors whose values stay moderate.
fn step(g: &Graph, a: Node, b: Node, noise: &mut Random) -> Node {
    use Unary::*;
    let (n, small, positive) = (g.len(a), g.unary(Atan, a), g.add(g.number(1.5), g.unary(Sin, b)));
    let mut pick = |count: usize| (noise.signed().abs() * count as f64) as usize;
    match pick(12) {
        0 => g.unary([Neg, Abs, Exp, Cos, Tanh, Sinh, Cosh, Softplus, LogCosh][pick(9)], small),
        1 => g.unary([Sqrt, Log, Tan][pick(3)], g.mul(positive, g.number(0.4))),
        2 => {
            g.binary([Binary::Add, Binary::Sub, Binary::Mul, Binary::Min, Binary::Max][pick(5)], small, g.unary(Cos, b))
        }
        3 => g.binary([Binary::Div, Binary::Copysign, Binary::Gated][pick(3)], a, positive),
        4 => g.pow(positive, small),
        5 => g.select(g.less(a, positive), g.mul(a, b), b),
        6 => g.mul(small, g.norm(b)),
        7 => g.add(b, g.reduce([Reduction::Max, Reduction::Min][pick(2)], a)),
        8 => g.repeat(g.collapse(Reduction::Max, a, 2, 1), 2, 1),
        9 => g.matvec(g.outer(small, positive), b, pick(2) == 0),
        10 => g.matmul(small, g.slice(positive, n - 4, 4), 2),
        _ => linear_step(g, a, noise),
    }
}

/// Compares the derivative with a central difference, and with its own transpose.
fn complaint(g: &Graph, x: Node, value: Node, point: &[f64], noise: &mut Random) -> Option<String> {
    let (d, e) = (noise.signed_vector(g.len(x)), noise.signed_vector(g.len(value)));
    let at = |node, point: &[f64]| Interpreted::new(g, &[x], node).at(point);
    let forward = at(g.jvp(value, x, g.data(&d)).ok()?, point);
    let backward = at(g.vjp(value, x, g.data(&e)).unwrap(), point);
    let difference = scaled(0.5e6, &minus(&at(value, &plus(point, 1e-6, &d)), &at(value, &plus(point, -1e-6, &d))));
    let size = 1.0 + distance(&forward, &vec![0.0; forward.len()]);
    let (error, asymmetry) =
        (distance(&forward, &difference), (product(&forward, &e)[0] - product(&backward, &d)[0]).abs());
    if error <= 1e-6 * size && asymmetry <= 1e-11 * size {
        None
    } else {
        Some(format!("error {error:e}, asymmetry {asymmetry:e}"))
    }
}

#[test]
fn random_programs_have_the_derivatives_of_their_differences() {
    let complaints = (0..400).filter_map(|seed| {
        let (g, mut noise) = (&Graph::default(), Random(seed));
        let x = g.input(Space::euclidean(6).shape());
        let (_, value) = (0..5).fold((x, x), |(before, last), _| (last, step(g, last, before, &mut noise)));
        assert!(g.jvp(value, x, x).is_ok());
        complaint(g, x, value, &noise.signed_vector(6), &mut noise).map(|what| format!("seed {seed}: {what}"))
    });
    assert_none(complaints.collect());
}

/// A random formula in the entries of `x` that has an edge or a switch where they are 0, and its text.
fn edged(g: &Graph, x: Node, depth: usize, noise: &mut Random) -> (Node, String) {
    let choice = (noise.signed().abs() * 10.0) as usize;
    if depth == 0 {
        return (g.at(x, choice % 2), ["x", "y"][choice % 2].into());
    }
    let [(a, first), (b, second)] = [(); 2].map(|()| edged(g, x, depth - 1, noise));
    match choice {
        0 | 1 => (g.sqrt(a), format!("sqrt({first})")),
        2 => (g.pow(a, g.number(0.3)), format!("({first})^0.3")),
        3 => (g.pow(a, g.number(1.7)), format!("({first})^1.7")),
        4 => (g.mul(a, g.log(g.add(b, g.number(1.0)))), format!("({first}) * log({second} + 1)")),
        5 | 6 => (g.mul(a, b), format!("({first}) * ({second})")),
        7 => (g.mul(a, a), format!("({first})^2")),
        8 => (g.sub(g.exp(a), g.number(1.0)), format!("exp({first}) - 1")),
        _ => (g.add(a, b), format!("{first} + {second}")),
    }
}

#[test]
fn a_slope_on_an_edge_is_right_or_not_a_number() {
    let (mut complaints, mut finite) = (Vec::new(), 0);
    for seed in 0..1000 {
        let (g, mut noise) = (&Graph::default(), Random(seed));
        let x = g.input(Space::euclidean(2).shape());
        let (value, text) = edged(g, x, 3, &mut noise);
        let at = |node, point: &[f64]| Interpreted::new(g, &[x], node).at(point);
        let gradient = at(g.vjp(value, x, g.number(1.0)).unwrap(), &[0.0, 0.0]);
        let forward = at(g.jvp(value, x, g.data(&[1.0, 1.0])).unwrap(), &[0.0, 0.0])[0];
        // At this distance every power above 1 has vanished beside the first.
        let quotient = at(value, &[1e-100, 1e-100])[0] * 1e100;
        let is_right = |slope: f64| !slope.is_finite() || quotient <= slope + 0.1;
        // The apex of a norm has the least subgradient, 0.
        let is_square = |node| g.op(node) == Op::Binary(Binary::Mul) && g.args(node)[0] == g.args(node)[1];
        let may_be_norm =
            quotient < 1e3 && (text.contains("^1.7") || g.between(&[x], &[value]).into_iter().any(is_square));
        finite += usize::from(forward.is_finite());
        if !(may_be_norm || (is_right(forward) && is_right(gradient[0] + gradient[1]))) {
            complaints.push(format!("{text}: {forward} and {gradient:?}, but the quotient is {quotient:e}"));
        }
    }
    assert!(finite > 200, "only {finite} slopes are numbers");
    assert_none(complaints);
}

#[test]
fn a_nan_reaches_the_derivative_unless_its_branch_is_not_taken() {
    let g = &Graph::default();
    let (x, zero) = (g.input(Space::euclidean(2).shape()), g.number(0.0));
    let (a, b) = (g.at(x, 0), g.at(x, 1));
    let gradient = |value| Interpreted::new(g, &[x], g.vjp(value, x, g.number(1.0)).unwrap()).at(&[-1.0, 0.0]);
    for value in [g.mul(g.mul(b, b), g.sqrt(a)), g.log(a), g.choose(g.sqrt(a), a, zero), g.max(g.sqrt(a), b)] {
        assert!(gradient(value)[0].is_nan(), "{:?}", gradient(value));
    }
    assert_eq!(gradient(g.choose(g.less(zero, a), g.sqrt(a), g.add(a, b))), [1.0, 1.0]);
    assert_eq!(gradient(g.at(g.sqrt(g.add(x, g.number(0.25))), 1)), [0.0, 1.0]);
}

#[test]
fn logarithms_and_quotients_of_exponentials_do_not_overflow() {
    let g = &Graph::default();
    let (x, one) = (g.input(Space::euclidean(2).shape()), g.number(1.0));
    let (a, b) = (g.at(x, 0), g.at(x, 1));
    let ln_2 = std::f64::consts::LN_2;
    for far in [40.0, 400.0, 800.0, 1e6] {
        // Each with its value and gradient at [far, −far], to rounding.
        let cases = [
            (g.sum(g.log(g.add(one, g.exp(x)))), [far, 1.0, 0.0]),
            (g.sum(g.log(g.unary(Unary::Cosh, x))), [2.0 * (far - ln_2), 1.0, -1.0]),
            (g.log(g.sum(g.exp(x))), [far, 1.0, 0.0]),
            (g.log(g.add(g.exp(b), g.exp(g.neg(a)))), [ln_2 - far, -0.5, 0.5]),
            (g.sum(g.div(one, g.add(one, g.exp(x)))), [1.0, 0.0, 0.0]),
            (g.sum(g.div(g.exp(x), g.add(one, g.exp(x)))), [1.0, 0.0, 0.0]),
            (g.sum(g.log(g.div(one, g.add(one, g.exp(g.neg(x)))))), [-far, 0.0, 1.0]),
            (g.at(g.div(g.exp(x), g.sum(g.exp(x))), 0), [1.0, 0.0, 0.0]),
        ];
        for (k, (value, expected)) in cases.into_iter().enumerate() {
            let both = g.concat(&[value, g.vjp(value, x, one).unwrap()]);
            let got = Interpreted::new(g, &[x], both).at(&[far, -far]);
            assert!(distance(&got, &expected) <= 1e-15 * far + 1e-14, "{k} at {far}: {got:?}");
        }
    }
}

#[test]
fn projections_by_formula_or_search_have_derivatives() {
    let mut complaints = Vec::new();
    for plain in &PlainSpace::all() {
        let (g, mut noise) = (&Graph::default(), Random(9));
        for example in examples(g, plain) {
            let x = g.input(plain.space.shape());
            let value = example.set.project(g, x).unwrap();
            let has_one = g.jvp(value, x, x).is_ok();
            assert!(has_one || !["box", "halfspace", "centred ball", "simplex", "l1 ball"].contains(&&*example.name));
            assert!(has_one || !plain.space.is_hilbert() || !["polyhedron", "affine"].contains(&&*example.name));
            let what = complaint(g, x, value, &noise.signed_vector(plain.len()), &mut noise);
            complaints.extend(what.map(|what| format!("{} in {}: {what}", example.name, plain.space)));
        }
    }
    assert_none(complaints);
}

#[test]
fn gradients_and_adjoints_use_the_pairing() {
    let spaces = [PlainSpace::functions(2.0), PlainSpace::lp(16, 3.0), PlainSpace::functions(1.5)];
    for seed in 0..60 {
        let (g, mut noise) = (&Graph::default(), Random(seed));
        let (from, to) = (&spaces[seed as usize % 3], &spaces[seed as usize / 3 % 3]);
        let (input, x, y) = (g.input(from.space.shape()), noise.signed_vector(16), noise.signed_vector(16));
        let linear = Map { input, output: (0..3).fold(input, |v, _| linear_step(g, v, &mut noise)) };
        let at = |map: &Map, point: &[f64]| value_of(g, map.apply(g, g.data(point)));
        let transposed = adjoint(g, &linear, &from.space, &to.space).unwrap();
        assert!((to.dot(&at(&linear, &x), &y) - from.dot(&x, &at(&transposed, &y))).abs() < 1e-11, "seed {seed}");

        let f =
            Map { input, output: g.add(to.space.norm(g, g.unary(Unary::Atan, linear.output)), g.sum(g.exp(input))) };
        let difference = (at(&f, &plus(&x, 1e-6, &y))[0] - at(&f, &plus(&x, -1e-6, &y))[0]) / 2e-6;
        assert!((from.dot(&at(&from.space.gradient(g, &f).unwrap(), &x), &y) - difference).abs() < 1e-6, "seed {seed}");
    }
}

#[test]
fn kinks_and_zero_have_the_least_subgradient() {
    for plain in &PlainSpace::all() {
        let (g, space) = (&Graph::default(), &plain.space);
        let (x, zero) = (g.input(space.shape()), g.number(0.0));
        let norm = space.norm(g, x);
        let sums =
            [g.abs(x), g.max(x, zero), g.pow(g.abs(x), g.number(1.3)), g.select(g.less(zero, x), g.sqrt(x), zero)];
        let others =
            [norm, g.mul(norm, norm), g.sqrt(g.dot(x, x)), space.norm_p(g, x, g.number(f64::INFINITY)).unwrap()];
        for (k, output) in sums.map(|v| g.sum(v)).into_iter().chain(others).enumerate() {
            let gradient = space.gradient(g, &Map { input: x, output }).unwrap();
            assert_eq!(
                Interpreted::new(g, &[x], gradient.output).at(&vec![0.0; plain.len()]),
                vec![0.0; plain.len()],
                "{k} in {space}"
            );
        }
    }
}

#[test]
fn duality_maps_hold_at_every_magnitude() {
    let exponents = [1.01, 1.25, 4.0 / 3.0, 1.5, 1.7, 2.0, 3.0, 4.0, 5.0, 40.0];
    for plain in
        exponents.into_iter().flat_map(|p| [PlainSpace::lp(5, p), PlainSpace::functions(p)]).chain(PlainSpace::all())
    {
        let (g, space) = (&Graph::default(), &plain.space);
        let mut duality = Interpreted::of(g, space, |x| Ok(space.duality(g, x)));
        let mut norm = Interpreted::of(g, space, |x| Ok(space.norm(g, x)));
        let mut x = Random(1).signed_vector(plain.len());
        x[1] = 0.0;
        for scale in [1.0, 1e-300, 1e-170, 1e170, 1e300] {
            let image = scaled(1.0 / scale, &duality.at(&scaled(scale, &x)));
            assert!(
                distance(&image, &plain.duality(&x)) < 1e-13 * largest(image.iter().map(|u| u.abs())),
                "{space} at {scale:e}"
            );
            assert!(
                (norm.at(&scaled(scale, &x))[0] / scale / plain.norm(&x) - 1.0).abs() < 1e-14,
                "{space} at {scale:e}"
            );
        }
        assert_eq!(duality.at(&scaled(0.0, &x)), vec![0.0; x.len()]);
    }
}

#[test]
fn a_duality_map_takes_one_power_of_each_entry_or_none() {
    for (p, expected) in [(1.7, 1), (3.0, 0), (4.0, 0), (5.0, 0), (1.5, 0), (1.25, 0)] {
        let (g, space) = (&Graph::default(), Space::lp(9, p).unwrap());
        let x = g.input(space.shape());
        let is_power = |&node: &Node| g.op(node) == crate::ir::Op::Binary(Binary::Pow) && g.len(node) == 9;
        assert_eq!(
            g.reachable(&[space.duality(g, x), space.norm(g, x)]).into_iter().filter(is_power).count(),
            expected,
            "p = {p}"
        );
    }
}
