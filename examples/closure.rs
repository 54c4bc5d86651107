//! Solves an obstacle problem whose operator is a Rust closure, and watches the run.

use std::ops::ControlFlow;

use monoc::{Options, Program, Result, Status};

const STRING: &str = "
    space X = R^20
    extern operator A(u: X)
    set Above: X = box([-0.5 + 0.4 * sin(i / 3) for i in 1..20], inf)
    solve string: vi(A, Above) with extragradient(step = 0.2)
";

/// The net downward force on each bead of a string that is fixed at both ends.
fn force(u: &[f64], out: &mut [f64]) {
    let height = |bead: usize| u.get(bead).copied().unwrap_or(0.0);
    for (bead, out) in out.iter_mut().enumerate() {
        *out = 2.0 * u[bead] - height(bead.wrapping_sub(1)) - height(bead + 1) + 0.02;
    }
}

fn main() -> Result<()> {
    let mut solver = Program::compile(STRING, &Options::default().function("A", force))?.solver("string")?;
    let outcome = solver.solve_watching(|progress| {
        if progress.iteration.is_multiple_of(200) {
            println!("iteration {:4}: residual {:.1e}", progress.iteration, progress.measure);
        }
        ControlFlow::Continue(())
    })?;
    assert_eq!(outcome.status, Status::Solved);
    println!("heights {:.2?}", solver.x());
    Ok(())
}

#[test]
fn it_runs() -> Result<()> {
    main()
}
