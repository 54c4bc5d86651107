//! What an `assume` claims, and the inequality that each property stands for.

use crate::ir::{Graph, Map, Node, Shape};
use crate::model::{Set, Space, is_known_convex};
use crate::source::{Diagnostic, Result};

#[derive(Clone, Debug)]
pub struct Claim {
    /// As the user wrote it.
    pub text: String,
    pub property: Property,
    pub subject: Subject,
    pub on: Option<Set>,
    /// Whether the subject is made with `grad` or `subdiff`, whose values on a switch or an edge prove nothing.
    pub has_slopes: bool,
}

impl Claim {
    /// What an equilibrium problem needs of the bifunction `value` of `u` and `v`, as far as its form does not show it.
    pub fn of_equilibrium(g: &Graph, [u, v]: [Node; 2], value: Node, set: &Set, is_game: bool) -> Vec<Claim> {
        let mut properties = Vec::new();
        if !is_game && !g.is_zero(g.substitute(&[value], &[(v, u)])[0]) {
            properties.push(Property::ZeroOnDiagonal);
        }
        if !is_known_convex(g, &Map { input: v, output: value }) {
            properties.extend([false, true].map(|is_centred| Property::ConvexInSecond { is_centred }));
        }
        let subject = Subject::Bifunction { u, v, value, space: set.space().clone() };
        let claim = |property| Claim {
            text: if is_game { GAME } else { "the bifunction" }.into(),
            property,
            subject: subject.clone(),
            on: Some(set.clone()),
            has_slopes: false,
        };
        properties.into_iter().map(claim).collect()
    }

    /// The same claim about a bifunction, with `node` for one of the leaves that it captures.
    pub fn with(&self, g: &Graph, leaf: Node, node: Node) -> Claim {
        let (mut claim, pairs) = (self.clone(), [(leaf, node)]);
        if let Subject::Bifunction { value, .. } = &mut claim.subject {
            *value = g.substitute(&[*value], &pairs)[0];
        }
        Claim { on: self.on.as_ref().map(|set| set.substitute(g, &pairs)), ..claim }
    }
}

/// The text of the claims about the bifunction of a game.
pub const GAME: &str = "the game";

#[derive(Clone, Debug)]
pub enum Subject {
    Operator { map: Map, from: Space, to: Space },
    SetValued { input: Node, image: Set },
    Bifunction { u: Node, v: Node, value: Node, space: Space },
    Function { map: Map, space: Space },
}

#[derive(Clone, Copy, Debug)]
pub enum Property {
    Monotone,
    Pseudomonotone,
    StronglyMonotone(Node),
    Lipschitz(Node),
    Cocoercive(Node),
    EtaMonotone {
        u: Node,
        v: Node,
        eta: Node,
    },
    Nonexpansive,
    FirmlyNonexpansive,
    QuasiNonexpansive {
        fixed: Node,
    },
    Demicontractive {
        k: Node,
        fixed: Node,
    },
    StrictlyPseudocontractive(Node),
    Convex,
    /// f(x, x) = 0.
    ZeroOnDiagonal,
    /// f(p, ·) is convex on the segments that start at p, or on those with p in their middle.
    ConvexInSecond {
        is_centred: bool,
    },
    /// Claims nothing: asks for estimates of the Lipschitz and monotonicity constants.
    Constants,
}

/// For all `x` and `y` of the claim's set and every `choice`: if `premise` ≥ 0, then `small` ≤ `large`.
pub struct Inequality {
    pub x: Node,
    pub y: Node,
    /// Picks the values of a set-valued map, and is unused by others.
    pub choice: Node,
    pub premise: Option<Side>,
    pub small: Side,
    pub large: Side,
    /// ‖x − y‖², which the two sides are measured against.
    pub size: Node,
    /// The claimed fixed point. It stands in the place of `x`, which is then unused.
    pub fixed: Option<Node>,
    /// Whether `x` may be taken for 0 if the sides are quadratic, because they then depend on `y − x` alone.
    pub is_shift_invariant: bool,
    /// What a witness shows.
    pub shown: Vec<(&'static str, Node)>,
}

/// A scalar, and how a paper writes it.
#[derive(Clone)]
pub struct Side {
    pub value: Node,
    pub written: String,
}

fn side(value: Node, written: impl Into<String>) -> Side {
    Side { value, written: written.into() }
}

impl Property {
    pub fn fixed_point(self) -> Option<Node> {
        match self {
            Property::QuasiNonexpansive { fixed } | Property::Demicontractive { fixed, .. } => Some(fixed),
            _ => None,
        }
    }
}

impl Subject {
    /// The space of the argument.
    pub fn space(&self) -> &Space {
        match self {
            Subject::Operator { from: space, .. }
            | Subject::Bifunction { space, .. }
            | Subject::Function { space, .. } => space,
            Subject::SetValued { image, .. } => image.space(),
        }
    }

