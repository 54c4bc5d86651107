//! Projections onto simplices and l1 balls: a search for a level, then a formula that fuses.

use std::sync::Arc;

use crate::ir::{Call, Callbacks, Failure, Graph, Kernel, Node, Shape, Worker};
use crate::kernels::projections::{simplex_threshold, slice_threshold};
use crate::model::guard::inverse;
use crate::model::space::weighted;
use crate::source::Result;

/// The nearest y ≥ 0 whose weighted sum over each group is its total.
pub fn onto_simplex(g: &Graph, weights: Option<Node>, totals: Node, groups: Option<Node>, x: Node) -> Result<Node> {
    let (len, count) = (g.len(x), g.len(totals));
    let mut members = Vec::new();
    if let Some(groups) = groups {
        members.resize(count, Vec::new());
        g.constant(groups)?.iter().zip(0..).for_each(|(&group, entry)| members[group as usize].push(entry));
    }
    let search = Levels { len, groups, members: members.into(), candidates: Vec::new(), last: vec![0.0; count] };
    let arguments: Vec<Node> = [x, totals].into_iter().chain(weights).collect();
    let found = g.call_kernel(Arc::new(search), &arguments, &[], Shape::Vector(2 * count));
    let (largest, level) = spread(g, found, groups);
    Ok(g.max(g.sub(g.sub(x, largest), level), g.number(0.0)))
}

pub fn onto_l1_ball(g: &Graph, weights: Option<Node>, radius: Node, x: Node) -> Result<Node> {
    let sizes = g.abs(x);
    let shrunk = g.mul(onto_simplex(g, weights, radius, None, sizes)?, g.sign(x));
    Ok(g.select(g.less_or_equal(g.sum(weighted(g, weights, sizes)), radius), x, shrunk))
}

/// The largest entry and the level of each entry's group.
fn spread(g: &Graph, found: Node, groups: Option<Node>) -> (Node, Node) {
    let count = g.len(found) / 2;
    let half =
        |start| groups.map_or_else(|| g.at(found, start), |groups| g.gather(g.slice(found, start, count), groups));
    (half(0), half(count))
}

/// Gives the largest entry of each group, then each group's level below that.
#[derive(Clone)]
struct Levels {
    len: usize,
    groups: Option<Node>,
    /// The entries of each group; none for one simplex.
    members: Arc<[Vec<u32>]>,
    candidates: Vec<(f64, f64)>,
    /// Each group's last level.
    last: Vec<f64>,
}

impl Kernel for Levels {
    fn name(&self) -> &str {
        "the level of a simplex"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        let most = self.members.iter().map(Vec::len).max().unwrap_or(self.len);
        Ok(Box::new(Levels { candidates: Vec::with_capacity(most), ..self.clone() }))
    }

    fn model(&self, g: &Graph, _: &Call, node: Node, moved: &[Node]) -> Option<Node> {
        let (args, count) = (g.args(node), g.len(node) / 2);
        let (largest, level) = spread(g, node, self.groups);
        let kept = weighted(g, args.get(2).copied(), g.less_or_equal(level, g.sub(args[0], largest)));
        let sums = |v| self.groups.map_or_else(|| g.sum(v), |groups| g.scatter(v, groups, count));
        let level = g.mul(g.sub(sums(g.mul(kept, moved[0])), moved[1]), inverse(g, sums(kept)));
        Some(g.concat(&[g.zeros(Shape::Vector(count)), level]))
    }
}

/// Ascending entries as a range, if they are consecutive.
fn as_run(members: &[u32]) -> Option<std::ops::Range<usize>> {
    Some(*members.first()? as usize..*members.last()? as usize + 1).filter(|run| run.len() == members.len())
}

impl Worker for Levels {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let (x, totals, weights) = (arguments[0], arguments[1], arguments.get(2));
        let entry = |i: usize| (x[i], weights.map_or(1.0, |weights| weights[i]));
        for (group, &total) in totals.iter().enumerate() {
            let guess = self.last[group];
            let members = self.members.get(group);
            (out[group], out[totals.len() + group]) = match members.map_or(Some(0..x.len()), |own| as_run(own)) {
                Some(run) => {
                    let (x, weights) = (&x[run.clone()], weights.map(|weights| &weights[run]));
                    slice_threshold(x, weights, total, guess, &mut self.candidates)
                }
                None => {
                    let entries = members.into_iter().flatten().map(|&i| entry(i as usize));
                    simplex_threshold(entries, total, guess, &mut self.candidates)
                }
            };
        }
        self.last.copy_from_slice(&out[totals.len()..]);
        Ok(())
    }

    fn reset(&mut self) {
        self.last.fill(0.0);
    }
}
