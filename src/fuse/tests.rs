//! Fusion is judged by counting loops, stages and buffers.

use std::sync::Arc;

use super::*;
use crate::ir::{Body, Carried, Fold, If, Layout, Loop, Node, Reduction, Shape, StepBody, Unary};
use crate::kernels::Sparse;

const LEN: usize = 10_000;

fn irregular(g: &Graph, len: usize) -> Node {
    g.unary(Unary::Sin, g.iota(len))
}

fn step_plan(g: &Graph, fixed: &[Node], updates: &[(Node, Node)], stop: Node) -> Plan {
    let step = StepBody { updates: updates.iter().map(|update| update.1).enumerate().collect(), stop };
    let slots = updates.iter().map(|update| update.0).collect();
    plan(g, &Routine { fixed: fixed.to_vec(), slots, body: Body::Step(step) }, true).unwrap()
}

fn function_plan(g: &Graph, x: Node, value: Node) -> Plan {
    plan(g, &Routine { fixed: Vec::new(), slots: vec![x], body: Body::Value(value) }, true).unwrap()
}

fn extragradient(g: &Graph, len: usize, operator: impl Fn(Node) -> Node) -> Plan {
    let x = g.input(Shape::Vector(len));
    let moved = |by| g.max(g.sub(x, g.mul(g.number(0.1), operator(by))), g.number(0.0));
    let next = moved(moved(x));
    step_plan(g, &[], &[(x, next)], g.less(g.norm(g.sub(next, x)), g.number(1e-8)))
}

fn loops<'a>(plan: &'a Plan, program: &ScalarProgram) -> Vec<&'a FusedLoop> {
    let task = |instruction: &Instruction| {
        if let Instruction::Run(task) = *instruction { Some(&plan.tasks[task]) } else { None }
    };
    let tasks = program.instructions.iter().filter_map(task);
    tasks.map(|task| if let Task::Loop(body) = task { body } else { panic!("{plan}") }).collect()
}

/// The loops of a step, and the buffers that its machine allocates.
fn counts(plan: &Plan) -> (usize, usize) {
    (loops(plan, &plan.body).len(), plan.arrays.iter().filter(|array| matches!(array.home, Home::Owned)).count())
}

fn operations(plan: &Plan) -> usize {
    plan.segments.iter().flat_map(|segment| &segment.steps).filter(|step| !step.operands().is_empty()).count()
}

#[test]
fn a_pointwise_step_is_one_loop_in_place() {
    let g = Graph::default();
    let (d, b) = (irregular(&g, LEN), g.iota(LEN));
    let plan = extragradient(&g, LEN, |x| g.sub(g.add(g.mul(d, x), g.pow(x, g.number(3.0))), b));
    assert_eq!(counts(&plan), (1, 0));
    // Twice (d + x·x)·x − b, x − step·that and the maximum; then the change and its square.
    assert_eq!(operations(&plan), 2 * 4 + 2, "{plan}");
}

#[test]
fn a_product_is_not_stored_on_its_way_to_its_consumer() {
    let g = Graph::default();
    assert_eq!(counts(&extragradient(&g, 100, |x| g.matvec(irregular(&g, LEN), x, false))), (2, 1));
    let matrix = g.add_sparse(Arc::new(Sparse::from_entries(100, 100, vec![(0, 1, 2.0)])));
    assert_eq!(counts(&extragradient(&g, 100, |x| g.exp(g.sparse_vec(matrix, x)))), (2, 1));
}

#[test]
fn a_tiny_step_has_no_loop() {
    let g = Graph::default();
    let plan = extragradient(&g, 5, |x| g.add(g.matvec(irregular(&g, 25), x, false), g.splat(g.sum(x), 5)));
    assert_eq!(counts(&plan), (0, 0));
}

#[test]
fn a_guarded_stencil_reads_no_indices_and_no_long_masks() {
    let g = Graph::default();
    let (k, side) = (g.iota(LEN), g.number(100.0));
    let column = g.sub(k, g.mul(side, g.floor(g.div(k, side))));
    let plan = extragradient(&g, LEN, |x| {
        let neighbour = |exists, back| g.select(exists, g.entry(x, g.sub(k, back)), g.number(0.0));
        g.add(neighbour(g.less_or_equal(side, k), side), neighbour(g.less(g.number(0.0), column), g.number(1.0)))
    });
    assert_eq!(counts(&plan), (2, 1), "{plan}");
    assert!(plan.arrays.iter().all(|array| !matches!(array.home, Home::Constant(_)) || array.len < LEN / 4));
    assert!(
        loops(&plan, &plan.body)
            .iter()
            .flat_map(|body| &body.stages)
            .all(|stage| !matches!(stage, Stage::Kernel { .. }))
    );
}

#[test]
fn the_parts_of_a_product_space_share_a_loop() {
    let g = Graph::default();
    let plan = extragradient(&g, 2 * LEN, |x| {
        let (u, v) = (g.slice(x, 0, LEN), g.slice(x, LEN, LEN));
        g.evaluated(g.concat(&[g.sub(g.mul(u, u), v), g.add(u, v)]))
    });
    // The second loop puts the new parts together.
    assert_eq!(counts(&plan), (2, 2), "{plan}");
}

#[test]
fn padded_slices_are_read_in_place() {
    let g = Graph::default();
    let plan = extragradient(&g, LEN, |x| {
        g.sub(g.concat(&[g.number(1.0), g.slice(x, 0, LEN - 1)]), g.concat(&[g.slice(x, 1, LEN - 1), g.number(0.0)]))
    });
    assert_eq!(counts(&plan), (2, 1), "{plan}");
}