    /// The value at `x`; of a set of values, the one that `target` projects to.
    pub fn value_at(&self, g: &Graph, x: Node, target: Node) -> Result<Node> {
        let filled =
            |value: Node, len: usize| if g.len(value) == len { g.concat(&[value]) } else { g.splat(value, len) };
        match self {
            Subject::Operator { map, to, .. } => Ok(filled(map.apply(g, x), to.len())),
            Subject::Function { map, .. } => Ok(g.concat(&[map.apply(g, x)])),
            Subject::SetValued { input, image } if g.shape(*input) == g.shape(x) => {
                image.substitute(g, &[(*input, x)]).project(g, target)
            }
            Subject::SetValued { .. } => {
                Err(Diagnostic::error("a set-valued map must have its values in its own space"))
            }
            Subject::Bifunction { .. } => Err(Diagnostic::error("this is not a property of a function of two points")
                .with_hint("a bifunction can be `monotone`, `pseudomonotone` or `strongly_monotone`")),
        }
    }

    pub fn inequality(&self, g: &Graph, property: Property) -> Result<Inequality> {
        let space = self.space();
        let (x, y) = (g.input(space.shape()), g.input(space.shape()));
        let choice =
            g.input(Shape::Vector(if matches!(self, Subject::SetValued { .. }) { 2 * space.len() } else { 1 }));
        let fixed = property.fixed_point().map(|fixed| g.broadcast(fixed, space.shape()));
        let size = squared(g, space, g.sub(fixed.unwrap_or(x), y));
        let mut pair = TwoPoints { g, subject: self, space, x: fixed.unwrap_or(x), y, choice, size, shown: Vec::new() };
        pair.shown = fixed.map_or(vec![("x", x), ("y", y)], |fixed| vec![("x", y), ("p", fixed)]);
        let (premise, small, large) = pair.sides(property)?;
        let is_shift_invariant = fixed.is_none()
            && match (self, property) {
                (_, Property::Convex | Property::ConvexInSecond { .. }) => true,
                (_, Property::EtaMonotone { .. } | Property::Pseudomonotone) => false,
                (Subject::Operator { map, .. } | Subject::Function { map, .. }, _) => {
                    g.is_affine(map.output, map.input)
                }
                _ => false,
            };
        Ok(Inequality { x, y, choice, premise, small, large, size, fixed, is_shift_invariant, shown: pair.shown })
    }
}

fn squared(g: &Graph, space: &Space, v: Node) -> Node {
    if space.is_hilbert() { space.dot(g, v, v) } else { g.mul(space.norm(g, v), space.norm(g, v)) }
}

/// Builds the sides of an inequality between two points.
struct TwoPoints<'a> {
    g: &'a Graph,
    subject: &'a Subject,
    space: &'a Space,
    x: Node,
    y: Node,
    choice: Node,
    size: Node,
    shown: Vec<(&'static str, Node)>,
}

impl TwoPoints<'_> {
    fn sides(&mut self, property: Property) -> Result<(Option<Side>, Side, Side)> {
        let TwoPoints { g, space, x, y, size, .. } = *self;
        let zero = side(g.number(0.0), "");
        let half = |a, b| g.mul(g.add(a, b), g.number(0.5));
        let scaled_size = |factor: Node, name: &str| side(g.mul(factor, size), format!("{name}‖x − y‖²"));
        let (small, large) = match property {
            Property::Monotone | Property::Constants => (zero, self.pairing()?),
            Property::StronglyMonotone(r) => (scaled_size(r, "r"), self.pairing()?),
            Property::Pseudomonotone => {
                let (premise, conclusion) = self.both_ends()?;
                return Ok((Some(premise), zero, conclusion));
            }
            Property::Cocoercive(c) => {
                let change = self.change_in_space()?;
                (side(g.mul(c, squared(g, &space.dual(), change)), "c‖Ax − Ay‖²"), self.pairing()?)
            }
            Property::EtaMonotone { u, v, eta } => {
                let eta = g.substitute(&[eta], &[(u, x), (v, y)])[0];
                (zero, side(space.dot(g, self.change_in_space()?, eta), "⟨Ax − Ay, η(x, y)⟩"))
            }
            Property::Lipschitz(l) => (side(self.distance()?, "‖Ax − Ay‖²"), scaled_size(g.mul(l, g.abs(l)), "L²")),
            Property::Nonexpansive => (side(self.distance()?, "‖Tx − Ty‖²"), side(size, "‖x − y‖²")),
            Property::FirmlyNonexpansive => {
                let change = self.change_in_space()?;
                let written =
                    if space.is_hilbert() { "⟨x − y, Tx − Ty⟩" } else { "⟨x − y, J(Tx − Ty)⟩" };
                let pairing = space.dot(g, g.sub(x, y), space.duality(g, change));
                (side(squared(g, space, change), "‖Tx − Ty‖²"), side(pairing, written))
            }
            Property::StrictlyPseudocontractive(k) => {
                let (distance, change) = self.distance_and_change()?;
                let extra = g.mul(k, squared(g, space, g.sub(g.sub(x, y), self.in_space(change)?)));
                (side(distance, "‖Tx − Ty‖²"), side(g.add(size, extra), "‖x − y‖² + k‖(x − Tx) − (y − Ty)‖²"))
            }
            Property::QuasiNonexpansive { .. } => (self.distance_to_fixed()?, side(size, "‖x − p‖²")),
            Property::Demicontractive { k, .. } => {
                let moved = g.sub(y, self.in_space(self.subject.value_at(g, y, y)?)?);
                let large = g.add(size, g.mul(k, squared(g, space, moved)));
                (self.distance_to_fixed()?, side(large, "‖x − p‖² + k‖x − Tx‖²"))
            }
            Property::ZeroOnDiagonal => {
                self.shown = vec![("x", y)];
                (side(g.abs(self.bifunction(y, y)?), "|f(x, x)|"), zero)
            }
            Property::ConvexInSecond { is_centred } => {
                let (first, name) = if is_centred { (half(x, y), "m") } else { (x, "x") };
                self.shown.push(("their middle m", half(x, y)));
                let f = |point| self.bifunction(first, point);
                let mean = side(half(f(x)?, f(y)?), format!("(f({name}, x) + f({name}, y))/2"));
                (side(f(half(x, y))?, format!("f({name}, m)")), mean)
            }
            Property::Convex => {
                let f = |point| match self.subject.value_at(g, point, point)? {
                    value if g.len(value) == 1 && !self.is_set_valued() => Ok(g.sum(value)),
                    _ => Err(Diagnostic::error("only a function whose value is a number can be `convex`")),
                };
                (side(f(half(x, y))?, "f((x + y)/2)"), side(half(f(x)?, f(y)?), "(f(x) + f(y))/2"))
            }
        };
        Ok((None, small, large))
    }

