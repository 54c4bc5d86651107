//! The public interface, as a host program uses it.

use std::ops::ControlFlow;

use monoc::ndarray::{Array1, array, s};
use monoc::{Backend, Diagnostic, Function, Kind, Options, Program, Solver, Status, Value};

use crate::expect::files;

fn compiled(source: &str) -> Program {
    Program::compile(source, &Options::default()).unwrap()
}

#[track_caller]
fn assert_near(got: &[f64], wanted: &[f64], tolerance: f64) {
    assert!(
        got.len() == wanted.len() && got.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= tolerance),
        "{got:?} is not {wanted:?}"
    );
}

#[test]
fn one_program_serves_many_threads() {
    fn is_send<T: Send>() {}
    fn is_shared<T: Send + Sync>() {}
    is_shared::<(Program, Diagnostic)>();
    is_send::<(Solver, Function)>();
    let program = compiled("param b = 1; operator A(x: R^3) = x^3 - b^3; solve a: inclusion(A) { start = 5 }");
    std::thread::scope(|scope| {
        for b in [1.0, 2.0, 3.0, 4.0] {
            let program = &program;
            scope.spawn(move || {
                let mut solver = program.solver("a").unwrap();
                solver.set("b", b).unwrap();
                assert_eq!(solver.solve().unwrap().status, Status::Solved);
                assert_near(solver.x(), &[b; 3], 1e-8);
                assert_near(&program.run_all().unwrap()[0].x, &[1.0; 3], 1e-8);
            });
        }
    });
}

#[test]
fn only_a_parameter_that_shapes_the_code_recompiles() {
    let source = "param n = 2; param k = 1; param top = 5; param twice = 2 * top
        operator A(x: R^n) = x - [i for i in 1..n][k] - twice
        solve a: vi(A, box(0, 3 * top)) with extragradient(step = 0.5) { show total = sum(x) }";
    let mut solver = compiled(source).solver("a").unwrap();
    for (name, value, x, compilations) in [
        ("top", 2.0, &[5.0, 5.0][..], 1),
        ("top", 0.5, &[1.5, 1.5], 1),
        ("n", 2.0, &[1.5, 1.5], 1),
        ("n", 3.0, &[1.5, 1.5, 1.5], 2),
        ("top", 4.0, &[9.0, 9.0, 9.0], 2),
        ("k", 3.0, &[11.0, 11.0, 11.0], 3),
        ("twice", 1.0, &[4.0, 4.0, 4.0], 4),
        ("twice", 2.0, &[5.0, 5.0, 5.0], 4),
    ] {
        solver.set(name, value).unwrap();
        assert_eq!(solver.solve().unwrap().status, Status::Solved);
        assert_near(solver.x(), x, 1e-7);
        assert_eq!(solver.compilations(), compilations, "after {name} = {value}");
    }
    let Value::Number(total) = solver.report().unwrap().show[0].1 else { panic!("the total is a number") };
    assert_near(&[total], &[15.0], 1e-6);

    solver.set("k", 9.0).unwrap();
    assert!(solver.solve().unwrap_err().message().contains("index 9"));
    solver.set("k", 1.0).unwrap();
    solver.set("top", -1.0).unwrap();
    assert!(solver.solve().unwrap_err().message().contains("empty"));
}

#[test]
fn a_solve_goes_on_from_the_last() {
    let mut solver = compiled(
        "operator A(x: R^1) = x; solve a: inclusion(A) with projected_gradient(0.5) { start = 8; until iter == 1 }",
    )
    .solver("a")
    .unwrap();
    let mut next = |prepare: fn(&mut Solver)| {
        prepare(&mut solver);
        solver.solve().unwrap();
        solver.x()[0]
    };
    assert_eq!(
        [next(|_| ()), next(|_| ()), next(Solver::reset), next(|solver| solver.set_start(&[1.0]).unwrap())],
        [4.0, 2.0, 4.0, 0.5]
    );
}

