//! Cases whose answers are known without the interpreter.

use super::{at_every_width, pool};
use crate::backend::{Listing, Settings, compile, listing};
use crate::ir::{Body, Code, Failure, Graph, Node, Reduction, Routine, Shape, StepBody, Unary};
use crate::kernels::Buffer;

fn function(slots: &[Node], value: Node) -> Routine {
    Routine { fixed: Vec::new(), slots: slots.to_vec(), body: Body::Value(value) }
}

fn iteration(g: &Graph, slots: &[Node], updates: &[Node]) -> Routine {
    let step = StepBody { updates: updates.iter().copied().enumerate().collect(), stop: g.number(0.0) };
    Routine { fixed: Vec::new(), slots: slots.to_vec(), body: Body::Step(step) }
}

fn call(code: &dyn Code, argument: &[f64], len: usize) -> Result<Vec<f64>, Failure> {
    let mut out = vec![0.0; len];
    code.machine()?.call(&[argument], &mut out).map(|()| out)
}

#[test]
fn a_norm_survives_overflow_and_underflow() {
    for len in [2, 16, 17, 1000, 1025, 200_000] {
        let g = Graph::default();
        let x = g.input(Shape::Vector(len));
        for (simd, code) in at_every_width(&g, &function(&[x], g.norm(g.neg(x)))) {
            let norm = |first: f64, last: f64| {
                let mut x = vec![0.0; len];
                (x[0], x[len - 1]) = (first, last);
                call(&*code, &x, 1).unwrap()[0]
            };
            for unit in [0.0, 5e-324, 1e-200, 1e-160, 3e-141, 1.0, 3e149, 1e200, 3e307] {
                let error = (norm(3.0 * unit, -4.0 * unit) - 5.0 * unit).abs();
                assert!(error <= 2e-15 * unit, "{len} entries of size {unit:e}, {simd:?}");
            }
            assert_eq!(norm(1e-300, 1e300), 1e300);
            assert_eq!(norm(1.0, f64::NEG_INFINITY), f64::INFINITY);
            assert!(norm(f64::INFINITY, f64::NAN).is_nan() && norm(f64::NAN, 0.0).is_nan());
        }
    }
}

#[test]
fn floor_is_exact() {
    let halves = [
        0.0,
        5e-324,
        0.3,
        0.5,
        1.0f64.next_down(),
        1.0,
        2.5,
        3.5,
        4503599627370495.5,
        4503599627370497.0,
        1e300,
        f64::INFINITY,
    ];
    let values: Vec<f64> = halves.into_iter().flat_map(|value| [value, -value]).collect();
    for values in values.chunks(8).chain([&values[..]]) {
        let g = Graph::default();
        let x = g.input(Shape::Vector(values.len()));
        for (simd, code) in at_every_width(&g, &function(&[x], g.floor(x))) {
            for (found, value) in call(&*code, values, values.len()).unwrap().into_iter().zip(values) {
                assert_eq!(found.to_bits(), value.floor().to_bits(), "{value:e}, {simd:?}");
            }
        }
    }
}

#[test]
fn a_comparison_may_read_an_unaligned_vector() {
    let g = Graph::default();
    let x = g.input(Shape::Vector(41));
    let rises = g.sum(g.less(g.slice(x, 0, 40), g.slice(x, 1, 40)));
    let values: Vec<f64> = (0..42).map(f64::from).collect();
    for (_, code) in at_every_width(&g, &function(&[x], rises)) {
        for values in values.windows(41) {
            assert_eq!(call(&*code, values, 1).unwrap(), [40.0]);
        }
    }
}

#[test]
fn a_bad_index_is_a_failure_that_names_the_first() {
    for len in [3, 100, 100_000] {
        let g = Graph::default();
        let index = g.input(Shape::Vector(len));
        for value in [g.gather(g.iota(len), index), g.scatter(g.iota(len), index, len)] {
            let code = compile(&g, &[function(&[index], value)], Settings::default()).unwrap().remove(0);
            for bad in [-1.0, len as f64, 0.5, 1e300, f64::NAN] {
                let mut indices = vec![0.0; len];
                (indices[1], indices[len - 1]) = (bad, -7.0);
                let Err(Failure::Step(message)) = call(&*code, &indices, len) else { panic!("{bad} passed") };
                assert_eq!(message, format!("index {} is not one of 1..{len}", bad + 1.0));
            }
        }
    }
}