#[test]
fn a_table_is_summed_without_being_stored() {
    let g = Graph::default();
    let x = g.input(Shape::Vector(500));
    let plan = function_plan(&g, x, g.collapse(Reduction::Sum, g.exp(g.outer(irregular(&g, 500), x)), 500, 1));
    assert_eq!(counts(&plan), (1, 0));
    assert!(plan.arrays.iter().all(|array| array.len == 500), "{plan}");
}

#[test]
fn what_depends_on_fixed_inputs_is_computed_once() {
    let g = Graph::default();
    let (x, start) = (g.input(Shape::Vector(LEN)), g.input(Shape::Vector(LEN)));
    let plan = step_plan(&g, &[start], &[(x, g.add(x, g.div(g.exp(start), g.norm(start))))], g.number(0.0));
    assert_eq!(loops(&plan, &plan.prepare).len(), 2);
    assert!(matches!(loops(&plan, &plan.body)[..], [body] if body.stages.len() == 1));
}

#[test]
fn inertia_exchanges_buffers() {
    let g = Graph::default();
    let (x, previous) = (g.input(Shape::Vector(LEN)), g.input(Shape::Vector(LEN)));
    let next = g.add(x, g.mul(g.number(0.3), g.sub(x, previous)));
    let plan = step_plan(&g, &[], &[(x, next), (previous, x)], g.number(0.0));
    assert_eq!(counts(&plan), (1, 0));
    assert_eq!(plan.segments[0].stores.len(), 1);
}

#[test]
fn a_search_repeats_only_what_depends_on_its_trial() {
    let g = Graph::default();
    let x = g.input(Shape::Vector(LEN));
    let (trial, moved) = (g.input(Shape::Scalar), |step| g.sub(x, g.mul(step, g.exp(x))));
    let found = g.search(trial, g.number(1.0), g.number(0.5), g.less(g.norm(moved(trial)), g.norm(x)));
    let plan = step_plan(&g, &[], &[(x, moved(found))], g.number(0.0));
    let stages: Vec<usize> = loops(&plan, &plan.body).iter().map(|body| body.stages.len()).collect();
    assert_eq!(stages, [2, 1], "{plan}");
}

#[test]
fn a_plan_does_not_grow_with_the_vectors() {
    let size = |len| {
        let g = Graph::default();
        let plan = extragradient(&g, len, |x| g.add(g.shift(x, 1, len), g.div(g.exp(x), g.sum(x))));
        (plan.body.instructions.len(), plan.frame.len(), operations(&plan), counts(&plan))
    };
    assert_eq!(size(1000), size(100_000_000));
}

/// Whether a step goes through any whole array.
fn touches_all(plan: &Plan) -> bool {
    plan.body.instructions.iter().any(|instruction| matches!(instruction, Instruction::Run(_)))
}

#[test]
fn a_step_on_a_block_touches_only_that_block() {
    let g = Graph::default();
    let (x, k) = (g.input(Shape::Vector(LEN)), g.input(Shape::Scalar));
    let (block, slope) = (g.add(g.iota(4), k), g.evaluated(g.sub(g.exp(g.shift(x, 1, LEN)), irregular(&g, LEN))));
    let next = g.update(x, g.sub(g.gather(x, block), g.gather(slope, block)), block, false);
    let sometimes = g.branch(If { condition: g.less(k, g.number(9.0)), arms: [vec![next], vec![x]] }, &[])[0];
    for next in [next, sometimes] {
        let plan = step_plan(&g, &[], &[(x, next), (k, g.add(k, g.number(4.0)))], g.number(0.0));
        assert!(!touches_all(&plan), "{plan}");
    }
}

#[test]
fn the_gradient_of_a_recurrence_makes_no_pass_in_a_step() {
    let g = Graph::default();
    let (u, z, i) = (g.input(Shape::Vector(LEN)), g.input(Shape::Vector(LEN + 1)), g.counter());
    let value = g.unary(Unary::Tanh, g.add(g.gather(z, i), g.gather(u, i)));
    let carried =
        Carried { leaf: z, first: g.zeros(g.shape(z)), next: g.update(z, value, g.add(i, g.number(1.0)), false) };
    let path = g.looped(Loop { carried: vec![carried], ..Loop::new(&g, i, LEN) })[0];
    let plan = function_plan(&g, u, g.vjp(g.dot(path, path), u, g.number(1.0)).unwrap());
    let mut depth = 0;
    for instruction in &plan.body.instructions {
        depth += i32::from(matches!(instruction, Instruction::Open))
            - i32::from(matches!(instruction, Instruction::Close(_)));
        assert!(depth == 0 || !matches!(instruction, Instruction::Run(_)), "{plan}");
    }
    assert!(plan.arrays.iter().all(|array| array.len <= LEN + 1), "{plan}");
}

#[test]
fn a_two_index_stencil_and_its_gradient_read_no_indices() {
    let g = Graph::default();
    let (x, i, j) = (g.input(Shape::Vector(LEN)), g.counter(), g.counter());
    let at = |offset| g.gather(x, g.add(g.add(g.mul(i, g.number(100.0)), j), g.number(offset)));
    let sum = |index, term| g.fold(Fold::By(Reduction::Sum), index, 99, term);
    let total = sum(i, sum(j, g.mul(g.sub(at(100.0), at(0.0)), at(1.0))));
    assert!(g.varying(&[total]).contains(&g.view(x, Layout::new(100, [(99, 100), (99, 1)]))));
    let plan = function_plan(&g, x, g.vjp(total, x, g.number(1.0)).unwrap());
    assert_eq!(counts(&plan).0, 2, "{plan}");
    assert!(plan.arrays.iter().all(|array| !matches!(array.home, Home::Constant(_))), "{plan}");
}
