//! y is the resolvent at w when ⟨Jw − Jy − c·A(y), z − y⟩ ≤ c·(f(z) − f(y)) for every z in the set.

use super::projections::examples;
use super::*;
use crate::ir::{Map, Op, Reduction, Shape};
use crate::model::{Accuracy, Monotone, Set, is_smooth, prox};

#[derive(Clone, Copy, PartialEq, PartialOrd, Debug)]
enum Way {
    Formula,
    Search,
    Solver,
}

type Expression<'a> = Box<dyn Fn(Node) -> Node + 'a>;

/// Convex functions: how each is solved in R^n, and whether it is smooth.
fn functions<'a>(g: &'a Graph, space: &'a Space) -> Vec<(&'static str, Way, bool, Expression<'a>)> {
    let (n, mut noise) = (space.len(), Random(11));
    let (a, matrix) = (g.data(&scaled(0.3, &noise.signed_vector(n))), g.data(&noise.signed_vector(4 * n)));
    let rows = move |y| g.sub(g.matvec(matrix, y, false), g.number(0.1));
    let (number, square) = (|value| g.number(value), |v| g.mul(v, v));
    let integral = move |v| space.dot(g, v, g.filled(1.0, space.shape()));
    let pairs = move |v| g.sum(g.sqrt(g.collapse(Reduction::Sum, square(v), 2, 1)));
    let hinge = move |v| g.max(v, number(0.0));
    let most = |v| g.reduce(Reduction::Max, v);
    vec![
        ("affine", Way::Formula, true, Box::new(move |y| space.dot(g, a, y))),
        ("l1", Way::Formula, false, Box::new(move |y| integral(g.abs(y)))),
        ("weighted l1", Way::Formula, false, Box::new(move |y| g.dot(g.abs(a), g.abs(g.sub(y, a))))),
        ("elastic", Way::Formula, false, Box::new(move |y| g.add(g.sum(g.abs(y)), g.sum(square(g.sub(y, a)))))),
        ("two kinks", Way::Formula, false, Box::new(move |y| g.sum(g.add(hinge(g.sub(a, y)), g.abs(y))))),
        ("squared norm", Way::Formula, true, Box::new(move |y| square(space.norm(g, y)))),
        ("norm", Way::Formula, false, Box::new(move |y| space.norm(g, y))),
        ("distance", Way::Formula, false, Box::new(move |y| space.norm(g, g.sub(y, a)))),
        ("groups", Way::Formula, false, Box::new(pairs)),
        ("sparse groups", Way::Formula, false, Box::new(move |y| g.add(pairs(y), g.sum(g.abs(y))))),
        ("sections", Way::Formula, false, Box::new(move |y| g.add(g.abs(g.at(y, 0)), g.norm(g.slice(y, 2, 3))))),
        ("largest", Way::Search, false, Box::new(most)),
        ("largest size", Way::Search, false, Box::new(move |y| most(g.abs(g.sub(y, a))))),
        ("scaled norm", Way::Search, false, Box::new(move |y| g.norm(g.mul(a, g.sub(y, a))))),
        ("quartic", Way::Search, true, Box::new(move |y| integral(square(square(y))))),
        ("power", Way::Search, true, Box::new(move |y| g.sum(g.pow(g.abs(y), number(1.7))))),
        ("dead zone", Way::Search, false, Box::new(move |y| g.sum(hinge(g.sub(g.abs(y), number(0.2)))))),
        ("least squares", Way::Solver, true, Box::new(move |y| square(g.norm(rows(y))))),
        ("squared hinges", Way::Solver, true, Box::new(move |y| g.sum(square(hinge(rows(y)))))),
        ("softplus", Way::Solver, true, Box::new(move |y| g.sum(g.log(g.add(number(1.0), g.exp(rows(y))))))),
        (
            "variation",
            Way::Solver,
            false,
            Box::new(move |y| g.sum(g.abs(g.sub(g.slice(y, 1, n - 1), g.slice(y, 0, n - 1))))),
        ),
        ("hinges", Way::Solver, false, Box::new(move |y| g.sum(hinge(rows(y))))),
        ("misfit", Way::Solver, false, Box::new(move |y| g.norm(rows(y)))),
        ("sum of norms", Way::Solver, false, Box::new(move |y| pairs(rows(y)))),
        ("worst misfit", Way::Solver, false, Box::new(move |y| most(g.abs(rows(y))))),
        ("squared l1", Way::Solver, false, Box::new(move |y| square(g.sum(g.abs(y))))),
        ("p-norm", Way::Search, false, Box::new(move |y| space.norm_p(g, y, number(1.5)).unwrap())),
        ("outside a tube", Way::Solver, false, Box::new(move |y| hinge(g.sub(g.norm(rows(y)), number(0.3))))),
    ]
}

