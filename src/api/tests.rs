//! What only the library's own tests can count.

use crate::backend::tests::allocations;
use crate::{Options, Program, Status};

#[test]
fn changing_and_solving_again_allocates_nothing() {
    for (set, method) in [
        ("box(0, top)", "auto"),
        ("simplex(top)", "auto"),
        ("ball(0, top)", "auto"),
        ("box(0, top)", "extragradient(0.1)"),
        ("simplex(top)", "golden_ratio"),
        ("box(0, top)", "douglas_rachford"),
    ] {
        let source = format!(
            "param top = 1; extern let b: R^10
            let M = [if i == j then 3 else sin(i - j) / 4 for i in 1..10, j in 1..10]
            operator A(x: R^10) = M * x + x^3 / 10 - b
            solve a: vi(A, {set}) with {method}"
        );
        let program = Program::compile(&source, &Options::default().array("b", &[1.0; 10])).unwrap();
        let (mut solver, mut operator) = (program.solver("a").unwrap(), program.operator("A").unwrap());
        let mut round = |k: f64| {
            solver.set("top", 1.0 + k / 100.0).unwrap();
            solver.set_array("b", &std::array::from_fn::<_, 10, _>(|i| 2.0 * (i as f64 + k / 50.0).cos())).unwrap();
            assert_eq!(solver.solve().unwrap().status, Status::Solved);
            operator.call(solver.x(), &mut [0.0; 10]).unwrap();
        };
        round(0.0);
        round(1.0);
        let before = allocations();
        (2..20).for_each(|k| round(f64::from(k)));
        assert_eq!(allocations(), before, "{method} on {set}");
    }
}

#[test]
fn no_form_of_a_step_allocates() {
    for step in [
        "stop if x == 9; next x = S[mod(iter, length(S)) + 1](x); return x / 2",
        "state y[i] = 0 for i in 1..99; next y[i] = S[i](x) for i in 1..99; next x = y[randi(1..99)] + randn(4) + randperm(4)",
        "next x = argmin(v -> dot(S[1](x), v) + bregman(mirror_map(simplex(1)), v, x), simplex(1))",
        "next x = argmin(v -> sum(exp(v)) - dot(2 + erf(sort(x)), v), box(-1, 1)) / argmax(x)",
        "next x = prox(conjugate(v -> norm(v, 1)), 1, (if iter > 9 then S[1] else S[2])(x))",
    ] {
        let source = format!(
            "operator T[i](x: R^4) = x / 2 + i
             method m for fixed_point(S) {{ {step} }}
             solve a: fixed_point(T[i] for i in 1..99) with m {{ start = 0.25; until iter == 50 }}"
        );
        let mut solver = Program::compile(&source, &Options::default()).unwrap().solver("a").unwrap();
        let mut counts = Vec::with_capacity(50);
        let count = |_: &crate::Progress| {
            counts.push(allocations());
            std::ops::ControlFlow::Continue(())
        };
        assert_eq!(solver.solve_watching(count).unwrap().iterations, 50, "{step}");
        assert_eq!(counts[1], counts[49], "{step}");
    }
}
