//! The shortest solution of a least-squares problem of any shape and rank, by Householder reflections.

use super::scales::{Matrix, Scales, largest_or_nan, unit_scale};
use crate::kernels::Buffer;
use crate::kernels::vector::{LANES, sum_over};
use crate::source::Result;

/// The rank is decided on the scaled matrix. The residual and the solution are least in the given units.
pub(super) struct Pseudoinverse {
    /// Of the independent columns.
    fit: Qr,
    /// If other columns depend on those: which they are, and the transposed equations that all solutions meet.
    spread: Option<(Vec<usize>, Qr)>,
    work: Vec<f64>,
}

impl Pseudoinverse {
    /// Where scaled rows would change the answer, their scales are set to 1.
    pub fn new(matrix: Matrix, scales: &mut Scales) -> Result<Self> {
        let (rows, cols) = (scales.rows.len(), scales.columns.len());
        let negligible = f64::EPSILON * (32 + 2 * rows.min(cols)) as f64;
        let mut fit = Qr::new(rows, cols, negligible, |i, j| scales.applied(i, j, matrix.entry(i, j)))?;
        let rank = fit.rank();
        if rank == cols {
            return Ok(Self { fit, spread: None, work: Vec::new() });
        }
        fit.express_dependent_columns(negligible);
        let mut places = vec![0; cols];
        fit.columns.iter().enumerate().for_each(|(place, &j)| places[j] = place);
        let share =
            |j: usize, k: usize| if places[j] < rank { f64::from(places[j] == k) } else { fit.column(places[j])[k] };
        let equations = Qr::new(cols, rank, 0.0, |j, k| share(j, k) / scales.columns[j])?;
        let independent = fit.columns[..rank].to_vec();
        if rank < rows && scales.rows.iter().any(|&scale| scale != 1.0) {
            scales.rows.fill(1.0);
            let entry = |i, j: usize| if places[j] < rank { scales.applied(i, j, matrix.entry(i, j)) } else { 0.0 };
            fit = Qr::new(rows, cols, 0.0, entry)?;
        }
        Ok(Self { fit, spread: Some((independent, equations)), work: vec![0.0; rank] })
    }

    pub fn rank(&self) -> usize {
        self.fit.rank()
    }

    /// `rhs` is scaled, and is overwritten; `out` is in the given units. Returns the size of the part of `rhs` that
    /// lies in the range.
    pub fn solve(&mut self, rhs: &mut [f64], scales: &Scales, out: &mut [f64]) -> f64 {
        let reached = self.fit.least_squares(rhs, out);
        match &self.spread {
            None => out.iter_mut().zip(&scales.columns).for_each(|(out, scale)| *out *= scale),
            Some((independent, equations)) => {
                self.work.iter_mut().zip(independent).for_each(|(value, &j)| *value = out[j]);
                equations.shortest(&self.work, out);
            }
        }
        reached
    }
}

/// QR with both rows and columns exchanged, which keeps a small row accurate beside a large one.
struct Qr {
    rows: usize,
    /// By columns: R, and below it the reflections, whose first entry is 1.
    entries: Buffer,
    /// For each step, the row that was brought up and the factor of its reflection.
    steps: Vec<(usize, f64)>,
    /// The column at each place.
    columns: Vec<usize>,
}

impl Qr {
    /// Stops once what is left of every column is `negligible` beside the longest.
    fn new(rows: usize, cols: usize, negligible: f64, entry: impl Fn(usize, usize) -> f64) -> Result<Self> {
        let mut entries = Buffer::zeros(rows.saturating_mul(cols))?;
        entries.iter_mut().enumerate().for_each(|(k, slot)| *slot = entry(k % rows, k / rows));
        // What is left of each column, and what was left when that was last measured.
        let mut lengths: Vec<[f64; 2]> = entries.chunks_exact(rows).map(|column| [length(column); 2]).collect();
        let floor = negligible * lengths.iter().fold(0.0, |most: f64, own| most.max(own[0]));
        let (mut steps, mut columns) = (Vec::new(), (0..cols).collect::<Vec<_>>());
        for k in 0..rows.min(cols) {
            let longest = (k..cols).fold(k, |best, j| if lengths[j][0] > lengths[best][0] { j } else { best });
            columns.swap(k, longest);
            lengths.swap(k, longest);
            (0..rows).for_each(|i| entries.swap(k * rows + i, longest * rows + i));
            let (pivot, rest) = entries[k * rows..].split_at_mut(rows);
            let size = length(&pivot[k..]);
            if size <= floor {
                break;
            }
            let row = (k..rows).fold(k, |best, i| if pivot[i].abs() > pivot[best].abs() { i } else { best });
            pivot.swap(k, row);
            let (first, diagonal) = (pivot[k], -size.copysign(pivot[k]));
            pivot[k + 1..].iter_mut().for_each(|entry| *entry /= first - diagonal);
            pivot[k] = diagonal;
            let factor = 1.0 - first / diagonal;
            steps.push((row, factor));
            for (column, [left, measured]) in rest.chunks_exact_mut(rows).zip(&mut lengths[k + 1..]) {
                column.swap(k, row);
                reflect(&pivot[k..], factor, &mut column[k..]);
                *left *= (1.0 - (column[k] / *left).powi(2)).max(0.0).sqrt();
                if *left < 1e-3 * *measured {
                    [*left, *measured] = [length(&column[k + 1..]); 2];
                }
            }
        }
        Ok(Self { rows, entries, steps, columns })
    }

