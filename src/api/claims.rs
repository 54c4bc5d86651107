//! Hands a file's claims to the tests of hypotheses, with the means to state them again on more nodes.

use super::source::ParsedSource;
use crate::eval::{Checker, Document};
use crate::hypotheses::{Claim, Finding, Gauge, Property, examine, require};
use crate::ir::{Graph, Routine};
use crate::source::{Diagnostic, Result, Span};
use crate::study::check;

/// The findings about each `assume`, and the constants of each operator.
pub fn findings(checker: &mut Checker, source: &ParsedSource) -> Result<Vec<Finding>> {
    let (g, mut findings) = (checker.g, Vec::new());
    let compile = |g: &Graph, routine: &Routine| Ok(source.target.compile(g, std::slice::from_ref(routine))?.remove(0));
    for (position, (claim, span)) in checker.claims().into_iter().enumerate() {
        let finer = |refinement| gauge(source, refinement, position, |checker| checker.claims());
        match examine(g, &claim, &|routine| compile(g, routine), &finer) {
            Ok(finding) => findings.push(finding),
            // Nobody asked for an estimate, so an operator that allows none is no error.
            Err(_) if matches!(claim.property, Property::Constants) => {}
            Err(error) => return Err(error.at(span)),
        }
    }
    Ok(findings)
}

/// Refuses a problem of the `solves`, which have been studied, if it lacks what its class takes for granted.
pub fn require_premises(checker: &Checker, source: &ParsedSource, solves: &[String]) -> Result<()> {
    let premises = |checker: &mut Checker| {
        // The premises are noted before anything that they could break.
        drop(checker.study(solves));
        checker.declared.premises.clone()
    };
    checker.declared.premises.iter().enumerate().try_for_each(|(position, (claim, span))| {
        let finer = |refinement| gauge(source, refinement, position, premises);
        require(checker.g, claim, &|routine| source.target.compile_cold(checker.g, routine), &finer)
            .map_err(|error| error.at(*span))
    })
}

/// The gauge of one of the `claims`, with `refinement` times the nodes.
fn gauge(
    source: &ParsedSource,
    refinement: usize,
    position: usize,
    claims: impl Fn(&mut Checker) -> Vec<(Claim, Span)>,
) -> Result<Gauge> {
    check(
        Document { refinement, ..source.input() },
        || source.target.graph(),
        |checker| {
            let (g, claims) = (checker.g, claims(checker));
            let (claim, _) = claims.get(position).ok_or_else(|| Diagnostic::error("more nodes give other claims"))?;
            Gauge::new(g, claim, &|routine| source.target.compile_cold(g, routine))
        },
    )
}
