//! Spaces: their pairings, norms and duality maps, and derivatives with respect to them.

pub mod grid;
pub mod power;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::form::terms::is_fenced;
use super::guard::{is_zero, where_finite};
use crate::ir::{Graph, Map, Node, Reduction, Shape};
use crate::source::{Diagnostic, Result};
use grid::Grid;
use power::{Exponent, PowerSum};

/// A product of factors, whose norm is the root of the sum of their norms' squares.
#[derive(Clone, Debug, PartialEq)]
pub struct Space(Arc<[Factor]>);

#[derive(Clone, Debug)]
struct Factor {
    len: usize,
    /// The sizes of a matrix or a stack of matrices, whose entries are held in row order.
    dims: Option<Arc<[usize]>>,
    grid: Option<Arc<Grid>>,
    exponent: Exponent,
    /// Only how it was written: the dual of l^3 is l^1.5.
    is_dual: bool,
}

impl PartialEq for Factor {
    fn eq(&self, other: &Self) -> bool {
        self.len == other.len && self.dims == other.dims && self.grid == other.grid && self.exponent == other.exponent
    }
}

impl Factor {
    fn weights(&self, g: &Graph) -> Option<Node> {
        self.grid.as_ref().map(|grid| grid.weights_node(g))
    }

    fn dual(&self) -> Factor {
        let is_dual = !self.is_dual && !self.exponent.is_two();
        Factor { exponent: self.exponent.conjugate(), is_dual, ..self.clone() }
    }

    /// The key under which a node is remembered to be this factor's duality map of another.
    fn key(&self, g: &Graph) -> u64 {
        const DUALITY: u64 = 3;
        let weights = self.weights(g).map_or(-1.0, |weights| weights.index() as f64);
        DUALITY + ((g.data(&[self.exponent.value(), weights]).index() as u64) << 8)
    }

    fn norm(&self, g: &Graph, x: Node) -> Node {
        if self.exponent.is_two() {
            return hilbert_norm(g, self.weights(g), x);
        }
        let dual = self.dual();
        match g.recall(dual.key(g), x) {
            Some(source) => PowerSum::new(g, source, dual.exponent, self.weights(g)).norm(),
            None => PowerSum::new(g, x, self.exponent, self.weights(g)).norm(),
        }
    }

    fn duality(&self, g: &Graph, x: Node) -> Node {
        if self.exponent.is_two() || is_zero(g, x) {
            return x;
        }
        g.recall(self.dual().key(g), x).unwrap_or_else(|| {
            let image = PowerSum::new(g, x, self.exponent, self.weights(g)).duality();
            g.remember(self.key(g), image, x);
            image
        })
    }
}

pub(super) fn hilbert_norm(g: &Graph, weights: Option<Node>, x: Node) -> Node {
    g.norm(weights.map_or(x, |weights| g.mul(g.sqrt(weights), x)))
}

pub(super) fn weighted(g: &Graph, weights: Option<Node>, x: Node) -> Node {
    weights.map_or(x, |weights| g.mul(weights, x))
}

pub(super) fn unweighted(g: &Graph, weights: Option<Node>, x: Node) -> Node {
    weighted(g, weights.map(|weights| g.div(g.number(1.0), weights)), x)
}

impl Space {
    fn single(len: usize, grid: Option<Arc<Grid>>, exponent: Exponent) -> Space {
        Space(Arc::new([Factor { len, dims: None, grid, exponent, is_dual: false }]))
    }

    pub fn euclidean(len: usize) -> Space {
        Space::single(len, None, Exponent::TWO)
    }

    /// R^n, R^(m, n) or R^(c, m, n).
    pub fn array(dims: &[usize]) -> Space {
        let (len, dims) = (dims.iter().product(), (dims.len() > 1).then(|| dims.into()));
        Space(Arc::new([Factor { len, dims, grid: None, exponent: Exponent::TWO, is_dual: false }]))
    }

    pub fn lp(len: usize, p: f64) -> Result<Space> {
        Ok(Space::single(len, None, Exponent::new(p)?))
    }

    pub fn functions(grid: Arc<Grid>, p: f64) -> Result<Space> {
        Ok(Space::single(grid.len(), Some(grid), Exponent::new(p)?))
    }

