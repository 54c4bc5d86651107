use std::sync::Arc;

use super::SparseProduct;
use super::both::both_at;
use super::dense::{add_rows_at, columns_at, rows_at};
use super::matrices::entries_at;
use crate::kernels::Sparse;
use crate::kernels::lanes::Cpu;

/// Small whole numbers, whose sums are exact in any order.
fn whole(index: usize) -> f64 {
    (index * index % 23) as f64 - 11.0
}

fn rough(index: usize) -> f64 {
    (index as f64).sin()
}

/// The whole range, after checking that every way of cutting it gives the same bits.
fn in_blocks(len: usize, product: impl Fn(usize, &mut [f64])) -> Vec<f64> {
    let mut all = vec![7.0; len];
    product(0, &mut all);
    for block in [1, 3, 8, 13] {
        let mut cut = vec![7.0; len];
        cut.chunks_mut(block).enumerate().for_each(|(index, out)| product(index * block, out));
        assert!(all.iter().zip(&cut).all(|(a, b)| a.to_bits() == b.to_bits()), "blocks of {block}");
    }
    all
}

#[test]
fn dense_products_are_right_however_they_are_cut() {
    let sizes = [0, 1, 2, 3, 4, 5, 8, 9, 19, 32, 33, 70];
    for level in Cpu::all() {
        for (rows, cols) in sizes.into_iter().flat_map(|rows| sizes.map(|cols| (rows, cols))) {
            let products = |entry: fn(usize) -> f64| {
                let matrix: Vec<_> = (0..rows * cols).map(entry).collect();
                let x: Vec<_> = (0..rows.max(cols)).map(entry).collect();
                (
                    in_blocks(rows, |first, out| rows_at(level, &matrix, &x[..cols], first, out)),
                    in_blocks(cols, |first, out| columns_at(level, &matrix, &x[..rows], first, out)),
                )
            };
            products(rough);
            let by_rows = (0..rows).map(|i| (0..cols).map(|j| whole(i * cols + j) * whole(j)).sum()).collect();
            let by_columns = (0..cols).map(|j| (0..rows).map(|i| whole(i * cols + j) * whole(i)).sum()).collect();
            let expected: (Vec<f64>, Vec<f64>) = (by_rows, by_columns);
            assert_eq!(products(whole), expected, "{level:?}, {rows} by {cols}");
            let [matrix, x, factors] = [rows * cols, cols, rows].map(|len| (0..len).map(whole).collect::<Vec<_>>());
            let (mut both, mut added) = ((vec![7.0; rows], vec![0.0; cols]), vec![0.0; cols]);
            for (block, (factors, out)) in factors.chunks(9).zip(both.0.chunks_mut(9)).enumerate() {
                both_at(level, &matrix, [&x, factors], 9 * block, out, &mut both.1);
                add_rows_at(level, &matrix, factors, 9 * block, &mut added);
            }
            assert!(both == expected && added == expected.1, "{level:?}, {rows} by {cols}");
        }
    }
}

#[test]
fn products_of_matrices_are_right_however_they_are_cut() {
    for level in Cpu::all() {
        for (rows, inner, cols) in [(0, 2, 3), (3, 2, 0), (1, 1, 1), (20, 16, 16), (13, 5, 3), (7, 9, 41), (2, 30, 70)]
        {
            let product = |entry: fn(usize) -> f64| {
                let [left, right] = [rows, cols].map(|count| (0..count * inner).map(entry).collect::<Vec<_>>());
                in_blocks(rows * cols, |first, out| entries_at(level, &left, &right, inner, first, out))
            };
            product(rough);
            let entry =
                |at: usize| (0..inner).map(|k| whole(at / cols * inner + k) * whole(k * cols + at % cols)).sum();
            assert_eq!(
                product(whole),
                (0..rows * cols).map(entry).collect::<Vec<f64>>(),
                "{level:?}, {rows} by {cols}"
            );
        }
    }
}

/// A stencil, a band, scattered entries, an arrow and nothing: between them, every layout.
fn sparse_matrices(rows: usize, cols: usize, entry: fn(usize) -> f64) -> impl Iterator<Item = Arc<Sparse>> {
    let patterns: [fn(usize, usize) -> bool; 5] = [
        |i, j| i == j || i.abs_diff(j) == 10 || (i.abs_diff(j) == 1 && i / 10 == j / 10),
        |i, j| i.abs_diff(j) < 3,
        |i, j| (i * i * 7 + j * j * 3 + i * j) % 11 == 1,
        |i, j| i == 9 || j == 2,
        |_, _| false,
    ];
    patterns.into_iter().enumerate().map(move |(kind, is_stored)| {
        let places = (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j))).filter(|&(i, j)| is_stored(i, j));
        let value = |i: usize, j: usize| entry(if kind == 0 { i.abs_diff(j) } else { i + 2 * j });
        Arc::new(Sparse::from_entries(rows, cols, places.map(|(i, j)| (i as u32, j as u32, value(i, j))).collect()))
    })
}

#[test]
fn sparse_products_are_right_however_they_are_cut() {
    for level in Cpu::all() {
        for (rows, cols) in [(0, 3), (3, 0), (1, 1), (7, 9), (100, 100), (93, 40), (21, 130)] {
            for (entry, is_exact) in [(whole as fn(usize) -> f64, true), (rough, false)] {
                for matrix in sparse_matrices(rows, cols, entry) {
                    let x: Vec<_> = (0..cols).map(entry).collect();
                    let product = SparseProduct::at(level, matrix.clone());
                    let found = in_blocks(rows, |first, out| product.rows(&x, first, out));
                    let mut expected = vec![0.0; rows];
                    matrix.multiply(&x, &mut expected);
                    assert!(!is_exact || found == expected, "{level:?}, {rows} by {cols}");
                    let (mut added, mut expected) = (vec![0.0; cols], vec![0.0; cols]);
                    found.chunks(19).enumerate().for_each(|(block, x)| product.add_rows(x, 19 * block, &mut added));
                    matrix.transposed().multiply(&found, &mut expected);
                    assert!(!is_exact || added == expected, "{level:?}, {rows} by {cols}, transposed");
                }
            }
        }
    }
}

#[test]
fn a_nan_reaches_only_the_rows_that_store_its_column() {
    for level in Cpu::all() {
        for matrix in sparse_matrices(45, 45, rough) {
            let product = SparseProduct::at(level, matrix.clone());
            for column in 0..45 {
                let (mut x, mut out) = ([1.0; 45], [0.0; 45]);
                x[column] = f64::NAN;
                product.rows(&x, 0, &mut out);
                for (row, value) in out.iter().enumerate() {
                    assert_eq!(value.is_nan(), matrix.row(row).0.contains(&(column as u32)));
                }
            }
        }
    }
}
