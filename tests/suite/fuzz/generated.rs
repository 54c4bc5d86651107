//! Writes whole well-typed programs, and compares a few iterations of the compiled code with the interpreter's.

use std::time::Duration;

use monoc::{Backend, Run, Value};

use super::{Random, compile, fuzz, refusal, run_briefly};

// In a template, V is a vector, S a scalar, N the length and K a constant.
const VECTORS: &[&str] = &[
    "(V + V)",
    "(V - V)",
    "(V * V)",
    "(S * V)",
    "(V + S)",
    "(V / (1 + V^2))",
    "(-V)",
    "abs(V)",
    "sin(V)",
    "cos(V)",
    "tanh(V)",
    "atan(V)",
    "exp(-V^2)",
    "log(1 + V^2)",
    "sqrt(K^2 + V^2)",
    "tanh(V)^3",
    "(0.1 + abs(V))^K",
    "max(V, V)",
    "min(V, S)",
    "clamp(V, -1, 1)",
    "sign(V + 0.123)",
    "floor(V + 0.123)",
    "mod(V + 0.123, 2)",
    "project(C, V)",
    "(if V < V + 0.123 then V else V)",
    "(if S > 0.123 then V else V)",
    "(if -0.77 < V <= 0.77 or S > 2.2 then V else S)",
    "{ a = V; a * a - a }",
    "(v -> v + sin(v))(V)",
    "{ a = V; for j in 1..70 { a = a / 2 + sin(a + j) / 4 }; a }",
    "{ a = V; b = V; for j in 1..9 { (a, b) = (b, cos(a)) } until S > 0.123; a - b }",
    "{ a = V; if S > 0.123 { a = V } else if S < 0.123 { a = V + a }; a }",
    "{ a = V; for j in 1..floor(2.123 + 3 * sin(S)) { a = project(C, a - j) }; a }",
];
const INDEXED: &[&str] = &[
    "(M * V)",
    "(M' * V)",
    "cumsum(V) / N",
    "{ a = V; [a[N + 1 - i] for i in 1..N] }",
    "{ a = V; [if i > 1 then a[i - 1] else S for i in 1..N] }",
    "{ a = V; [a[mod(3 * i, N) + 1] * i / N for i in 1..N] }",
    "{ a = V; [if i < N then a[i + 1] - a[i] else a[1] for i in 1..N] }",
    "{ a = V; concat(a[2..N], S) }",
    "{ a = V; [sum(a[j] / (i + j) for j in 1..N) for i in 1..N] }",
    "{ a = V; [a[j] * a[i] / N for i in 1..N, j in 1..N] * V }",
    "{ a = V; [a[1 + mod(floor(abs(a[i]) + 0.123), N)] for i in 1..N] }",
    "{ a = V; for i in 2..N { a[i] = sin(a[i - 1]) / 2 + a[i] }; a }",
    "{ a = V; k = 1 + mod(floor(S + 0.123), N - 1); a[k..k + 1] = V[1..2]; a }",
    "{ a = V; [norm([a[i], 1, a[N + 1 - i]]) * sum(a[i..N]) / N for i in 1..N] }",
    "{ a = V; (M .* (a * a'))[:, 2] * prod(cos(a[i] / N) for i in 1..N) }",
    "linsolve(M + 3 * eye(N), V)",
    "(diag(V) * V)",
    "{ a = V; [sum(a[j] for j in 1..i) / i for i in 1..N] }",
];
const INTEGRALS: &[&str] = &[
    "(t * V)",
    "{ a = V; integral(s in [0, t], a(s)) }",
    "{ a = V; integral(s in [0, 1], cos(t * s) * a(s)) }",
    "{ a = V; integral(s in [t, 1], (t - s) * sin(a(s))) }",
    "{ a = V; a(1 - t) }",
    "{ a = V; a + a(0.3) * integral(a) }",
];
const SCALARS: &[&str] = &[
    "K",
    "K",
    "(S + S)",
    "(S * S)",
    "sin(S)",
    "tanh(sum(V))",
    "norm(V) / N",
    "dot(V, V) / N",
    "max(V)",
    "min(V)",
    "norm(V, 3) / N",
    "norm(V, 1) / N",
    "(if S < 0.123 then S else S)",
    "max(S, S)",
];
const SETS: &[&str] = &[
    "whole",
    "orthant",
    "box(-1, 2)",
    "box(-abs(c), inf)",
    "ball(0, 2)",
    "ball(c, 1)",
    "halfspace(c, K)",
    "hyperplane(c, K)",
    "simplex(2)",
    "l1_ball(1)",
    "segment(c, 1)",
    "box(-1, 1) & halfspace(c, 0.1)",
    "ball(0, 1) & orthant",
    "halfspace(c, 1) & halfspace(1 + c^2, 1)",
    "{ v: X | norm(v - c)^2 <= 4 }",
];
const PROBLEMS: &[&str] = &[
    "vi(A, C) with extragradient(step = 0.1), projected_gradient(step = each(0.1, 0.3))",
    "vi(A, C) with subgradient_extragradient(step = 0.2), popov(step = 0.1)",
    "vi(A, C) with mine(rate = n -> 1 / (n + 1))",
    "vi(A, C) with mine(rate = 0.2)",
    "minimize(f, C) with projected_gradient(step = 0.1)",
    "inclusion(A) with regularized(step = 0.1, theta = n -> 1 / n, inertia = 0.3)",
    "inclusion(A, subdiff(h)) with tseng(step = 0.1), forward_reflected(step = 0.1)",
    "fixed_point(A) with halpern(alpha = n -> 1 / (n + 1)), mann(alpha = 0.3)",
];
const METHOD: &str = "method mine(rate) for vi(A, C) {\n state m = V\n state r = K\n w = x + rate * (x - previous)\n \
    backtrack s from 1 by 0.5 {\n  y = project(C, w - s * A(w))\n } until s * norm(y - w) <= 0.123 or s < 0.01\n \
    next m = m / 2 + V\n next r = r / 2 + S\n next x = y + 0.1 * r * m\n}";

