//! Takes a function apart for a method that treats its terms differently.

use rustc_hash::FxHashSet;

use super::kinks::has_kinks;
use super::terms::{Atom, AtomSum, is_diagonal, moving, total};
use crate::ir::{Graph, Map, Node, Shape};
use crate::model::guard::replace;
use crate::source::Result;

/// The terms of `f` without kinks, and the others if there are any.
pub fn smooth_part(g: &Graph, f: &Map) -> Result<(Map, Option<Map>)> {
    let AtomSum { atoms, affine } = AtomSum::of(g, f.output, f.input)?;
    let (kinked, smooth): (Vec<Atom>, Vec<Atom>) = atoms.iter().partition(|atom| has_kinks(g, atom.node, f.input));
    let rest = (!kinked.is_empty()).then(|| Map { output: total(g, &kinked), ..*f });
    Ok((Map { output: g.add(affine, total(g, &smooth)), ..*f }, rest))
}

/// A function as plain(x) + outer(link(x)), where `link` is linear and neither of the others mixes entries linearly.
pub struct Composite {
    pub plain: Map,
    pub outer: Map,
    pub link: Map,
}

impl Composite {
    /// None if no term needs a link.
    pub fn of(g: &Graph, f: &Map) -> Result<Option<Self>> {
        let (x, AtomSum { atoms, affine }) = (f.input, AtomSum::of(g, f.output, f.input)?);
        let is_plain = |atom: &Atom| last_affine(g, atom.node, x).into_iter().all(|node| is_diagonal(g, node, x));
        let (plain, linked): (Vec<Atom>, Vec<Atom>) = atoms.iter().partition(|atom| is_plain(atom));
        if linked.is_empty() {
            return Ok(None);
        }
        let mut images: Vec<Node> = linked.iter().flat_map(|atom| last_affine(g, atom.node, x)).collect();
        images.sort_unstable();
        images.dedup();
        let z = g.input(Shape::Vector(images.iter().map(|&image| g.len(image)).sum()));
        let (mut pairs, mut linear, mut start) = (Vec::new(), Vec::new(), 0);
        for image in images {
            let offset = replace(g, image, x, g.number(0.0));
            let part = if g.shape(image) == Shape::Scalar { g.at(z, start) } else { g.slice(z, start, g.len(image)) };
            pairs.push((image, g.add(part, offset)));
            linear.push(g.linear_jvp(image, x, x)?);
            start += g.len(image);
        }
        Ok(Some(Self {
            plain: Map { input: x, output: g.add(affine, total(g, &plain)) },
            outer: Map { input: z, output: g.substitute(&[total(g, &linked)], &pairs)[0] },
            link: Map { input: x, output: g.concat(&linear) },
        }))
    }
}

/// The affine functions of `x` that the rest of `value` is a function of.
fn last_affine(g: &Graph, value: Node, x: Node) -> Vec<Node> {
    let (moving, mut affine, mut found) = (moving(g, &[x], &[value]), FxHashSet::from_iter([x]), Vec::new());
    for node in g.between(&[x], &[value]).into_iter().filter(|&node| node != x) {
        let mut args = g.args(node);
        args.retain(|arg| moving.contains(arg));
        if g.is_affine_step(node, &moving) && args.iter().all(|arg| affine.contains(arg)) {
            affine.insert(node);
        } else {
            found.extend(args.into_iter().filter(|arg| affine.contains(arg)));
        }
    }
    found
}