    pub fn product(parts: &[Space]) -> Space {
        Space(parts.iter().flat_map(|part| part.0.iter().cloned()).collect())
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|factor| factor.len).sum()
    }

    pub fn shape(&self) -> Shape {
        Shape::Vector(self.len())
    }

    pub fn parts(&self) -> Vec<Space> {
        self.0.iter().map(|factor| Space(Arc::new([factor.clone()]))).collect()
    }

    /// The grid of a function space that is not a product.
    pub fn grid(&self) -> Option<&Arc<Grid>> {
        if let [factor] = &*self.0 { factor.grid.as_ref() } else { None }
    }

    /// The sizes of a space of matrices or stacks that is not a product.
    pub fn dims(&self) -> Option<&[usize]> {
        if let [factor] = &*self.0 { factor.dims.as_deref() } else { None }
    }

    /// Where each factor of matrices or stacks starts, and its sizes.
    pub fn matrices(&self) -> Vec<(usize, &[usize])> {
        let starts = self.0.iter().scan(0, |end, factor| Some(std::mem::replace(end, *end + factor.len)));
        starts.zip(self.0.iter()).filter_map(|(start, factor)| Some((start, factor.dims.as_deref()?))).collect()
    }

    pub fn has_nodes(&self) -> bool {
        self.0.iter().any(|factor| factor.grid.is_some())
    }

    /// The element `x` in the same space on other nodes, to which `carry` takes each of its functions. There is none
    /// if a factor without nodes has changed its length.
    pub fn resampled(
        &self,
        g: &Graph,
        mut x: &[f64],
        other: &Space,
        carry: impl Fn(&[f64], &Grid, &Grid) -> Result<Node>,
    ) -> Result<Option<Node>> {
        let mut parts = Vec::new();
        for (own, other) in self.0.iter().zip(other.0.iter()) {
            let values;
            (values, x) = x.split_at(own.len);
            parts.push(match own.grid.as_ref().zip(other.grid.as_ref()) {
                Some((grid, other)) => carry(values, grid, other)?,
                None => g.data(values),
            });
        }
        Ok(Some(g.concat(&parts)).filter(|&x| g.len(x) == other.len()))
    }

    /// The exponent of a space that is not a product.
    pub(super) fn exponent(&self) -> Option<Exponent> {
        if let [factor] = &*self.0 { Some(factor.exponent) } else { None }
    }

    pub fn p(&self) -> Option<f64> {
        self.exponent().map(Exponent::value)
    }

    pub fn dual(&self) -> Space {
        Space(self.0.iter().map(Factor::dual).collect())
    }

    /// Whether it was written as a dual, and is not a Hilbert space.
    pub fn is_dual(&self) -> bool {
        !self.is_hilbert() && self.0.iter().all(|factor| factor.is_dual || factor.exponent.is_two())
    }

    pub fn is_hilbert(&self) -> bool {
        self.0.iter().all(|factor| factor.exponent.is_two())
    }

    /// The same elements and pairing, with p = 2.
    pub fn hilbert(&self) -> Space {
        Space(
            self.0.iter().map(|factor| Factor { exponent: Exponent::TWO, is_dual: false, ..factor.clone() }).collect(),
        )
    }

    /// The w of the pairing Σ w·x·y, unless all are 1.
    pub fn weights(&self, g: &Graph) -> Option<Node> {
        let own = |factor: &Factor| factor.weights(g).unwrap_or_else(|| g.filled(1.0, Shape::Vector(factor.len)));
        self.0.iter().any(|factor| factor.grid.is_some()).then(|| g.concat(&self.0.iter().map(own).collect::<Vec<_>>()))
    }

    /// `each` of every factor and its part of `x`.
    fn by_factor(&self, g: &Graph, x: Node, each: impl Fn(&Factor, Node) -> Node) -> Vec<Node> {
        if let [only] = &*self.0 {
            return vec![each(only, x)];
        }
        let parts = split(g, x, self.0.iter().map(|factor| factor.len));
        self.0.iter().zip(parts).map(|(factor, part)| each(factor, part)).collect()
    }

    pub fn dot(&self, g: &Graph, x: Node, y: Node) -> Node {
        g.sum(weighted(g, self.weights(g), g.mul(x, y)))
    }

    pub fn norm(&self, g: &Graph, x: Node) -> Node {
        if self.is_hilbert() {
            return hilbert_norm(g, self.weights(g), x);
        }
        match self.by_factor(g, x, |factor, part| factor.norm(g, part))[..] {
            [only] => only,
            ref norms => g.norm(g.concat(norms)),
        }
    }

    /// The p-norm under this space's weights, for a constant p from 1 to infinity.
    pub fn norm_p(&self, g: &Graph, x: Node, p: Node) -> Result<Node> {
        let known = g.peek(p).filter(|_| g.is_constant(p) && g.shape(p) == Shape::Scalar);
        let p = known.ok_or_else(|| Diagnostic::error("the exponent of a norm must be a constant number"))?[0];
        let weights = self.weights(g);
        Ok(match p {
            _ if g.len(x) == 0 => g.number(0.0),
            1.0 => g.sum(weighted(g, weights, g.abs(x))),
            2.0 => hilbert_norm(g, weights, x),
            f64::INFINITY => g.reduce(Reduction::Max, g.abs(x)),
            _ if p > 1.0 => PowerSum::new(g, x, Exponent::new(p)?, weights).norm(),
            _ => return Err(Diagnostic::error(format!("the exponent of a norm must be at least 1, not {p}"))),
        })
    }

    /// The normalised duality map J. Its inverse is the dual's.
    pub fn duality(&self, g: &Graph, x: Node) -> Node {
        if self.is_hilbert() { x } else { g.concat(&self.by_factor(g, x, |factor, part| factor.duality(g, part))) }
    }

    /// ‖x‖² − 2⟨x, Jy⟩ + ‖y‖².
    pub fn phi(&self, g: &Graph, x: Node, y: Node) -> Node {
        let squared = |v| g.mul(self.norm(g, v), self.norm(g, v));
        if self.is_hilbert() || x == y {
            return squared(g.sub(x, y));
        }
        let pairing = g.mul(g.number(2.0), self.dot(g, x, self.duality(g, y)));
        let value = g.add(g.sub(squared(x), pairing), squared(y));
        // Rounding must not take it below 0, where a root of it would be NaN.
        g.sub(value, g.frozen(g.min(value, g.number(0.0))))
    }

    /// Jinv, from the dual back to this space.
    pub(super) fn primal(&self, g: &Graph, u: Node) -> Node {
        self.dual().duality(g, u)
    }

    /// Whether it is R^n, however it was written.
    pub fn is_euclidean(&self) -> bool {
        self.is_hilbert() && self.0.iter().all(|factor| factor.grid.is_none())
    }

    /// The space of a range of entries, if half the squared norm is a sum over it and the rest.
    pub(super) fn section(&self, range: Range<usize>) -> Option<Space> {
        let (mut start, mut factors) = (0, Vec::new());
        for factor in self.0.iter() {
            let len = range.end.min(start + factor.len).saturating_sub(range.start.max(start));
            if len > 0 && len < factor.len && (factor.grid.is_some() || !factor.exponent.is_two()) {
                return None;
            }
            factors.extend((len > 0).then(|| Factor { len, dims: None, ..factor.clone() }));
            start += factor.len;
        }
        Some(Space(factors.into()))
    }

    /// The element of the dual that represents the derivative of the scalar `value` in `x`.
    pub(super) fn slope(&self, g: &Graph, value: Node, x: Node) -> Result<Node> {
        Ok(unweighted(g, self.weights(g), g.vjp(value, x, g.number(1.0))?))
    }

    pub fn gradient(&self, g: &Graph, f: &Map) -> Result<Map> {
        let slope = self.slope(g, f.output, f.input)?;
        // The infinite branch of an `if` is flat, and would pass for a minimum.
        let output = if is_fenced(g, f.output, &[f.input]) { where_finite(g, f.output, slope) } else { slope };
        Ok(Map { input: f.input, output })
    }
}

