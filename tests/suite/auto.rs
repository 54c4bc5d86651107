//! What `auto` reports beside the solution, and how it behaves when a host changes its problem.

use monoc::{Options, Program, Run, RunOptions, Status};

pub fn solve(source: &str) -> Run {
    let program = Program::compile(source, &Options::default()).unwrap_or_else(|error| panic!("{error}\n{source}"));
    program.run(&[0], &RunOptions::default(), &|_| std::ops::ControlFlow::Continue(())).unwrap().remove(0)
}

fn assert_multipliers(run: &Run, name: &str, expected: &[f64]) {
    let found =
        &run.multipliers.iter().find(|group| group.0 == name).unwrap_or_else(|| panic!("{:?}", run.multipliers)).1;
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-7 * b.abs().max(1.0)), "{name}: {found:?}");
}

#[test]
fn multipliers_are_the_prices_of_the_dual_programme() {
    let run = solve(
        "space X = R^3\noperator Cost(x: X) = [-3, -5, 2] + 0 * x\n\
         set C: X = polyhedron([[1, 0, 0], [0, 2000, 0], [3, 2, 1]], [4, 12000, 18]) & orthant\nsolve vi(Cost, C)",
    );
    assert_multipliers(&run, "polyhedron", &[0.0, 1.5e-3, 1.0]);
    assert_multipliers(&run, "lower bounds", &[0.0, 0.0, 3.0]);
}

#[test]
fn multipliers_in_a_function_space_belong_to_its_pairing() {
    // u − t + λ = 0 with a mean of 0 needs λ = 1/2.
    let run = solve("space H = L2(t in [0, 1])\noperator F(u: H) = u - t\nset C: H = hyperplane(1, 0)\nsolve vi(F, C)");
    assert_multipliers(&run, "hyperplane", &[0.5]);
}

#[test]
fn the_steps_do_not_depend_on_the_units() {
    let runs = [1e-3, 1e-9, 1e-30].map(|units| {
        solve(&format!(
            "space X = R^3\noperator F(x: X) = {units:e} * (exp(x) + [x[2], -x[1], 0] - [5, 0, 2])\n\
             set C: X = halfspace([1, 1, 1], 1) & orthant\nsolve vi(F, C)"
        ))
    });
    for run in &runs {
        assert_eq!((run.outcome.status, run.outcome.iterations), (Status::Solved, runs[0].outcome.iterations));
        assert!(run.x.iter().zip(&runs[0].x).all(|(a, b)| (a - b).abs() < 1e-10));
    }
}

#[test]
fn a_set_that_a_parameter_empties_is_reported() {
    let sets = [
        "ball(0, 1) & ball([a, 0], 1)",
        "ball(0, 1) & halfspace([1, 1], 1.5 - a)",
        "simplex(1) & halfspace([1, 2], 3.9999 - a)",
        "affine([[1, 1], [2, 2]], [1, 0.99 + a + 0.01 * a * a])",
    ];
    for set in sets {
        let source = format!("param a = 1\nspace X = R^2\noperator F(x: X) = x\nset C: X = {set}\nsolve p: vi(F, C)");
        let mut solver = Program::compile(&source, &Options::default()).unwrap().solver("p").unwrap();
        for (a, status) in [(1.0, Status::Solved), (3.0, Status::Failed), (1.0, Status::Solved)] {
            solver.set("a", a).unwrap();
            let outcome = solver.solve().unwrap();
            let notes = solver.report().unwrap().notes;
            assert_eq!(outcome.status, status, "{set} with a = {a}: {notes:?}");
            assert_eq!(notes.concat().contains("empty"), status == Status::Failed, "{set}: {notes:?}");
            assert!(outcome.iterations < 300);
        }
    }
}