fn map(g: &Graph, space: &Space, body: impl Fn(Node) -> Node) -> Map {
    let input = g.input(space.shape());
    Map { input, output: body(input) }
}

fn complaint(g: &Graph, plain: &PlainSpace, name: &str, operator: &Monotone) -> Option<String> {
    let space = &plain.space;
    let (w, c) = (g.input(space.shape()), g.input(Shape::Scalar));
    let say = |what: String| Some(format!("{name} in {space}: {what}"));
    let mut resolvent = match operator.resolvent(g, c, w, Accuracy::default()) {
        Ok(value) => Interpreted::new(g, &[w, c], value),
        Err(error) => return say(error.to_string()),
    };
    let compiled =
        |map: Option<Map>, shape| Interpreted::of(g, space, |x| Ok(map.map_or(g.zeros(shape), |map| map.apply(g, x))));
    let (mut f, mut single) = (compiled(operator.convex, Shape::Scalar), compiled(operator.single, space.shape()));
    let set = operator.cone.clone().unwrap_or_else(|| Set::whole(space));
    let mut project = Interpreted::of(g, space, |x| set.project(g, x));
    let points = points(plain.len(), 2);
    for (w, c) in points.iter().zip([0.3, 1.0, 2.0, 0.0, 10.0, 1.0, 0.01, 0.7]) {
        let y = match resolvent.try_at(&[w, &[c]]) {
            Ok(y) => y,
            Err(failure) => return say(format!("{failure:?} at c = {c}")),
        };
        let pull = plus(&minus(&plain.duality(w), &plain.duality(&y)), -c, &single.at(&y));
        let others = points.iter().flat_map(|d| [1.0, 1e-4, -1e-4].map(|length| plus(&y, length, d)));
        let here = f.at(&y)[0];
        let gain = largest(
            others.map(|z| project.at(&z)).map(|z| plain.dot(&pull, &minus(&z, &y)) - c * (f.at(&z)[0] - here)),
        );
        let (outside, size) = (distance(&project.at(&y), &y), 1.0 + plain.norm(w));
        if !(gain <= 1e-10 * size * size && outside <= 1e-11 * size) {
            return say(format!("gain {gain:e}, outside by {outside:e}, at c = {c}"));
        }
    }
    None
}

fn subdifferential(space: &Space, f: Map, cone: Option<Set>) -> Monotone {
    Monotone { space: space.clone(), single: None, convex: Some(f), cone }
}

#[test]
fn every_function_has_its_prox_in_every_space() {
    let mut complaints = Vec::new();
    for plain in &PlainSpace::all() {
        let (g, space) = (&Graph::default(), &plain.space);
        for (name, _, _, body) in functions(g, space) {
            complaints.extend(complaint(g, plain, name, &subdifferential(space, map(g, space, body), None)));
        }
    }
    assert_none(complaints);
}

#[test]
fn proxes_keep_to_a_set() {
    let mut complaints = Vec::new();
    for (plain, every) in
        [(&PlainSpace::lp(6, 2.0), 2), (&PlainSpace::functions(2.0), 13), (&PlainSpace::lp(6, 1.5), 11)]
    {
        let (g, space) = (&Graph::default(), &plain.space);
        let (sets, functions) = (examples(g, plain), functions(g, space));
        for (set, (name, _, _, body)) in
            sets.iter().flat_map(|set| functions.iter().map(move |f| (set, f))).step_by(every)
        {
            let operator = subdifferential(space, map(g, space, body), Some(set.set.clone()));
            complaints.extend(complaint(g, plain, &format!("{name} on {}", set.name), &operator));
        }
    }
    assert_none(complaints);
}

#[test]
fn resolvents_of_monotone_maps() {
    let mut complaints = Vec::new();
    for plain in &PlainSpace::all() {
        let (g, space, n) = (&Graph::default(), &plain.space, plain.len());
        let (d, matrix) = (g.data(&Random(1).signed_vector(n)), g.data(&Random(2).signed_vector(n * n)));
        let skew = |y| g.div(g.sub(g.matvec(matrix, y, false), g.matvec(matrix, y, true)), g.data(&plain.weights()));
        let maps: [(&str, &dyn Fn(Node) -> Node); 5] = [
            ("diagonal", &|y| g.add(g.mul(g.abs(d), y), d)),
            ("cubic", &|y| g.add(g.pow(y, g.number(3.0)), d)),
            ("duality", &|y| space.duality(g, y)),
            ("skew", &|y| g.add(skew(y), d)),
            ("skew and cubic", &|y| g.add(skew(y), g.pow(y, g.number(3.0)))),
        ];
        let l1 = map(g, space, |y| g.sum(g.abs(y)));
        for (name, body) in maps {
            let boxed = Set::boxed(g, space, g.number(-0.3), g.number(0.5)).ok();
            for (convex, cone) in [(None, None), (None, boxed), (Some(l1), None)] {
                let name = format!("{name} {} {}", convex.is_some(), cone.is_some());
                let operator = Monotone { space: space.clone(), single: Some(map(g, space, body)), convex, cone };
                complaints.extend(complaint(g, plain, &name, &operator));
            }
        }
    }
    assert_none(complaints);
}