struct Writer<'a> {
    random: &'a mut Random,
    len: usize,
    /// The forms that only this kind of space has.
    special: &'static [&'static str],
}

impl Writer<'_> {
    fn expand(&mut self, template: &str, depth: usize, leaves: &str) -> String {
        let mut text = String::new();
        for c in template.chars() {
            let form = match c {
                'N' => self.len.to_string(),
                'K' => format!("({})", (self.random.below(41) as f64 - 15.5) / 10.0),
                'V' if depth == 0 || self.random.one_in(5) => self.random.word(leaves).to_owned(),
                'S' if depth == 0 => self.expand("K", 0, leaves),
                'V' | 'S' => {
                    let forms = if c == 'S' {
                        SCALARS
                    } else if self.random.one_in(3) {
                        self.special
                    } else {
                        VECTORS
                    };
                    let form = self.random.pick(forms);
                    format!("({})", self.expand(form, depth - 1, leaves))
                }
                _ => c.to_string(),
            };
            text += &form;
        }
        text
    }
}

fn program(random: &mut Random) -> String {
    let is_functions = random.one_in(4);
    let len = if is_functions { 32 } else { random.pick(&[2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 33, 64, 67, 130, 263]) };
    let p = random.pick(&[2.0, 2.0, 2.0, 2.0, 3.0, 1.5, 2.7]);
    let space = match (is_functions, p == 2.0) {
        (true, _) => format!("Lp(t in [0, 1], p = {p}, nodes = N)\nlet c: X = cos(5 * t) + 0.2"),
        (false, true) => "R^N\nlet c: X = randn(N, seed = 2)".to_owned(),
        (false, false) => format!("lp(N, p = {p})\nlet c: X = randn(N, seed = 2)"),
    };
    let (set, problem, iterations) = (random.pick(SETS), random.pick(PROBLEMS), 1 + random.below(3));
    let method = if problem.contains("mine") { METHOD } else { "" };
    let f = if problem.contains("(f,") { "function f(x: X) = norm(x)^2 + dot(c, sin(V)) + S" } else { "" };
    let depth = 1 + random.below(3);
    let mut writer = Writer { random, len, special: if is_functions { INTEGRALS } else { INDEXED } };
    let mut expand = |template: &str, depth: usize| writer.expand(template, depth, "x x x c");
    let lines = [
        expand(&format!("param nudge = 0\nspace X = {space}\nlet M = randn(N, N, seed = 1) / N\nset C: X = {set}"), 0),
        expand("operator A(x: X) = x / 2 + V", depth),
        // The residual takes the prox of f. With a projection inside f, that can take a minute to fail.
        std::iter::repeat_with(|| expand(f, depth.min(2))).find(|f| !f.contains("project(")).unwrap(),
        "function h(x: X) = 0.3 * norm(x, 1)".to_owned(),
        expand(method, 1),
        format!("solve {problem} {{\n start = (sin(7 * c) + 0.3 * c) * (1 + nudge)\n until iter == {iterations}"),
        expand(" show a = S\n}", 2),
    ];
    lines.join("\n")
}

/// The largest relative difference between two sets of runs; infinite if they differ in kind.
fn difference(a: &[Run], b: &[Run]) -> f64 {
    let numbers = |run: &Run| {
        let shown =
            run.show.iter().filter_map(|(_, value)| if let Value::Number(value) = value { Some(*value) } else { None });
        run.x.iter().copied().chain(shown).chain([run.outcome.residual]).collect::<Vec<f64>>()
    };
    let gap = |(a, b): (f64, f64)| match (a.is_finite(), b.is_finite()) {
        (true, true) => (a - b).abs() / (1.0 + a.abs()),
        (false, false) => 0.0,
        _ => f64::INFINITY,
    };
    let of_pair = |(a, b): (&Run, &Run)| match (a.outcome.status, a.outcome.iterations)
        == (b.outcome.status, b.outcome.iterations)
    {
        true => numbers(a).into_iter().zip(numbers(b)).map(gap).fold(0.0, f64::max),
        false => f64::INFINITY,
    };
    a.iter().zip(b).map(of_pair).fold(if a.len() == b.len() { 0.0 } else { f64::INFINITY }, f64::max)
}

#[test]
fn compiled_programs_agree_with_the_interpreter() {
    let runs = |source: &str, backend| {
        refusal(compile(source, backend).and_then(|program| run_briefly(&program, Duration::from_secs(100))))
    };
    fuzz(60, 2, program, |source| {
        let (compiled, interpreted) = match (runs(source, Backend::Jit)?, runs(source, Backend::Interp)?) {
            (Some(compiled), Some(interpreted)) => (compiled, interpreted),
            (None, None) => return Ok(false),
            _ => return Err("only one back end refuses this".to_owned()),
        };
        let apart = difference(&compiled, &interpreted);
        if apart <= 1e-7 {
            return Ok(true);
        }
        // Rounding explains the difference if the interpreter differs as much from itself on a nudged start.
        for nudge in ["1e-15", "-1e-14", "1e-13", "-1e-12"] {
            let nudged = runs(&source.replace("nudge = 0", &format!("nudge = {nudge}")), Backend::Interp)?;
            if nudged.is_none_or(|nudged| 10.0 * difference(&nudged, &interpreted) >= apart) {
                return Ok(false);
            }
        }
        Err(format!("the back ends differ on {}\nby {apart:e}", compiled[0].label.method))
    });
}
