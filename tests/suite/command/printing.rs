//! What each subcommand prints, and its exit code.

use serde_json::json;

use super::{Folder, HALVING, STUDY};

#[test]
fn the_table_names_each_run_and_nothing_else_is_said() {
    let done = Folder::with(STUDY).run("").exits(0);
    let rows: Vec<Vec<&str>> = done.out.lines().map(|line| line.split_whitespace().take(4).collect()).collect();
    // From distance d, the count is the least n with d / 2^n, or d (3/4)^n, at most 1e-8.
    let expected = [
        vec!["study"],
        vec!["case", "method", "status", "iterations"],
        vec!["near", "projected_gradient", "solved", "27"],
        vec!["near", "extragradient", "solved", "65"],
        vec!["far", "projected_gradient", "solved", "37"],
        vec!["far", "extragradient", "solved", "89"],
    ];
    assert_eq!(rows[..6], expected, "{}", done.out);
    assert_eq!(done.err, "");
}

#[test]
fn json_is_one_object_with_the_documented_fields() {
    let folder = Folder::with(&format!("{HALVING}show third = 1 / 3\nshow odd = [inf, 0]\n"));
    let result = folder.run("--json --set most=2").exits(1).json();
    assert_eq!(result["format"], 1);
    assert!(result["compile_seconds"].as_f64().unwrap() > 0.0);
    assert_eq!(result["show"], json!({"third": 1.0 / 3.0, "odd": [null, 0.0]}));
    let expected = json!({
        "solve": "a", "case": null, "method": "projected_gradient", "arguments": {"step": 0.5}, "status": "limit",
        "iterations": 2, "residual": 1.25, "x": [1.75, 3.0], "show": {"total": 4.75},
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(result["runs"][0].get(field), Some(value), "{field}");
    }
    assert!(result["runs"][0]["evaluations"].is_u64() && result["runs"][0]["seconds"].is_f64());
}

#[test]
fn a_long_solution_is_null_in_json() {
    let folder = Folder::with("param n = 1\nspace X = R^n\noperator A(x: X) = x - 1\nsolve inclusion(A)\n");
    assert_eq!(folder.run("--json --set n=10000").exits(0).json()["runs"][0]["x"].as_array().unwrap().len(), 10_000);
    assert_eq!(folder.run("--json --set n=10001").exits(0).json()["runs"][0].get("x"), Some(&json!(null)));
}

#[test]
fn the_exit_code_is_the_worst_of_the_runs() {
    let more = "solve early: vi(A, C) with projected_gradient(step = 0.5) { until iter == 1 }\n";
    let folder = Folder::with(&format!("{HALVING}{more}"));
    folder.run("").exits(0).prints("stopped").prints("not solved");
    folder.run("--set most=3").exits(1).prints("limit");
    folder.run("--set rate=1e9").exits(1).prints("diverged");
    assert_eq!(folder.run("--set rate=1e9 --solve early --json").exits(0).timeless_runs().len(), 1);
}

#[test]
fn threads_do_not_change_the_results() {
    let folder = Folder::with(STUDY);
    let [one, three] = ["1", "3"].map(|count| folder.run(&format!("--json --trace --threads {count}")).exits(0));
    assert_eq!(one.timeless_runs(), three.timeless_runs());
}

#[test]
fn a_mistake_in_the_file_is_placed_on_standard_error() {
    let folder = Folder::with("let length = 2\nshow twice = 2 * lenght\n");
    for command in ["run a.mono --json", "check a.mono", "emit a.mono"] {
        let done = folder.monoc(command).exits(2).says("a.mono:2:18").says("did you mean `length`?");
        assert!(done.out.is_empty() && !done.err.contains('\u{1b}'), "{}{}", done.out, done.err);
    }
}

#[test]
fn a_mistake_on_the_command_line_is_named() {
    let folder = Folder::with(HALVING);
    let mistakes = [
        ("--set rat=1", "`rate`"),
        ("--set rate", "--set n=5000"),
        ("--set rate=fast", "fast"),
        ("--solve b", "`b`"),
        ("--threads 0", "from 1"),
        ("--timeout 0", "positive time"),
        ("--table t.xlsx", ".md or .csv or .tex"),
        ("--plot p.pdf", ".svg or .png"),
        ("--trace", "--out"),
    ];
    for (flags, complaint) in mistakes {
        assert_eq!(folder.run(flags).exits(2).says(complaint).out, "", "{flags}");
    }
    folder.monoc("run missing.mono").exits(2).says("missing.mono");
    folder.monoc("a.mono").exits(2).says("monoc run a.mono");
    folder.monoc("--version").exits(0).prints(env!("CARGO_PKG_VERSION"));
}

#[test]
fn check_prints_a_witness_that_refutes_the_claim() {
    let folder = Folder::with("param s = 1\nspace X = R^2\noperator A(x: X) = [1, s] * x\nassume monotone(A)\n");
    folder.monoc("check a.mono").exits(0).prints("monotone(A): proved");
    folder.monoc("check a.mono --set s=-1").exits(1).prints("monotone(A): counterexample");
    let result = folder.monoc("check a.mono --set s=-1 --json").exits(1).json();
    let finding = result["findings"].as_array().unwrap().iter().find(|finding| finding["verdict"] == "counterexample");
    let points: Vec<_> = finding.unwrap()["witness"].as_object().unwrap().values().collect();
    let apart = |k: usize| (points[0][k].as_f64().unwrap() - points[1][k].as_f64().unwrap()).abs();
    assert!(apart(0) < apart(1), "{points:?}");
}

#[test]
fn methods_lists_and_prints_every_standard_method() {
    let folder = Folder::with("");
    let list = folder.monoc("methods").exits(0).out;
    for method in monoc::methods() {
        assert!(list.contains(&format!("\n  {} ", method.name)), "{}", method.name);
    }
    folder.monoc("methods extragradient").exits(0).prints("method extragradient(").prints("next x");
    folder.monoc("methods extragradeint").exits(2).says("did you mean `extragradient`?");
}

#[test]
fn emit_prints_each_form() {
    let folder = Folder::with(HALVING);
    assert!(!folder.monoc("emit a.mono").exits(0).out.is_empty());
    folder.monoc("emit a.mono clif").exits(0).prints("block0");
    folder.monoc("emit a.mono asm").exits(0).prints("ret");
}

#[test]
fn names_that_repeat_lose_nothing() {
    let folder = Folder::with(
        "operator A(x: R^3) = x - [3, 4, 5]
        solve a: vi(A, halfspace([1, 0, 0], 1) & halfspace([0, 1, 0], 1) & halfspace([0, 0, 1], 1)) {
            tol = each(1e-10, 1e-9)
            show tol = each(7, 8)
        }",
    );
    let run = folder.run("--json").exits(0).json()["runs"][0].take();
    let groups = run["multipliers"].as_object().unwrap();
    let (names, first): (Vec<_>, _) = (groups.keys().cloned().collect(), groups.keys().next().unwrap());
    assert_eq!(names, [first.clone(), format!("{first} #2"), format!("{first} #3")]);
    assert!(
        groups.values().zip([2.0, 3.0, 4.0]).all(|(group, exact)| (group[0].as_f64().unwrap() - exact).abs() < 1e-7)
    );
    assert_eq!(run["settings"].as_object().unwrap().keys().collect::<Vec<_>>(), ["tol", "show.tol"]);
}
