//! Views of a problem whose parts must all be solved.

use std::rc::Rc;

use super::class::Class;
use super::view::Bindings;
use crate::eval::Checker;
use crate::eval::value::{Every, Family, Maps, Members, Problem, ProblemKind, Value};
use crate::source::Result;

impl Checker<'_> {
    /// Each name of `class` as the family of that part of the problem's members.
    pub(super) fn family_view(&mut self, problem: &Problem, class: &Class) -> Result<Option<Bindings>> {
        let (g, mut views) = (self.g, Vec::new());
        match &problem.kind {
            ProblemKind::FixedPoint(Maps::Family(_)) if matches!(class, Class::FixedPoint(_)) => {
                return self.view(problem, class);
            }
            &ProblemKind::Every(Every { leaf, count, first, ref part }) => {
                let family = |(name, any): (String, Value)| {
                    let space =
                        if let Value::Operator(map) = &any { map.is_applied.then(|| map.from.clone()) } else { None };
                    let members = Members::Alike { leaf, any: Rc::new(any) };
                    (name, Family { space, ..Family::new(members, first, first + count as f64 - 1.0) }.into())
                };
                let parts =
                    self.view(part, class)?.filter(|parts| !parts.iter().any(|own| matches!(own.1, Value::Family(_))));
                return Ok(parts.map(|parts| parts.into_iter().map(family).collect()));
            }
            ProblemKind::Common(parts) => {
                for part in parts {
                    views.push(self.view(part, class)?);
                }
            }
            ProblemKind::FixedPoint(Maps::Family(family)) if family.last.is_finite() => {
                for map in self.maps(family, family.last)? {
                    let part = Problem::new(
                        problem.class,
                        &problem.space,
                        ProblemKind::FixedPoint(Maps::of(g, vec![(*map).clone()])),
                    );
                    views.push(self.view(&part, class)?);
                }
            }
            _ => views.push(self.view(problem, class)?),
        }
        let Some(views) = views.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        let family = |(position, (name, _)): (usize, &(String, Value))| {
            (name.clone(), Family::listed(1.0, views.iter().map(|view| view[position].1.clone()).collect()).into())
        };
        Ok(Some(views[0].iter().enumerate().map(family).collect()))
    }

    pub(super) fn common_view(&mut self, problem: &Problem, classes: &[Class]) -> Result<Option<Bindings>> {
        let g = self.g;
        let mut parts: Vec<Option<&Problem>> = match &problem.kind {
            ProblemKind::Common(parts) => parts.iter().map(|part| Some(&**part)).collect(),
            // A fixed-point problem alone needs no view to take a fixed-point place.
            ProblemKind::FixedPoint(_) => {
                let place = classes.iter().position(|class| matches!(class, Class::FixedPoint(_))).unwrap_or(0);
                (0..=place).map(|position| (position == place).then_some(problem)).collect()
            }
            _ => vec![Some(problem)],
        };
        let gathered;
        if parts.len() > classes.len() {
            let Some(Class::FixedPoint(_)) = classes.last() else { return Ok(None) };
            let mut maps = Vec::new();
            for part in parts.split_off(classes.len() - 1).into_iter().flatten() {
                let Some(own) = self.as_fixed_point(part)? else { return Ok(None) };
                maps.push(self.one_map(&own)?);
            }
            gathered = Problem::new("fixed_point", &problem.space, ProblemKind::FixedPoint(Maps::of(g, maps)));
            parts.push(Some(&gathered));
        }
        let mut bindings = Vec::new();
        for (position, class) in classes.iter().enumerate() {
            let trivial = Problem::trivial(g, &problem.space, class);
            let Some(own) = self.view(parts.get(position).copied().flatten().unwrap_or(&trivial), class)? else {
                return Ok(None);
            };
            bindings.extend(own);
        }
        Ok(Some(bindings))
    }
}
