//! The sentences in which `auto` says what it chose and what it saw.

use crate::data::counted;
use crate::ir::Failure;
use crate::solvers::certificate::Grade;
use crate::solvers::{Algebra, End, Form, Phase, Report, TermKind};

pub fn notes(form: &Form, report: &Report, tol: f64, failure: Option<&Failure>) -> Vec<String> {
    let mut notes: Vec<String> = ending(report, tol, failure).into_iter().collect();
    if report.iterations > 0 {
        notes.push(format!("auto saw {}, and took {}", structure(form, report), methods(report)));
    }
    if report.moved_start {
        notes.push("the operator is undefined at the start, so auto began from another point".into());
    }
    if !report.is_monotone {
        let consequence =
            if report.end == End::Met { "other solutions" } else { "a solution that another `start` finds" };
        notes.push(format!("the operator is not monotone, so there may be {consequence}"));
    }
    notes
}

fn ending(report: &Report, tol: f64, failure: Option<&Failure>) -> Option<String> {
    let Report { residual, evidence, .. } = *report;
    let failure = if let Some(Failure::Step(message)) = failure { Some(message.to_string()) } else { None };
    Some(match report.end {
        End::Met => match report.grade? {
            Grade::Sharp => return None,
            Grade::Rounded if residual > tol => {
                format!("the residual, {residual:.1e}, is above `tol` only by the rounding of its own terms")
            }
            Grade::Rounded => format!("rounding allows a relative error of about {:.0e}, which is above `tol`", evidence?.error),
            Grade::Undetermined => "to rounding, the problem does not determine the answer: other points solve it as well".into(),
        },
        End::Interrupted | End::Broken | End::Rule | End::Descends | End::Apart => return None,
        End::Faded => "the operator has faded away and underflowed here: the problem has no solution, or needs a `start` nearer to one".into(),
        End::Bottomless => "the problem has no solution: the function falls to -inf, and so has no minimum".into(),
        End::Empty(radius) if radius < 1e15 => {
            format!("the set is empty: its constraints contradict one another, at least within {radius:.0e} of the last point")
        }
        End::Empty(_) => "the set is empty: its constraints contradict one another".into(),
        End::Undefined => failure.unwrap_or_else(|| {
            "the operator is undefined or infinite at the start and at every point tried around it; give another `start`".into()
        }),
        End::Runaway { entry, value } => {
            format!("the problem seems to have no solution: x[{}] runs off past {value:.1e} without reaching one", entry + 1)
        }
        _ if residual.is_nan() && failure.is_some() => format!("the residual could not be computed: {}", failure?),
        End::Rounding | End::Stalled if evidence.is_some_and(|evidence| evidence.is_compromise(tol)) => {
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
        End::Rounding => format!("rounding keeps the residual at {residual:.1e}; numbers of this size need a larger `tol`"),
        End::Limit => return None,
        End::Stalled | End::NotMonotone => {
            format!("no method brought the residual below {residual:.1e}; the problem may have no solution, or its operator a jump")
        }
    })
}

fn structure(form: &Form, report: &Report) -> String {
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
        Phase::Accelerated => "accelerated gradient step",
        Phase::Extragradient => "extragradient step",
        Phase::Interior => "interior-point step",
        Phase::Dual => "augmented Lagrangian step",
        Phase::Newton => "Newton step",
        Phase::Proximal => "proximal Newton step",
    };
    let used = Phase::ALL.into_iter().zip(report.steps).filter(|&(_, steps)| steps > 0);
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
