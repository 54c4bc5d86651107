//! Sparse matrices in compressed rows.

/// Columns ascend within each row and are not repeated.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    cols: usize,
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Sparse {
    /// Builds a matrix from (row, column, value), counted from 0. Repeated entries add up.
    pub fn from_entries(rows: usize, cols: usize, mut entries: Vec<(u32, u32, f64)>) -> Self {
        assert!(u32::try_from(entries.len()).is_ok());
        entries.sort_by_key(|&(row, column, _)| (row, column));
        entries.dedup_by(|later, first| {
            let repeated = (later.0, later.1) == (first.0, first.1);
            if repeated {
                first.2 += later.2;
            }
            repeated
        });
        let mut starts = vec![0; rows + 1];
        for &(row, column, _) in &entries {
            assert!((column as usize) < cols);
            starts[row as usize + 1] += 1;
        }
        for row in 0..rows {
            starts[row + 1] += starts[row];
        }
        let (columns, values) = entries.into_iter().map(|(_, column, value)| (column, value)).unzip();
        Self { cols, starts, columns, values }
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The number of stored entries.
    pub fn stored(&self) -> usize {
        self.values.len()
    }

    /// The columns and values of one row.
    pub fn row(&self, row: usize) -> (&[u32], &[f64]) {
        let range = self.starts[row] as usize..self.starts[row + 1] as usize;
        (&self.columns[range.clone()], &self.values[range])
    }

    pub fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)> + '_ {
        (0..self.rows()).flat_map(|row| {
            let (columns, values) = self.row(row);
            columns.iter().zip(values).map(move |(&column, &value)| (row as u32, column, value))
        })
    }

    pub fn transposed(&self) -> Self {
        Self::from_entries(
            self.cols,
            self.rows(),
            self.entries().map(|(row, column, value)| (column, row, value)).collect(),
        )
    }

    /// `out = self * x`, plainly.
    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        for (row, out) in out.iter_mut().enumerate() {
            let (columns, values) = self.row(row);
            *out = columns.iter().zip(values).fold(0.0, |sum, (&column, value)| sum + value * x[column as usize]);
        }
    }
}
