//! Ctrl-C, `--timeout` and the progress bar.

use std::fs;
use std::process::Stdio;
use std::time::Duration;

use super::{Done, Folder, HALVING, MONOC};

/// A point that circles the origin for ever, at distance 1.
const ENDLESS: &str = "
space X = R^2
operator A(x: X) = [x[2], -x[1]]
method turn() for inclusion(A) { next x = (x + A(x)) / norm(x + A(x)) }
solve endless: inclusion(A) with turn() { start = [1, 0]; until iter == 1e15 }
solve later: inclusion(A) with turn() { start = [1, 0]; until iter == 1e15 }
";

fn catches_interrupts(process: u32) -> bool {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
    u64::from_str_radix(caught.trim(), 16).unwrap() & 2 != 0
}

#[test]
fn an_interrupt_reports_and_saves_the_last_iterate() {
    let folder = Folder::with(ENDLESS);
    let mut command = folder.command(MONOC, "run a.mono --json --out out --threads 1 --timeout 60");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while child.try_wait().unwrap().is_none() && !catches_interrupts(child.id()) {
        std::thread::sleep(Duration::from_millis(5));
    }
    folder.command("sh", "-c").arg(format!("kill -INT {}", child.id())).status().unwrap();
    let done = Done::from(child.wait_with_output().unwrap()).exits(130).says("1 of the 2 runs were not begun");
    let run = &done.json()["runs"][0];
    assert_eq!(run["status"], "interrupted");
    assert!((run["x"][0].as_f64().unwrap().hypot(run["x"][1].as_f64().unwrap()) - 1.0).abs() < 1e-12);
    assert_eq!(folder.json("out/results.json")["runs"][0]["x"], run["x"]);
    assert_eq!(folder.names("out"), ["endless.npy", "results.json"]);
}

#[test]
fn a_timeout_ends_a_run_with_its_last_iterate_and_no_bar_is_drawn_in_a_pipe() {
    let done = Folder::with(ENDLESS).run("--json --solve endless --timeout 2").exits(1);
    let run = &done.json()["runs"][0];
    assert_eq!(run["status"], "limit");
    assert!(run["iterations"].as_u64().unwrap() > 0 && run["x"][0].is_f64());
    assert_eq!(done.err, "");
}

/// The third iteration takes minutes, and has changed x in place by the time that it is halted.
const STUCK: &str = "
operator T(x: R^100) = x + 1
method stuck for fixed_point(S) {
    y = S(x)
    for j in 1..(if iter == 3 then 1000000000 else 0) { y = sin(y) }
    next x = y
}
solve fixed_point(T) with stuck { until iter == 10 }
";

#[test]
fn a_timeout_reaches_inside_a_long_loop() {
    for backend in ["jit", "interp"] {
        let json = Folder::with(STUCK).run(&format!("--json --timeout 2 --backend {backend}")).exits(1).json();
        let run = &json["runs"][0];
        assert!(run["status"] == "limit" && run["iterations"] == 2 && run["x"][99] == 2.0, "{run}");
    }
    let slow = "operator A(x: R^9) = { y = x; for j in 1..1000000000 { y = cos(y) }; y }; solve inclusion(A)";
    assert_eq!(Folder::with(slow).run("--json --timeout 2").exits(1).json()["runs"][0]["status"], "limit");
}

#[test]
fn an_interrupt_reaches_inside_a_long_loop() {
    let mut options = monoc::RunOptions::default();
    let flag = options.interrupt.insert(Default::default()).clone();
    let source = STUCK.replace("iter == 3", "iter == 1");
    flag.store(true, std::sync::atomic::Ordering::Relaxed);
    let program = monoc::Program::compile(&source, &Default::default()).unwrap();
    let run = program.run(&[0], &options, &|_| std::ops::ControlFlow::Continue(())).unwrap().remove(0);
    assert_eq!((run.outcome.status, run.outcome.iterations, run.x[99]), (monoc::Status::Interrupted, 0, 0.0));
}

#[test]
fn a_timeout_bounds_loading_too() {
    // Opening a named pipe that nobody writes to never ends.
    let folder = Folder::with("");
    assert!(folder.command("mkfifo", "b.mono").status().unwrap().success());
    for command in ["run", "check"] {
        folder.monoc(&format!("{command} b.mono --timeout 50ms")).exits(1).says("ran out while loading and compiling");
    }
}

#[test]
fn a_terminal_shows_the_progress_of_a_long_run_only() {
    let on_terminal = |source: &str, flags: &str| {
        let folder = Folder::with(source);
        let mut script = folder.command("script", "--quiet --return /dev/null --command");
        script
            .arg(format!("\"$MONOC\" run a.mono {flags}"))
            .env("MONOC", MONOC)
            .env("TERM", "xterm")
            .env("SHELL", "sh");
        Done::from(script.output().expect("util-linux has `script`"))
    };
    on_terminal(ENDLESS, "--solve endless --timeout 2").exits(1).prints("endless: iteration ");
    assert!(!on_terminal(HALVING, "").exits(0).out.contains('\u{1b}'));
}
