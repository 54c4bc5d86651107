//! Where the entries of a sparse matrix are.

use std::ops::Range;

/// For each line (a row or a column), the ascending positions of its entries. A slot numbers an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    width: usize,
    starts: Vec<u32>,
    indices: Vec<u32>,
}

impl Pattern {
    /// No lines yet; each will have positions below `width`.
    pub fn new(width: usize) -> Self {
        Self { width, starts: vec![0], indices: Vec::new() }
    }

    pub fn full(lines: usize, width: usize) -> Self {
        let mut pattern = Self::new(width);
        (0..lines).for_each(|_| pattern.push(0..width as u32));
        pattern
    }

    pub fn push(&mut self, line: impl IntoIterator<Item = u32>) {
        self.indices.extend(line);
        self.starts.push(self.indices.len() as u32);
    }

    pub fn lines(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn stored(&self) -> usize {
        self.indices.len()
    }

    pub fn starts(&self) -> &[u32] {
        &self.starts
    }

    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    #[inline]
    pub fn slots(&self, line: usize) -> Range<usize> {
        self.starts[line] as usize..self.starts[line + 1] as usize
    }

    #[inline]
    pub fn line(&self, line: usize) -> &[u32] {
        &self.indices[self.slots(line)]
    }

    /// The number of entries in the longest line.
    pub fn longest(&self) -> usize {
        self.starts.windows(2).map(|pair| (pair[1] - pair[0]) as usize).max().unwrap_or(0)
    }

    pub fn transposed(&self) -> Self {
        let mut starts = vec![0; self.width + 1];
        self.indices.iter().for_each(|&index| starts[index as usize + 1] += 1);
        (0..self.width).for_each(|line| starts[line + 1] += starts[line]);
        let mut next = starts.clone();
        let mut indices = vec![0; self.stored()];
        for line in 0..self.lines() {
            for &index in self.line(line) {
                indices[next[index as usize] as usize] = line as u32;
                next[index as usize] += 1;
            }
        }
        Self { width: self.lines(), starts, indices }
    }

    /// For a symmetric pattern, the slot of each entry's image across the diagonal.
    pub fn mirror(&self) -> Vec<u32> {
        let mut next = self.starts.clone();
        let take = |&index: &u32| {
            next[index as usize] += 1;
            next[index as usize] - 1
        };
        self.indices.iter().map(take).collect()
    }
}