#[test]
fn a_search_that_cannot_end_fails_and_leaves_the_state() {
    for factor in [0.5, 2.0, 1.0, f64::NAN] {
        let g = Graph::default();
        let x = g.input(Shape::Vector(20));
        let trial = g.input(Shape::Scalar);
        let accepted = g.less(g.sum(g.add(x, trial)), g.number(0.0));
        let moved = g.add(x, g.search(trial, g.number(1.0), g.number(factor), accepted));
        for (_, code) in at_every_width(&g, &iteration(&g, &[x], &[moved])) {
            let mut slots = [Buffer::from_vec(vec![1.0; 20])];
            let batch = code.machine().unwrap().iterate(&mut slots, 5);
            assert!(matches!(batch.stopped, Err(Failure::Step(message)) if message.contains("backtrack")));
            assert_eq!((batch.steps, &slots[0][..]), (0, &[1.0; 20][..]));
        }
    }
}

#[test]
fn a_slot_that_is_never_read_takes_the_old_value_of_another() {
    let g = Graph::default();
    let [previous, x] = [(); 2].map(|()| g.input(Shape::Vector(20)));
    let routine = iteration(&g, &[previous, x], &[x, g.add(x, g.number(1.0))]);
    let mut slots = [-1.0, 0.0].map(|value| Buffer::from_vec(vec![value; 20]));
    compile(&g, &[routine], Settings::default()).unwrap()[0].machine().unwrap().iterate(&mut slots, 3);
    assert_eq!((&slots[0][..], &slots[1][..]), (&[2.0; 20][..], &[3.0; 20][..]));
}

#[test]
#[should_panic]
fn a_short_slot_is_refused() {
    let g = Graph::default();
    let x = g.input(Shape::Vector(100));
    let code = compile(&g, &[iteration(&g, &[x], &[g.neg(x)])], Settings::default()).unwrap().remove(0);
    code.machine().unwrap().iterate(&mut [Buffer::from_vec(vec![0.0; 99])], 1);
}

#[test]
fn a_long_program_runs_in_parts() {
    const TERMS: usize = 6000;
    let g = Graph::default();
    let (x, y) = (g.input(Shape::Scalar), g.input(Shape::Scalar));
    let trial = g.input(Shape::Scalar);
    // Every term is computed before any is added, so each passes from one part to another.
    let terms: Vec<Node> = (1..=TERMS).map(|k| g.max(g.add(x, trial), g.number(-(k as f64)))).collect();
    let sum = terms.into_iter().rev().reduce(|sum, term| g.add(sum, term)).unwrap();
    let found = g.search(trial, g.number(8.0), g.number(0.5), g.less_or_equal(sum, g.number(3.0 * TERMS as f64)));
    let sum = g.substitute(&[sum], &[(trial, found)])[0];
    let routine = iteration(&g, &[x, y], &[y, g.div(sum, g.number(TERMS as f64))]);
    assert!(!crate::fuse::plan(&g, &routine, true).unwrap().parts.is_empty());
    let mut slots = [1.0, 2.5].map(|value| Buffer::from_vec(vec![value]));
    let batch = compile(&g, &[routine], Settings::default()).unwrap()[0].machine().unwrap().iterate(&mut slots, 1);
    assert_eq!((batch.steps, slots[0][0], slots[1][0]), (1, 2.5, 3.0));
}

#[test]
fn threads_change_no_bit() {
    const LEN: usize = 100_003;
    const ROWS: usize = 301;
    let g = Graph::default();
    let (x, y) = (g.input(Shape::Vector(LEN)), g.input(Shape::Vector(ROWS)));
    let wave = |len| g.unary(Unary::Sin, g.iota(len));
    let smoothed = g.add(g.unary(Unary::Tanh, g.add(g.shift(x, 1, LEN), wave(LEN))), g.div(g.sum(x), g.norm(x)));
    let table = g.unary(Unary::Cos, g.outer(y, g.matvec(wave(ROWS * ROWS), y, true)));
    let rows = g.add(g.collapse(Reduction::Sum, table, ROWS, 1), g.dot(smoothed, wave(LEN)));
    for (simd, code) in at_every_width(&g, &iteration(&g, &[x, y], &[smoothed, rows])) {
        assert!(code.is_parallel());
        let run = || {
            let mut slots = [LEN, ROWS].map(|len| Buffer::from_vec(vec![0.1; len]));
            assert_eq!(code.machine().unwrap().iterate(&mut slots, 5).steps, 5);
            assert!(slots.iter().all(|slot| slot.iter().all(|value| value.is_finite())));
            slots.map(|slot| slot.to_vec())
        };
        let alone = run();
        for threads in [1, 2, 3, 7] {
            assert!(pool(threads).install(run) == alone, "{threads} threads, {simd:?}");
        }
    }
}

#[test]
fn each_listing_shows_its_stage() {
    let g = Graph::default();
    let x = g.input(Shape::Vector(100));
    let routines = [function(&[x], g.sqrt(x))];
    for (kind, word) in [(Listing::Loops, "loop over 100 entries"), (Listing::Clif, "= sqrt v"), (Listing::Asm, "ret")]
    {
        let text = listing(&g, &routines, Settings::default(), kind).unwrap();
        assert!(text.contains(word) && text.contains("sqrt"), "{text}");
    }
}
