//! An integral is accurate, or says that it is not.

use monoc::{Diagnostic, Options, Program, Value};

use crate::random::Random;

fn compiled(integral: &str) -> Result<Program, Diagnostic> {
    let head = "space H = L2(t in [0, 1])\nlet one: H = 1\noperator V(u: H) = integral(s in [0, t], u(s))";
    let body = match integral.contains("u(") {
        true => format!("operator K(u: H) = {integral}\nshow v = K(one)(0.5)"),
        false => format!("show v = {integral}"),
    };
    Program::compile(&format!("{head}\n{body}"), &Options::default())
}

fn warnings(integral: &str) -> String {
    let program = compiled(integral).unwrap_or_else(|error| panic!("{integral}: {error}"));
    program.warnings().iter().map(Diagnostic::message).collect()
}

#[test]
fn a_warning_comes_exactly_with_an_error() {
    let mut random = Random(7);
    for round in 0..210 {
        let (c, w) = (0.3 + 0.4 * random.uniform(), 10f64.powf(-1.5 - 5.0 * random.uniform().powi(2)));
        let (p, k) = (3.0 * random.uniform() - 0.95, 3.0 / w);
        let (integrand, exact) = match round % 7 {
            0 => (format!("(1 - t)^{p}"), 1.0 / (p + 1.0)),
            1 => (format!("abs(t - {c})^{p}"), (c.powf(p + 1.0) + (1.0 - c).powf(p + 1.0)) / (p + 1.0)),
            2 => (format!("if abs(t - {c}) < {w} then 1 else 0"), 2.0 * w),
            3 => (format!("exp(-((t - {c}) / {w})^2)"), w * std::f64::consts::PI.sqrt()),
            4 => (format!("1 + cos({k} * t)"), 1.0 + k.sin() / k),
            5 => (format!("{w} / ({w}^2 + (t - {c})^2)"), (c / w).atan() + ((1.0 - c) / w).atan()),
            _ => (format!("exp(-t / {w})"), w * (1.0 - (-1.0 / w).exp())),
        };
        let program = compiled(&format!("integral({integrand})")).unwrap();
        let Value::Number(found) = program.shows()[0].1 else { panic!() };
        let (error, is_warned) = ((found / exact - 1.0).abs(), !program.warnings().is_empty());
        assert!(if is_warned { error > 3e-7 } else { error < 3e-6 }, "{integrand}: {error:e}");
    }
}

#[test]
fn what_the_nodes_miss_asks_for_more() {
    for integral in [
        "integral(t^-0.99 * log(t))",
        "integral(sin(1 / t))",
        "integral(s in [0, 1e15], 1 / (1 + s)^2)",
        "integral(s in [0, 0.3], (if t < 0.3 then 1 else 0)(s))",
        "V(if t < 0.3 then 1 else 0)",
        "norm(t^-0.25)",
        "dot(one, sign(t - 0.3))",
        "mean(mod(t, 0.07))",
        "[integral(s in [0, 1], cos(k * s)) for k in 1..3000]",
        "integral(s in [0, 1], exp(-((t - s) / 1e-3)^2) * u(s))",
        "integral(s in [0, 1], cos(3000 * (t - s)) * u(s))",
        "integral(s in [0, t], u(s) / (t - s + 1e-6))",
        "integral(s in [t, 1], u(s) * sin(s - t)^-0.7)",
        "integral(s in [t / 2, t], u(s) / sqrt(t - s))",
    ] {
        assert!(warnings(integral).contains("more nodes"), "{integral}");
    }
}

#[test]
fn what_they_resolve_draws_no_warning() {
    for integral in [
        "integral(sin(100 * t))",
        "integral(if t < 0.25 then 1 else 0)",
        "integral((1 - cos(t)) / t^2)",
        "integral((exp(t) - 1 - t) / t^2)",
        "integral(sin(t)^2 + cos(t)^2 - 1)",
        "integral(s in [1, -3], sin(s) / s)",
        "integral(s in [2000, 2020], exp(2000 - s))",
        "integral(s in [0, 0.3], if s < 0.3 then 1 else 0)",
        "integral(s in [0, 1], integral(r in [0, s], exp(r * s)))",
        "[if k > 0 then integral(s in [0, 1], s^(k - 1)) else 0 for k in 0..9]",
        "integral(s in [0, t], u(s) * (t - s)^-0.999)",
        "integral(s in [0, t], (u(t) - u(s)) / (t - s)^1.5)",
        "integral(s in [0, t], (1 - cos(t - s)) / (t - s)^2 * u(s))",
        "integral(s in [0, 1], (u(s) - u(0)) / s)",
        "integral(s in [0, 1], log(abs(t - s)) * u(s))",
        "integral(s in [0, 1], max(u(s) - s, 0))",
        "integral(s in [0.3, t], exp(t * s) * u(s))",
        "integral(s in [t, 0.3], exp(t - s) * u(s))",
    ] {
        assert_eq!(warnings(integral), "", "{integral}");
    }
}

#[test]
fn a_divergent_integral_is_an_error_however_it_is_written() {
    for integral in [
        "integral(1 / t)",
        "integral(log(t) / t)",
        "integral(1 / (1 - t^2))",
        "integral(1 / (t - 0.3))",
        "integral(1 / (1 - cos(t)))",
        "integral(s in [0, pi / 2], tan(s))",
        "norm(1 / sqrt(t))",
        "integral(s in [0, t], u(s) / (t - s))",
        "integral(s in [0, t], u(s) * (t - s)^-1.2)",
        "integral(s in [0, t], u(s) * (1 + 1 / sin(t - s)))",
        "integral(s in [0, t], u(s) * log(t - s) / (t - s))",
        "integral(s in [0, t], u(s) / (t^2 - 2 * t * s + s^2))",
        "integral(s in [0, t], max(u(s), s) / log(t / s))",
        "integral(s in [t, 1], u(s)^3 / (exp(s) - exp(t)))",
        "integral(s in [0, 1], u(s) / abs(t - s))",
        "integral(s in [0, 1], u(s) / (t + s - 1))",
        "integral(s in [t / 2, t], u(s) / (t - s))",
    ] {
        let Err(error) = compiled(integral) else { panic!("{integral} has a value") };
        assert!(
            error.message().contains("diverges") && error.position().is_some() && error.hint().is_some(),
            "{error}"
        );
    }
    // It converges for u = t.
    assert!(warnings("integral(s in [0, 1], u(s) / s)").contains("diverges at 0 unless"));
}
