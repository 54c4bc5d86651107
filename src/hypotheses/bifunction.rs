//! What an equilibrium problem takes for granted: f(x, x) = 0, and f(x, ·) is convex. Without either, the fixed
//! points of its prox are not its solutions.

use super::claim::{Claim, GAME, Property};
use super::nodes::Finer;
use super::{Compile, Effort, Finding, Inquiry, Verdict, number};
use crate::ir::Graph;
use crate::source::{Diagnostic, Result};

/// Entries of a point that a message shows.
const SHOWN_ENTRIES: usize = 4;

/// An error if a brief search refutes one of the claims of `Claim::of_equilibrium`.
pub fn require(g: &Graph, claim: &Claim, compile: Compile, finer: Finer) -> Result<()> {
    // What cannot be tested is left for the run to report.
    let refutation = |claim: &Claim| {
        let finding = Inquiry { g, claim, compile, effort: Effort::Brief }.examine(finer);
        finding.ok().filter(|finding| finding.verdict == Verdict::Counterexample)
    };
    // A projection may cost as much as the run, and what holds everywhere needs none.
    let is_costly = claim.on.as_ref().is_some_and(|set| !set.is_box(g));
    if is_costly && refutation(&Claim { on: None, ..claim.clone() }).is_none() {
        return Ok(());
    }
    let Some(Finding { detail, witness, .. }) = refutation(claim) else { return Ok(()) };
    let points: Vec<String> = witness.iter().map(|(name, point)| format!("{name} = {}", listed(point))).collect();
    let evidence = format!("at {}, {}", points.join(" and "), detail.lines().next().unwrap_or_default());
    Err(match claim.property {
        Property::ZeroOnDiagonal => Diagnostic::error(format!("this bifunction has f(x, x) ≠ 0: {evidence}"))
            .with_hint("an equilibrium problem needs f(x, x) = 0 on its set; did you mean f(x, y) - f(x, x)?"),
        _ if claim.text == GAME => {
            Diagnostic::error(format!("a player's function is not convex in that player's own argument: {evidence}"))
                .with_hint("each player minimises, so give a profit or a utility a minus sign")
        }
        _ => Diagnostic::error(format!("this bifunction is not convex in its second argument: {evidence}")).with_hint(
            "an equilibrium problem needs f(x, y) convex in y on its set; if it is concave, check its sign and the \
             order of its arguments",
        ),
    })
}

fn listed(point: &[f64]) -> String {
    let entries = point.iter().take(SHOWN_ENTRIES).map(|&entry| number(entry, 6));
    let more = (point.len() > SHOWN_ENTRIES).then(|| "...".to_owned());
    format!("[{}]", entries.chain(more).collect::<Vec<_>>().join(", "))
}
