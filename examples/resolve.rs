//! Traces a market's price as demand grows. It compiles once, and each solve starts from the last.

use monoc::{Options, Program, Result, Status};

const MARKET: &str = "
    param demand = 10
    space X = R^3
    extern let cost: X
    operator F(q: X) = cost + q^2 / 10 - (demand - sum(q) - q)
    solve market: complementarity(F)
";

fn main() -> Result<()> {
    let options = Options::default().array("cost", &[1.0, 4.0, 9.0]);
    let mut solver = Program::compile(MARKET, &options)?.solver("market")?;
    for demand in [5.0, 10.0, 20.0, 40.0] {
        solver.set("demand", demand)?;
        assert_eq!(solver.solve()?.status, Status::Solved);
        let price = demand - solver.x().iter().sum::<f64>();
        println!("demand {demand:4}: price {price:7.3}, outputs {:.3?}", solver.x());
    }
    Ok(())
}

#[test]
fn it_runs() -> Result<()> {
    main()
}