    fn rank(&self) -> usize {
        self.steps.len()
    }

    fn column(&self, place: usize) -> &[f64] {
        &self.entries[place * self.rows..][..self.rows]
    }

    /// Replaces each column past the rank by its coefficients in those before.
    fn express_dependent_columns(&mut self, negligible: f64) {
        // A share that is only rounding would tie a column to one in quite other units.
        let (rank, floor) = (self.rank(), negligible * self.entries[0].abs());
        let (triangle, rest) = self.entries.split_at_mut(rank * self.rows);
        for column in rest.chunks_exact_mut(self.rows) {
            back_substitute(triangle, self.rows, floor, &mut column[..rank]);
        }
    }

    /// The best fit by the independent columns. Returns the size of the part of `rhs` that they reach.
    fn least_squares(&self, rhs: &mut [f64], out: &mut [f64]) -> f64 {
        for (k, &(row, factor)) in self.steps.iter().enumerate() {
            rhs.swap(k, row);
            reflect(&self.column(k)[k..], factor, &mut rhs[k..]);
        }
        let reached = &mut rhs[..self.rank()];
        let size = largest_or_nan(reached);
        back_substitute(&self.entries, self.rows, 0.0, reached);
        out.fill(0.0);
        self.columns.iter().zip(reached).for_each(|(&j, value)| out[j] = *value);
        size
    }

    /// The shortest vector whose products with the columns are `rhs`.
    fn shortest(&self, rhs: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for k in 0..self.rank() {
            out[k] = (rhs[self.columns[k]] - dot_by_halves(&self.column(k)[..k], &out[..k])) / self.column(k)[k];
        }
        for (k, &(row, factor)) in self.steps.iter().enumerate().rev() {
            reflect(&self.column(k)[k..], factor, &mut out[k..]);
            out.swap(k, row);
        }
    }
}

/// Solves with an upper triangle whose columns are `rows` long. What remains of an entry is 0 below `floor`.
fn back_substitute(triangle: &[f64], rows: usize, floor: f64, x: &mut [f64]) {
    for k in (0..x.len()).rev() {
        let column = &triangle[k * rows..];
        let value = if x[k].abs() < floor { 0.0 } else { x[k] / column[k] };
        x[k] = value;
        x[..k].iter_mut().zip(column).for_each(|(x, entry)| *x -= value * entry);
    }
}

fn reflect(reflection: &[f64], factor: f64, x: &mut [f64]) {
    let amount = factor * (x[0] + dot_by_halves(&reflection[1..], &x[1..]));
    x[0] -= amount;
    x[1..].iter_mut().zip(&reflection[1..]).for_each(|(x, entry)| *x -= amount * entry);
}

/// The sum of `term` over pairs, by halves, so that the rounding in a long column does not pass for rank.
fn total(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64 + Copy) -> f64 {
    if a.len() > 16 * LANES {
        let half = (a.len() / 2).next_multiple_of(LANES);
        return total(&a[..half], &b[..half], term) + total(&a[half..], &b[half..], term);
    }
    sum_over(a, b, term)
}

fn dot_by_halves(a: &[f64], b: &[f64]) -> f64 {
    total(a, b, |a, b| a * b)
}

fn length(values: &[f64]) -> f64 {
    let scale = unit_scale(largest_or_nan(values));
    total(values, values, |a, b| (a * scale) * (b * scale)).sqrt() / scale
}
