//! Families of values: `y[i] = ... for i in 1..m`.

use std::rc::Rc;

use super::Setting;
use crate::eval::Checker;
use crate::eval::names::mentions;
use crate::eval::value::{Env, Form, Member, Num, Value};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Binding, Expr, ExprKind, FamilyStep, Name, Step};

impl Num {
    /// The index of its first row, and the number of rows.
    pub fn indices(&self, g: &crate::ir::Graph) -> (f64, usize) {
        (
            self.member.as_ref().map_or(1.0, |member| member.first),
            self.form.dims().map_or(g.len(self.node), |dims| dims[0]),
        )
    }
}

impl Checker<'_> {
    /// The first subscript of the step, and how many there are.
    fn subscripts(&mut self, step: &FamilyStep, env: Env) -> Result<(f64, f64)> {
        let (first, len) = self.eval_as(&step.over, env, Self::range)?;
        if len == 0.0 {
            return Err(Diagnostic::error("this family has no member").at(step.over.span));
        }
        let leaf = self.g.counter();
        let inner = self.scopes.with(env, &step.index.text, Value::scalar(leaf));
        let subscript = self.eval_as(&step.subscript, inner, Self::scalar)?;
        let subscript = self.without_parameters(subscript)?;
        match self.g.combination(subscript) {
            sum if sum.terms[..] == [(leaf, 1.0)] && sum.constant.fract() == 0.0 => Ok((first + sum.constant, len)),
            _ => Err(Diagnostic::error(format!(
                "the index of a family is `{}`, perhaps plus a whole number",
                step.index.text
            ))
            .at(step.subscript.span)
            .with_hint("set other entries in a loop: `for i in 1..m { y[2 * i] = ... }`")),
        }
    }

    /// The members that the step gives, side by side; or one by one, if they are no numbers.
    pub fn family_value(&mut self, step: &FamilyStep, env: Env) -> Result<Value> {
        let FamilyStep { name, value, index, over, .. } = step;
        let ((first, _), start) = (self.subscripts(step, env)?, self.eval_as(over, env, Self::range)?.0);
        let at_start = self.scopes.with(env, &index.text, Value::scalar(self.g.number(start)));
        let one = self.eval(value, at_start)?;
        if one.parts().is_none() && first == start {
            let body = Binding { name: name.clone(), space: None, value: value.clone() };
            return self.generated(body, index, Some(over), env).map(Value::from);
        }
        let Num { space, is_firm, .. } = self.num(&one).map_err(|error| error.at(value.span))?;
        let table = self.comprehension(value, &[(index.clone(), over.clone())], env)?;
        Ok(Num { member: Some(Rc::new(Member { first, space, is_firm })), ..self.num(&table)? }.into())
    }

    /// The range of the members that `family` has, as an index.
    pub fn index_of(&self, family: &Num, name: &Name) -> Expr {
        let (first, len) = family.indices(self.g);
        let end = |number| Box::new(Expr { kind: ExprKind::Number(number), span: name.span });
        Expr { kind: ExprKind::Range(end(first), end(first + len as f64 - 1.0)), span: name.span }
    }

    /// `y[index] = value` where y has no value yet: a family of one.
    pub(super) fn first_member(&mut self, index: &Expr, value: &Expr, env: Env) -> Result<Num> {
        let first = self.eval_as(index, env, |checker, index| checker.whole(index, "the index of a first member"))?;
        let one = self.eval_as(value, env, Self::num)?;
        let member = Some(Rc::new(Member { first, space: one.space.clone(), is_firm: one.is_firm }));
        let table = self.stacked(&[one.into()], &|_| value.span)?;
        Ok(Num { member, ..self.num(&table)? })
    }

    /// `array` with room for `len` members from `first` on, if it is a family. They are undefined.
    fn with_room(&mut self, array: Num, first: f64, len: f64) -> Result<Num> {
        let (g, Some(member)) = (self.g, &array.member) else { return Ok(array) };
        let (count, start) = (array.indices(g).1, first.min(member.first));
        let (each, total) = (g.len(array.node) / count, (first + len).max(member.first + count as f64) - start);
        crate::kernels::check_entries(total * each as f64)?;
        let before = (member.first - start) as usize;
        let [before, after] =
            [before, total as usize - before - count].map(|rows| g.splat(g.number(f64::NAN), rows * each));
        let mut dims = array.form.dims().unwrap_or(vec![0]);
        dims[0] = total as usize;
        let member = Some(Rc::new(Member { first: start, ..(**member).clone() }));
        Ok(Num { node: g.concat(&[before, array.node, after]), form: Form::of(&dims), member, ..array })
    }

    /// The same for the member that a store names, if that is the one before the first or after the last.
    pub(super) fn with_room_for(&mut self, array: Num, indices: &[Expr], env: Env) -> Result<Num> {
        let (Some(_), [index], (first, len)) = (&array.member, indices, array.indices(self.g)) else {
            return Ok(array);
        };
        let known = self.eval(index, env).ok().and_then(|index| self.g.as_number(index.parts()?.first()?.node));
        match known.filter(|&index| index == first - 1.0 || index == first + len as f64) {
            Some(index) => self.with_room(array, index, 1.0),
            None => Ok(array),
        }
    }

    /// A family that uses its own members is worked out in order.
    pub(super) fn family_step(&mut self, step: &FamilyStep, env: &mut Env, setting: &mut dyn Setting) -> Result<()> {
        let FamilyStep { name, subscript, value, index, over, .. } = step;
        setting.allow(name)?;
        let earlier = self.scopes.local(*env, &name.text).cloned();
        let Some(Value::Num(earlier)) = earlier.filter(|own| matches!(own, Value::Num(num) if !num.is_number())) else {
            let family = self.family_value(step, *env)?;
            self.scopes.bind(env, &name.text, family);
            return Ok(());
        };
        let (first, len) = self.subscripts(step, *env)?;
        let array = self.with_room(earlier, first, len)?;
        if mentions(value, &name.text) {
            let (body, mut inner) =
                (vec![Step::Store(name.clone(), vec![subscript.clone()], value.clone())], self.scopes.inside(*env));
            self.scopes.bind(&mut inner, &name.text, array.into());
            self.steps(
                &[Step::For { name: index.clone(), over: over.clone(), body, until: None }],
                &mut inner,
                setting,
            )?;
            let filled = self.lookup(&name.text, inner)?;
            self.scopes.bind(env, &name.text, filled);
            return Ok(());
        }
        let family = self.family_value(step, *env)?;
        let family = self.num(&family).map_err(|error| error.at(value.span))?;
        let picked = self.picked_entries(&array.clone().into(), &[self.index_of(&family, name)], *env)?;
        let filled = self.stored(&array, &picked, &family.into()).map_err(|error| error.at(value.span))?;
        self.scopes.bind(env, &name.text, filled.into());
        Ok(())
    }
}