#[test]
fn a_callback_sees_every_iteration_and_stops_the_run() {
    for method in ["projected_gradient(0.001)", "auto"] {
        let source = format!("operator A(x: R^1) = exp(x) - 1; solve a: inclusion(A) with {method} {{ start = 5 }}");
        let (mut solver, mut seen) = (compiled(&source).solver("a").unwrap(), Vec::new());
        let watch = |progress: &monoc::Progress| {
            seen.push((progress.iteration, progress.x[0]));
            if progress.iteration == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let outcome = solver.solve_watching(watch).unwrap();
        assert_eq!((outcome.status, outcome.iterations), (Status::Interrupted, 3));
        assert_eq!(seen.iter().map(|(iteration, _)| *iteration).collect::<Vec<_>>(), [1, 2, 3]);
        assert_eq!(solver.x(), [seen[2].1]);
        assert_eq!(solver.solve().unwrap().status, Status::Solved);
    }
}

#[test]
fn what_is_needed_while_compiling_is_built_in_and_nothing_else() {
    let source = "param flat = 1; param s = 2; param top = 5
        let b = if flat == 1 then [top, top] else [1, 2, 3][1..2 + 7 * flat]
        operator A(x: R^2) = x - b / opnorm([[s, 0], [0, 1]])
        solve a: inclusion(A)";
    let mut solver = compiled(source).solver("a").unwrap();
    for (name, value, x, compilations) in
        [("top", 4.0, [2.0, 2.0], 1), ("s", 4.0, [1.0, 1.0], 2), ("flat", 0.0, [0.25, 0.5], 3)]
    {
        solver.set(name, value).unwrap();
        solver.solve().unwrap();
        assert_near(solver.x(), &x, 1e-7);
        assert_eq!(solver.compilations(), compilations, "after {name} = {value}");
    }
}

#[test]
fn arrays_come_in_any_layout_and_only_the_right_length() {
    let source = "param M = [[1, 0], [0, 1]]; extern let b: R^2; operator A(x: R^2) = M * x - b; solve a: inclusion(A)";
    let program = Program::compile(source, &Options::default().array("b", &[1.0, 1.0])).unwrap();
    let (mut solver, mut operator) = (program.solver("a").unwrap(), program.operator("A").unwrap());
    let matrix = array![[2.0, 0.0], [1.0, 4.0]];
    solver.set_array("M", matrix.t()).unwrap();
    solver.set_array("b", array![8.0, 4.0].slice(s![..;-1])).unwrap();
    solver.solve().unwrap();
    assert_near(solver.x(), &[1.0, 2.0], 1e-8);
    assert_eq!(solver.compilations(), 1);

    let mut out = Array1::zeros(4);
    operator.call(matrix.column(0), out.slice_mut(s![..;2])).unwrap();
    assert_eq!(out, array![1.0, 0.0, 0.0, 0.0]);
    assert!(
        operator.call(&[1.0, 2.0], &mut out).is_err()
            && operator.apply(&out).is_err()
            && operator.set_step(1.0).is_err()
    );
    assert!(solver.set_array("b", &[1.0]).is_err() && solver.set("M", 1.0).is_err() && solver.set_start(&out).is_err());
    assert_eq!(solver.set("m", 1.0).unwrap_err().message(), "the file has no parameter `m`");
    assert!(Program::compile(source, &Options::default().array("b", &[1.0])).is_err());
    assert!(program.solver("b").is_err() && program.projection("A").is_err() && program.gradient("A").is_err());
}

#[test]
fn a_resolvent_follows_its_step_and_parameters() {
    let mut resolvent = compiled("param a = 1; operator A(x: R^2) = a * [x[2], -x[1]]").resolvent("A", 1.0).unwrap();
    assert_near(&resolvent.apply(&[2.0, 0.0]).unwrap().to_vec(), &[1.0, 1.0], 1e-14);
    resolvent.set_step(2.0).unwrap();
    assert_near(&resolvent.apply(&[5.0, 0.0]).unwrap().to_vec(), &[1.0, 2.0], 1e-14);
    resolvent.set("a", 1.5).unwrap();
    assert_near(&resolvent.apply(&[10.0, 0.0]).unwrap().to_vec(), &[1.0, 3.0], 1e-14);
    assert!(resolvent.set_step(-1.0).is_err());
}

#[test]
fn a_panic_in_a_closure_is_an_error() {
    for (backend, method) in [(Backend::Jit, "auto"), (Backend::Jit, "tseng(0.5)"), (Backend::Interp, "proximal_point")]
    {
        let mut options = Options::default().function("A", |x, out| {
            assert!(x[0] > 0.9, "too small");
            out[0] = x[0];
        });
        options.backend = backend;
        let source = format!("extern operator A(x: R^1); solve a: inclusion(A) with {method} {{ start = 1 }}");
        let program = Program::compile(&source, &options).unwrap();
        let errors = [
            program.run_all().err(),
            program.solver("a").unwrap().solve().err(),
            program.operator("A").unwrap().apply(&[0.0]).err(),
        ];
        assert!(
            errors.iter().all(|error| error.as_ref().is_some_and(|error| error.message().contains("too small"))),
            "{errors:?}"
        );
    }
}

#[test]
fn the_host_can_forbid_load_and_place_an_error() {
    let mut options = Options::default();
    options.allow_load = false;
    let error = Program::compile("let a = 1\nlet b = load(\"Cargo.toml\")", &options).unwrap_err();
    assert_eq!(
        (error.kind(), error.position(), error.message()),
        (Kind::Mistake, Some((2, 9)), "`load` is not allowed here")
    );
    assert!(Program::compile("param a = 1", &options.param("a", "load(\"Cargo.toml\")")).is_err());
}

#[test]
fn a_sweep_of_numbers_shares_one_compilation() {
    let program = compiled(
        "operator A(x: R^1) = x - 1; solve inclusion(A) with projected_gradient(each(1..10000) / 16384) { until iter == 1 }",
    );
    assert_eq!(program.listing(monoc::Listing::Loops).unwrap().matches("; solve1 with").count(), 1);
    let runs = program.run_all().unwrap();
    assert!(runs.len() == 10_000 && runs.iter().zip(1..).all(|(run, k)| run.x == [f64::from(k) / 16384.0]));
}

/// With every `let` a parameter, the compiler may assume nothing about any number in the file.
#[test]
fn parameters_that_may_change_give_what_constants_give() {
    for file in
        [files("tests/cases/methods", "mono"), files("tests/cases/auto", "mono"), files("tests/cases/papers", "mono")]
            .concat()
    {
        let text = std::fs::read_to_string(&file).unwrap();
        let source = text.split("#---").next().unwrap().replace("\nlet ", "\nparam ");
        if source.contains("#? exit") {
            continue;
        }
        let program = Program::compile(&source, &Options::default()).unwrap();
        let run = program.run(&[0], &Default::default(), &|_| ControlFlow::Continue(())).unwrap().remove(0);
        let mut solver = program.solver(&run.label.solve).unwrap();
        assert_eq!(solver.solve().unwrap().status, run.outcome.status, "{}", file.display());
        assert_near(solver.x(), &run.x, if run.label.method == "auto" { 1e-3 } else { 1e-9 });
    }
}

#[test]
fn the_host_sees_a_matrix_by_rows() {
    let source = "
        extern let B: R^(2, 3)
        extern operator T(W: R^(2, 3))
        operator A(W: R^(2, 3)) = 2 * eye(2) * T(W) - B
        solve inclusion(A) with tseng(0.2) { show corner = x[2, 1] }
    ";
    let options =
        Options::default().array("B", &[2.0, 4.0, 6.0, 8.0, 10.0, 12.0]).function("T", |x, out| out.copy_from_slice(x));
    let run = Program::compile(source, &options).unwrap().run_all().unwrap().remove(0);
    assert_eq!(run.shape, [2, 3]);
    assert!(run.x.iter().zip(1..).all(|(entry, k)| (entry - f64::from(k)).abs() < 1e-7));
    assert!(matches!(run.show[0].1, monoc::Value::Number(corner) if (corner - 4.0).abs() < 1e-7));
}
