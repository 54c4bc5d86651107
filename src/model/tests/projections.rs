//! y is the projection of x when it lies in the set and ⟨Jx − Jy, z − y⟩ ≤ 0 for every z there.

use super::*;
use crate::ir::{Map, Op, Reduction, Shape};
use crate::model::{Constraint, Set};

/// How far a point is outside a set.
type Violation<'a> = std::rc::Rc<dyn Fn(&[f64]) -> f64 + 'a>;

#[derive(Clone)]
pub(super) struct Example<'a> {
    pub name: String,
    pub set: Set,
    pub violation: Violation<'a>,
}

fn example<'a>(name: &str, set: Result<Set>, violation: impl Fn(&[f64]) -> f64 + 'a) -> Example<'a> {
    Example { name: name.into(), set: set.unwrap(), violation: std::rc::Rc::new(violation) }
}

fn level(g: &Graph, space: &Space, value: impl Fn(Node) -> Node) -> Result<Set> {
    let y = g.input(space.shape());
    Set::level(g, space, y, vec![Constraint { name: "c".into(), value: value(y), equality: false }])
}

/// Sets that all hold the point 0.05, so that any two of them meet.
pub(super) fn examples<'a>(g: &Graph, plain: &'a PlainSpace) -> Vec<Example<'a>> {
    let (space, n, mut noise) = (&plain.space, plain.len(), Random(7));
    let (number, inner) = (|value| g.number(value), vec![0.05; n]);
    let (a, b, c) = (noise.signed_vector(n), noise.signed_vector(n), scaled(0.1, &noise.signed_vector(n)));
    let (a_node, b_node, c_node) = (g.data(&a), g.data(&b), g.data(&c));
    let (at_a, at_b) = (plain.dot(&a, &inner) + 0.1, plain.dot(&b, &inner));
    let (tall, wide) = (noise.signed_vector((n + 3) * n), noise.signed_vector(3 * n));
    let (tall_side, wide_side) = (plus(&product(&tall, &inner), 0.2, &vec![1.0; n + 3]), product(&wide, &inner));
    let times =
        |matrix: &[f64]| Map::build(g, space.shape(), |x| Ok::<_, ()>(g.matvec(g.data(matrix), x, false))).unwrap();
    let (tall_map, wide_map, tall_node, wide_node) =
        (times(&tall), times(&wide), g.data(&tall_side), g.data(&wide_side));
    let mass = move |x: &[f64], group: &dyn Fn(usize) -> bool| {
        plain.dot(x, &(0..n).map(|i| f64::from(group(i))).collect::<Vec<_>>())
    };
    let negative = |x: &[f64]| largest(scaled(-1.0, x));
    let (total, halves) = (mass(&inner, &|_| true), [0, 1].map(|k| mass(&inner, &|i| i % 2 == k)));
    let groups = g.data(&(0..n).map(|i| (i % 2 + 1) as f64).collect::<Vec<_>>());
    let disc = Set::ball(g, &Space::euclidean(2), number(0.0), number(0.3)).unwrap();
    let axes: Vec<f64> = (1..=n).map(|i| i as f64 / 2.0).collect();
    let (axes_node, wide_again) = (g.data(&axes), wide.clone());
    vec![
        example("orthant", Set::orthant(g, space), negative),
        example("box", Set::boxed(g, space, number(-0.2), number(0.4)), |x| {
            largest(x.iter().map(|x| (x - 0.1).abs() - 0.3))
        }),
        example("centred ball", Set::ball(g, space, number(0.0), number(0.7)), |x| plain.norm(x) - 0.7),
        example("ball", Set::ball(g, space, c_node, number(0.6)), move |x| plain.norm(&minus(x, &c)) - 0.6),
        example("halfspace", Set::halfspace(g, space, a_node, number(at_a)), move |x| plain.dot(&a, x) - at_a),
        example("hyperplane", Set::hyperplane(g, space, b_node, number(at_b)), move |x| {
            (plain.dot(&b, x) - at_b).abs()
        }),
        example("polyhedron", Set::polyhedron(g, space, &tall_map, tall_node), move |x| {
            largest(minus(&product(&tall, x), &tall_side))
        }),
        example("affine", Set::affine(g, space, &wide_map, wide_node), move |x| {
            distance(&product(&wide, x), &wide_side)
        }),
        example("simplex", Set::simplex(g, space, number(total), None), move |x| {
            negative(x).max((mass(x, &|_| true) - total).abs())
        }),
        example("simplices", Set::simplex(g, space, g.data(&halves), Some(groups)), move |x| {
            negative(x).max(distance(&[0, 1].map(|k| mass(x, &|i| i % 2 == k)), &halves))
        }),
        example("l1 ball", Set::l1_ball(g, space, number(0.8)), move |x| {
            mass(&x.iter().map(|x| x.abs()).collect::<Vec<_>>(), &|_| true) - 0.8
        }),
        example("discs", Set::blocks(g, space, 2, &disc), |x| {
            largest(x.chunks(2).map(|pair| pair[0].hypot(pair[1]) - 0.3))
        }),
        example("ellipsoid", level(g, space, |y| g.sub(g.norm(g.mul(axes_node, y)), number(1.5))), move |x| {
            x.iter().zip(&axes).map(|(x, axis)| (x * axis).powi(2)).sum::<f64>().sqrt() - 1.5
        }),
        example("exponentials", level(g, space, |y| g.sub(g.sum(g.exp(y)), number(1.2 * n as f64))), move |x| {
            x.iter().map(|x| x.exp()).sum::<f64>() - 1.2 * n as f64
        }),
        example("kinked", level(g, space, |y| g.sub(g.sum(g.abs(wide_map.apply(g, y))), number(0.5))), move |x| {
            product(&wide_again, x).iter().map(|row| row.abs()).sum::<f64>() - 0.5
        }),
    ]
}