    fn bifunction(&self, first: Node, second: Node) -> Result<Node> {
        let Subject::Bifunction { u, v, value, .. } = *self.subject else {
            return Err(Diagnostic::bug("a property of bifunctions is claimed of something else"));
        };
        Ok(self.g.sum(self.g.substitute(&[value], &[(u, first), (v, second)])[0]))
    }

    fn is_set_valued(&self) -> bool {
        matches!(self.subject, Subject::SetValued { .. })
    }

    fn in_space(&self, value: Node) -> Result<Node> {
        let (found, expected) = (self.g.len(value), self.space.len());
        if found == expected {
            return Ok(value);
        }
        Err(Diagnostic::error(format!(
            "this property needs a value as long as the argument, but {expected} entries are mapped to {found}"
        )))
    }

    /// A value at `point` of the subject, picked by one half of the choice.
    fn chosen(&mut self, point: Node, half: usize) -> Result<Node> {
        let (g, len) = (self.g, self.space.len());
        if !self.is_set_valued() {
            return self.subject.value_at(g, point, point);
        }
        let value = self.subject.value_at(g, point, g.slice(self.choice, half * len, len))?;
        self.show(point, value);
        Ok(value)
    }

    fn show(&mut self, point: Node, value: Node) {
        let name = match self.shown.iter().find(|shown| shown.1 == point) {
            Some(("x", _)) => "the value taken at x",
            Some(("y", _)) => "the value taken at y",
            _ => "the value taken at p",
        };
        if self.shown.iter().all(|shown| shown.0 != name) {
            self.shown.push((name, value));
        }
    }

