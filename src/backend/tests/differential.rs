//! Random routines on every back end. `MONOC_FUZZ=FIRST..LAST` tries those seeds instead of the usual ones.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::{at_every_width, generator, long, pool};
use crate::fuse;
use crate::ir::{Body, Code, Graph, Node, Routine, interpret};
use crate::kernels::Buffer;
use crate::kernels::random::Random;

type Generate = fn(&Graph, &mut Random, bool) -> Routine;

/// What a caller can see, in order.
#[derive(Debug, PartialEq)]
enum Observation {
    /// As bits, with one zero and one NaN.
    Values(Vec<u64>),
    Steps(u64, bool),
    Evaluations(u64),
    Failed {
        steps: u64,
    },
}

fn seen(values: &[f64]) -> Observation {
    Observation::Values(
        values.iter().map(|&value| if value.is_nan() { f64::NAN } else { value + 0.0 }.to_bits()).collect(),
    )
}

fn has_specials(seed: u64) -> bool {
    seed.is_multiple_of(3)
}

/// Three rounds on one machine, with some fixed inputs changed between them.
fn exercise(g: &Graph, routine: &Routine, code: &dyn Code, seed: u64) -> Vec<Observation> {
    let mut random = Random(!seed);
    let draw = |random: &mut Random, input: Node| random.values(g.len(input), has_specials(seed));
    let mut machine = code.machine().unwrap();
    let mut events = Vec::new();
    for round in 0..3 {
        for (position, &input) in routine.fixed.iter().enumerate() {
            if round == 0 || random.one_in(3) {
                machine.fix(position, &draw(&mut random, input));
            }
        }
        let mut slots: Vec<Buffer> =
            routine.slots.iter().map(|&slot| Buffer::from_vec(draw(&mut random, slot))).collect();
        if let Body::Value(value) = routine.body {
            let (arguments, mut out): (Vec<&[f64]>, _) =
                (slots.iter().map(|slot| &slot[..]).collect(), vec![99.0; g.len(value)]);
            events.push(machine.call(&arguments, &mut out).map_or(Observation::Failed { steps: 0 }, |()| seen(&out)));
            events.extend(slots.iter().map(|slot| seen(slot)));
            continue;
        }
        for most in [1, 0, 3] {
            let batch = machine.iterate(&mut slots, most);
            let Ok(stopped) = batch.stopped else {
                events.push(Observation::Failed { steps: batch.steps });
                break;
            };
            events.push(Observation::Steps(batch.steps, stopped));
            events.extend(slots.iter().map(|slot| seen(slot)));
        }
        // Later counts depend on how much a back end computes again after a change or a failure.
        if round == 0 && !events.iter().any(|event| matches!(event, Observation::Failed { .. })) {
            events.push(Observation::Evaluations(machine.evaluations()));
        }
    }
    events
}

/// Says whether the routine gave only finite numbers, and no failure.
fn compare(generate: Generate, seed: u64) -> bool {
    let g = Graph::default();
    let routine = generate(&g, &mut Random(seed), has_specials(seed));
    let reference = interpret(&g, &routine).unwrap();
    let expected = exercise(&g, &routine, &*reference, seed);
    for (simd, code) in at_every_width(&g, &routine) {
        let fail =
            |what: &str| -> ! { panic!("{}\nseed {seed}, {simd:?}: {what}", fuse::plan(&g, &routine, false).unwrap()) };
        let found =
            catch_unwind(AssertUnwindSafe(|| exercise(&g, &routine, &*code, seed))).unwrap_or_else(|_| fail("a panic"));
        if let Some((expected, found)) = expected.iter().zip(&found).find(|(expected, found)| expected != found) {
            let difference = match (expected, found) {
                (Observation::Values(expected), Observation::Values(found)) => {
                    let entry = expected.iter().zip(found).position(|(a, b)| a != b).unwrap();
                    format!(
                        "entry {entry} is {}, not {}",
                        f64::from_bits(found[entry]),
                        f64::from_bits(expected[entry])
                    )
                }
                _ => format!("{found:?}, not {expected:?}"),
            };
            fail(&difference);
        }
    }
    expected.iter().all(|event| match event {
        Observation::Values(values) => values.iter().all(|&bits| f64::from_bits(bits).is_finite()),
        _ => !matches!(event, Observation::Failed { .. }),
    })
}

