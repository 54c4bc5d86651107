//! The sets that every set is an intersection of, and how each reads as constraints.

use std::sync::Arc;

use super::cuts::Cuts;
use super::{blocks, level};
use crate::ir::{Graph, Map, Node, Reduction, Shape};
use crate::model::guard::{always, refuse, somewhere};
use crate::model::inclusion::Constraint;
use crate::model::space::{Space, split, weighted};
use crate::source::Result;

/// Each bound is a scalar or a vector, and may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub lower: Node,
    pub upper: Node,
}

/// ⟨normal, x⟩ ≤ offset, or = offset, in the space's pairing.
#[derive(Clone, Debug, PartialEq)]
pub struct Half {
    pub name: String,
    pub normal: Node,
    pub offset: Node,
    pub equality: bool,
}

/// Every entry of a map's value is ≤ 0, or = 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub name: String,
    pub value: Map,
    pub equality: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SetPiece {
    Box(Bounds),
    Half(Half),
    /// An affine condition.
    Rows(Condition),
    /// Any other inequality.
    Convex(Condition),
    /// `written` is the constraint in braces that it was recognised in.
    Ball {
        center: Node,
        radius: Node,
        written: Option<Condition>,
    },
    L1Ball(Node),
    /// `groups` count from 0, and `totals` is a scalar without them.
    Simplex {
        totals: Node,
        groups: Option<Node>,
    },
    Cone,
    Segment(Node, Node),
    Blocks(Set),
    Custom(Map),
    Cuts(Cuts),
    Product(Vec<Set>),
    /// A set in braces, and the pieces that its conditions were recognised as.
    Level {
        written: Vec<Condition>,
        pieces: Vec<SetPiece>,
    },
}

/// An intersection of pieces; with none it is the whole space.
#[derive(Clone, Debug, PartialEq)]
pub struct Set {
    pub(in crate::model) space: Space,
    pub(in crate::model) pieces: Arc<[SetPiece]>,
}

impl Set {
    pub(super) fn of(space: &Space, pieces: impl Into<Arc<[SetPiece]>>) -> Set {
        Set { space: space.clone(), pieces: pieces.into() }
    }

    pub(in crate::model) fn region(&self, g: &Graph) -> Result<Intersection> {
        Intersection::of(g, &self.pieces)
    }

    pub(super) fn map(&self, change: &dyn Fn(Node) -> Node) -> Set {
        Set::of(&self.space, self.pieces.iter().map(|piece| piece.map(change)).collect::<Vec<_>>())
    }
}

impl Bounds {
    pub fn none(g: &Graph) -> Self {
        Bounds { lower: g.number(f64::NEG_INFINITY), upper: g.number(f64::INFINITY) }
    }

    pub fn from(g: &Graph, lower: f64) -> Self {
        Bounds { lower: g.number(lower), ..Bounds::none(g) }
    }

    pub fn checked(g: &Graph, lower: Node, upper: Node) -> Result<Self> {
        let Bounds { lower: least, upper: most } = Bounds::none(g);
        let wrong = g.or(g.less(upper, lower), g.or(g.equal(lower, most), g.equal(upper, least)));
        let lower = refuse(g, wrong, lower, "the set is empty: a lower bound is above its upper bound")?;
        Ok(Bounds { lower, upper })
    }

    pub fn has_lower(&self, g: &Graph) -> bool {
        !always(g, self.lower, |bound| bound == f64::NEG_INFINITY)
    }

    pub fn has_upper(&self, g: &Graph) -> bool {
        !always(g, self.upper, |bound| bound == f64::INFINITY)
    }

    pub fn is_none(&self, g: &Graph) -> bool {
        !self.has_lower(g) && !self.has_upper(g)
    }

    /// Whether positive multiples of its points stay in it.
    pub fn is_cone(&self, g: &Graph) -> bool {
        [self.lower, self.upper].into_iter().all(|bound| always(g, bound, |bound| bound == 0.0 || bound.is_infinite()))
    }

    pub fn clamp(&self, g: &Graph, x: Node) -> Node {
        g.min(g.max(x, self.lower), self.upper)
    }

    pub fn map(&self, mut change: impl FnMut(Node) -> Node) -> Self {
        Bounds { lower: change(self.lower), upper: change(self.upper) }
    }

    pub fn meet(&self, g: &Graph, other: &Bounds) -> Result<Self> {
        if self.is_none(g) {
            return Ok(*other);
        }
        Bounds::checked(g, g.max(self.lower, other.lower), g.min(self.upper, other.upper))
    }

