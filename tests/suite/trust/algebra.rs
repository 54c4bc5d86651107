//! Vectors and matrices, plain and random, from which problems are made.

use crate::random::Random;

pub type Vector = Vec<f64>;
pub type Matrix = Vec<Vector>;

impl Random {
    pub fn draw<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[(self.uniform() * choices.len() as f64) as usize]
    }

    pub fn vector(&mut self, n: usize) -> Vector {
        (0..n).map(|_| 2.0 * self.uniform() - 1.0).collect()
    }

    pub fn direction(&mut self, n: usize) -> Vector {
        let v = self.vector(n);
        times(1.0 / norm(&v), &v)
    }

    /// A multiplier of an active constraint. A third are 0, which makes the problem degenerate.
    pub fn price(&mut self) -> f64 {
        self.draw(&[0.0, 1.0, 1.0]) * self.uniform()
    }

    /// Orthonormal rows.
    pub fn rotation(&mut self, n: usize) -> Matrix {
        let mut rows: Matrix = Vec::new();
        for _ in 0..n {
            let row = rows.iter().chain(&rows).fold(self.vector(n), |row, other| plus(&row, -dot(&row, other), other));
            rows.push(times(1.0 / norm(&row), &row));
        }
        rows
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

pub fn times(factor: f64, a: &[f64]) -> Vector {
    a.iter().map(|a| factor * a).collect()
}

pub fn plus(a: &[f64], factor: f64, b: &[f64]) -> Vector {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

pub fn product(matrix: &Matrix, x: &[f64]) -> Vector {
    matrix.iter().map(|row| dot(row, x)).collect()
}

/// A monotone matrix of norm at most 2, and the least eigenvalue of its symmetric part.
pub fn monotone_matrix(random: &mut Random, n: usize, condition: f64, rank: usize) -> (Matrix, f64) {
    let skew = random.draw(&[0.0, 0.0, 1e-2, 1.0]);
    let values: Vector =
        (0..n).map(|k| if k < rank { condition.powf(-(k as f64) / (n - 1) as f64) } else { 0.0 }).collect();
    let (axes, turn) = (random.rotation(n), random.rotation(n));
    let entry = |i: usize, j: usize| {
        (0..n).map(|k| values[k] * axes[k][i] * axes[k][j]).sum::<f64>() + 0.5 * skew * (turn[i][j] - turn[j][i])
    };
    ((0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect(), values[n - 1])
}

/// Infinite if an entry is NaN.
pub fn largest_gap(a: &[f64], b: &[f64]) -> f64 {
    plus(a, -1.0, b).iter().map(|gap| if gap.is_nan() { f64::INFINITY } else { gap.abs() }).fold(0.0, f64::max)
}