#[test]
fn generated_code_agrees_with_the_interpreter() {
    compare_all(generator::routine, 0..300);
}

#[test]
fn long_loops_agree_with_the_interpreter() {
    compare_all(long::routine, 0..80);
}

/// The interpreter runs the passes too, so only this would see a fault in those that rewrite long arrays.
#[test]
fn the_passes_keep_the_values_of_long_routines() {
    for seed in 0..80 {
        let (g, random) = (Graph::default(), &mut Random(!seed));
        let routine = long::routine(&g, random, false);
        let draw = |&input: &Node| (input, Arc::new(Buffer::from_vec(random.values(g.len(input), has_specials(seed)))));
        let inputs: Vec<_> = routine.fixed.iter().chain(&routine.slots).map(draw).collect();
        let value = |routine: &Routine| seen(&g.evaluate(g.concat(&routine.roots()), &inputs).unwrap());
        assert!(value(&routine) == value(&g.optimised(&routine)), "seed {seed}");
    }
}

#[test]
fn waves_that_share_a_segment_may_have_others_before_it() {
    fn routine(g: &Graph, _: &mut Random, _: bool) -> Routine {
        let x = g.input(crate::ir::Shape::Vector(20_000));
        let grown = g.exp(g.mul(x, g.number(0.125)));
        let whole = g.floor(g.add(g.mul(g.min(grown, g.number(100.0)), g.number(16.0)), g.number(0.37)));
        let value = g.floor(g.div(g.sub(g.shift(whole, 1, 20_000), whole), g.number(7.0)));
        Routine { fixed: Vec::new(), slots: vec![x], body: Body::Value(value) }
    }
    let g = Graph::default();
    let plan = fuse::plan(&g, &routine(&g, &mut Random(1), false), false).unwrap().to_string();
    assert!(plan.contains("and at once"), "{plan}");
    assert!(compare(routine, 1));
}

#[test]
fn long_loops_give_the_same_bits_on_any_number_of_threads() {
    let pools = [pool(2), pool(5)];
    for seed in 0..30 {
        let (g, random) = (Graph::default(), &mut Random(seed));
        let routine = long::routine(&g, random, false);
        let routine = Routine { body: Body::Value(g.concat(&routine.roots())), ..routine };
        let [fixed, slots] = [&routine.fixed, &routine.slots]
            .map(|inputs| inputs.iter().map(|&input| random.signed_vector(g.len(input))).collect::<Vec<_>>());
        let (code, len) = (at_every_width(&g, &routine).remove(0).1, g.len(routine.roots()[0]));
        let run = || {
            let (mut machine, mut out) = (code.machine().unwrap(), vec![0.0; len]);
            machine.fix(0, &fixed[0]);
            machine.call(&slots.iter().map(|slot| &slot[..]).collect::<Vec<_>>(), &mut out).unwrap();
            seen(&out)
        };
        let alone = run();
        assert!(pools.iter().all(|pool| pool.install(run) == alone), "seed {seed}");
    }
}

fn compare_all(generate: Generate, usual: Range<u64>) {
    let compare = |seed| compare(generate, seed);
    let seeds = std::env::var("MONOC_FUZZ").map_or(usual, |range| {
        let (first, last) = range.split_once("..").expect("MONOC_FUZZ is FIRST..LAST");
        first.parse().unwrap()..last.parse().unwrap()
    });
    let threads = pool(3);
    let finite =
        seeds.clone().filter(|&seed| if seed % 2 == 0 { compare(seed) } else { threads.install(|| compare(seed)) });
    // NaNs and failures agree too easily.
    assert!(finite.count() >= seeds.count() / 2);
}
