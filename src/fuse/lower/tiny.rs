//! Whole-array operations on tiny vectors, written out as scalar arithmetic.

use crate::fuse::flow::{Flow, Id, Work};
use crate::fuse::{Lane, Test};
use crate::ir::{Graph, Node, Op, Reduction};
use crate::kernels::Sparse;

/// Past this length a loop is faster than scalars.
const LONGEST: usize = 16;
/// The most products in a matrix operation that is written out.
const PRODUCTS: usize = LONGEST * LONGEST;
/// The most operations that writing vectors out may add to a routine.
const MOST_ADDED: usize = 5000;

/// The length up to which a routine's vectors become scalars, and its arrays lie in the frame.
pub fn longest(graph: &Graph, roots: &[Node]) -> usize {
    let added = |&node: &Node| match (graph.op(node), graph.len(node)) {
        (_, len) if len > LONGEST => 0,
        (Op::MatVec { .. } | Op::SparseVec(_) | Op::MatMul { .. }, len) => len * len,
        (_, len) => len.saturating_sub(1),
    };
    if graph.all_varying(roots).iter().map(added).sum::<usize>() <= MOST_ADDED { LONGEST } else { 1 }
}

/// The entries of the result, or None if the operation has to run on arrays.
pub fn expand(flow: &mut Flow, op: Op, args: &[Vec<Id>], len: usize) -> Option<Vec<Id>> {
    let a = args.first()?;
    let each = 0..len;
    Some(match op {
        Op::Reduce(by) => vec![reduce(flow, by, a)],
        Op::Concat => args.concat(),
        Op::Collapse { by, times, inner } => each
            .map(|i| {
                let terms: Vec<Id> = (0..times).map(|k| a[(i / inner * times + k) * inner + i % inner]).collect();
                reduce(flow, by, &terms)
            })
            .collect(),
        Op::MatMul { inner } if inner > 0 && len * inner <= PRODUCTS => {
            let (b, cols) = (&args[1], args[1].len() / inner);
            each.map(|i| dot(flow, (0..inner).map(|k| (a[i / cols * inner + k], b[k * cols + i % cols])))).collect()
        }
        Op::Cumsum { reversed } => {
            let mut sums = a.clone();
            for k in 1..len {
                let (i, before) = if reversed { (len - 1 - k, len - k) } else { (k, k - 1) };
                sums[i] = flow.arithmetic(Lane::Add(sums[before], sums[i]));
            }
            sums
        }
        Op::Scatter => {
            let places = known_indices(flow, &args[1], len)?;
            each.map(|i| {
                let terms: Vec<Id> = a.iter().zip(&places).filter(|term| *term.1 == i).map(|term| *term.0).collect();
                reduce(flow, Reduction::Sum, &terms)
            })
            .collect()
        }
        _ => return None,
    })
}

/// The indices, if all are constant and valid for a vector of length `len`.
pub fn known_indices(flow: &Flow, indices: &[Id], len: usize) -> Option<Vec<usize>> {
    let valid = |index: &f64| index.fract() == 0.0 && (0.0..len as f64).contains(index);
    indices.iter().map(|&id| flow.as_number(id).filter(valid).map(|index| index as usize)).collect()
}

/// The products in each of the `len` entries of a matrix times x.
pub fn dense_terms(flow: &mut Flow, matrix: &[Id], x: &[Id], transposed: bool, len: usize) -> Vec<Vec<Id>> {
    let at = |i: usize, k: usize| if transposed { k * len + i } else { i * x.len() + k };
    (0..len).map(|i| (0..x.len()).map(|k| flow.arithmetic(Lane::Mul(matrix[at(i, k)], x[k]))).collect()).collect()
}

pub fn sparse_terms(flow: &mut Flow, matrix: &Sparse, x: &[Id]) -> Vec<Vec<Id>> {
    let mut rows = vec![Vec::new(); matrix.rows()];
    for (row, column, value) in matrix.entries() {
        let value = flow.number(value);
        rows[row as usize].push(flow.arithmetic(Lane::Mul(value, x[column as usize])));
    }
    rows
}

fn dot(flow: &mut Flow, pairs: impl Iterator<Item = (Id, Id)>) -> Id {
    let products: Vec<Id> = pairs.map(|(a, b)| flow.arithmetic(Lane::Mul(a, b))).collect();
    reduce(flow, Reduction::Sum, &products)
}

pub fn norm(flow: &mut Flow, entries: &[Id]) -> Id {
    match *entries {
        [] => flow.number(0.0),
        [only] => flow.arithmetic(Lane::Abs(only)),
        _ => {
            let squares = dot(flow, entries.iter().map(|&entry| (entry, entry)));
            flow.add(Work::Norm, &[&[squares], entries].concat(), None)
        }
    }
}

/// As a tree, whose depth is what an iteration waits for.
pub fn reduce(flow: &mut Flow, by: Reduction, terms: &[Id]) -> Id {
    let (left, right) = match *terms {
        [] => return flow.number(by.identity()),
        [only] => return only,
        _ => terms.split_at(terms.len().next_power_of_two() / 2),
    };
    let (a, b) = (reduce(flow, by, left), reduce(flow, by, right));
    let otherwise = match by {
        Reduction::Sum => return flow.arithmetic(Lane::Add(a, b)),
        Reduction::Max => flow.arithmetic(Lane::Max(a, b)),
        Reduction::Min => flow.arithmetic(Lane::Min(a, b)),
    };
    flow.arithmetic(Lane::Select { test: Test::NotEqual, left: b, right: b, then: b, otherwise })
}