/// `x` in consecutive pieces of the given lengths.
pub(super) fn split(g: &Graph, x: Node, lengths: impl IntoIterator<Item = usize>) -> Vec<Node> {
    let mut end = 0;
    let piece = |len| {
        end += len;
        if g.shape(x) == Shape::Scalar { x } else { g.slice(x, end - len, len) }
    };
    lengths.into_iter().map(piece).collect()
}

/// The D* with ⟨Dx, y⟩ = ⟨x, D*y⟩.
pub fn adjoint(g: &Graph, d: &Map, from: &Space, to: &Space) -> Result<Map> {
    let zero = g.zeros(g.shape(d.input));
    let offset = g.peek(d.apply(g, zero));
    if !g.is_affine(d.output, d.input) || offset.is_some_and(|values| values.iter().any(|&value| value != 0.0)) {
        return Err(Diagnostic::error("only a linear operator has an adjoint, and this one is not linear")
            .with_hint("a linear operator maps 0 to 0, and only adds, scales, indexes and integrates its argument"));
    }
    Map::build(g, to.shape(), |y| {
        let cotangent = weighted(g, to.weights(g), y);
        let cotangent = if g.shape(d.output) == Shape::Scalar { g.sum(cotangent) } else { cotangent };
        let transposed = g.substitute(&[g.vjp(d.output, d.input, cotangent)?], &[(d.input, zero)])[0];
        Ok(unweighted(g, from.weights(g), transposed))
    })
}

impl fmt::Display for Factor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_dual {
            return write!(f, "dual({})", self.dual());
        }
        if let Some(dims) = &self.dims {
            return write!(f, "R^({})", dims.iter().map(usize::to_string).collect::<Vec<_>>().join(", "));
        }
        let (len, p) = (self.len, self.exponent.value());
        match (&self.grid, self.exponent.is_two()) {
            (None, true) => write!(f, "R^{len}"),
            (None, false) => write!(f, "lp({len}, p = {p})"),
            (Some(grid), true) => write!(f, "L2([{}, {}], nodes = {len})", grid.lo(), grid.hi()),
            (Some(grid), false) => write!(f, "Lp([{}, {}], p = {p}, nodes = {len})", grid.lo(), grid.hi()),
        }
    }
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Factor::to_string).collect::<Vec<_>>().join(" * "))
    }
}