    /// The bounds of a product, from each part's bounds and length.
    pub fn joined(g: &Graph, parts: &[(Bounds, usize)]) -> Self {
        let join = |side: fn(&Bounds) -> Node| {
            let sides: Vec<Node> =
                parts.iter().map(|(part, len)| g.broadcast(side(part), Shape::Vector(*len))).collect();
            let numbers: Vec<Option<f64>> = sides.iter().map(|&side| g.as_number(side)).collect();
            match numbers[..] {
                [Some(first), ..] if numbers.iter().all(|&number| number == Some(first)) => g.number(first),
                _ => g.concat(&sides),
            }
        };
        Bounds { lower: join(|part| part.lower), upper: join(|part| part.upper) }
    }
}

impl Half {
    pub fn checked(self, g: &Graph, space: &Space) -> Result<Self> {
        let (zero, offset) = (g.number(0.0), self.offset);
        let misses_zero = if self.equality { g.less(zero, g.abs(offset)) } else { g.less(offset, zero) };
        let wrong = g.and(g.not(space.hilbert().norm(g, self.normal)), misses_zero);
        let wrong = g.or(wrong, g.equal(offset, g.number(f64::NEG_INFINITY)));
        let message = "the set is empty: no point meets a linear constraint whose coefficients are all 0";
        Ok(Half { offset: refuse(g, wrong, offset, message)?, ..self })
    }

    pub fn excess(&self, g: &Graph, space: &Space, x: Node) -> Node {
        g.sub(space.dot(g, self.normal, x), self.offset)
    }
}

impl Condition {
    pub fn of(constraint: Constraint, unknown: Node) -> Self {
        let Constraint { name, value, equality } = constraint;
        Condition { name, value: Map { input: unknown, output: value }, equality }
    }

    pub fn at(&self, g: &Graph, x: Node) -> Constraint {
        Constraint { name: self.name.clone(), value: self.value.apply(g, x), equality: self.equality }
    }

    /// The same condition on another value of the same unknown.
    pub fn with(&self, output: Node) -> Self {
        Condition { value: Map { output, ..self.value }, ..self.clone() }
    }
}

/// An intersection, with its boxes met and its braces opened.
#[derive(Clone, Debug, PartialEq)]
pub struct Intersection {
    pub bounds: Bounds,
    pub others: Vec<SetPiece>,
}

impl Intersection {
    pub fn of(g: &Graph, pieces: &[SetPiece]) -> Result<Intersection> {
        let mut region = Intersection { bounds: Bounds::none(g), others: Vec::new() };
        pieces.iter().try_for_each(|piece| region.add(g, piece))?;
        Ok(region)
    }

    pub fn add(&mut self, g: &Graph, piece: &SetPiece) -> Result<()> {
        match piece {
            SetPiece::Box(bounds) => self.bounds = self.bounds.meet(g, bounds)?,
            SetPiece::Level { pieces, .. } => pieces.iter().try_for_each(|piece| self.add(g, piece))?,
            other => self.others.push(other.clone()),
        }
        Ok(())
    }

    pub fn has_cuts(&self) -> bool {
        self.others.iter().any(|piece| matches!(piece, SetPiece::Cuts(_)))
    }

    /// Its own bounds, with those of any simplex in it.
    pub fn outer_bounds(&self, g: &Graph) -> [Node; 2] {
        let has_simplex = self.others.iter().any(|piece| matches!(piece, SetPiece::Simplex { .. }));
        [if has_simplex { g.max(self.bounds.lower, g.number(0.0)) } else { self.bounds.lower }, self.bounds.upper]
    }

    /// The points that meet its equations, if it has any.
    pub fn hull(&self, g: &Graph, space: &Space) -> Result<Option<Intersection>> {
        let (y, mut others) = (g.input(space.shape()), Vec::new());
        for piece in &self.others {
            let constraints = piece.described(g, space, y)?.into_iter().flat_map(|described| described.1);
            for equation in constraints.filter(|constraint| constraint.equality) {
                others.extend(level::linear(g, space, &Condition::of(equation, y))?);
            }
        }
        let is_fixed = g.equal(self.bounds.lower, self.bounds.upper);
        if somewhere(g, is_fixed, |fixed| fixed != 0.0) {
            others.push(SetPiece::Box(Bounds::none(g).map(|far| g.select(is_fixed, self.bounds.lower, far))));
        }
        (!others.is_empty()).then(|| Intersection::of(g, &others)).transpose()
    }

    /// The whole region as bounds and constraints on `x`, if each piece can be written so.
    pub fn described(&self, g: &Graph, space: &Space, x: Node) -> Result<Option<(Bounds, Vec<Constraint>)>> {
        let (mut bounds, mut constraints) = (self.bounds, Vec::new());
        for piece in &self.others {
            let Some((own_bounds, own)) = piece.described(g, space, x)? else { return Ok(None) };
            bounds = own_bounds.meet(g, &bounds)?;
            constraints.extend(own);
        }
        Ok(Some((bounds, constraints)))
    }
}

