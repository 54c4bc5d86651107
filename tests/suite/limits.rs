//! Each limit of docs/limits.md is refused by name, with no more than 2 GB of memory to do it in.
#![cfg(target_os = "linux")]

use std::process::Command;

use crate::expect::MONOC;

fn is_refused(command: &str, source: &str, limit: &str) {
    let folder = tempfile::tempdir().unwrap();
    let banner = "%%MatrixMarket matrix coordinate real general";
    std::fs::write(folder.path().join("wide.mtx"), format!("{banner}\n268435456 268435456 1\n1 1 1\n")).unwrap();
    for (name, gigabytes) in [("large.csv", 3), ("huge.csv", 5)] {
        std::fs::File::create(folder.path().join(name)).unwrap().set_len(gigabytes << 30).unwrap();
    }
    std::fs::write(folder.path().join("main.mono"), source).unwrap();
    let script = format!("ulimit -v 2097152 && exec \"$0\" {command} main.mono");
    let output = Command::new("sh").args(["-c", &script, MONOC]).current_dir(folder.path()).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    let shown: String = source.chars().take(200).collect();
    assert!(output.status.code() == Some(2) && said.contains(&format!("limit of {limit}")), "{shown}\n{said}");
}

/// `first`, then `count` copies of `next`, with `@` for the copy's number and `$` for the number before.
fn chain(first: &str, next: &str, count: usize, last: &str) -> String {
    let copy = |i: usize| next.replace('@', &i.to_string()).replace('$', &(i - 1).to_string()) + "\n";
    format!("{first}\n{}{last}", (1..=count).map(copy).collect::<String>())
}

#[test]
fn too_much_text() {
    is_refused("run", &"# ".repeat(9 << 20), "16777216 bytes");
    is_refused("run", &format!("show 1{}", "+1".repeat(2_000_000)), "4000000 words");
    is_refused("run", &format!("show {}1{}", "(".repeat(201), ")".repeat(201)), "200 levels");
    is_refused("run", &format!("show {}1", "if 0 > 1 then 0 else ".repeat(1001)), "1000 branches");
}

#[test]
fn definitions_that_double_or_never_end() {
    let doubling = "function f@(x) = f$(x) + f$(2 * x + @)";
    is_refused(
        "run",
        &chain("function f0(x) = sin(x)", doubling, 60, "operator A(x: R^2) = f60(x)"),
        "2000000 operations",
    );
    is_refused("run", "let w = f -> f(f)\nshow w(w)", "2000 levels");
    is_refused("run", &chain("space X0 = R^1", "space X@ = X$ * X$", 60, ""), "1000 factors");
    is_refused("run", &chain("let a0 = 1", "let a@ = (a$, a$)", 60, "show a60"), "1000 parts");
    is_refused("run", &chain("set C0: R^2 = ball(0, 1)", "set C@ = C$ & C$", 60, ""), "2000 sets");
    is_refused(
        "run",
        &chain("set C0: R^1 = ball(0, 1)", "set C@: R^1 = blocks(1, C$) & blocks(1, C$)", 60, ""),
        "2000 sets",
    );
    let problem = "operator A(x: R^1) = x\nproblem p0 = inclusion(A)";
    is_refused("run", &chain(problem, "problem p@ = common(p$, p$)", 60, "solve p60"), "10000 parts");
    is_refused("run", "operator S[i](x: R^1) = x / i\nsolve fixed_point(S[i] for i in 1..1e9)", "10000 members");
    let sweep = "solve vi(x -> x, R^1) with extragradient(step = each(1..1e4)) { start = each(1..1e4) }";
    is_refused("run", sweep, "1000000 runs");
}

#[test]
fn arrays_and_files_that_are_too_large() {
    for source in ["let x: R^1e15 = 1", "show [i * j for i in 1..1e6, j in 1..1e6]", "show ones(1e5, 2) * ones(2, 1e5)"]
    {
        is_refused("run", source, "268435456 entries");
    }
    is_refused("run", "show sum(i * j for i in 1..1e6, j in 1..1e6)", "1e11 operations");
    is_refused("run", "show { y = 0; for i in 1..1e10 { y = y + i }; y }", "1000000000 steps");
    is_refused("run", "let M = load(\"huge.csv\")", "4294967296 bytes");
    for (command, source) in [
        ("run", "let M = load(\"large.csv\")"),
        ("run", "show rows(load(\"wide.mtx\")')"),
        ("run", "show zeros(1e8)"),
        ("run", "operator A(x: R^2e8) = x - 1\nsolve inclusion(A)"),
        ("check", "operator A(x: R^5e7) = x - 1\nassume monotone(A)"),
    ] {
        is_refused(command, source, "the memory");
    }
}
