//! One problem, stated in several ways, has one answer.

use super::algebra::*;
use super::objectives::Objective;
use super::units::Coordinates;
use super::{Fault, assert_trusty};
use crate::auto::solve;
use crate::random::Random;

/// What is wrong if `other`, once `back` has undone its change of unknowns, does not have the answer of `plain`.
fn disagreement(plain: &str, other: &str, back: impl Fn(&[f64]) -> Vector, allowed: f64) -> Option<Fault> {
    let [first, second] = [plain, other].map(solve);
    let gap = largest_gap(&first.x, &back(&second.x));
    Fault::of(&first, true, || format!("as first stated\n{plain}"))
        .or_else(|| Fault::of(&second, gap <= allowed, || format!("gap {gap:e}\n{other}")))
}

#[test]
fn rescaling_permuting_and_shifting_the_unknowns_keeps_the_answer() {
    assert_trusty(150, |seed| {
        let random = &mut Random(seed);
        let n = random.draw(&[2, 3, 5]);
        let is_smooth = !random.one_in(3);
        let head = format!("space X = R^{n}\nfunction f(u: X) = {}\n", Objective::new(random, n, is_smooth).formula());
        let (coordinates, factor) = (Coordinates::new(random, n), 10f64.powf(18.0 * random.uniform() - 9.0));
        let mut order: Vec<usize> = (0..n).collect();
        (1..n).for_each(|i| order.swap(i, random.below(i + 1)));
        let entry = |&i: &usize| format!("(x[{}] - {:?}) / {:?}", i + 1, coordinates.origin[i], coordinates.units[i]);
        let entries = order.iter().map(entry).collect::<Vec<_>>().join(", ");
        let mut sets = ["orthant".to_owned(), format!("box({:?}, inf)", coordinates.origin)];
        if random.one_in(2) {
            sets[0] += &format!(" & halfspace(ones({n}), 2)");
            sets[1] += &format!(" & {}", coordinates.halfspace(&vec![1.0; n], 2.0));
        }
        let plain = format!("{head}solve minimize(f, {}) {{ limit = 3000 }}\n", sets[0]);
        let other = format!(
            "{head}function g(x: X) = {factor:?} * f([{entries}])\nsolve minimize(g, {}) {{ start = {:?}; limit = 3000 }}\n",
            sets[1], coordinates.origin
        );
        disagreement(&plain, &other, |x| order.iter().map(|&i| coordinates.back(x)[i]).collect(), 1e-4)
    });
}

#[test]
fn restating_a_problem_in_another_class_keeps_the_answer() {
    assert_trusty(100, |seed| {
        let random = &mut Random(seed);
        let n = random.draw(&[2, 3, 5]);
        let (f, set) = (Objective::new(random, n, true), random.draw(&["orthant", "box(0, 1.2)", "simplex(2)"]));
        let head = format!("space X = R^{n}\nfunction f(u: X) = {}\nset C: X = {set}\n", f.formula());
        let other = [
            "vi(grad(f), C)",
            "inclusion(grad(f), normal_cone(C))",
            "inclusion(subdiff(f), normal_cone(C))",
            "equilibrium((x: X, y: X) -> f(y) - f(x), C)",
            "equilibrium((x: X, y: X) -> dot(grad(f, x), y - x), C)",
        ][seed as usize % 5];
        let program = |problem| format!("{head}solve {problem} {{ limit = 3000 }}\n");
        disagreement(&program("minimize(f, C)"), &program(other), <[f64]>::to_vec, 1e-6)
    });
}
