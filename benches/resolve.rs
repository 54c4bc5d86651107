//! Times a re-solve through the library. Each line is a job and its seconds, with a tab between.

use std::time::Instant;

use monoc::{Diagnostic, Options, Program, Status};

const MARKET: &str = "
    param demand = 20
    space X = R^10
    let cost = [2 + 2 * i for i in 1..10]
    operator F(q: X) = cost + 2 * q + sum(q) - demand
    solve automatic: complementarity(F)
    solve named: complementarity(F) with extragradient(step = 0.07)
";
const SOLVES: u32 = 1000;
const ROUNDS: usize = 20;

fn main() -> Result<(), Diagnostic> {
    let program = Program::compile(MARKET, &Options::default())?;
    for (solve, method) in [("automatic", "auto"), ("named", "extragradient")] {
        let mut solver = program.solver(solve)?;
        let mut best = f64::INFINITY;
        for _ in 0..ROUNDS {
            let began = Instant::now();
            for number in 0..SOLVES {
                solver.set("demand", 20.0 + f64::from(number).sin())?;
                assert_eq!(solver.solve()?.status, Status::Solved);
            }
            best = best.min(began.elapsed().as_secs_f64() / f64::from(SOLVES));
        }
        assert_eq!(solver.compilations(), 1);
        println!("a market of ten firms after a change in demand, by `{method}`\t{best}");
    }
    Ok(())
}
