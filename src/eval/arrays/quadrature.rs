//! Warns of integrals that the nodes do not resolve, and refuses those that diverge.

use crate::eval::Checker;
use crate::eval::control::counters::{Counter, Counts};
use crate::eval::value::{Num, Value};
use crate::ir::{Changes, Node, Op, Reduction};
use crate::model::{Flaw, Pole, Quadrature, Space};
use crate::source::{Diagnostic, Result, Span};

/// How often one place in the file is judged, as loops are written out and calls inlined.
const MOST_LOOKS: u32 = 64;

impl Checker<'_> {
    /// The worst flaw of the integral at `span`, which is the sum of `parts`.
    pub fn flaw_of(&mut self, parts: &[Quadrature], span: Span) -> Option<Flaw> {
        let looks = self.memory.integrals.entry(span).or_default();
        *looks = looks.saturating_add(1);
        let looks = *looks;
        // Under a condition that varies, the values that would be judged may be the unused ones.
        let is_partly_used = self.context.guards.iter().any(|guard| !guard.is_number() || self.is_counted(guard.node));
        if looks > MOST_LOOKS || is_partly_used || span.is_standard() || self.input.refinement > 1 {
            return None;
        }
        // In a loop, its first, middle and last steps are judged.
        let (g, counters) = (self.g, &self.context.counters);
        let at = |part: &Quadrature, share: f64| {
            let step = |own: &Counter| match own.counts {
                Counts::Open => None,
                Counts::Points(_) if g.len(own.leaf) > 1 => None,
                Counts::Points(points) => {
                    Some((own.leaf, g.sum(g.slice(points, (share * (own.count - 1) as f64) as usize, 1))))
                }
                _ => Some((own.leaf, g.number((share * (own.count - 1) as f64).floor()))),
            };
            let tables =
                g.substitute(&[part.table, part.near_table], &counters.iter().filter_map(step).collect::<Vec<_>>());
            let is_new = share == 0.0 || tables[0] != part.table;
            is_new.then(|| Quadrature { table: tables[0], near_table: tables[1], ..part.clone() }.flaw(g))?
        };
        let flaws = parts.iter().flat_map(|part| [0.0, 0.5, 1.0].into_iter().filter_map(|share| at(part, share)));
        flaws.max_by_key(|flaw| matches!(flaw, Flaw::Diverges(_) | Flaw::DivergesThroughout(_)))
    }

    pub fn report(&mut self, flaw: Option<Flaw>, span: Span) -> Result<()> {
        let Some(flaw) = flaw else { return Ok(()) };
        let text = self.brief_text(span);
        let point = |pole: Pole| format!("at {}", pole.at as f32);
        let diverges = |place: String, pole: Pole| {
            let order = (pole.order * 100.0).round() / 100.0;
            let message = format!("this integral diverges {place}, where its integrand has order {order}");
            Err(Diagnostic::error(message).at(span).with_hint(
                "a power of the distance can be integrated only if it is above -1, as in `(t - s)^-0.5`; \
                 more nodes do not help, and no principal value is taken",
            ))
        };
        let warning = match flaw {
            Flaw::Diverges(pole) if self.context.guards.is_empty() => return diverges(point(pole), pole),
            Flaw::DivergesThroughout(pole) => {
                return diverges("at a point that moves with its limits or coordinate".into(), pole);
            }
            Flaw::Diverges(pole) | Flaw::MayDiverge(pole) => {
                let place = point(pole);
                Diagnostic::warning(format!("`{text}` diverges {place} unless its other factors vanish there"))
                    .with_hint("if its value grows with more nodes, it diverges; `--refine` tries twice as many")
            }
            Flaw::Unresolved(share) => {
                let error =
                    if share < 0.1 { format!("{share:.0e} of its size") } else { "as large as its value".into() };
                Diagnostic::warning(format!("`{text}` needs more nodes: the error of its integral may be {error}"))
                    .with_hint(
                        "give more in a space that covers the interval, as in `L2(t in [0, 1], nodes = 4096)`; a jump \
                         or a kink is better made a limit of the integral, and a singularity removed by substitution",
                    )
            }
        };
        if !self.declared.warnings.iter().any(|known| known.is_at(span) && known.hint() == warning.hint()) {
            self.declared.warnings.push(warning.at(span));
        }
        Ok(())
    }

    /// Judges the integral of the function `u` over its interval.
    pub fn judge_integral(&mut self, space: &Space, u: Node, span: Span) -> Result<()> {
        let Some(grid) = space.grid() else { return Ok(()) };
        let flaw = self.flaw_of(&[Quadrature::whole(self.g, grid, u)], span);
        self.report(flaw, span)
    }

    /// The same for the integral in a norm or a pairing. One of computed functions is often meant to be only rounding
    /// and discretisation error, so only a formula is judged.
    pub fn judge_formula(&mut self, space: &Space, u: impl FnOnce() -> Node, span: Span) -> Result<()> {
        match space.grid().filter(|_| !span.is_standard()).map(|grid| (grid, u())) {
            Some((grid, u)) if self.is_explicit(&Quadrature::whole(self.g, grid, u), u) => {
                self.judge_integral(space, u, span)
            }
            _ => Ok(()),
        }
    }

    fn is_explicit(&self, quadrature: &Quadrature, u: Node) -> bool {
        self.g.changes(u) != Changes::Freely && quadrature.is_explicit(self.g)
    }

    /// The integrals in a body that was evaluated once have not seen the functions that a call passes.
    pub fn judge_argument(&mut self, argument: &Value, result: &Value, span: Span) -> Result<()> {
        let g = self.g;
        let (Value::Num(Num { node: u, space: Some(space), .. }), Value::Num(result)) = (argument, result) else {
            return Ok(());
        };
        let Some(grid) = space.grid().filter(|_| g.changes(*u) != Changes::Freely) else { return Ok(()) };
        let adds_up = |node: Node| {
            use Reduction::Sum;
            node != *u && matches!(g.op(node), Op::Reduce(Sum) | Op::Collapse { by: Sum, .. } | Op::MatVec { .. })
        };
        let whole = Quadrature::whole(g, grid, *u);
        if !g.between(&[*u], &[result.node]).into_iter().any(adds_up) || !whole.is_explicit(g) {
            return Ok(());
        }
        let flaw = self.flaw_of(&[whole], span).map(|flaw| match flaw {
            Flaw::Diverges(pole) => Flaw::MayDiverge(pole),
            other => other,
        });
        self.report(flaw, span)
    }
}
