//! Views, tables and regions against the plain formulas that they stand for.

use std::sync::Arc;

use super::*;
use crate::kernels::Buffer;
use crate::kernels::random::Random;

fn value(g: &Graph, node: Node, x: Node, point: &[f64]) -> Vec<f64> {
    g.evaluate(node, &[(x, Arc::new(Buffer::from_vec(point.to_vec())))]).unwrap().to_vec()
}

fn assert_close(found: &[f64], expected: &[f64], case: impl std::fmt::Debug) {
    let agree = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-10 * (1.0 + b.abs());
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(agree),
        "{case:?}: {found:?}, not {expected:?}"
    );
}

fn layout(random: &mut Random) -> Layout {
    let axes: Vec<_> = (0..1 + random.below(3))
        .map(|_| (random.pick(&[1, 2, 3, 4, 6]), random.pick(&[0, 1, 1, 2, 3, 6, 12, -1, -4])))
        .collect();
    Layout::new(random.pick(&[0, 0, 1, 5, -2]), axes)
}

#[test]
fn layouts_compose_add_read_and_write_as_their_positions_say() {
    let positions = |layout: &Layout| (0..layout.len()).map(|entry| layout.position(entry)).collect::<Vec<_>>();
    let mut found = [0; 3];
    for seed in 0..20_000 {
        let random = &mut Random(seed);
        let (a, b, source) = (layout(random), layout(random), random.signed_vector(30));
        if let Some(both) = a.of(&b) {
            assert_eq!(positions(&both), positions(&a).iter().map(|&at| b.position(at as usize)).collect::<Vec<_>>());
            found[0] += 1;
        }
        if let Some(sum) = (a.len() == b.len()).then(|| a.plus(&b)).flatten() {
            assert_eq!(
                positions(&sum),
                positions(&a).iter().zip(positions(&b)).map(|(a, b)| a + b).collect::<Vec<_>>()
            );
            found[1] += 1;
        }
        let entries: Vec<f64> = positions(&a).iter().map(|&at| *source.get(at as usize).unwrap_or(&0.0)).collect();
        let first = random.below(a.len());
        let mut out = vec![9.0; 1 + random.below(a.len() - first)];
        a.read(&source, first, &mut out);
        assert_eq!(out, entries[first..][..out.len()], "{a:?}");
        if a.ascends() {
            let (first, mut out) = (random.below(20), vec![9.0; 10]);
            a.write(&entries, first, &mut out);
            let kept = |at: usize| if positions(&a).contains(&(at as isize)) { source[at] } else { 0.0 };
            assert_eq!(out, (first..first + 10).map(kept).collect::<Vec<_>>(), "{a:?}");
            found[2] += 1;
        }
    }
    assert!(found.iter().all(|&count| count > 1000), "{found:?}");
}

const LEN: usize = 6;

/// A random smooth map of a vector of `LEN` entries, which may use the `index` of a step below 9, and `x`.
fn step(g: &Graph, v: Node, index: Node, x: Node, random: &mut Random) -> Node {
    let number = |number: usize| g.number(number as f64);
    let (place, matrix) = (g.floor(g.div(index, number(2))), g.data(&random.signed_vector(LEN * LEN)));
    let own = match random.below(15) {
        0 => g.add(v, g.gather(x, index)),
        1 => g.mul(v, g.gather(x, g.add(g.iota(LEN), index))),
        2 => g.update(v, g.mul(g.gather(v, place), g.at(x, 3)), g.add(place, number(1)), random.one_in(2)),
        3 => g.update(v, g.slice(x, 2, 3), g.concat(&[place, number(2), number(2)]), random.one_in(2)),
        4 => g.matvec(matrix, v, random.one_in(2)),
        5 => g.matvec(g.outer(v, g.slice(x, 0, LEN)), v, random.one_in(2)),
        6 => g.matmul(v, g.slice(v, 1, 4), 2),
        7 => g.shift(v, random.pick(&[-2, 1]), LEN),
        8 => g.concat(&[g.norm(g.add(v, number(3))), g.slice(v, 0, LEN - 2), index]),
        9 => {
            g.view(v, Layout::new(random.pick(&[0, 1, 4]), [(3, random.pick(&[0, 1, -1])), (2, random.pick(&[0, 3]))]))
        }
        10 => {
            g.place(g.slice(v, 0, 4), &Layout::new(random.pick(&[0, 1]), [(2, random.pick(&[0, 1, 3])), (2, 1)]), LEN)
        }
        11 => g.repeat(g.collapse(Reduction::Sum, v, 2, random.pick(&[1, 3])), 2, 3),
        12 => g.scatter(v, g.min(g.add(g.iota(LEN), place), number(LEN - 1)), LEN),
        13 => g.mul(v, g.gather(v, place)),
        _ => g.select(g.less(index, number(4)), v, g.mul(v, g.sum(x))),
    };
    g.unary(Unary::Sin, g.add(own, g.mul(v, g.number(0.3))))
}

