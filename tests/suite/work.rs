//! The work in an iteration, counted in the listing of its loops. Times belong in benches/.

use monoc::{Listing, Options, Program};

fn loops_of(source: &str) -> String {
    Program::compile(source, &Options::default()).unwrap().listing(Listing::Loops).unwrap()
}

/// The general powers of whole vectors, which a listing writes as `t1 = t0 ^ c2`.
fn powers(p: f64, step: &str) -> usize {
    let source = format!(
        "space X = lp(1000, p = {p})
         operator A(x: X) = x - 1
         method mine() for inclusion(F) {{ next x = {step} }}
         solve inclusion(A) with mine() {{ start = 2; until iter == 3 }}"
    );
    loops_of(&source).lines().filter(|line| line.starts_with("    ") && line.contains(" ^ ")).count()
}

#[test]
fn a_duality_map_shares_its_power_with_the_norm() {
    assert_eq!(powers(1.7, "x / norm(x)"), 1);
    assert_eq!(powers(1.7, "Jinv(J(x) - F(x) / norm(x))"), 2);
}

#[test]
fn common_exponents_take_products_and_roots() {
    for p in [3.0, 5.0, 1.5, 1.25] {
        assert_eq!(powers(p, "Jinv(J(x) - F(x) / norm(x))"), 0, "p = {p}");
    }
    // Only the inverse map, a cube root, is left.
    assert_eq!(powers(4.0, "Jinv(J(x) - F(x) / norm(x))"), 1);
}

#[test]
fn a_transposed_product_copies_no_matrix() {
    let loops = loops_of(
        "let M = rand(40, 30, seed = 1)
         operator A(x: R^30) = M' * (M * x - 1)
         solve complementarity(A) with projected_gradient(step = 1e-3) { until iter == 3 }",
    );
    assert_eq!(loops.matches("[1200]").count(), 1, "{loops}");
}

#[test]
fn a_program_does_not_grow_with_its_loops() {
    let bodies = [
        "sum(norm(x[3 * i - 2..3 * i] - [1, 2, i / k])^3 for i in 1..k)",
        "prod(1 + x[i]^2 / k for i in 1..k) + prod(cos(x))",
        "sum(sum(x[j] for j in i..k)^2 + sum(x[1..i]) for i in 1..k)",
        "sum(norm(project(simplex(1), x[3 * i - 2..3 * i]))^2 for i in 1..k)",
        "{ z = [0, 1]; for i in 1..k { if z[1] > 0 { z = z + [x[i], z[1]] / k } else { z = sin(z) } }; z[2] }",
    ];
    for body in bodies {
        let lines = |k: usize| {
            let source = format!(
                "let k = {k}
                 function f(x: R^(3 * k)) = {body}
                 solve inclusion(grad(f)) with projected_gradient(step = 1e-3) {{ until iter == 3 }}"
            );
            Program::compile(&source, &Options::default()).unwrap().listing(Listing::Graph).unwrap().lines().count()
        };
        assert_eq!(lines(1_000), lines(100_000), "{body}");
    }
}

#[test]
fn a_program_does_not_grow_with_its_families() {
    let solves = [
        "fixed_point(project(H[i]) for i in 1..k) with cyclic",
        "fixed_point(project(H[i]) for i in 1..k) with mann",
        "common(H[i] for i in 1..k) with parallel",
    ];
    for solve in solves {
        let lines = |k: usize| {
            let source = format!(
                "let k = {k}
                 set H[i]: R^3 = halfspace([sin(i), cos(i), 1], i)
                 method cyclic for fixed_point(S) {{ next x = S[mod(iter, k) + 1](x) }}
                 method parallel for common(C) {{ y[i] = project(C[i], x) for i in 1..k; next x = sum(y[i] for i in 1..k) / k }}
                 solve {solve}"
            );
            Program::compile(&source, &Options::default()).unwrap().listing(Listing::Graph).unwrap().lines().count()
        };
        assert_eq!(lines(1_000), lines(10_000), "{solve}");
    }
}

#[test]
fn short_lists_of_small_arrays_stay_loops_where_no_closed_form_is_wanted() {
    let lines = |n: usize, energy: &str| {
        let source = format!(
            "let n = {n}
             function f(P: R^(n, 2)) = {energy}
             solve minimize(f, box(0, 1)) with forward_backward(step = 0.01) {{ until iter == 3 }}"
        );
        loops_of(&source).lines().count()
    };
    let pairs = "sum(sqrt(1 + norm(P[i] - P[j])^2) for i in 1..n, j in 1..n)";
    for (energy, sizes) in [("sum(norm(P[i] - [1, i])^3 for i in 1..n)", [100, 500]), (pairs, [120, 240])] {
        assert_eq!(lines(sizes[0], energy), lines(sizes[1], energy), "{energy}");
    }
}

#[test]
fn a_root_that_cannot_be_steep_costs_no_pass_of_its_own() {
    let passes = |term: &str| {
        let source = format!(
            "function f(x: R^1000) = sum({term})
             solve minimize(f, box(0, 1)) with forward_backward(step = 0.01) {{ until iter == 3 }}"
        );
        loops_of(&source).matches("loop over").count()
    };
    assert_eq!(passes("sqrt(1 + (x - 2)^2)"), 1);
    assert_eq!(passes("sqrt(x)"), 2);
}