#[test]
fn structure_is_recognised() {
    let (g, space) = (&Graph::default(), &Space::euclidean(6));
    for (name, expected, smooth, body) in functions(g, space) {
        let f = map(g, space, body);
        let value =
            prox(g, space, &f, g.input(Shape::Scalar), g.input(space.shape()), None, Accuracy::default()).unwrap();
        let way = |node| match g.op(node) {
            Op::Call(id) if g.call(id).kernel.name() == "the prox" => Way::Solver,
            Op::Call(_) => Way::Search,
            _ => Way::Formula,
        };
        let ways: Vec<Way> = g.reachable(&[value]).into_iter().map(way).collect();
        assert!(ways.iter().all(|&way| way <= expected), "{name}");
        assert_eq!(is_smooth(g, &f), smooth, "{name}");
    }
}

#[test]
fn functions_with_a_domain_have_their_known_proxes() {
    let (g, space) = (&Graph::default(), &Space::euclidean(4));
    let w = [-30.0, -0.5, 0.0, 7.0];
    let at = |body: &dyn Fn(Node) -> Node, set: Option<&Set>| {
        value_of(g, prox(g, space, &map(g, space, body), g.number(2.0), g.data(&w), set, Accuracy::default()).unwrap())
    };
    let barrier = at(&|y| g.neg(g.sum(g.log(y))), None);
    assert!(distance(&barrier, &w.map(|w| 4.0 / ((w * w + 8.0f64).sqrt() - w))) < 1e-13);
    let fenced = at(&|y| g.sum(g.select(g.less(y, g.number(0.0)), g.number(f64::INFINITY), y)), None);
    assert!(distance(&fenced, &[0.0, 0.0, 0.0, 5.0]) < 1e-14);
    // On the simplex, y + c·log y − w is the same in every entry.
    let entropy = at(&|y| g.dot(y, g.log(y)), Set::simplex(g, space, g.number(1.0), None).ok().as_ref());
    let levels: Vec<f64> = entropy.iter().zip(w).map(|(y, w)| y + 2.0 * y.ln() - w).collect();
    assert!(distance(&levels, &[levels[0]; 4]) < 1e-12 && (entropy.iter().sum::<f64>() - 1.0).abs() < 1e-14);
}

#[test]
fn a_prox_that_is_not_convex_is_refused() {
    let (g, space) = (&Graph::default(), &Space::euclidean(40));
    let (number, square, w) = (|value| g.number(value), |v| g.mul(v, v), g.data(&Random(1).signed_vector(40)));
    let bodies: [&dyn Fn(Node) -> Node; 8] = [
        &|y| g.neg(square(g.norm(y))),
        &|y| g.neg(g.norm(y)),
        &|y| g.neg(g.sum(g.abs(y))),
        &|y| g.sum(g.sqrt(g.abs(y))),
        &|y| g.sum(square(g.sub(square(y), number(1.0)))),
        &|y| g.sum(g.not_equal(y, number(0.0))),
        &|y| g.reduce(Reduction::Min, y),
        &|y| g.sub(g.dot(y, y), g.mul(number(0.04), square(g.sum(y)))),
    ];
    for (k, body) in bodies.into_iter().enumerate() {
        let value = prox(g, space, &map(g, space, body), number(1.0), w, None, Accuracy::default());
        let outcome = value.and_then(|value| Ok(g.constant(value)?));
        assert!(format!("{outcome:?}").contains("not convex"), "function {k}: {outcome:?}");
    }
}

#[test]
fn an_allowed_error_saves_evaluations_and_is_kept() {
    let (g, space, w) = (&Graph::default(), &Space::euclidean(3), [2.0, 10.0, -30.0]);
    let cube = map(g, space, |y| g.evaluated(g.pow(y, g.number(3.0))));
    let operator = Monotone { space: space.clone(), single: Some(cube), convex: None, cone: None };
    let [exact, rough] = [None, Some(g.number(0.1))].map(|absolute| {
        let mut resolvent = Interpreted::of(g, space, |w| {
            operator.resolvent(g, g.number(1.0), w, Accuracy { absolute, relative: None })
        });
        (distance(&resolvent.at(&w), &[1.0, 2.0, -3.0]), resolvent.machine.evaluations())
    });
    assert!(exact.0 < 1e-14 && rough.0 <= 0.1 && rough.1 < exact.1, "{exact:?} {rough:?}");
}