#[test]
fn a_table_holds_what_each_step_gives() {
    for seed in 0..300 {
        let (g, random) = (&Graph::default(), &mut Random(seed));
        let (x, index) = (g.input(Shape::Vector(15)), g.counter());
        let body = (0..4).fold(g.add(g.slice(x, 1, LEN), index), |v, _| step(g, v, index, x, random));
        let rows: Vec<Node> = (0..9).map(|k| g.substitute(&[body], &[(index, g.number(k as f64))])[0]).collect();
        let point = random.signed_vector(15);
        for (order, table) in [(Order::Outer, g.concat(&rows)), (Order::Inner, g.transpose(g.concat(&rows), 9))] {
            let found = g.vectorise(index, g.iota(9), body, order).unwrap();
            assert_close(&value(g, found, x, &point), &value(g, table, x, &point), seed);
        }
    }
}

/// Random steps on `first` as regions, and the same written out.
fn both_ways(g: &Graph, first: Node, x: Node, depth: usize, random: &mut Random) -> [Node; 2] {
    let (index, leaf, most) = (g.counter(), g.input(g.shape(first)), 2 + random.below(7));
    let mut nexts = [step(g, leaf, index, x, random); 2];
    if depth > 0 && random.one_in(2) {
        nexts = both_ways(g, nexts[0], x, depth - 1, random);
    } else if random.one_in(2) {
        let (condition, other) = (g.less(g.at(leaf, 0), g.at(x, 0)), g.evaluated(step(g, leaf, index, x, random)));
        nexts = [
            g.branch(If { condition, arms: [vec![nexts[0]], vec![other]] }, &[])[0],
            g.select(condition, nexts[0], other),
        ];
    }
    let (is_counted, carries, seen) = (random.one_in(2), !random.one_in(5), g.mul(leaf, g.at(x, 1)));
    let mut body =
        Loop { carried: vec![Carried { leaf, first, next: nexts[0] }], last: vec![seen], ..Loop::new(g, index, most) };
    if is_counted {
        body.stacked.push(g.sum(nexts[0]));
    } else {
        (body.stop, body.most) = (g.less(g.number(most as f64 - 1.5), index), random.pick(&[most + 1, 100_000_000]));
    }
    if is_counted && !carries {
        let [looped, plain] = nexts.map(|next| g.substitute(&[next], &[(leaf, first)])[0]);
        let rows = g.closed_loop(Loop { stacked: vec![looped], ..Loop::new(g, index, most) })[0];
        return [g.slice(rows, LEN, LEN), g.substitute(&[plain], &[(index, g.number(1.0))])[0]];
    }
    let (results, mut state, mut total, mut last) = (g.closed_loop(body), first, g.number(0.0), seen);
    for k in 0..most {
        let own = g.substitute(&[nexts[1], seen], &[(leaf, state), (index, g.number(k as f64))]);
        (state, last, total) = (own[0], own[1], g.add(total, g.sum(own[0])));
    }
    let (looped, plain) = (g.add(results[0], results[1]), g.add(state, last));
    if is_counted { [g.add(looped, g.sum(results[2])), g.add(plain, total)] } else { [looped, plain] }
}

#[test]
fn regions_have_the_values_derivatives_and_sparsity_of_their_steps() {
    for seed in 0..150 {
        let (g, random) = (&Graph::default(), &mut Random(seed));
        let x = g.input(Shape::Vector(15));
        let outputs = both_ways(g, g.slice(x, 7, LEN), x, 1, random);
        let (point, d, e) =
            (random.signed_vector(15), g.data(&random.signed_vector(15)), g.data(&random.signed_vector(LEN)));
        let [found, expected] = outputs.map(|output| {
            let gradient = g.vjp(output, x, e).unwrap();
            let second = [g.jvp(gradient, x, d).unwrap(), g.vjp(gradient, x, d).unwrap()];
            value(g, g.concat(&[output, g.jvp(output, x, d).unwrap(), gradient, second[seed as usize % 2]]), x, &point)
        });
        assert_close(&found, &expected, seed);
        let pattern = g.dependence(outputs[0], x).pattern().unwrap();
        for i in 0..LEN {
            let slopes = value(g, g.vjp(g.at(outputs[1], i), x, g.number(1.0)).unwrap(), x, &point);
            assert!((0..15).all(|j| slopes[j] == 0.0 || pattern.line(i).contains(&(j as u32))), "seed {seed}");
        }
    }
}

