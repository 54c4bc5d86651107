use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::fuse::{Lane, Test};
use crate::ir::Reduction;

fn widths() -> Vec<Width> {
    let avx2 = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    let avx512 = avx2 && is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq");
    [avx2.then_some(Width::Avx2), avx512.then_some(Width::Avx512)].into_iter().flatten().collect()
}

/// Runs the segment on entries `1..=count`, so that they are unaligned and have neighbours to spoil.
/// Store `k` writes over the vector of load `k`.
fn run(segment: &Segment, width: Width, vectors: &mut [Vec<f64>], scalars: &[f64], count: usize) -> Vec<f64> {
    let mut module = JITModule::new(JITBuilder::new(default_libcall_names()).unwrap());
    let id = module.declare_anonymous_function(&module.make_signature()).unwrap();
    module.define_function_bytes(id, 64, &emit(segment, width).unwrap(), &[]).unwrap();
    module.finalize_definitions().unwrap();
    let pointers: Vec<_> = vectors.iter_mut().map(|vector| vector[1..=count + 1].as_mut_ptr()).collect();
    let mut totals = vec![7.0; segment.reductions.len()];
    type Function = unsafe extern "C" fn(*const *mut f64, *const f64, usize, *mut f64);
    // SAFETY: the code has this signature, the CPU has its width, and the arrays are as long as it needs.
    unsafe {
        let function = std::mem::transmute::<*const u8, Function>(module.get_finalized_function(id));
        function(pointers.repeat(2).as_ptr(), scalars.as_ptr(), count, totals.as_mut_ptr());
        module.free_memory();
    }
    totals
}

fn evaluate(segment: &Segment, load: impl Fn(usize) -> f64, scalars: &[f64]) -> Vec<f64> {
    let mut v: Vec<f64> = Vec::new();
    for &lane in &segment.steps {
        v.push(match lane {
            Lane::Load(vector) => load(vector),
            Lane::Scalar(position) => scalars[position],
            _ => lane.evaluate(|step| v[step]).unwrap(),
        });
    }
    v
}

/// Operands come from anywhere before, which keeps many values alive. Whatever is left unread is an output.
fn segment_from(choices: &[[usize; 6]]) -> Segment {
    let mut segment = Segment::default();
    let mut is_read = vec![false; choices.len()];
    for (step, &[kind, a, b, c, d, test]) in choices.iter().enumerate() {
        let [a, b, c, d] = [a, b, c, d].map(|operand| operand % step.max(1));
        let test = [Test::Less, Test::LessOrEqual, Test::Equal, Test::NotEqual][test % 4];
        let lanes = [
            Lane::Load(step),
            Lane::Load(step),
            Lane::Load(step),
            Lane::Scalar(step),
            Lane::Scalar(step),
            Lane::Neg(a),
            Lane::Abs(a),
            Lane::Sqrt(a),
            Lane::Add(a, b),
            Lane::Sub(a, b),
            Lane::Mul(a, b),
            Lane::Div(a, b),
            Lane::Min(a, b),
            Lane::Max(a, b),
            // The sign of a computed NaN is not specified, and step 0 is a load.
            Lane::Copysign(a, 0),
            Lane::Keep(0, 0),
            Lane::MulAdd(a, b, c),
            Lane::MulSub(a, b, c),
            Lane::NegMulAdd(a, b, c),
            Lane::Select { test, left: a, right: b, then: c, otherwise: d },
        ];
        let lane = lanes[if step == 0 { 0 } else { kind % lanes.len() }];
        lane.operands().into_iter().for_each(|operand| is_read[operand] = true);
        segment.steps.push(lane);
    }
    for (step, choice) in choices.iter().enumerate().filter(|(step, choice)| !is_read[*step] || choice[5] % 7 == 0) {
        match [Reduction::Sum, Reduction::Sum, Reduction::Max, Reduction::Min].get(choice[4] % 8) {
            Some(&how) => segment.reductions.push((how, step)),
            None => segment.stores.push((choices.len() + segment.stores.len(), step)),
        }
    }
    segment
}

fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn machine_code_agrees_with_plain_arithmetic(
        choices in prop_oneof![1..12usize, 12..50usize, 50..400usize]
            .prop_flat_map(|len| prop::collection::vec(prop::array::uniform6(0..1000usize), len)),
        count in 0..80usize,
        special in prop::sample::select(vec![0.0, -0.0, 1.0, f64::NAN, f64::INFINITY]),
    ) {
        let segment = segment_from(&choices);
        let number = |k: usize| if k % 97 == 5 { special } else { (k * k % 31) as f64 / 7.0 - 1.0 };
        let scalars: Vec<_> = (0..choices.len()).map(number).collect();
        let before: Vec<Vec<_>> = (0..choices.len()).map(|k| (0..count + 9).map(|i| number(13 * k + i)).collect()).collect();
        let values: Vec<_> = (1..=count).map(|i| evaluate(&segment, |k| before[k][i], &scalars)).collect();
        let mut expected = before.clone();
        for (vector, &(_, step)) in expected.iter_mut().zip(&segment.stores) {
            vector[1..].iter_mut().zip(&values).for_each(|(entry, values)| *entry = values[step]);
        }
        for width in widths() {
            let mut vectors = before.clone();
            let totals = run(&segment, width, &mut vectors, &scalars, count);
            prop_assert!(vectors.concat().into_iter().zip(expected.concat()).all(|(a, b)| same(a, b)), "{width:?}");
            for (&(how, step), found) in segment.reductions.iter().zip(totals) {
                let total = values.iter().fold(how.identity(), |total, values| how.combine(total, values[step]));
                let size: f64 = values.iter().map(|values| values[step].abs()).sum();
                let slack = if how == Reduction::Sum && size.is_finite() { 1e-14 * size } else { 0.0 };
                prop_assert!(same(found, total) || (found - total).abs() <= slack, "{width:?}: {found} for {total}");
            }
        }
    }
}

#[test]
fn a_dot_product_has_four_sums_and_nothing_on_the_stack() {
    let steps = vec![Lane::Load(0), Lane::Load(1), Lane::Mul(0, 1)];
    let segment = Segment { steps, stores: Vec::new(), reductions: vec![(Reduction::Sum, 2)], ..Segment::default() };
    for (width, register) in [(Width::Avx2, "ymm"), (Width::Avx512, "zmm")] {
        let text = disassemble(&emit(&segment, width).unwrap());
        assert!((0..4).all(|sum| text.contains(&format!("vfmadd231pd {register}{sum},"))), "{text}");
        assert!(!text.contains("[rsp"), "{text}");
    }
}