fn complaint(g: &Graph, plain: &PlainSpace, example: &Example) -> Option<String> {
    let points = points(plain.len(), 1);
    let say = |what: String| Some(format!("{} in {}: {what}", example.name, plain.space));
    let x = g.input(plain.space.shape());
    let mut project = match example.set.project(g, x) {
        Ok(value) => Interpreted::new(g, &[x], value),
        Err(error) => return say(error.to_string()),
    };
    let images = match points.iter().map(|x| project.try_at(&[x])).collect::<Result<Vec<_>, _>>() {
        Ok(images) => images,
        Err(failure) => return say(format!("{failure:?}")),
    };
    for (x, y) in points.iter().zip(&images) {
        let (normal, size) = (minus(&plain.duality(x), &plain.duality(y)), 1.0 + plain.norm(x));
        // Points of the set near y test it most sharply.
        let nearby: Vec<_> = points.iter().filter_map(|d| project.try_at(&[&plus(y, 1e-3, d)]).ok()).collect();
        let angle = largest(images.iter().chain(&nearby).map(|z| plain.dot(&normal, &minus(z, y))));
        let outside = (example.violation)(y);
        if !(outside <= 1e-12 * size && angle <= 1e-11 * size * size && nearby.len() == points.len()) {
            return say(format!("outside by {outside:e}, angle {angle:e}, {} nearby, at size {size}", nearby.len()));
        }
    }
    None
}

#[test]
fn every_set_has_its_projection_in_every_space() {
    let mut complaints = Vec::new();
    for plain in &PlainSpace::all() {
        let (g, n) = (&Graph::default(), plain.len());
        let (a, d) = (Random(3).signed_vector(n), Random(4).signed_vector(n));
        let mut all = examples(g, plain);
        all.push(example("cone", Set::second_order_cone(g, &plain.space), |x| {
            x[..n - 1].iter().map(|x| x * x).sum::<f64>().sqrt() - x[n - 1]
        }));
        all.push(example("segment", Set::segment(g, &plain.space, g.data(&a), g.data(&plus(&a, 1.0, &d))), |x| {
            let place = plain.dot(&minus(x, &a), &d) / plain.dot(&d, &d);
            distance(x, &plus(&a, place.clamp(0.0, 1.0), &d))
        }));
        complaints.extend(all.iter().filter_map(|example| complaint(g, plain, example)));
    }
    assert_none(complaints);
}

