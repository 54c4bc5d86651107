//! Recovers a sparse Jacobian from a few products (Curtis, Powell and Reid, 1974).

use crate::kernels::vector::add_multiple;
use crate::kernels::{Buffer, Pattern};

/// A square matrix by columns, of the form [[A, B], [−Bᵀ, 0]]. Only its upper rows are probed, so that a
/// constraint on all of the unknowns costs one product and not one for each.
pub struct Jacobian {
    pub columns: Pattern,
    pub values: Buffer,
    upper_rows: usize,
    /// Each line lists columns that share none of the upper rows.
    colours: Pattern,
    /// For each slot of B, that of its image in −Bᵀ.
    images: Vec<u32>,
}

impl Jacobian {
    /// From the pattern of the upper rows. None if there is no memory for it.
    pub fn new(mut rows: Pattern) -> Option<Self> {
        let (upper_rows, n) = (rows.lines(), rows.width());
        let mut columns = rows.transposed();
        let colours = colour(&rows, &columns);
        let mut images = Vec::new();
        if upper_rows < n {
            (upper_rows..n).for_each(|j| rows.push(columns.line(j).iter().copied()));
            columns = rows.transposed();
            for j in upper_rows..n {
                let image = |&i: &u32| {
                    columns.starts()[i as usize]
                        + columns.line(i as usize).partition_point(|&row| (row as usize) < j) as u32
                };
                images.extend(columns.line(j).iter().map(image));
            }
        }
        Some(Self { values: Buffer::zeros(columns.stored()).ok()?, columns, upper_rows, colours, images })
    }

    /// How many products `fill` takes.
    pub fn products(&self) -> usize {
        self.colours.lines()
    }

    pub fn fill(&mut self, product: &mut dyn FnMut(&[f64], &mut [f64]), [seed, image]: [&mut [f64]; 2]) {
        seed.fill(0.0);
        for colour in 0..self.colours.lines() {
            let members = self.colours.line(colour).iter().map(|&j| j as usize);
            members.clone().for_each(|j| seed[j] = 1.0);
            product(seed, image);
            for j in members {
                seed[j] = 0.0;
                let slots = self.values[self.columns.slots(j)].iter_mut();
                slots.zip(self.columns.line(j)).for_each(|(value, &i)| *value = image[i as usize]);
            }
        }
        for (slot, &image) in (self.columns.starts()[self.upper_rows] as usize..).zip(&self.images) {
            self.values[image as usize] = -self.values[slot];
        }
    }

    #[inline]
    pub fn column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.columns.line(j).iter().zip(&self.values[self.columns.slots(j)]).map(|(&i, &value)| (i as usize, value))
    }

    /// Adds `factor` times column `j` to `out`.
    #[inline]
    pub fn add_column(&self, j: usize, factor: f64, out: &mut [f64]) {
        let values = &self.values[self.columns.slots(j)];
        if values.len() == out.len() {
            add_multiple(out, factor, values);
        } else {
            self.column(j).for_each(|(i, value)| out[i] += factor * value);
        }
    }

    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        x.iter().enumerate().filter(|(_, x)| **x != 0.0).for_each(|(j, &x)| self.add_column(j, x, out));
    }
}

/// Gives each column in turn the first colour that no column sharing a row with it has.
fn colour(rows: &Pattern, columns: &Pattern) -> Pattern {
    let n = columns.lines();
    let effort: f64 = (0..rows.lines()).map(|i| (rows.line(i).len() as f64).powi(2)).sum();
    let mut colour_of = Pattern::new(n);
    if 2 * rows.longest() > n || effort > 3e8 {
        (0..n as u32).for_each(|j| colour_of.push([j]));
        return colour_of;
    }
    // For each colour, the last column that could not have it.
    let mut refused: Vec<usize> = Vec::new();
    for j in 0..n {
        for &i in columns.line(j) {
            for &other in rows.line(i as usize).iter().take_while(|&&other| (other as usize) < j) {
                refused[colour_of.indices()[other as usize] as usize] = j;
            }
        }
        let free = refused.iter().position(|&column| column != j).unwrap_or(refused.len());
        refused.resize(refused.len().max(free + 1), j);
        colour_of.push([free as u32]);
    }
    let members = colour_of.transposed();
    let mut colours = Pattern::new(n);
    (0..refused.len()).for_each(|colour| colours.push(members.line(colour).iter().copied()));
    colours
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_band_with_a_full_constraint_takes_four_products() {
        let n = 40;
        let entry = |i: usize, j: usize| match (i == n, j == n) {
            (true, true) => 0.0,
            (true, false) => -1.0 - j as f64,
            (false, true) => 1.0 + i as f64,
            _ => f64::from(i.abs_diff(j) <= 1) * (1 + 3 * i + j) as f64,
        };
        let mut rows = Pattern::new(n + 1);
        (0..n).for_each(|i| rows.push((0..=n).filter(|&j| entry(i, j) != 0.0).map(|j| j as u32)));
        let mut jacobian = Jacobian::new(rows).unwrap();
        let mut product = |x: &[f64], out: &mut [f64]| {
            out.iter_mut().enumerate().for_each(|(i, out)| *out = (0..=n).map(|j| entry(i, j) * x[j]).sum());
        };
        jacobian.fill(&mut product, [&mut [0.0; 41], &mut [0.0; 41]]);
        assert_eq!(jacobian.products(), 4);
        for j in 0..=n {
            let mut column = vec![0.0; n + 1];
            jacobian.add_column(j, 1.0, &mut column);
            assert_eq!(column, (0..=n).map(|i| entry(i, j)).collect::<Vec<_>>());
        }
    }
}
