//! The `if` statement.

use super::{Setting, bound};
use crate::eval::Checker;
use crate::eval::value::{Env, Num, Value};
use crate::ir::Reduction::{Max, Min};
use crate::ir::{Binary, Element, Graph, If, Node, Op};
use crate::source::{Result, Span};
use crate::syntax::tree::{Comparison, Expr, ExprKind, Operator, Step};

/// Whether a condition on arrays holds where they are equal, if it is made of `==` or `!=`.
fn equality(g: &Graph, condition: Node) -> Option<bool> {
    let node = Some(g.unguarded(condition)).filter(|&node| g.len(node) > 1)?;
    match (g.op(node), &g.args(node)[..]) {
        (Op::Binary(op @ (Binary::Equal | Binary::NotEqual)), &[a, b]) if a != b => match g.element(g.unguarded(a)) {
            Element::Truth => equality(g, a).map(|is_equal| is_equal == (op == Binary::NotEqual)),
            _ => Some(op == Binary::Equal),
        },
        (Op::Binary(Binary::And | Binary::Or), args) => args.iter().find_map(|&arg| equality(g, arg)),
        _ => None,
    }
}

impl Checker<'_> {
    /// One truth value, which is NaN where it is undefined. `==` and `!=` compare whole arrays.
    pub fn decision(&mut self, condition: &Expr, env: Env) -> Result<Node> {
        let g = self.g;
        match &condition.kind {
            ExprKind::Compare(_, rest) if rest.iter().all(|own| own.0 == Comparison::Equal) => {
                self.eval_as(condition, env, |checker, value| Ok(checker.truth(Min, value)?.node))
            }
            ExprKind::Compare(_, rest) if matches!(rest[..], [(Comparison::NotEqual, _)]) => {
                self.eval_as(condition, env, |checker, value| Ok(checker.truth(Max, value)?.node))
            }
            ExprKind::Not(operand) => Ok(g.negation(self.decision(operand, env)?)),
            ExprKind::Chain(first, rest) if matches!(rest[0].0, Operator::And | Operator::Or) => {
                let mut so_far = self.decision(first, env)?;
                for (operator, operand) in rest {
                    let (op, is_and) =
                        if *operator == Operator::And { (Binary::And, true) } else { (Binary::Or, false) };
                    if self.settled(&Num::scalar(so_far))? != Some(!is_and) {
                        let guard =
                            Num::scalar(if is_and { g.not_equal(so_far, g.number(0.0)) } else { g.not(so_far) });
                        let next = self
                            .within(|context| context.guards.push(guard), |checker| checker.decision(operand, env))?;
                        so_far = g.connective(op, so_far, next);
                    }
                }
                Ok(so_far)
            }
            _ => {
                let hint = "a condition is one truth value; `any`, `all` or `norm` gives one for an array";
                self.eval_as(condition, env, |checker, value| {
                    checker.scalar(value).map_err(|error| error.with_hint(hint))
                })
            }
        }
    }

    /// Papers choose a step "if xₙ ≠ yₙ", which as an expression chooses one for each entry.
    pub fn doubt_comparison(&mut self, written: &Expr, condition: &Num) {
        let calls = &mut self.memory.method_calls;
        if !written.span.is_standard()
            && self.g.depends_on(condition.node, &calls.leaves)
            && let Some(is_equal) = equality(self.g, condition.node)
        {
            calls.doubts.push((written.span, if is_equal { "all" } else { "any" }));
        }
    }

    pub(super) fn alternatives(
        &mut self,
        condition: &Expr,
        arms: [&Vec<Step>; 2],
        env: &mut Env,
        setting: &mut dyn Setting,
    ) -> Result<()> {
        let (g, condition) = (self.g, self.decision(condition, *env)?);
        let mut names = Vec::new();
        arms.iter().for_each(|arm| bound(arm, &mut names));
        let (outside, searches, outer) = (self.scopes.nodes(*env), self.memory.searches.len(), *env);
        let mut run = |checker: &mut Self, truth: bool| {
            // Only the arm taken runs, so an index needs no guard unless it can be checked now.
            let holds = if truth { g.surely(condition) } else { g.not(g.surely(condition)) };
            let guard = checker.is_foreseen(condition).then(|| Num::scalar(holds));
            let mut env = checker.scopes.inside(outer);
            let arm = arms[usize::from(!truth)];
            checker.within(|context| context.guards.extend(guard), |checker| checker.steps(arm, &mut env, setting))?;
            Ok(names.iter().map(|name| checker.scopes.get(env, &name.0).cloned()).collect::<Vec<_>>())
        };
        let values = match self.settled(&Num::scalar(condition))? {
            Some(truth) => run(self, truth)?,
            None => {
                let [then, otherwise]: [Result<_>; 2] = [run(self, true), run(self, false)];
                let both = then.clone().and_then(|then| Ok([then, otherwise.clone()?]));
                match both.and_then(|both| self.merged(condition, both, &names, &outside, searches)) {
                    Ok(values) => values,
                    // With parameters built in and loops written out, only the arm taken has to make sense.
                    Err(error) => {
                        let present = self.at_present(g.surely(condition))?.ok_or(error)?;
                        if g.constant(present)?[0] != 0.0 { then? } else { otherwise? }
                    }
                }
            }
        };
        self.bind_all(&names, values, env);
        Ok(())
    }

    /// The value of each name after a branch. One that only one arm has ends with it.
    fn merged(
        &mut self,
        condition: Node,
        [then, otherwise]: [Vec<Option<Value>>; 2],
        names: &[(String, Span)],
        outside: &[Node],
        searches: usize,
    ) -> Result<Vec<Option<Value>>> {
        let g = self.g;
        let mut pairs = Vec::new();
        for ((name, a), b) in names.iter().zip(then).zip(otherwise) {
            pairs.push(a.zip(b).map(|(a, b)| self.alike(&a, &b, name, "in one branch, and in the other")).transpose()?);
        }
        let arm = |side: usize| {
            pairs.iter().flatten().flat_map(|pair| pair[side].parts()).flatten().map(|num| num.node).collect()
        };
        let arms = [0, 1].map(|side| self.after_searches(searches, arm(side)));
        self.memory.searches.truncate(searches);
        // An undefined condition makes what it chooses undefined, unless that would spoil an update in place.
        let is_spared: Vec<bool> = arms[0]
            .iter()
            .zip(&arms[1])
            .map(|(&a, &b)| a == b || [a, b].iter().any(|&own| matches!(g.op(own), Op::Update { .. })))
            .collect();
        let results = g.branch(If { condition: g.surely(condition), arms }, outside).into_iter().zip(is_spared);
        let mut results =
            results.map(|(result, is_spared)| if is_spared { result } else { g.where_defined(result, &[condition]) });
        let mut chosen = |num: &Num| num.with_node(results.next().unwrap_or(num.node));
        Ok(pairs.iter().map(|pair| Some(pair.as_ref()?[0].map_parts(&mut chosen))).collect())
    }
}