    /// Ax − Ay. That of an affine operator leaves out the constant, and so its rounding.
    fn change(&mut self) -> Result<Node> {
        let g = self.g;
        let at_x = self.chosen(self.x, 0)?;
        if !self.is_set_valued() {
            let at_y = self.chosen(self.y, 1)?;
            if g.is_affine(at_y, self.y) {
                return g.jvp(at_y, self.y, g.sub(self.x, self.y));
            }
        }
        Ok(g.sub(at_x, self.chosen(self.y, 1)?))
    }

    fn change_in_space(&mut self) -> Result<Node> {
        let change = self.change()?;
        self.in_space(change)
    }

    fn pairing(&mut self) -> Result<Side> {
        let (g, x, y) = (self.g, self.x, self.y);
        if let Subject::Bifunction { .. } = self.subject {
            let (there, back) = self.both_ends()?;
            return Ok(side(g.sub(back.value, there.value), "−f(x, y) − f(y, x)"));
        }
        Ok(side(self.space.dot(g, self.change_in_space()?, g.sub(x, y)), "⟨Ax − Ay, x − y⟩"))
    }

    /// The slopes from x towards y, as seen at x and at y.
    fn both_ends(&mut self) -> Result<(Side, Side)> {
        let TwoPoints { g, space, x, y, .. } = *self;
        if let Subject::Bifunction { .. } = self.subject {
            return Ok((side(self.bifunction(x, y)?, "f(x, y)"), side(g.neg(self.bifunction(y, x)?), "−f(y, x)")));
        }
        let (at_x, at_y) = (self.chosen(x, 0)?, self.chosen(y, 1)?);
        let slope = |value| self.in_space(value).map(|value| space.dot(g, value, g.sub(y, x)));
        Ok((side(slope(at_x)?, "⟨Ax, y − x⟩"), side(slope(at_y)?, "⟨Ay, y − x⟩")))
    }

    fn distance(&mut self) -> Result<Node> {
        Ok(self.distance_and_change()?.0)
    }

    /// ‖Ax − Ay‖², and Ax − Ay. For sets of values it is a lower bound of their Hausdorff distance, squared.
    fn distance_and_change(&mut self) -> Result<(Node, Node)> {
        let TwoPoints { g, space, .. } = *self;
        let to = match self.subject {
            Subject::Operator { to, .. } => to.clone(),
            Subject::SetValued { .. } => {
                let far = self.chosen(self.y, 0)?;
                let near = self.subject.value_at(g, self.x, far)?;
                self.show(self.x, near);
                let change = g.sub(near, far);
                if space.is_hilbert() {
                    return Ok((squared(g, space, change), change));
                }
                // The projection is not the nearest point here, but the half-space that it defines holds the set.
                let normal = g.sub(space.duality(g, near), space.duality(g, far));
                let distance = g.div(space.dot(g, change, normal), space.dual().norm(g, normal));
                return Ok((g.mul(distance, distance), change));
            }
            _ => Space::euclidean(1),
        };
        let change = self.change()?;
        Ok((squared(g, &to, change), change))
    }

    fn distance_to_fixed(&mut self) -> Result<Side> {
        if self.is_set_valued() {
            return Ok(side(self.distance()?, "H(Tx, Tp)²"));
        }
        let value = self.chosen(self.y, 0)?;
        Ok(side(squared(self.g, self.space, self.g.sub(self.in_space(value)?, self.x)), "‖Tx − p‖²"))
    }
}
