//! `assume`, against what mathematics says of each operator.

use monoc::{Finding, Options, Program, Verdict};

use crate::random::Random;

fn findings(source: &str) -> Vec<Finding> {
    let checked = Program::compile(source, &Options::default()).and_then(|program| program.check());
    checked.unwrap_or_else(|error| panic!("{source}\n{error}"))
}

/// Each claim starts with the verdict that it must get: `=` proved, `+` no counterexample, `!` counterexample.
fn expect(cases: &[(&str, &[&str])]) {
    let mut wrong = Vec::new();
    for (setting, claims) in cases {
        let source =
            claims.iter().fold(setting.to_string(), |source, claim| format!("{source}\nassume {}", &claim[2..]));
        let found = findings(&source);
        assert_eq!(found.iter().filter(|finding| finding.verdict != Verdict::Estimate).count(), claims.len());
        for (claim, finding) in claims.iter().zip(found) {
            let expected = match &claim[..1] {
                "=" => Verdict::Proved,
                "+" => Verdict::NoCounterexample,
                _ => Verdict::Counterexample,
            };
            if finding.verdict != expected {
                let witness: Vec<_> = finding.witness.iter().map(|(_, point)| &point[..point.len().min(4)]).collect();
                wrong.push(format!("{setting}\n  {claim}: {:?}, {} {witness:?}", finding.verdict, finding.detail));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn affine_operators_are_decided_on_both_sides_of_their_constants() {
    expect(&[
        (
            "operator A(x: R^2) = [[3, 4], [-4, 3]] * x + 1e9",
            &[
                "= strongly_monotone(A, 3)",
                "! strongly_monotone(A, 3.000001)",
                "= lipschitz(A, 5)",
                "! lipschitz(A, 4.999999)",
                "= cocoercive(A, 3 / 25)",
                "! cocoercive(A, 0.120001)",
                "= pseudomonotone(A)",
            ],
        ),
        (
            "operator T(x: R^2) = [[cos(1), -sin(1)], [sin(1), cos(1)]] * x; operator H(x: R^2) = (x + T(x)) / 2",
            &[
                "= nonexpansive(T)",
                "! firmly_nonexpansive(T)",
                "= firmly_nonexpansive(H)",
                "! quasi_nonexpansive(T, fixed = 1)",
            ],
        ),
        (
            "operator T(x: R^3) = 3 - 2 * x",
            &[
                "! quasi_nonexpansive(T, fixed = 1)",
                "= demicontractive(T, 1 / 3, fixed = 1)",
                "! demicontractive(T, 0.33, fixed = 1)",
                "= strictly_pseudocontractive(T, 1 / 3)",
                "! strictly_pseudocontractive(T, 0.33)",
            ],
        ),
        (
            "let B = randn(20, 60); let S = randn(60, 60, seed = 2)\n\
             operator A(x: R^60) = (B' * B + 1e3 * (S - S')) * x; operator D(x: R^60) = A(x) - 1e-6 * x",
            &["= monotone(A)", "! monotone(D)", "! pseudomonotone(D)"],
        ),
        ("operator A(x: R^3) = [1e12, 1, -1e-12] * x", &["! monotone(A)", "+ monotone(A) on hyperplane([0, 0, 1], 1)"]),
        (
            // The least eigenvalue of the second difference is 4 sin²(π / (2n + 2)).
            "let n = 20000; let least = 4 * sin(pi / (2 * n + 2))^2\n\
             operator A(x: R^n) = 2 * x - concat(x[2..n], 0) - concat(0, x[1..n - 1])",
            &["= strongly_monotone(A, 0.99 * least)", "! strongly_monotone(A, 1.01 * least)", "= lipschitz(A, 4)"],
        ),
        (
            "operator A(x: R^40) = x - 2 * sum(x); operator B(x: R^40) = A(x) - [if i == 7 then 1.1 else 0 for i in 1..40] * x",
            &[
                "! monotone(A)",
                "+ monotone(A) on simplex(1)",
                "! monotone(B) on simplex(1)",
                "! monotone(A) on box(0, 1e-6)",
            ],
        ),
        (
            // The Volterra operator has the norm 2 / π.
            "space H = L2(t in [0, 1]); operator V(u: H) = integral(s in [0, t], u(s))",
            &["= monotone(V)", "= lipschitz(V, 0.6367)", "! lipschitz(V, 0.6366)", "! strongly_monotone(V, 0.001)"],
        ),
        (
            "space X = R^2; function f(u: X, v: X) = dot([[3, 1], [1, 3]] * u + 2 * v + [1, -1], v - u)\n\
             function g(u: X, v: X) = dot(u + 2 * v, v - u); function q(x: X) = x[1]^2 + x[1] * x[2]",
            &["= monotone(f)", "= pseudomonotone(f)", "! monotone(g)", "! pseudomonotone(g)", "! convex(q)"],
        ),
        (
            "space X = R^2; operator A(x: X) = -x; function eta(u: X, v: X) = v - u; function same(u: X, v: X) = u - v",
            &["= eta_monotone(A, eta)", "! eta_monotone(A, same)"],
        ),
    ]);
}

#[test]
fn true_claims_survive_rounding() {
    expect(&[
        ("operator A(x: R^3) = sqrt(1 + x^2) + x", &["+ monotone(A)", "+ lipschitz(A, 2)", "+ cocoercive(A, 0.5)"]),
        ("operator A(x: R^2) = (tanh(x) + 1e8) - 1e8", &["+ monotone(A)", "+ firmly_nonexpansive(A)"]),
        ("operator A(x: R^2) = [x[2], -x[1]] * 1e6 + 1e-9 * x^3", &["+ monotone(A)"]),
        ("operator A(x: R^2) = x * exp(-norm(x)^2)", &["+ pseudomonotone(A)", "! monotone(A)"]),
        ("operator A(x: R^5) = floor(0.1 * x) + sign(x - 0.3)", &["+ monotone(A)", "! lipschitz(A, 1000)"]),
        ("operator A(x: R^4) = x / norm(x)", &["+ monotone(A)", "! lipschitz(A, 1000)"]),
        ("operator A(x: R^2) = sqrt(x) + log(x)", &["+ monotone(A)"]),
        ("operator A(x: R^2) = x^3 - 3 * x^2 + 3 * x", &["+ monotone(A)", "! strongly_monotone(A, 1e-4)"]),
        (
            "set C: R^6 = simplex(1) & ball(0, 0.6); operator P(x: R^6) = project(C, x); operator R2(x: R^6) = 2 * P(x) - x",
            &["+ firmly_nonexpansive(P)", "+ nonexpansive(R2)", "! firmly_nonexpansive(R2)", "! lipschitz(P, 0.99)"],
        ),
        (
            "space X = Lp(t in [0, 1], p = 3, nodes = 32); operator A(x: X) -> dual(X) = J(x)",
            &["+ monotone(A)", "+ lipschitz(A, 2)", "! lipschitz(A, 1.1)", "! strongly_monotone(A, 0.5)"],
        ),
        (
            "space X = lp(4, p = 1.5); operator A(x: X) -> dual(X) = J(x)",
            &["+ strongly_monotone(A, 0.5)", "! lipschitz(A, 50)"],
        ),
        (
            "function f(x: R^5) = log(sum(exp(x))) + norm(x, 1) + max(x); function h(x: R^5) = sum(x * log(x))",
            &["+ convex(f)", "+ convex(h) on orthant"],
        ),
        (
            "space H = L2(t in [0, 1], nodes = 32); operator A(x: H) = (1.5 - norm(x)) * x",
            &["+ pseudomonotone(A) on ball(0, 1)", "! monotone(A) on ball(0, 1)", "+ monotone(A) on ball(0, 0.75)"],
        ),
    ]);
}

#[test]
fn small_and_hidden_failures_are_found() {
    expect(&[
        ("operator A(x: R^500) = [if i == 77 then -0.001 else 1 for i in 1..500] * x + x^3", &["! monotone(A)"]),
        ("let v = randn(200); operator A(x: R^200) = x - 1.001 * v * tanh(dot(v, x)) / dot(v, v)", &["! monotone(A)"]),
        ("operator A(x: R^1) = x - 0.003 * exp(-((x - 731.3) / 0.001)^2)", &["! monotone(A)"]),
        ("operator A(x: R^3) = x - 1e-4 * floor(x / 7)", &["! monotone(A)"]),
        ("operator A(x: R^2) = x - 1e-12 * x^3", &["! monotone(A)", "+ monotone(A) on box(-1e5, 1e5)"]),
        ("operator A(x: R^2) = x^3 - 1e-12 * x", &["! monotone(A)"]),
        ("operator A(x: R^10) = x + 1.001 * sin(x)", &["! monotone(A)", "! lipschitz(A, 2)", "+ lipschitz(A, 2.001)"]),
        ("operator A(x: R^2) = sqrt(x)", &["! lipschitz(A, 1e4) on box(0, 1)", "+ lipschitz(A, 0.5) on box(1, 2)"]),
        ("operator A(x: R^30) = 1 / (1 + x)", &["! pseudomonotone(A) on box(0, 9)"]),
        ("operator A(x: R^1) = -max(x, 0)", &["! pseudomonotone(A)"]),
        ("operator A(x: R^1) = 2 + sin(x)", &["+ pseudomonotone(A)", "! monotone(A)"]),
        ("function f(x: R^50) = sum(x^4) + sum(x^2) - 1.001 * x[9]^2", &["! convex(f)"]),
        ("function f(x: R^2) = norm(x)^0.99", &["! convex(f)"]),
        (
            "operator T(x: R^1) = x / 2 * sin(1 / (x^2 + 1e-9))",
            &["+ quasi_nonexpansive(T, fixed = 0)", "! nonexpansive(T)"],
        ),
        (
            "space X = R^2; operator S(x: X) = segment(x / 3, x / 2); operator W(x: X) = segment(-2 * x, -3 * x)",
            &[
                "+ nonexpansive(S)",
                "+ lipschitz(S, 0.5)",
                "! lipschitz(S, 0.49)",
                "+ quasi_nonexpansive(S, fixed = 0)",
                "! monotone(S)",
                "! quasi_nonexpansive(W, fixed = 0)",
                "+ demicontractive(W, 8 / 9, fixed = 0)",
                "! demicontractive(W, 0.8, fixed = 0)",
            ],
        ),
    ]);
}

/// Q·diag(d)·Qᵀ is monotone exactly when d ≥ 0, and so is its composition with an increasing map between Qᵀ and Q.
#[test]
fn planted_spectra_get_the_right_verdict_in_any_units() {
    let mut random = Random(5);
    for seed in 0..24 {
        let (n, unit, inner) =
            (random.pick(&[2, 5, 30]), random.word("1e-9 1 1e9"), random.pick(&["", "tanh", "sinh"]));
        let least = random.pick(&[0.0, 1e-3, -1e-3]);
        let verdict = if least < 0.0 {
            "!"
        } else if inner.is_empty() {
            "="
        } else {
            "+"
        };
        let setting = format!(
            "let v = randn({n}, seed = {seed}); let d = concat({least}, rand({n} - 1) + 0.1)\n\
             function Q(x) = x - 2 * v * dot(v, x) / dot(v, v)\n\
             function A(x: R^{n}) = {unit} * Q(d * {inner}(Q(x) + 0.5))"
        );
        expect(&[(&setting, &[&format!("{verdict} monotone(A)")])]);
    }
}

#[test]
fn a_witness_lies_in_the_set_and_breaks_the_inequality() {
    let found = findings("operator A(x: R^3) = cos(x)\nassume monotone(A) on simplex(4)").remove(0);
    let [(_, x), (_, y)] = &found.witness[..] else { panic!("{found:?}") };
    for point in [x, y] {
        assert!(point.iter().all(|&entry| entry >= 0.0) && (point.iter().sum::<f64>() - 4.0).abs() < 1e-12);
    }
    assert!(x.iter().zip(y).map(|(x, y)| (x.cos() - y.cos()) * (x - y)).sum::<f64>() < -1e-9);
}

#[test]
fn constants_are_estimated() {
    for (operator, lipschitz, monotonicity) in [
        ("[i for i in 1..50] * x + 3", "at least 50\n", "at most 1"),
        ("3 * x + sin(x)", "at least 4\n", "at most 2\n"),
        ("-atan(x)", "at least 1\n", "at most -1, so it is not monotone"),
    ] {
        let found = findings(&format!("operator A(x: R^50) = {operator}")).remove(0);
        assert!(found.detail.contains(lipschitz) && found.detail.contains(monotonicity), "{found:?}");
    }
}

#[test]
fn a_claim_that_cannot_be_tested_is_an_error() {
    let program = Program::compile("operator A(x: R^2) = log(-1 - x^2)\nassume monotone(A)", &Options::default());
    assert!(program.unwrap().check().unwrap_err().message().contains("undefined"));
}

#[test]
fn a_proof_does_not_rest_on_the_rounding_of_larger_entries() {
    expect(&[
        ("operator A(x: R^2) = [[1e12, 1], [1, 0.999999e-12]] * x", &["! monotone(A)", "! monotone(A) on orthant"]),
        ("operator A(x: R^2) = [[1e12, 1], [1, 1.000001e-12]] * x", &["= monotone(A)"]),
        ("operator A(x: R^2) = [[1, 1e12], [-1e12, -1e-9]] * x", &["! monotone(A)"]),
        ("operator A(x: R^2) = [[1, 1e12], [-1e12, 0]] * x", &["= monotone(A)", "! cocoercive(A, 1e-20)"]),
        ("operator A(x: R^3) = [[1, 2, 1e18], [2, 1, 0], [-1e18, 0, 1]] * x", &["! monotone(A)"]),
        ("operator A(x: R^2) = [[0, 1e9], [-1e9, 0]] * x", &["= monotone(A)", "! strongly_monotone(A, 1e-12)"]),
        (
            "let S = randn(9, 9); operator A(x: R^9) = 1e9 * (S - S') * x",
            &["= monotone(A)", "! strongly_monotone(A, 1e-9)"],
        ),
        ("let S = randn(9, 9); operator A(x: R^9) = 0.1 * (S * x) - 0.1 * (S' * x)", &["= monotone(A)"]),
        // False, but by less than rounding: neither proved nor refuted.
        ("operator A(x: R^2) = [[1e9, 1e9], [1e9, 1e9]] * x", &["= monotone(A)", "+ strongly_monotone(A, 1e-7)"]),
        ("operator A(x: R^2) = 1e9 * [x[2], -x[1]] + 1e-9 * [[1, 2], [2, 1]] * x", &["+ monotone(A)"]),
        // The diagonal of this skew matrix is noise.
        ("let Q = randn(6, 6); let S = randn(6, 6); operator A(x: R^6) = (Q * (S - S') * Q') * x", &["= monotone(A)"]),
        ("let M = randn(30, 30); operator A(x: R^30) = M * x", &["= lipschitz(A, opnorm(M))"]),
        (
            "let v = [1, 1e-5, 1e-6]; let P = eye(3) - [v]' * [v] / dot(v, v); operator A(x: R^3) = P * x",
            &["= monotone(A)", "= firmly_nonexpansive(A)"],
        ),
    ]);
}

/// D·(Q·diag(d)·Qᵀ + skew)·D has the definiteness of d, whatever the units D.
#[test]
fn definiteness_does_not_depend_on_the_unit_of_each_unknown() {
    let mut random = Random(11);
    for _ in 0..60 {
        let (n, least, skew) =
            (2 + random.below(5), random.pick(&[1e-6, 0.0, -1e-6, -1.0]), random.pick(&[0.0, 1.0, 1e3]));
        let mut vector = |least: f64, most: f64| (0..n).map(|_| least + (most - least) * random.uniform()).collect();
        let [v, mut d, powers, a, b]: [Vec<f64>; 5] =
            [vector(0.1, 1.0), vector(0.1, 1.0), vector(-9.0, 9.0), vector(-1.0, 1.0), vector(-1.0, 1.0)];
        d[0] = least;
        let q = |i: usize, k: usize| f64::from(i == k) - 2.0 * v[i] * v[k] / v.iter().map(|v| v * v).sum::<f64>();
        let entry = |i: usize, j: usize| {
            let symmetric: f64 = (0..n).map(|k| q(i, k) * d[k] * q(j, k)).sum();
            (symmetric + skew * (a[i] * b[j] - a[j] * b[i])) * 10f64.powf(powers[i]) * 10f64.powf(powers[j])
        };
        let matrix: Vec<Vec<f64>> = (0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect();
        let setting = format!(
            "let M = {matrix:?}; space X = R^{n}\n\
             function A(x: X) = M * x + 1; function f(x: X) = dot(x, M * x); function g(x: X, y: X) = dot(M * x, y - x)"
        );
        let claim = random.word("monotone(A) convex(f) monotone(g)");
        expect(&[(&setting, &[&format!("{} {claim}", if least < 0.0 { "!" } else { "=" })])]);
    }
}

#[test]
fn a_counterexample_outlasts_the_nodes() {
    let space = "space H = L2(t in [0, 1])\n";
    // Past one half, the delayed values and their sources do not overlap, which makes the proof easy.
    for (delay, monotone) in [(0.05, "+ monotone(A)"), (0.3, "+ monotone(A)"), (0.61, "= monotone(A)")] {
        let setting = format!(
            "{space}function T(u: H) = if t > {delay} then u(max(t - {delay}, 0)) else 0; function A(u: H) = u - T(u)"
        );
        expect(&[(&setting, &["+ nonexpansive(T)", "! lipschitz(T, 0.99)", monotone, "! monotone(T)"])]);
    }
    let cases: [(&str, &[&str]); 5] = [
        (
            "function K(u: H) = integral(s in [0, t], u(s) * (t - s)^(-0.1))",
            &["+ monotone(K)", "! strongly_monotone(K, 0.01)", "! lipschitz(K, 0.5)"],
        ),
        // Its kernel grows, so it is not positive definite.
        ("function K(u: H) = integral(s in [0, t], u(s) * (t - s)^0.1)", &["! monotone(K)"]),
        ("function T(u: H) = u(t / 2)", &["+ lipschitz(T, sqrt(2))", "! lipschitz(T, 1.4)"]),
        ("function A(u: H) = (t - 0.002) * u", &["! monotone(A)"]),
        // The integral of sqrt(t) is 2 / 3 only up to the quadrature's error.
        (
            "function T(u: H) = sqrt(t) + (integral(u) - 2 / 3) / 2",
            &["+ quasi_nonexpansive(T, fixed = sqrt(t))", "! quasi_nonexpansive(T, fixed = t)"],
        ),
    ];
    cases.into_iter().for_each(|(setting, claims)| expect(&[(&format!("{space}{setting}"), claims)]));
}

#[test]
fn a_slope_on_a_switch_or_an_edge_refutes_nothing() {
    expect(&[
        (
            "function f(x: R^2) = sum(if x > 0 then x * log(x) else 0); operator G = subdiff(f)",
            &["+ monotone(G) on orthant", "+ monotone(G) on simplex(1)", "! strongly_monotone(G, 1) on box(0, 2)"],
        ),
        (
            "function f(x: R^2) = -sqrt(x[1] * x[2]); function A(x: R^2) = grad(f, x - 1) + x",
            &[
                "+ monotone(grad(f)) on orthant",
                "+ strongly_monotone(A, 1) on box(1, 3)",
                "! lipschitz(A, 99) on box(1, 3)",
            ],
        ),
        (
            "function f(x: R^3) = -norm(x, 1); function h(x: R^1) = sum(if x == 0 then 0 else x^2 + x)",
            &["+ monotone(grad(f)) on orthant", "! monotone(grad(f))", "+ lipschitz(grad(h), 2)"],
        ),
        // A value that the file itself gives at an edge does count.
        (
            "function A(x: R^2) = if x > 0 then log(x) else 0; operator G = grad((x: R^2) -> x[1])",
            &["! monotone(A) on orthant"],
        ),
    ]);
}