#[test]
fn a_loop_on_each_entry_or_each_block_stays_sparse() {
    let g = &Graph::default();
    let (x, leaf, index) = (g.input(Shape::Vector(600)), g.input(Shape::Vector(600)), g.counter());
    let carried = vec![Carried { leaf, first: x, next: g.add(g.exp(g.neg(leaf)), x) }];
    let entries = g.looped(Loop { carried, ..Loop::new(g, index, 1000) })[0];
    let blocks = g.map(index, 200, g.cumsum(g.row(x, index, Shape::Vector(3)), false));
    assert_eq!(g.dependence(entries, x).pattern().unwrap().line(7), [7]);
    assert_eq!(g.dependence(blocks, x).pattern().unwrap().line(8), [6, 7, 8]);
}

#[test]
fn a_few_entries_are_those_of_the_whole_array() {
    for seed in 0..200 {
        let (g, random, len) = (&Graph::default(), &mut Random(seed), 240);
        let (x, k) = (g.input(Shape::Vector(len)), g.input(Shape::Scalar));
        let whole = (0..4).fold(x, |v, _| match random.below(7) {
            6 => g.update(v, g.slice(x, 3, 2), g.add(g.iota(2), g.min(k, g.number(99.0))), random.one_in(2)),
            0 => g.shift(v, random.pick(&[-3, 1, 200]), len),
            1 => g.transpose(v, 12),
            2 => g.concat(&[g.slice(v, 100, 139), g.at(x, 5), g.slice(x, 0, 100)]),
            3 => g.matvec(g.data(&random.signed_vector(len * len)), v, random.one_in(2)),
            4 => g.evaluated(g.mul(v, g.sum(x))),
            _ => g.add(g.unary(Unary::Sin, v), x),
        });
        let (point, start) = (random.signed_vector(len), random.below(len - 2));
        let routine =
            Routine { fixed: Vec::new(), slots: vec![x, k], body: Body::Value(g.gather(whole, g.add(g.iota(3), k))) };
        let (mut machine, mut found) = (interpret(g, &routine).unwrap().machine().unwrap(), [0.0; 3]);
        machine.call(&[&point, &[start as f64]], &mut found).unwrap();
        assert_close(
            &found,
            &value(g, g.substitute(&[whole], &[(k, g.number(start as f64))])[0], x, &point)[start..start + 3],
            seed,
        );
        assert!(machine.call(&[&point, &[len as f64 - 2.0]], &mut found).is_err(), "seed {seed}");
    }
}

#[test]
fn an_index_that_wraps_or_stops_reads_the_same_entries_through_views() {
    let mut without_gather = 0;
    for seed in 0..1000 {
        let (g, random, len) = (&Graph::default(), &mut Random(seed), 240);
        let (x, number) = (g.input(Shape::Vector(len)), |number: isize| g.number(number as f64));
        let remainder = |a, by| g.sub(a, g.mul(number(by), g.floor(g.div(a, number(by)))));
        let rows = g.mul(remainder(g.add(g.iota(20), number(1)), 20), number(12));
        let first =
            if random.one_in(3) { g.add(g.repeat(rows, 12, 1), g.repeat(g.iota(12), 20, 12)) } else { g.iota(len) };
        let index = (0..3).fold(first, |index, _| {
            let own = number(random.pick(&[1, 2, 64, 100, 239]));
            match random.below(6) {
                0 => g.sub(own, index),
                1 => g.min(g.add(index, number(1)), own),
                2 => g.max(index, own),
                3 => g.select(g.equal(index, own), number(0), g.add(index, own)),
                4 => g.abs(g.sub(index, own)),
                _ => g.select(g.less(index, own), g.mul(index, number(2)), index),
            }
        });
        let (index, point) = (remainder(index, len as isize), random.signed_vector(len));
        let expected: Vec<f64> = g.constant(index).unwrap().iter().map(|&at| point[at as usize]).collect();
        assert_eq!(value(g, g.gather(x, index), x, &point), expected, "seed {seed}");
        without_gather += usize::from(g.op(g.gather(x, index)) != Op::Gather);
    }
    // The others have too many pieces.
    assert!(without_gather > 500, "{without_gather}");
}
