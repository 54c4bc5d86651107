//! Fusion is judged by counting loops, stages and buffers.

use std::sync::Arc;

use super::*;
use crate::ir::{Body, Carried, Fold, If, Loop, Node, Reduction, Shape, StepBody, Unary};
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
fn a_guarded_stencil_reads_no_indices_and_has_masks_only_at_its_edges() {
    let g = Graph::default();
    let (k, side) = (g.iota(LEN), g.number(100.0));
    let column = g.sub(k, g.mul(side, g.floor(g.div(k, side))));
    let plan = extragradient(&g, LEN, |x| {
        let neighbour = |exists, back| g.select(exists, g.entry(x, g.sub(k, back)), g.number(0.0));
        g.add(neighbour(g.less_or_equal(side, k), side), neighbour(g.less(g.number(0.0), column), g.number(1.0)))
    });
    assert_eq!(counts(&plan), (2, 1), "{plan}");
    let has_mask =
        |segment: &Segment| segment.steps.iter().any(|lane| matches!(lane, Lane::Keep(..) | Lane::Select { .. }));
    assert!(plan.segments.iter().all(|segment| has_mask(segment) && !has_mask(&segment.interior())), "{plan}");
    assert!(
        loops(&plan, &plan.body)
            .iter()
            .flat_map(|body| &body.waves[0].stages)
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
    assert!(matches!(loops(&plan, &plan.body)[..], [body] if body.waves[0].stages.len() == 1));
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
    let stages: Vec<usize> = loops(&plan, &plan.body).iter().map(|body| body.waves[0].stages.len()).collect();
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

/// The plan of a step of gradient descent.
fn descent(g: &Graph, len: usize, function: impl Fn(Node) -> Node) -> Plan {
    let x = g.input(Shape::Vector(len));
    let slope = g.vjp(function(x), x, g.number(1.0)).unwrap();
    step_plan(g, &[], &[(x, g.sub(x, g.mul(slope, g.number(0.1))))], g.number(0.0))
}

fn stages(plan: &Plan) -> impl Iterator<Item = &Stage> {
    loops(plan, &plan.body).into_iter().flat_map(|body| &body.waves).flat_map(|wave| &wave.stages)
}

fn longest_buffer(plan: &Plan) -> usize {
    plan.arrays.iter().filter(|array| matches!(array.home, Home::Owned)).map(|array| array.len).fold(0, usize::max)
}

/// The sum of `term` for each index below `count`.
fn sum(g: &Graph, count: usize, term: impl FnOnce(Node) -> Node) -> Node {
    let index = g.counter();
    g.fold(Fold::By(Reduction::Sum), index, count, term(index))
}

fn smooth_size(g: &Graph, entries: &[Node]) -> Node {
    g.sqrt(entries.iter().fold(g.number(1.0), |sum, &entry| g.add(sum, g.mul(entry, entry))))
}

#[test]
fn the_gradient_of_a_stencil_is_one_pass_with_masks_only_at_its_edges() {
    fn variation(g: &Graph, x: Node, side: usize, axes: u32, inner: u32, corner: Node) -> Node {
        if inner == 0 {
            let jump = |axis| g.sub(g.gather(x, g.add(corner, g.number(side.pow(axis) as f64))), g.gather(x, corner));
            return smooth_size(g, &(0..axes).map(jump).collect::<Vec<_>>());
        }
        sum(g, side - 1, |i| variation(g, x, side, axes, inner - 1, g.add(g.mul(corner, g.number(side as f64)), i)))
    }
    for (side, axes) in [(100_000usize, 1), (300, 2), (60, 3)] {
        let g = Graph::default();
        let plan = descent(&g, side.pow(axes), |x| variation(&g, x, side, axes, axes, g.number(0.0)));
        assert_eq!(counts(&plan), (1, 1), "{plan}");
        let body = loops(&plan, &plan.body)[0];
        assert!(body.lines.len() == axes as usize && body.chunks() > 1, "{plan}");
        assert!(stages(&plan).all(|stage| !matches!(stage, Stage::Kernel { .. })), "{plan}");
        let mut interiors = plan.segments.iter().flat_map(|segment| segment.interior().steps);
        assert!(interiors.all(|lane| !matches!(lane, Lane::Keep(..) | Lane::Select { .. })), "{plan}");
    }
}

#[test]
fn one_pass_over_a_matrix_serves_it_and_its_transpose() {
    let (g, rows, cols) = (Graph::default(), 4000, 100);
    let entries = (0..40_000)
        .map(|k| (k % rows as u32, k * k % 97, 1.0 + f64::from(k)))
        .chain((0..40_000).map(|k| (k / 10, k % 100, 1.0)));
    let sparse = g.add_sparse(Arc::new(Sparse::from_entries(rows, cols, entries.collect())));
    let products: [&dyn Fn(Node) -> Node; 2] =
        [&|x| g.matvec(irregular(&g, rows * cols), x, false), &|x| g.sparse_vec(sparse, x)];
    for product in products {
        let plan = descent(&g, cols, |x| g.sum(g.unary(Unary::Softplus, product(x))));
        let lengths: Vec<usize> = loops(&plan, &plan.body).iter().map(|body| body.len).collect();
        assert_eq!(lengths, [rows, cols], "{plan}");
        assert!(loops(&plan, &plan.body)[0].chunks() > 1 && loops(&plan, &plan.body)[1].waves[0].stages.len() == 1);
    }
}

#[test]
fn a_game_loads_each_entry_of_its_matrix_once_in_an_evaluation() {
    let (g, n) = (Graph::default(), 300);
    let matrix = irregular(&g, n * n);
    let plan = extragradient(&g, 2 * n, |x| {
        g.concat(&[g.matvec(matrix, g.slice(x, n, n), false), g.neg(g.matvec(matrix, g.slice(x, 0, n), true))])
    });
    assert_eq!(stages(&plan).filter(|stage| matches!(stage, Stage::Products { .. })).count(), 2, "{plan}");
    assert!(stages(&plan).all(|stage| !matches!(stage, Stage::Kernel { .. } | Stage::Add { .. })), "{plan}");
}

#[test]
fn a_gradient_over_edges_is_one_pass_over_them_and_one_over_the_nodes() {
    let g = Graph::default();
    let end = |step: usize| g.data(&(0..3 * LEN).map(|edge| (edge * edge * step % LEN) as f64).collect::<Vec<_>>());
    let plan = descent(&g, LEN, |x| g.sum(smooth_size(&g, &[g.sub(g.gather(x, end(7)), g.gather(x, end(11)))])));
    assert_eq!(counts(&plan), (2, 1), "{plan}");
    assert!(plan.arrays.iter().all(|array| !matches!(array.home, Home::Constant(_))), "{plan}");
}

#[test]
fn a_gradient_over_pairs_builds_no_table_and_copies_nothing() {
    for width in [1, 3] {
        let (g, n) = (Graph::default(), 400);
        let plan = descent(&g, n * width, |x| {
            let point = |i| g.gather(x, g.add(g.mul(i, g.number(width as f64)), g.iota(width)));
            let pull = |i, j| g.sqrt(g.add(g.number(1.0), g.dot(g.sub(point(i), point(j)), g.sub(point(i), point(j)))));
            sum(&g, n, |i| sum(&g, n, |j| pull(i, j)))
        });
        let tables: Vec<_> = loops(&plan, &plan.body).into_iter().filter(|body| body.len > n * width).collect();
        assert!(matches!(tables[..], [table] if table.len == n * n && table.chunks() > 1), "{plan}");
        assert!(
            tables[0].waves[0].stages.iter().all(|stage| matches!(stage, Stage::Row { .. } | Stage::Segment { .. }))
        );
        assert!(longest_buffer(&plan) <= n * width, "{plan}");
    }
}

#[test]
fn a_sum_over_half_of_the_pairs_visits_little_more() {
    let (g, n) = (Graph::default(), 400);
    let plan = descent(&g, n, |x| {
        let term =
            |i, j| g.select(g.less(i, j), smooth_size(&g, &[g.sub(g.gather(x, i), g.gather(x, j))]), g.number(0.0));
        sum(&g, n, |i| sum(&g, n, |j| term(i, j)))
    });
    assert!(loops(&plan, &plan.body).iter().map(|body| body.len).sum::<usize>() < n * n * 6 / 10, "{plan}");
}

#[test]
fn a_convolution_and_its_gradient_read_one_window_each() {
    let (g, len, taps) = (Graph::default(), 5 * LEN, 15);
    let plan = descent(&g, len, |x| {
        let blurred = |i| sum(&g, taps, |k| g.mul(g.gather(g.exp(g.iota(taps)), k), g.gather(x, g.add(i, k))));
        sum(&g, len - taps + 1, |i| g.unary(Unary::Sin, blurred(i)))
    });
    assert_eq!(counts(&plan), (1, 1), "{plan}");
    assert_eq!(stages(&plan).filter(|stage| matches!(stage, Stage::Window { .. })).count(), 2, "{plan}");
}

#[test]
fn a_product_of_large_matrices_reads_a_transpose_where_it_lies() {
    let (g, n) = (Graph::default(), 300);
    let x = g.input(Shape::Vector(n * n));
    let plan = function_plan(&g, x, g.matmul(g.transpose(x, n), x, n));
    assert_eq!(counts(&plan), (1, 0), "{plan}");
    assert_eq!(loops(&plan, &plan.body)[0].chunks(), 2);
}
