//! Chooses how to solve a subproblem: by a formula, by a search in one number, or by the general solver.

use std::ops::Range;

use super::separable::{self, Staircase};
use super::shrink::{by_length, shrink};
use super::subproblem::Subproblem;
use super::{convexity, lift, multiplier};
use crate::ir::{Node, Op, Reduction, Shape};
use crate::model::form::kinks::Kink;
use crate::model::form::terms::{Atom, is_diagonal, is_quadratic, squared, total};
use crate::model::guard::{as_scalar, refuse, replace, somewhere};
use crate::model::inclusion::Accuracy;
use crate::model::set::piece::Intersection;
use crate::model::set::{level, project};
use crate::source::Result;

/// A function of more sections than this is solved whole.
const MOST_SECTIONS: usize = 32;

impl Subproblem<'_> {
    pub fn solve(mut self) -> Result<Node> {
        self.region = level::with_bounds_found(self.g, &self.space, &self.region)?;
        convexity::guard(&mut self)?;
        match self.clone().direct()? {
            Some(solution) => Ok(solution),
            None => lift::solve(&self),
        }
    }

    /// The solution by formulas and searches in one number, if the structure allows.
    pub fn direct(mut self) -> Result<Option<Node>> {
        let mut atoms = self.take_atoms()?;
        if self.depth == 0 {
            self.reach = self.g.max(self.reach, self.g.reduce(Reduction::Max, self.g.abs(self.target)));
        }
        self.absorb_squared_norm(&mut atoms)?;
        let solution = if atoms.is_empty() && self.single.is_none() {
            project::closed_form(self.g, &self.space, &self.region, self.target)?
        } else if self.region.others.is_empty() {
            return self.over_box(&atoms);
        } else {
            None
        };
        if solution.is_some() { Ok(solution) } else { multiplier::solve(self) }
    }

    /// A multiple of J in the operator only rescales the problem.
    fn absorb_squared_norm(&mut self, atoms: &mut Vec<Atom>) -> Result<()> {
        let (g, y) = (self.g, self.y);
        let (absorbed, rest): (Vec<Atom>, Vec<Atom>) = atoms.iter().partition(|atom| {
            if self.space.is_hilbert() {
                is_quadratic(g, atom.node, y) && is_diagonal(g, atom.node, y)
            } else {
                squared(g, atom.node) == Some(self.space.norm(g, y))
            }
        });
        let (stiffness, target) = if self.space.is_hilbert() {
            let Some(stairs) = Staircase::of(self, &absorbed) else { return Ok(()) };
            let Some(stiffness) = as_scalar(g, stairs.stiffness(g, self.step)?) else { return Ok(()) };
            self.single = None;
            (stiffness, stairs.resolvent(g, self.step, self.target)?)
        } else {
            let [atom] = absorbed[..] else { return Ok(()) };
            if self.is_outweighed(g.mul(g.number(2.0), atom.weight)) {
                return Ok(());
            }
            let stiffness = g.add(g.number(1.0), g.mul(g.mul(g.number(2.0), self.step), atom.weight));
            let wrong = g.less_or_equal(stiffness, g.number(0.0));
            let stiffness = refuse(g, wrong, stiffness, separable::NOT_CONVEX)?;
            (stiffness, g.div(self.target, stiffness))
        };
        (self.step, self.target) = (g.div(self.step, stiffness), target);
        self.convex = (!rest.is_empty()).then(|| total(g, &rest));
        *atoms = rest;
        Ok(())
    }

    fn over_box(&self, atoms: &[Atom]) -> Result<Option<Node>> {
        let (g, bounds) = (self.g, self.region.bounds);
        if let Some(solution) = separable::solve(self, atoms)? {
            return Ok(Some(solution));
        }
        // The formulas below are for convex kinks. A concave one may lie outside the set.
        let is_concave = |atom: &Atom| {
            Kink::of(g, atom.node, &[self.y])
                .is_some_and(|kink| somewhere(g, atom.weight, |own| own * kink.curvature() < 0.0))
        };
        if self.is_searched && (self.depth > 0 || !bounds.is_none(g)) && atoms.iter().any(is_concave) {
            return Ok(None);
        }
        // Shrinking groups keeps signs, so it can follow what looks only at signs.
        let (entrywise, coupled): (Vec<Atom>, Vec<Atom>) =
            atoms.iter().partition(|atom| is_diagonal(g, atom.node, self.y));
        let is_plain = entrywise.is_empty() && self.single.is_none() && bounds.is_none(g);
        if let Some(stairs) = Staircase::of(self, &entrywise)
            && stairs.is_flat(g)
            && stairs.jumps_at_zero(g)
            && bounds.is_cone(g)
        {
            let x = self.space.primal(g, bounds.clamp(g, stairs.resolvent(g, self.step, self.target)?));
            if let Some(shrunk) = shrink(self, &coupled, self.step, x)?.filter(|shrunk| shrunk.is_radial || is_plain) {
                return Ok(Some(shrunk.point));
            }
        }
        if is_plain && let Some(solution) = by_length(self, atoms)? {
            return Ok(Some(solution));
        }
        if self.single.is_none() { self.by_sections(atoms) } else { Ok(None) }
    }

    /// Solves apart the ranges of entries that no atom couples.
    fn by_sections(&self, atoms: &[Atom]) -> Result<Option<Node>> {
        let (g, len) = (self.g, self.space.len());
        let mut spans: Vec<(Range<usize>, Vec<Atom>)> =
            atoms.iter().map(|&atom| (self.span(atom.node), vec![atom])).collect();
        spans.sort_by_key(|span| span.0.start);
        let mut sections: Vec<(Range<usize>, Vec<Atom>)> = Vec::new();
        for (range, atoms) in spans.into_iter().chain([(len..len, Vec::new())]) {
            let end = sections.last().map_or(0, |last| last.0.end);
            match sections.last_mut() {
                Some(last) if range.start < end => {
                    *last = (last.0.start..end.max(range.end), [&last.1[..], &atoms].concat())
                }
                _ => sections.extend(
                    [(end..range.start, Vec::new()), (range, atoms)].into_iter().filter(|part| !part.0.is_empty()),
                ),
            }
        }
        if !(2..=MOST_SECTIONS).contains(&sections.len()) {
            return Ok(None);
        }
        let is_read_as_scalar = |range: &Range<usize>, atoms: &[Atom]| {
            range.len() == 1 && atoms.iter().any(|atom| g.shape(atom.node) == Shape::Scalar)
        };
        let leaf = |(range, atoms): &(Range<usize>, Vec<Atom>)| {
            g.input(if is_read_as_scalar(range, atoms) { Shape::Scalar } else { Shape::Vector(range.len()) })
        };
        let leaves: Vec<Node> = sections.iter().map(leaf).collect();
        let mut solutions = Vec::new();
        for ((range, atoms), &y) in sections.iter().zip(&leaves) {
            let Some(space) = self.space.section(range.clone()) else { return Ok(None) };
            let cut = |v| match (g.shape(v), g.shape(y)) {
                (Shape::Scalar, _) => v,
                (_, Shape::Scalar) => g.at(v, range.start),
                _ => g.slice(v, range.start, range.len()),
            };
            let section = Subproblem {
                space,
                y,
                convex: Some(replace(g, total(g, atoms), self.y, g.concat(&leaves))),
                region: Intersection { bounds: self.region.bounds.map(cut), others: Vec::new() },
                target: cut(self.target),
                accuracy: Accuracy::default(),
                ..self.clone()
            };
            let Some(solution) = section.direct()? else { return Ok(None) };
            solutions.push(solution);
        }
        Ok(Some(g.concat(&solutions)))
    }

    /// A range that holds every entry of y that `node` reads.
    fn span(&self, node: Node) -> Range<usize> {
        let (g, len) = (self.g, self.space.len());
        let readers = g.between(&[self.y], &[node]).into_iter().filter(|&reader| g.args(reader).contains(&self.y));
        let read = |reader| match g.op(reader) {
            Op::At(index) => index..index + 1,
            Op::Shift(offset) if offset >= 0 && offset as usize + g.len(reader) <= len => {
                offset as usize..offset as usize + g.len(reader)
            }
            _ => 0..len,
        };
        readers.map(read).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..len)
    }
}
