//! `assume`: claims for `monoc check`.

use crate::eval::Checker;
use crate::eval::arguments::{Given, by_parameter, missing};
use crate::eval::names::{name_of, rests_on};
use crate::eval::value::{Env, Mapping, Num, Value};
use crate::hypotheses::{Claim, Property, Subject};
use crate::ir::Node;
use crate::model::Space;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, ExprKind, StatementKind};

/// Each claim with its parameters.
const CLAIMS: [(&str, &[&str]); 12] = [
    ("monotone", &["A"]),
    ("pseudomonotone", &["A"]),
    ("strongly_monotone", &["A", "r"]),
    ("lipschitz", &["A", "L"]),
    ("cocoercive", &["A", "c"]),
    ("eta_monotone", &["A", "eta"]),
    ("nonexpansive", &["T"]),
    ("firmly_nonexpansive", &["T"]),
    ("quasi_nonexpansive", &["T", "fixed"]),
    ("demicontractive", &["T", "k", "fixed"]),
    ("strictly_pseudocontractive", &["T", "k"]),
    ("convex", &["f"]),
];

const DERIVATIVES: [&str; 2] = ["grad", "subdiff"];

impl Checker<'_> {
    pub fn assume(&mut self, claim: &Expr, on: Option<&Expr>, env: Env) -> Result<()> {
        let g = self.g;
        let all = || CLAIMS.iter().map(|(name, _)| *name);
        let unknown = || {
            Diagnostic::error("this is not a claim that can be assumed")
                .at(claim.span)
                .with_hint(format!("the claims are: {}", all().collect::<Vec<_>>().join(", ")))
        };
        let ExprKind::Call(callee, arguments) = &claim.kind else { return Err(unknown()) };
        let name = name_of(callee).ok_or_else(unknown)?;
        let (_, parameters) =
            CLAIMS.iter().find(|(known, _)| *known == name).ok_or_else(|| unknown().suggesting(name, all()))?;
        let written =
            arguments.iter().map(|own| Given { name: own.name.clone(), value: &own.value, span: own.value.span });
        let matched = by_parameter(&format!("`{name}`"), parameters, written.collect())?;
        let argument = |position: usize| {
            matched[position]
                .as_ref()
                .map(|own| own.value)
                .ok_or_else(|| missing(&format!("`{name}`"), parameters[position], parameters).at(claim.span))
        };
        let region = on.map(|on| self.eval(on, env)).transpose()?;
        let nearby = region.as_ref().and_then(|set| self.space_of_set(set));
        let written = argument(0)?;
        let has_slopes = rests_on(self.input.statements, written, &DERIVATIVES);
        for (suffix, value) in self.eval_as(written, env, Self::subjects)? {
            let (subject, space, formula) =
                self.subject(name, &value, nearby.as_ref(), written).map_err(|error| error.at(written.span))?;
            let mut number = |position| self.eval_as(argument(position)?, env, Self::scalar);
            let property = match name {
                "monotone" => Property::Monotone,
                "pseudomonotone" => Property::Pseudomonotone,
                "strongly_monotone" => Property::StronglyMonotone(number(1)?),
                "lipschitz" => Property::Lipschitz(number(1)?),
                "cocoercive" => Property::Cocoercive(number(1)?),
                "nonexpansive" => Property::Nonexpansive,
                "firmly_nonexpansive" => Property::FirmlyNonexpansive,
                "strictly_pseudocontractive" => Property::StrictlyPseudocontractive(number(1)?),
                "quasi_nonexpansive" => {
                    Property::QuasiNonexpansive { fixed: self.eval_element(argument(1)?, env, &space)? }
                }
                "demicontractive" => {
                    Property::Demicontractive { k: number(1)?, fixed: self.eval_element(argument(2)?, env, &space)? }
                }
                "eta_monotone" => self.eval_as(argument(1)?, env, |checker, eta| {
                    let eta = checker.of_two_points(eta, Some(&space), claim.span)?;
                    let value = checker.reshaped(&Num::vector(eta.value).into(), &space)?;
                    if eta.space != space {
                        return Err(Diagnostic::error(format!(
                            "η is on {}, but the operator acts in {space}",
                            eta.space
                        )));
                    }
                    Ok(Property::EtaMonotone { u: eta.u, v: eta.v, eta: value })
                })?,
                _ => Property::Convex,
            };
            formula.into_iter().for_each(|formula| self.declared.assumed.note(g, formula, &property));
            let set = on.map(|on| {
                self.in_space(&space, |checker| checker.eval_as(on, env, |checker, set| checker.set_in(set, &space)))
            });
            let text = self.text(on.map_or(claim.span, |on| claim.span.to(on.span))) + &suffix;
            let on = set.transpose()?.map(|set| (*set).clone());
            self.declared.claims.push((Claim { text, property, subject, on, has_slopes }, claim.span));
        }
        Ok(())
    }

    /// A claim about a family is tried on its first members.
    fn subjects(&mut self, value: &Value) -> Result<Vec<(String, Value)>> {
        const MEMBERS: [f64; 4] = [1.0, 2.0, 3.0, 10.0];
        let Value::Family(family) = value else { return Ok(vec![(String::new(), value.clone())]) };
        let indices = MEMBERS.map(|index| if family.has_range() { index + family.first - 1.0 } else { index });
        let mut member =
            |index| Ok((format!(", member {index}"), self.member(value, &Value::scalar(self.g.number(index)))?));
        let first: Result<_> = member(indices[0]);
        Ok([first?].into_iter().chain(indices[1..].iter().map_while(|&index| member(index).ok())).collect())
    }

    /// What a claim is about, its space, and its formula if it is an operator.
    fn subject(
        &mut self,
        claim: &str,
        value: &Value,
        nearby: Option<&Space>,
        written: &Expr,
    ) -> Result<(Subject, Space, Option<Node>)> {
        let g = self.g;
        if claim == "convex" {
            let (map, space) = self.functional(value, nearby, written.span)?;
            return Ok((Subject::Function { map, space: space.clone() }, space, None));
        }
        if value.is_bifunction(g) {
            if !claim.ends_with("monotone") || claim == "eta_monotone" {
                return Err(Diagnostic::error(format!(
                    "`{claim}` is a claim about an operator, and this is a bifunction"
                )));
            }
            let f = self.bifunction(value, nearby, written.span)?;
            return Ok((Subject::Bifunction { u: f.u, v: f.v, value: f.value, space: f.space.clone() }, f.space, None));
        }
        let operator = self.operator(value, nearby, written.span)?;
        let from = operator.from.clone();
        if let Some((input, image)) = &operator.image {
            return Ok((Subject::SetValued { input: *input, image: (**image).clone() }, from, None));
        }
        let to = match claim {
            "lipschitz" if operator.is_placed || operator.to.len() != from.len() => operator.to.clone(),
            _ if claim.ends_with("expansive") || claim.ends_with("contractive") => from.clone(),
            _ => from.dual(),
        };
        let map = operator.placed(g, &to, &format!("`{claim}`"))?.map(g)?;
        Ok((Subject::Operator { map, from: from.clone(), to }, from, self.declared.assumed.formula(g, &operator)))
    }

    /// The file's claims, and one for the constants of each of its operators from a space to its dual.
    pub fn claims(&mut self) -> Vec<(Claim, Span)> {
        let mut claims = self.declared.claims.clone();
        for statement in self.input.statements {
            let (name, written) = match &statement.kind {
                StatementKind::Operator(binding) => (&binding.name.text, &binding.value),
                StatementKind::Definition(definition) => (&definition.name.text, &definition.body),
                _ => continue,
            };
            let Some(Value::Operator(operator)) = self.scopes.get(self.scopes.globals, name).cloned() else { continue };
            let (from, to) = (operator.from.clone(), operator.from.dual());
            let is_elsewhere = operator.is_placed && operator.to != to;
            let Some(map) = operator
                .placed(self.g, &to, "")
                .and_then(|own| own.map(self.g))
                .ok()
                .filter(|_| operator.is_single_valued() && !is_elsewhere)
            else {
                continue;
            };
            // The constants are of use where the claims about this operator are made.
            let formula = self.declared.assumed.formula(self.g, &operator);
            let on = self.declared.claims.iter().find_map(|(claim, _)| match &claim.subject {
                Subject::Operator { map: own, from: space, .. } if *space == from => {
                    let other = Mapping::of_map("", &from, &to, *own);
                    claim.on.clone().filter(|_| self.declared.assumed.formula(self.g, &other) == formula)
                }
                _ => None,
            });
            let (text, subject) = (format!("constants of {name}"), Subject::Operator { map, from, to });
            let has_slopes = rests_on(self.input.statements, written, &DERIVATIVES);
            claims.push((Claim { text, property: Property::Constants, subject, on, has_slopes }, statement.span));
        }
        claims
    }
}
