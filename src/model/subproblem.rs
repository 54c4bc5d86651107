//! The one problem behind every projection, prox and resolvent, and the choice of how to solve it.

use std::ops::Range;

use super::guard::{as_scalar, inverse, is_zero, refuse, replace};
use super::piece::{Bounds, Piece, Region};
use super::roots::Equation;
use super::separable::{self, Staircase};
use super::shrink::shrink;
use super::terms::{Atom, Terms, is_diagonal, is_quadratic, squared, total};
use super::{Accuracy, Space, convexity, lift, project};
use crate::diagnostic::Result;
use crate::ir::{Graph, Node, Op, Shape};

/// Searches for multipliers nest, and each costs about five solves of what is inside it.
const MOST_MULTIPLIERS: usize = 2;
/// A function of more sections than this is solved whole.
const MOST_SECTIONS: usize = 32;

const NO_COMMON_POINT: &str = "the set is empty: its constraints have no common point";

/// Find the y in `region` with `target` ∈ Jy + step·(single + ∂convex)(y) + the normal cone at y.
#[derive(Clone)]
pub(super) struct Subproblem<'a> {
    pub g: &'a Graph,
    pub space: Space,
    /// The leaf that `single` and `convex` are functions of. In a section of one entry it is a scalar.
    pub y: Node,
    pub single: Option<Node>,
    pub convex: Option<Node>,
    pub region: Region,
    pub step: Node,
    pub target: Node,
    pub accuracy: Accuracy,
    /// The point that a relative error is measured from.
    pub origin: Node,
    /// The searches for multipliers that this problem lies inside.
    depth: usize,
}

impl<'a> Subproblem<'a> {
    pub fn projection(g: &'a Graph, space: &Space, region: Region, target: Node) -> Self {
        let (y, step, origin) = (g.input(space.shape()), g.number(1.0), space.primal(g, target));
        let accuracy = Accuracy::default();
        Self {
            g,
            space: space.clone(),
            y,
            single: None,
            convex: None,
            region,
            step,
            target,
            accuracy,
            origin,
            depth: 0,
        }
    }

    pub fn solve(mut self) -> Result<Node> {
        convexity::guard(&mut self)?;
        match self.clone().direct()? {
            Some(solution) => Ok(solution),
            None => lift::solve(&self),
        }
    }

    /// The error that `accuracy` allows in the answer `y`.
    pub fn allowed_error(&self, y: Node) -> Option<Node> {
        let g = self.g;
        let relative = self.accuracy.relative.map(|share| g.mul(share, self.space.norm(g, g.sub(y, self.origin))));
        self.accuracy.absolute.into_iter().chain(relative).reduce(|a, b| g.max(a, b))
    }

    /// Moves the constant part of the operator into the target, and gives the atoms that are left.
    pub fn take_atoms(&mut self) -> Result<Vec<Atom>> {
        let g = self.g;
        if let Some(constant) = self.single.take_if(|single| !g.depends_on(*single, &[self.y])) {
            self.target = g.sub(self.target, g.mul(self.step, constant));
        }
        let Some(convex) = self.convex else { return Ok(Vec::new()) };
        let Terms { atoms, affine } = Terms::of(g, convex, self.y)?;
        self.target = g.sub(self.target, g.mul(self.step, self.space.slope(g, affine, self.y)?));
        self.convex = (!atoms.is_empty()).then(|| total(g, &atoms));
        Ok(atoms)
    }

