//! Families of maps, sets and problems, finite and infinite.

use std::rc::Rc;

use crate::eval::Checker;
use crate::eval::control::counters::{Counter, Counts};
use crate::eval::convert::not_whole;
use crate::eval::value::{Chosen, Closure, Env, Family, Mapping, Members, Num, Value};
use crate::ir::{Fold, Map, Node, Reduction, Shape};
use crate::limits;
use crate::model::Space;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Binding, Expr, Name};

/// An infinite family ends at the first weight below this share of the sum so far.
const NEGLIGIBLE_WEIGHT: f64 = 1e-17;
/// So few members are written out, where closed forms see each. More are compiled once.
pub const FEW_MEMBERS: f64 = 64.0;

/// What is true of any member of a family.
pub struct AnyMember<T> {
    /// Stands for the member's position, from 0.
    pub leaf: Node,
    pub count: usize,
    pub value: T,
}

fn outside(family: &Family, index: impl std::fmt::Display) -> String {
    format!("{index} is outside this family's {}..{}", family.first, family.last)
}

impl Checker<'_> {
    /// The family with these members, over a range or over all numbers.
    pub fn family(&mut self, members: Members, over: Option<&Expr>, env: Env) -> Result<Family> {
        let Some(over) = over else { return Ok(Family::new(members, f64::NEG_INFINITY, f64::INFINITY)) };
        match self.eval_as(over, env, Self::range)? {
            (_, 0.0) => Err(Diagnostic::error("this family has no member").at(over.span)),
            (first, len) => Ok(Family::new(members, first, first + len - 1.0)),
        }
    }

    /// The family of `body` for each `index`.
    pub fn generated(&mut self, body: Binding, index: &Name, over: Option<&Expr>, env: Env) -> Result<Family> {
        let stream = self.own_stream();
        self.family(Members::Generated { index: index.text.clone(), body: Rc::new(body), env, stream }, over, env)
    }

    /// `S[index]`. A single map is a family of one.
    pub fn member(&mut self, whole: &Value, index: &Value) -> Result<Value> {
        let (g, index) = (self.g, self.scalar(index)?);
        let Value::Family(family) = whole else {
            if self.is_foreseen(index) && self.whole(&Value::scalar(index), "an index")? != 1.0 {
                return Err(
                    Diagnostic::error("this is one operator, not a family").with_hint("call it with round brackets")
                );
            }
            return self.member(&Family::listed(1.0, vec![whole.clone()]).into(), &Value::scalar(index));
        };
        let index = if family.has_range() { self.member_index(family, index)? } else { index };
        self.remembered(whole, Rc::as_ptr(family) as usize, vec![Num::scalar(index)], |checker| {
            let position = g.sub(index, g.number(family.first));
            let member = match &family.members {
                Members::Declared { index: name, definition } => {
                    let env = checker.scopes.with(definition.env, name, Value::scalar(index));
                    checker.define(Closure { env, ..(**definition).clone() })?
                }
                Members::Generated { index: name, body, env, stream } => {
                    let env = checker.scopes.with(*env, name, Value::scalar(index));
                    checker.in_stream([stream, &[index][..]].concat(), |checker| checker.annotated(body, env))?
                }
                // These two are parts of a problem already.
                Members::Alike { leaf, any } => return Ok(any.substitute(g, &[(*leaf, position)])),
                Members::Listed(all) => {
                    return Ok(match g.as_number(position) {
                        Some(position) => all[position as usize].clone(),
                        None => Value::Chosen(Rc::new(Chosen { position, options: all.to_vec() })),
                    });
                }
            };
            let Some(space) = &family.space else { return Ok(member) };
            checker.each_option(&member, &mut |checker, member| {
                Ok(checker.self_map(member, Some(space), Span::default())?.counted(g).into())
            })
        })
    }

    /// An index of a family with a range: checked now if it can be foreseen, and otherwise while running.
    fn member_index(&mut self, family: &Family, index: Node) -> Result<Node> {
        let (g, [first, last]) = (self.g, [family.first, family.last].map(|end| self.g.number(end)));
        let note = |index: f64| family.used.set(Some(family.used.get().map_or(index, |used| used.max(index))));
        let steps: f64 = self.counters_of(index).iter().map(|own| own.count as f64).product();
        let is_listed = matches!(family.members, Members::Listed(_)) && steps <= family.len();
        if self.is_foreseen(index) && (steps <= FEW_MEMBERS || is_listed) {
            let number = self.whole(&Value::scalar(index), "the index of a member")?;
            if number < family.first || number > family.last {
                return Err(Diagnostic::error(outside(family, format!("index {number}"))));
            }
            note(number);
            return Ok(g.number(number));
        }
        let index = g.sum(self.guarded(&Num::scalar(index), family.first)?.node);
        let is_inside = g.and(g.less_or_equal(first, index), g.less_or_equal(index, last));
        let is_fine = g.and(is_inside, g.equal(g.floor(index), index));
        match if self.is_foreseen(index) { self.example(g.not(is_fine), index)? } else { None } {
            Some(Some(bad)) if bad.fract() != 0.0 => Err(not_whole("the index of a member", bad)),
            Some(Some(bad)) => Err(Diagnostic::error(outside(family, format!("index {bad}")))),
            Some(None) => {
                self.over_steps(Reduction::Max, index)?.into_iter().for_each(note);
                self.without_parameters(index)
            }
            None => {
                note(if family.last.is_finite() { family.last } else { self.default_last(family)? });
                Ok(g.ensure(is_fine, index, outside(family, "an index chosen while running")))
            }
        }
    }

    /// What `convert` makes of any member up to `last`. None if they are few, or not alike.
    pub fn any_member<T>(
        &mut self,
        family: &Rc<Family>,
        last: f64,
        convert: impl FnOnce(&mut Self, &Value, Node) -> Result<T>,
    ) -> Result<Option<AnyMember<T>>> {
        let (g, count) = (self.g, last - family.first + 1.0);
        if count > limits::FAMILY_MEMBERS as f64 {
            return Err(too_many());
        }
        if count <= FEW_MEMBERS || matches!(family.members, Members::Listed(_)) {
            return Ok(None);
        }
        let (leaf, count) = (g.counter(), count as usize);
        let value = self.once(Counter { leaf, count, counts: Counts::Statement }, |checker| {
            let member =
                checker.member(&Value::Family(family.clone()), &Value::scalar(g.add(leaf, g.number(family.first))))?;
            convert(checker, &member, leaf)
        })?;
        Ok(value.map(|value| AnyMember { leaf, count, value }))
    }

    pub fn any_map(&mut self, family: &Rc<Family>, last: f64) -> Result<Option<AnyMember<Rc<Mapping>>>> {
        self.any_member(family, last, |checker, map, _| checker.operator(map, family.space.as_ref(), Span::default()))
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

    /// The members up to `last`.
    pub fn members(&mut self, family: &Rc<Family>, last: f64) -> Result<Vec<Value>> {
        let whole = Value::Family(family.clone());
        let member = |count: usize| self.member(&whole, &Value::scalar(self.g.number(family.first + count as f64)));
        (0..=(last - family.first) as usize).map(member).collect()
    }

    pub fn maps(&mut self, family: &Rc<Family>, last: f64) -> Result<Vec<Rc<Mapping>>> {
        let members = self.members(family, last)?;
        members.iter().map(|map| self.operator(map, family.space.as_ref(), Span::default())).collect()
    }

    pub fn default_last(&mut self, family: &Family) -> Result<f64> {
        self.last_member(family, |_, index| Ok(Self::default_weight(family, index)))
    }

    /// A family as one map: its mean under the default weights.
    pub fn family_mean(&mut self, family: &Rc<Family>) -> Result<Mapping> {
        let g = self.g;
        let Some(space) = &family.space else {
            return Err(Diagnostic::error("this is a whole family")
                .with_hint("pick a member, as in `S[1]`, or write `fixed_point(S[i] for i in 1..10)`"));
        };
        let (last, input) = (self.default_last(family)?, g.input(Shape::Vector(space.len())));
        // An infinite family has few members that count.
        let output = if let Some(AnyMember { leaf, count, value }) = self.any_map(family, last)? {
            g.div(g.fold(Fold::By(Reduction::Sum), leaf, count, value.value(g, input)?), g.number(count as f64))
        } else {
            let maps = self.maps(family, last)?;
            let weights = (0..maps.len()).map(|count| Self::default_weight(family, family.first + count as f64));
            let total: f64 = weights.clone().sum();
            maps.iter().zip(weights).try_fold(g.number(0.0), |sum, (map, weight)| {
                Ok::<_, Diagnostic>(g.add(sum, g.mul(map.value(g, input)?, g.number(weight / total))))
            })?
        };
        Ok(Mapping::of_map("the family's mean", space, space, Map { input, output }))
    }
}

fn too_many() -> Diagnostic {
    Diagnostic::limit("the number of maps in this family", format!("{} members", limits::FAMILY_MEMBERS))
}
