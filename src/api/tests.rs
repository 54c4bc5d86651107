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