impl SetPiece {
    /// Bounds and constraints on `x` that say the same. A constraint may have kinks.
    pub fn described(&self, g: &Graph, space: &Space, x: Node) -> Result<Option<(Bounds, Vec<Constraint>)>> {
        let named = |name: &str, value, equality| Constraint { name: name.into(), value, equality };
        let measured = |v| weighted(g, space.weights(g), v);
        let constraint = match self {
            SetPiece::Box(_) | SetPiece::Level { .. } => {
                return Intersection::of(g, std::slice::from_ref(self))?.described(g, space, x);
            }
            SetPiece::Half(half) => named(&half.name, half.excess(g, space, x), half.equality),
            SetPiece::Rows(condition)
            | SetPiece::Convex(condition)
            | SetPiece::Ball { written: Some(condition), .. } => condition.at(g, x),
            SetPiece::Ball { center, radius, .. } => {
                named("ball", ball_excess(g, space, g.sub(x, *center), *radius), false)
            }
            SetPiece::L1Ball(radius) => named("l1_ball", g.sub(g.sum(measured(g.abs(x))), *radius), false),
            SetPiece::Simplex { totals, groups } => {
                let sums = groups.map_or_else(|| g.sum(measured(x)), |of| g.scatter(measured(x), of, g.len(*totals)));
                return Ok(Some((Bounds::from(g, 0.0), vec![named("simplex", g.sub(sums, *totals), true)])));
            }
            SetPiece::Product(parts) => {
                let (mut bounds, mut constraints) = (Vec::new(), Vec::new());
                for (part, x) in parts.iter().zip(split(g, x, parts.iter().map(|part| part.space.len()))) {
                    let Some(own) = part.region(g)?.described(g, &part.space, x)? else { return Ok(None) };
                    bounds.push((own.0, part.space.len()));
                    constraints.extend(own.1);
                }
                return Ok(Some((Bounds::joined(g, &bounds), constraints)));
            }
            SetPiece::Blocks(inner) => return blocks::described(g, inner, x),
            SetPiece::Cone | SetPiece::Segment(..) | SetPiece::Custom(_) | SetPiece::Cuts(_) => return Ok(None),
        };
        Ok(Some((Bounds::none(g), vec![constraint])))
    }

    /// The same piece with `change` applied to every node in it.
    pub fn map(&self, change: &dyn Fn(Node) -> Node) -> SetPiece {
        let condition = |condition: &Condition| condition.with(change(condition.value.output));
        match self {
            SetPiece::Box(bounds) => SetPiece::Box(bounds.map(change)),
            SetPiece::Half(half) => {
                SetPiece::Half(Half { normal: change(half.normal), offset: change(half.offset), ..half.clone() })
            }
            SetPiece::Rows(rows) => SetPiece::Rows(condition(rows)),
            SetPiece::Convex(convex) => SetPiece::Convex(condition(convex)),
            SetPiece::Ball { center, radius, written } => SetPiece::Ball {
                center: change(*center),
                radius: change(*radius),
                written: written.as_ref().map(condition),
            },
            SetPiece::L1Ball(radius) => SetPiece::L1Ball(change(*radius)),
            SetPiece::Simplex { totals, groups } => SetPiece::Simplex { totals: change(*totals), groups: *groups },
            SetPiece::Cone => SetPiece::Cone,
            SetPiece::Cuts(cuts) => SetPiece::Cuts(Cuts { handle: change(cuts.handle), ..cuts.clone() }),
            SetPiece::Segment(a, b) => SetPiece::Segment(change(*a), change(*b)),
            SetPiece::Blocks(inner) => SetPiece::Blocks(inner.map(change)),
            SetPiece::Custom(map) => SetPiece::Custom(Map { output: change(map.output), ..*map }),
            SetPiece::Product(parts) => SetPiece::Product(parts.iter().map(|part| part.map(change)).collect()),
            SetPiece::Level { written, pieces } => SetPiece::Level {
                written: written.iter().map(condition).collect(),
                pieces: pieces.iter().map(|piece| piece.map(change)).collect(),
            },
        }
    }
}

/// A smooth function with the sign of ‖d‖ − radius, and its gradient on the sphere.
fn ball_excess(g: &Graph, space: &Space, d: Node, radius: Node) -> Node {
    let radius = g.reduce(Reduction::Max, radius);
    let is_point = g.not(radius);
    let scale = g.select(is_point, g.number(1.0), radius);
    let d = g.div(d, scale);
    let (power, p) = match space.exponent() {
        Some(exponent) if !exponent.is_two() => {
            (g.sum(weighted(g, space.weights(g), g.pow(g.abs(d), g.number(exponent.value())))), exponent.value())
        }
        _ if space.is_hilbert() => (space.dot(g, d, d), 2.0),
        _ => (g.mul(space.norm(g, d), space.norm(g, d)), 2.0),
    };
    g.mul(g.sub(power, g.not(is_point)), g.div(scale, g.number(p)))
}
