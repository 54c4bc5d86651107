//! Families of maps, finite and infinite.

use std::rc::Rc;

use crate::eval::Checker;
use crate::eval::value::{Closure, Family, Mapping, Members, Num, Value};
use crate::ir::{Map, Shape};
use crate::limits;
use crate::model::Space;
use crate::source::{Diagnostic, Result, Span};

/// An infinite family ends at the first weight below this share of the sum so far.
const NEGLIGIBLE_WEIGHT: f64 = 1e-17;

impl Checker<'_> {
    /// `S[index]`. A single map is a family of one.
    pub fn member(&mut self, family: &Value, index: &Value) -> Result<Value> {
        let Value::Family(family) = family else {
            return match self.whole(index, "an index")? {
                1.0 => Ok(family.clone()),
                _ => {
                    Err(Diagnostic::error("this is one operator, not a family")
                        .with_hint("call it with round brackets"))
                }
            };
        };
        let position = self.scalar(index)?;
        if family.space.is_some() {
            let number = self.whole(index, "the index of a member")?;
            if number < family.first || number > family.last {
                let (first, last) = (family.first, family.last);
                return Err(Diagnostic::error(format!("index {number} is outside this family's {first}..{last}")));
            }
            family.used.set(Some(family.used.get().map_or(number, |used| used.max(number))));
        }
        let index = Num::scalar(position);
        let whole = Value::Family(family.clone());
        self.remembered(&whole, Rc::as_ptr(family) as usize, vec![index.clone()], |checker| {
            let member = match &family.members {
                Members::Declared { index: name, definition } => {
                    let env = checker.scopes.with(definition.env, name, index.into());
                    checker.define(Closure { env, ..(**definition).clone() })?
                }
                Members::Generated { index: name, body, env } => {
                    let env = checker.scopes.with(*env, name, index.into());
                    checker.eval(body, env)?
                }
                Members::Listed(maps) => {
                    Value::Operator(maps[checker.whole(&index.into(), "an index")? as usize - 1].clone())
                }
            };
            let Some(space) = &family.space else { return Ok(member) };
            let map = checker.self_map(&member, Some(space), Span::default())?;
            // Listed maps were marked as they were listed.
            Ok(if matches!(family.members, Members::Listed(_)) { map } else { map.counted(checker.g) }.into())
        })
    }

    /// A map of a space into itself.
    pub fn self_map(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<Mapping> {
        let map = self.operator(value, space, span)?;
        if let Some(space) = space.filter(|space| **space != map.from) {
            return Err(Diagnostic::error(format!("{} acts in {}, but the problem is in {space}", map.name, map.from)));
        }
        if map.cone.is_some() {
            return Err(Diagnostic::error("a normal cone cannot be applied as a map").with_hint("use `project(C)`"));
        }
        Ok(Mapping { is_applied: true, ..map.placed(self.g, &map.from, "a fixed-point problem")? })
    }

    /// The last member that counts under these weights.
    pub fn last_member(
        &mut self,
        family: &Family,
        mut weight: impl FnMut(&mut Self, f64) -> Result<f64>,
    ) -> Result<f64> {
        let too_many =
            || Diagnostic::limit("the number of maps in this family", format!("{} members", limits::FAMILY_MEMBERS));
        let mut total = 0.0;
        for count in 0..limits::FAMILY_MEMBERS {
            let index = family.first + count as f64;
            let own = weight(self, index)?;
            if !(own >= 0.0 && own.is_finite()) {
                return Err(Diagnostic::error(format!(
                    "the weight of member {index} is {own}; weights are not negative"
                )));
            }
            if family.last.is_infinite() && own < NEGLIGIBLE_WEIGHT * total {
                return Ok(index - 1.0);
            }
            total += own;
            if index == family.last {
                return if total > 0.0 {
                    Ok(index)
                } else {
                    Err(Diagnostic::error("the weights of the family are all 0"))
                };
            }
        }
        Err(too_many()
            .with_hint("the weights of an infinite family must fall below 1e-17 of their sum, as `i -> 0.9^i` does"))
    }

    /// Equal weights, or halving ones for an infinite family.
    pub fn default_weight(family: &Family, index: f64) -> f64 {
        if family.last.is_finite() { 1.0 } else { (family.first - 1.0 - index).exp2() }
    }

    /// The members up to `last`, with their indices.
    pub fn members(&mut self, family: &Rc<Family>, last: f64) -> Result<Vec<(f64, Rc<Mapping>)>> {
        let whole = Value::Family(family.clone());
        let member = |count: usize| {
            let index = family.first + count as f64;
            let member = self.member(&whole, &Value::scalar(self.g.number(index)))?;
            Ok((index, self.operator(&member, family.space.as_ref(), Span::default())?))
        };
        (0..=(last - family.first) as usize).map(member).collect()
    }

    pub fn default_members(&mut self, family: &Rc<Family>) -> Result<Vec<(f64, Rc<Mapping>)>> {
        let last = self.last_member(family, |_, index| Ok(Self::default_weight(family, index)))?;
        self.members(family, last)
    }

    /// A family as one map: its mean under the default weights.
    pub fn family_mean(&mut self, family: &Rc<Family>) -> Result<Mapping> {
        let g = self.g;
        let Some(space) = &family.space else {
            return Err(Diagnostic::error("this is a family of maps")
                .with_hint("pick a member, as in `S[1]`, or write `fixed_point(S[i] for i in 1..10)`"));
        };
        let members = self.default_members(family)?;
        let total: f64 = members.iter().map(|(index, _)| Self::default_weight(family, *index)).sum();
        let map = Map::build(g, Shape::Vector(space.len()), |x| {
            members.iter().try_fold(g.number(0.0), |sum, (index, member)| {
                let weight = g.number(Self::default_weight(family, *index) / total);
                Ok::<_, Diagnostic>(g.add(sum, g.mul(member.value(g, x)?, weight)))
            })
        })?;
        Ok(Mapping::of_map("the family's mean", space, space, map))
    }
}