fn intersections(plain: &PlainSpace, every: usize) {
    let g = &Graph::default();
    let all = examples(g, plain);
    let pairs = all.iter().enumerate().flat_map(|(i, a)| all[..i].iter().map(move |b| (a, b)));
    let complaints = pairs.step_by(every).filter_map(|(a, b)| {
        let (name, set) = (format!("{} & {}", a.name, b.name), Set::intersection(g, &a.set, &b.set));
        complaint(g, plain, &example(&name, set, |x| (a.violation)(x).max((b.violation)(x))))
    });
    assert_none(complaints.collect());
}

#[test]
fn any_two_sets_meet_in_euclidean_space() {
    intersections(&PlainSpace::lp(6, 2.0), 1);
}

#[test]
fn sets_meet_in_weighted_and_banach_spaces() {
    PlainSpace::all()[1..].iter().for_each(|plain| intersections(plain, 7));
}

#[test]
fn a_product_is_projected_part_by_part() {
    let (g, parts) = (&Graph::default(), [PlainSpace::lp(6, 1.5), PlainSpace::functions(2.0)]);
    let whole = PlainSpace::lp(6, 1.5).times(PlainSpace::functions(2.0));
    let pairs = examples(g, &parts[0]).into_iter().zip(examples(g, &parts[1])).take(6);
    let complaints = pairs.filter_map(|(a, b)| {
        let set = Set::product(g, &[a.set.clone(), b.set.clone()]);
        complaint(g, &whole, &example(&a.name, set, |x| (a.violation)(&x[..6]).max((b.violation)(&x[6..]))))
    });
    assert_none(complaints.collect());
}

#[test]
fn two_half_spaces_may_be_nearly_parallel_or_have_no_normal() {
    let mut complaints = Vec::new();
    for plain in &PlainSpace::all() {
        let (g, space, n) = (&Graph::default(), &plain.space, plain.len());
        let slots =
            [space.shape(), space.shape(), Shape::Scalar, space.shape(), Shape::Scalar].map(|shape| g.input(shape));
        let half = |k: usize| Set::halfspace(g, space, slots[k], slots[k + 1]).unwrap();
        let both = Set::intersection(g, &half(1), &half(3)).unwrap();
        let mut project = Interpreted::new(g, &slots, both.project(g, slots[0]).unwrap());
        let mut noise = Random(5);
        for trial in 0..200 {
            // Plant the answer: Jx = Jy + λa + μb with both constraints tight at y.
            let (y, a) = (noise.signed_vector(n), noise.signed_vector(n));
            let turn = [1.0, -1.0][trial % 2];
            let b = plus(&scaled(turn, &a), 10f64.powi(-(trial as i32 % 19)), &noise.signed_vector(n));
            let normal = plus(&scaled(noise.signed().abs(), &a), noise.signed().abs(), &b);
            let dual = PlainSpace {
                space: space.dual(),
                factors: plain.factors.iter().map(|(w, p)| (w.clone(), p / (p - 1.0))).collect(),
            };
            let x = dual.duality(&plus(&plain.duality(&y), 1.0, &normal));
            let (a, b) = (scaled(10f64.powi(trial as i32 % 7 * 20 - 60), &a), b);
            let found = project.try_at(&[&x, &a, &[plain.dot(&a, &y)], &b, &[plain.dot(&b, &y)]]);
            // Rounding the offsets moves a narrow corner by up to the root of the rounding.
            let allowed = (1e-13 * 10f64.powi(trial as i32 % 19)).min(1e-6);
            // J or its inverse is steep near an entry of 0, so one of the two sides is well conditioned.
            let error =
                found.map(|found| distance(&found, &y).min(distance(&plain.duality(&found), &plain.duality(&y))));
            if !error.as_ref().is_ok_and(|&error| error <= allowed) {
                complaints.push(format!("trial {trial} in {space}: {error:?}"));
            }
        }
        let (x, zero) = (noise.signed_vector(n), vec![0.0; n]);
        assert!(distance(&project.try_at(&[&x, &zero, &[0.0], &zero, &[1.0]]).unwrap(), &x) < 1e-14);
        for (a, b) in [(&zero, &x), (&x, &scaled(-2.0, &x))] {
            let failure = project.try_at(&[&x, a, &[-1.0], b, &[-1.0]]);
            complaints.extend((!format!("{failure:?}").contains("empty")).then(|| format!("{failure:?} in {space}")));
        }
    }
    assert_none(complaints);
}

