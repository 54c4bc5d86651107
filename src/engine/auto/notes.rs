//! The sentences in which `auto` says what it chose and what it saw.

use crate::data::counted;
use crate::ir::Failure;
use crate::solvers::certificate::Grade;
use crate::solvers::{Algebra, Cause, Report, StepKind, Structure, TermKind};

pub fn notes(form: &Structure, report: &Report, tol: f64, failure: Option<&Failure>) -> Vec<String> {
    let mut notes: Vec<String> = ending(report, tol, failure).into_iter().collect();
    if report.iterations > 0 {
        notes.push(format!("auto saw {}, and took {}", structure(form, report), methods(report)));
    }
    if report.moved_start {
        notes.push("the operator is undefined at the start, so auto began from another point".into());
    }
    if !report.is_monotone {
        let consequence =
            if report.end == Cause::Met { "other solutions" } else { "a solution that another `start` finds" };
        notes.push(format!("the operator is not monotone, so there may be {consequence}"));
    }
    notes
}

fn ending(report: &Report, tol: f64, failure: Option<&Failure>) -> Option<String> {
    let Report { residual, evidence, .. } = *report;
    let failure = if let Some(Failure::Step(message)) = failure { Some(message.to_string()) } else { None };
    Some(match report.end {
        Cause::Met => match report.grade? {
            Grade::Sharp => return None,
            Grade::Rounded if residual > tol => {
                format!("the residual, {residual:.1e}, is above `tol` only by the rounding of its own terms")
            }
            Grade::Rounded => format!("rounding allows a relative error of about {:.0e}, which is above `tol`", evidence?.error),
            Grade::Undetermined => "to rounding, the problem does not determine the answer: other points solve it as well".into(),
        },
        Cause::Interrupted | Cause::Broken | Cause::Rule | Cause::Descends | Cause::Apart => return None,
        Cause::Faded => "the operator has faded away and underflowed here: the problem has no solution, or needs a `start` nearer to one".into(),
        Cause::Bottomless => "the problem has no solution: the function falls to -inf, and so has no minimum".into(),
        Cause::Empty(radius) if radius < 1e15 => {
            format!("the set is empty: its constraints contradict one another, at least within {radius:.0e} of the last point")
        }
        Cause::Empty(_) => "the set is empty: its constraints contradict one another".into(),
        Cause::Undefined => failure.unwrap_or_else(|| {
            "the operator is undefined or infinite at the start and at every point tried around it; give another `start`".into()
        }),
        Cause::Runaway { entry, value } => {
            format!("the problem seems to have no solution: x[{}] runs off past {value:.1e} without reaching one", entry + 1)
        }
        _ if residual.is_nan() && failure.is_some() => format!("the residual could not be computed: {}", failure?),
        Cause::Rounding | Cause::Stalled if evidence.is_some_and(|evidence| evidence.is_compromise(tol)) => {
            format!("the parts seem to have no common solution: their best compromise leaves a residual of {residual:.1e}")
        }
        _ if evidence.is_some_and(|evidence| evidence.balances(tol) && evidence.error > tol) => {
            let error = evidence?.error;
            format!("the equations hold, but the problem is so ill-conditioned that the relative error may be {error:.0e}")
        }
        _ if residual <= tol => {
            let share = evidence.map_or(String::new(), |evidence| format!(": beside its own terms it is {:.1e}", evidence.relative));
            format!("the residual is small only because of the problem's units{share}")
        }
        Cause::Rounding => format!("rounding keeps the residual at {residual:.1e}; numbers of this size need a larger `tol`"),
        Cause::Limit => return None,
        Cause::Stalled | Cause::NotMonotone => {
            format!("no method brought the residual below {residual:.1e}; the problem may have no solution, or its operator a jump")
        }
    })
}

fn structure(form: &Structure, report: &Report) -> String {
    let kind = if form.is_affine { "an affine" } else { "a nonlinear" };
    let symmetry = if report.is_symmetric { ", symmetric" } else { "" };
    let term = match form.term {
        TermKind::None => None,
        TermKind::Box => Some("bounds".to_string()),
        TermKind::Resolvent => Some("a projection or prox in closed form".to_string()),
    };
    let constraints = (form.multipliers() > 0).then(|| counted(form.multipliers(), "constraint"));
    let parts: Vec<String> = term.into_iter().chain(constraints).collect();
    format!("{kind}{symmetry} operator{}{}", if parts.is_empty() { "" } else { " with " }, parts.join(" and "))
}

fn methods(report: &Report) -> String {
    let name = |phase| match phase {
        StepKind::Accelerated => "accelerated gradient step",
        StepKind::Extragradient => "extragradient step",
        StepKind::Interior => "interior-point step",
        StepKind::Dual => "augmented Lagrangian step",
        StepKind::Newton => "Newton step",
        StepKind::Proximal => "proximal Newton step",
    };
    let used = StepKind::ALL.into_iter().zip(report.steps).filter(|&(_, steps)| steps > 0);
    let steps: Vec<String> = used.map(|(phase, steps)| counted(steps as usize, name(phase))).collect();
    let algebra = match report.algebra {
        None => return steps.join(", "),
        Some(Algebra::Dense) => "dense LU".to_string(),
        Some(Algebra::Sparse(products)) => {
            format!("sparse factors, Jacobian from {}", counted(products, "product"))
        }
        Some(Algebra::ConjugateGradients) => "conjugate gradients".to_string(),
        Some(Algebra::Gmres) => "GMRES".to_string(),
    };
    format!(
        "{} ({algebra}{})",
        steps.join(", "),
        if report.used_differences { ", derivatives by differences" } else { "" }
    )
}