    /// The solution by formulas and searches in one number, if the structure allows.
    pub fn direct(mut self) -> Result<Option<Node>> {
        let mut atoms = self.take_atoms()?;
        self.absorb_squared_norm(&mut atoms)?;
        let solution = if atoms.is_empty() && self.single.is_none() {
            project::closed_form(self.g, &self.space, &self.region, self.target)?
        } else if self.region.others.is_empty() {
            return self.over_box(&atoms);
        } else {
            None
        };
        if solution.is_some() { Ok(solution) } else { self.by_multiplier() }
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
                region: Region { bounds: self.region.bounds.map(cut), others: Vec::new() },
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

    /// Drops one scalar constraint, and searches for the multiplier at which the rest meets it.
    fn by_multiplier(mut self) -> Result<Option<Node>> {
        let (g, y, zero, one) = (self.g, self.y, self.g.number(0.0), self.g.number(1.0));
        let Some(piece) = self.take_constraint().filter(|_| self.depth < MOST_MULTIPLIERS) else { return Ok(None) };
        let Some((bounds, constraints)) = piece.described(g, &self.space, y)? else { return Ok(None) };
        let (excess, equality) = (constraints[0].value, constraints[0].equality);
        self.region.bounds = bounds.meet(g, &self.region.bounds)?;
        let multiplier = g.input(Shape::Scalar);
        let mut inner = Subproblem { depth: self.depth + 1, accuracy: Accuracy::default(), ..self.clone() };
        let mut excess = g.sum(excess);
        match piece {
            Piece::Ball { center, .. } if self.space.is_hilbert() || is_zero(g, center) => {
                let stiffness = g.add(one, multiplier);
                inner.target = g.div(g.add(self.target, g.mul(multiplier, center)), stiffness);
                inner.step = g.div(self.step, stiffness);
            }
            // With a unit normal the multiplier is a distance, and stays a good guess when the normal changes.
            _ if g.is_affine(excess, y) => {
                let normal = self.space.slope(g, excess, y)?;
                let scale = inverse(g, self.space.hilbert().norm(g, normal));
                inner.target = g.sub(self.target, g.mul(multiplier, g.mul(normal, scale)));
                excess = g.gated(excess, scale);
            }
            _ => {
                let own = self.convex.map_or(zero, |convex| g.mul(self.step, convex));
                inner.convex = Some(g.add(own, g.mul(multiplier, excess)));
                inner.single = self.single.map(|single| g.mul(self.step, single));
                inner.step = one;
            }
        }
        let Some(point) = inner.direct()? else { return Ok(None) };
        let Ok(slope) = g.vjp(excess, y, one) else { return Ok(None) };
        let size = |reach| g.add(g.sum(g.gated(g.abs(slope), reach)), g.abs(g.sub(excess, g.sum(g.gated(slope, y)))));
        let at = |value, point| replace(g, value, y, point);
        let equation =
            Equation::scalar(g, multiplier, g.neg(at(excess, point)), at(size(g.abs(y)), point), NO_COMMON_POINT);
        let root = Equation { lower: if equality { equation.lower } else { zero }, ..equation }.root(g);
        let point = replace(g, point, multiplier, root);
        // Far out, rounding can fake a root.
        let slack = g.mul(g.number(1e-8), size(g.add(g.abs(y), g.abs(self.origin))));
        let is_missed = g.less(slack, if equality { g.abs(excess) } else { excess });
        refuse(g, at(is_missed, point), point, NO_COMMON_POINT).map(Some)
    }

    /// Removes the piece of one constraint whose loss leaves the simplest set.
    fn take_constraint(&mut self) -> Option<Piece> {
        let g = self.g;
        if let Some(position) = self
            .region
            .others
            .iter()
            .position(|piece| matches!(piece, Piece::Rows(rows) if g.len(rows.value.output) == 2))
        {
            let Piece::Rows(rows) = self.region.others.remove(position) else { return None };
            self.region.others.extend([0, 1].map(|row| Piece::Rows(rows.with(g.at(rows.value.output, row)))));
        }
        let rank = |piece: &Piece| match piece {
            Piece::Convex(condition) if g.len(condition.value.output) == 1 => Some(2),
            Piece::Rows(condition) if g.len(condition.value.output) == 1 => Some(0),
            Piece::Half(_) => Some(0),
            Piece::Ball { .. } => Some(1),
            Piece::Simplex { groups: None, .. } => Some(3),
            Piece::L1Ball(_) => Some(4),
            _ => None,
        };
        let ranked =
            self.region.others.iter().enumerate().filter_map(|(position, piece)| Some((rank(piece)?, position)));
        ranked.min().map(|(_, position)| self.region.others.remove(position))
    }
}