#[test]
fn an_entry_that_cancels_to_zero_does_so_where_the_inverse_duality_map_is_steep() {
    for p in [3.0, 5.0, 12.0] {
        let (g, space) = (&Graph::default(), &Space::lp(3, p).unwrap());
        let half = Set::halfspace(g, space, g.data(&[0.3, 0.7, 0.0]), g.number(0.0)).unwrap();
        for seed in 0..20 {
            // Jx − Jy is a multiple of the normal, and y is 0 wherever the normal is not.
            let size = Random(seed).signed().abs();
            let x = space.dual().duality(g, g.data(&[0.3 * size, 0.7 * size, 1.0]));
            let y = value_of(g, half.project(g, x).unwrap());
            assert!((0.3 * y[0] + 0.7 * y[1]).abs() < 1e-14 && (y[2] - 1.0).abs() < 1e-12, "{y:?} at p = {p}");
        }
    }
}

#[test]
fn empty_sets_say_so() {
    for plain in &PlainSpace::all() {
        let (g, space) = (&Graph::default(), &plain.space);
        let far = Set::boxed(g, space, g.number(5.0), g.number(6.0)).unwrap();
        let bounded = ["box", "centred ball", "ball", "simplex", "l1 ball", "ellipsoid", "exponentials"];
        for example in examples(g, plain).iter().filter(|example| bounded.contains(&&*example.name)) {
            let nearest =
                Set::intersection(g, &example.set, &far).and_then(|set| set.project(g, g.zeros(space.shape())));
            let outcome = nearest.and_then(|nearest| Ok(g.constant(nearest)?));
            assert!(format!("{outcome:?}").contains("empty"), "{} in {space}: {outcome:?}", example.name);
        }
    }
}

#[test]
fn braces_around_bounds_balls_and_bisectors_need_no_search() {
    for plain in [PlainSpace::lp(6, 2.0), PlainSpace::functions(2.0)] {
        let (g, space) = (&Graph::default(), &plain.space);
        let (c, d, one) = (g.data(&Random(1).signed_vector(plain.len())), g.input(space.shape()), g.number(1.0));
        let from = |y, center| space.norm(g, g.sub(y, center));
        let forms: [&dyn Fn(Node) -> Node; 8] = [
            &|y| g.sub(c, g.mul(g.number(2.0), y)),
            &|y| g.neg(g.slice(y, 1, 3)),
            &|y| g.sub(g.reduce(Reduction::Max, g.abs(g.sub(y, c))), one),
            &|y| g.sub(g.sum(y), one),
            &|y| g.sub(from(y, c), one),
            &|y| g.sub(space.phi(g, y, d), one),
            &|y| g.sub(from(y, c), from(y, d)),
            &|y| g.sub(space.phi(g, y, c), space.phi(g, y, d)),
        ];
        for (k, form) in forms.into_iter().enumerate() {
            let nearest = level(g, space, form).unwrap().project(g, g.input(space.shape())).unwrap();
            assert!(
                !g.reachable(&[nearest]).into_iter().any(|node| matches!(g.op(node), Op::Call(_))),
                "form {k} in {space}"
            );
        }
    }
}

#[test]
fn a_set_that_is_not_convex_is_refused() {
    let (g, space) = (&Graph::default(), &Space::euclidean(3));
    let outside = level(g, space, |y| g.sub(g.number(1.0), g.norm(y)));
    let saddle = level(g, space, |y| g.sub(g.mul(g.at(y, 0), g.at(y, 1)), g.number(1.0)));
    for set in [outside, saddle] {
        let refusal = set.and_then(|set| set.project(g, g.input(space.shape()))).unwrap_err();
        assert!(refusal.message().contains("not convex"), "{refusal}");
    }
}

#[test]
fn a_huge_point_does_not_round_the_residual_away() {
    for plain in &PlainSpace::all() {
        let (g, space) = (&Graph::default(), &plain.space);
        let half = Set::halfspace(g, space, g.number(-1.0), g.number(0.0)).unwrap();
        for set in [Set::whole(space), Set::orthant(g, space).unwrap(), half] {
            let residual = set.residual(g, g.filled(1e20, space.shape()), g.filled(-1.0, space.shape())).unwrap();
            assert!(value_of(g, residual)[0] >= 1.0, "{space}");
        }
    }
}
