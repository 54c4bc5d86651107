//! Where the entries of a view lie in an array: an offset, and a stride for each axis.

use std::ops::Range;

use smallvec::SmallVec;

use crate::kernels::runs;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Axis {
    pub len: usize,
    pub stride: isize,
}

type Axes = SmallVec<[Axis; 4]>;

/// Entry (i, j, ...) lies at offset + i·stride₁ + j·stride₂ + ... Axes of one entry are dropped, and those that
/// continue one another are merged, so layouts with the same positions are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    pub offset: isize,
    axes: Axes,
}

impl Layout {
    /// `axes` are lengths and strides, outermost first.
    pub fn new(offset: isize, axes: impl IntoIterator<Item = (usize, isize)>) -> Self {
        let mut merged = Axes::new();
        for (len, stride) in axes.into_iter().filter(|axis| axis.0 != 1) {
            match merged.last_mut() {
                Some(last) if last.stride == stride * len as isize => *last = Axis { len: last.len * len, stride },
                _ => merged.push(Axis { len, stride }),
            }
        }
        Self { offset, axes: merged }
    }

    /// `len` consecutive entries.
    pub fn run(offset: isize, len: usize) -> Self {
        Self::new(offset, [(len, 1)])
    }

    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    pub fn pairs(&self) -> impl Iterator<Item = (usize, isize)> + '_ {
        pairs(&self.axes)
    }

    pub fn len(&self) -> usize {
        self.axes.iter().map(|axis| axis.len).product()
    }

    pub fn is_run(&self) -> bool {
        matches!(self.axes[..], [] | [Axis { stride: 1, .. }])
    }

    pub fn position(&self, mut entry: usize) -> isize {
        self.axes.iter().rev().fold(self.offset, |position, axis| {
            let digit = entry % axis.len;
            entry /= axis.len;
            position + digit as isize * axis.stride
        })
    }

    /// Whether every position is one of `len`.
    pub fn is_within(&self, len: usize) -> bool {
        let reach = |end: fn(isize, isize) -> isize| {
            self.offset + self.pairs().map(|(len, stride)| end(0, stride * (len as isize - 1))).sum::<isize>()
        };
        reach(isize::min) >= 0 && reach(isize::max) < len as isize
    }

    /// Whether each entry lies after the one before.
    pub fn ascends(&self) -> bool {
        let mut reach = 0;
        self.axes.iter().rev().all(|axis| {
            let is_past = axis.stride > reach;
            reach += axis.stride * (axis.len as isize - 1);
            is_past
        })
    }

    /// The axes as those of the first `rows` entries' worth and those of each row, where they can be cut so.
    fn cut(axes: &[Axis], rows: usize) -> Option<(Axes, Axes)> {
        let mut before = 1;
        for (position, &Axis { len, stride }) in axes.iter().enumerate() {
            if before * len > rows {
                let outer = Some(rows / before).filter(|outer| outer * before == rows && len % outer == 0)?;
                let (mut first, mut rest) = (Axes::from(&axes[..position]), Axes::from(&axes[position..]));
                first.extend((outer > 1).then_some(Axis { len: outer, stride: stride * (len / outer) as isize }));
                rest[0].len = len / outer;
                return Some((first, rest));
            }
            before *= len;
        }
        (before == rows).then(|| (axes.into(), Axes::new()))
    }

    /// Seen as [outer, times, inner], the layout of [outer, inner], if the middle axis makes no difference.
    pub fn without_repeats(&self, times: usize, inner: usize) -> Option<Self> {
        let (outer, rest) = Self::cut(&self.axes, self.len().checked_div(times * inner)?)?;
        let (middle, within) = Self::cut(&rest, times)?;
        middle.iter().all(|axis| axis.stride == 0).then(|| Self::new(self.offset, pairs(&outer).chain(pairs(&within))))
    }

    /// The length of the first axis that only repeats, and the entries that it repeats.
    pub fn repeats(&self) -> Option<(usize, usize)> {
        let position = self.axes.iter().position(|axis| axis.stride == 0)?;
        Some((self.axes[position].len, self.axes[position + 1..].iter().map(|axis| axis.len).product()))
    }

    /// For a layout that repeats scattered entries: those entries, and how to repeat a copy of them.
    pub fn compacted(&self) -> Option<(Self, Self)> {
        let (mut stride, mut spread) = (1, self.axes.clone());
        for axis in spread.iter_mut().rev().filter(|axis| axis.stride != 0) {
            (axis.stride, stride) = (stride, stride * axis.len as isize);
        }
        let compact = Self::new(self.offset, self.pairs().filter(|axis| axis.1 != 0));
        (self.repeats().is_some() && !matches!(self.step(), 0 | 1)).then(|| (compact, Self::new(0, pairs(&spread))))
    }

    /// Seen as [outer, times, inner], the layout of [outer, inner] at one position of the middle axis.
    pub fn section(len: usize, times: usize, inner: usize, position: usize) -> Self {
        Self::new((position * inner) as isize, [(len / times / inner, (times * inner) as isize), (inner, 1)])
    }

    pub fn scaled(&self, factor: isize) -> Self {
        Self::new(self.offset * factor, self.pairs().map(|(len, stride)| (len, stride * factor)))
    }

    /// The sums of the positions of two layouts of one length.
    pub fn plus(&self, other: &Self) -> Option<Self> {
        let (mut left, mut right, mut axes) = (self.axes.clone(), other.axes.clone(), Vec::new());
        while let (Some(a), Some(b)) = (left.first(), right.first()) {
            let len = a.len.min(b.len);
            let ((a, left_rest), (b, right_rest)) = (Self::cut(&left, len)?, Self::cut(&right, len)?);
            axes.push((len, a[0].stride + b[0].stride));
            (left, right) = (left_rest, right_rest);
        }
        Some(Self::new(self.offset + other.offset, axes))
    }

    /// This view of what `inner` views, as one view. None if a step along an axis would carry into another.
    pub fn of(&self, inner: &Self) -> Option<Self> {
        if !self.is_within(inner.len()) {
            return None;
        }
        let digits = |mut entry: usize| {
            let mut digits: SmallVec<[isize; 4]> = SmallVec::from_elem(0, inner.axes.len());
            for (digit, axis) in digits.iter_mut().zip(&inner.axes).rev() {
                (*digit, entry) = ((entry % axis.len) as isize, entry / axis.len);
            }
            digits
        };
        let first = digits(self.offset as usize);
        let (mut least, mut most, mut axes) = (first.clone(), first, Vec::new());
        let mut pending: Vec<Axis> = self.axes.iter().rev().copied().collect();
        while let Some(Axis { len, stride }) = pending.pop() {
            let step = digits(stride.unsigned_abs());
            // An axis that runs through a whole inner axis goes on along the next.
            if let Some(k) = step.iter().rposition(|&digit| digit != 0)
                && let turn @ 2.. = inner.axes[k].len / step[k] as usize
                && len > turn
                && len % turn == 0
            {
                pending.extend([Axis { len: turn, stride }, Axis { len: len / turn, stride: stride * turn as isize }]);
                continue;
            }
            for (k, digit) in step.iter().enumerate() {
                *(if stride < 0 { &mut least[k] } else { &mut most[k] }) +=
                    stride.signum() * digit * (len as isize - 1);
            }
            axes.push((
                len,
                stride.signum() * step.iter().zip(&inner.axes).map(|(d, axis)| d * axis.stride).sum::<isize>(),
            ));
        }
        let stays = (0..least.len()).all(|k| least[k] >= 0 && most[k] < inner.axes[k].len as isize);
        stays.then(|| Self::new(inner.position(self.offset as usize), axes))
    }

    /// Tells each stretch of `entries` along the last axis, counted from their start, and its first position.
    #[inline]
    fn stretches(&self, entries: Range<usize>, mut each: impl FnMut(Range<usize>, isize)) {
        let (last, before) = match self.axes[..] {
            _ if entries.is_empty() => return,
            [.., before, last] => (last, before),
            _ => return each(0..entries.len(), self.position(entries.start)),
        };
        let (mut done, mut column, mut row) = (0, entries.start % last.len, entries.start / last.len % before.len);
        let mut position = self.position(entries.start);
        while done < entries.len() {
            let end = entries.len().min(done + last.len - column);
            each(done..end, position);
            position += before.stride - column as isize * last.stride;
            (done, column, row) = (end, 0, row + 1);
            if row == before.len {
                (row, position) = (0, self.position(entries.start + done));
            }
        }
    }

    /// The stride of the last axis.
    pub fn step(&self) -> isize {
        self.axes.last().map_or(1, |axis| axis.stride)
    }

    /// The view's entries from `first` on. A position outside `source` gives 0.
    pub fn read(&self, source: &[f64], first: usize, out: &mut [f64]) {
        let (step, at) = (self.step(), |position: isize| source.get(position as usize).copied().unwrap_or(0.0));
        if let [Axis { stride: 1, .. }, Axis { len, stride: 0 }] = self.axes[..]
            && self.is_within(source.len())
            && out.len() >= 2 * len
        {
            let (head, row) = (first.next_multiple_of(len) - first, self.offset + first.div_ceil(len) as isize);
            let rows = (out.len() - head) / len;
            out[..head].fill(at(row - 1));
            runs::spread(&source[row as usize..][..rows], &mut out[head..head + rows * len]);
            return out[head + rows * len..].fill(at(row + rows as isize));
        }
        self.stretches(first..first + out.len(), |within, position| {
            let out = &mut out[within];
            match source.get(position as usize..).and_then(|rest| rest.get(..out.len())) {
                Some(run) if step == 1 => out.copy_from_slice(run),
                _ if step == 0 => out.fill(at(position)),
                _ => (0..).zip(out).for_each(|(k, out)| *out = at(position + k * step)),
            }
        });
    }

    /// The entries from `first` on of an array of zeros in which the view holds `values`. The layout must ascend.
    pub fn write(&self, values: &[f64], first: usize, out: &mut [f64]) {
        let before = |position: usize| {
            let Ok(mut rest) = usize::try_from(position as isize - 1 - self.offset) else { return 0 };
            1 + self.axes.iter().fold(0, |entry, axis| {
                let digit = (rest / axis.stride as usize).min(axis.len - 1);
                rest -= digit * axis.stride as usize;
                entry * axis.len + digit
            })
        };
        let (entries, step) = (before(first)..before(first + out.len()), self.step() as usize);
        out.fill(0.0);
        self.stretches(entries.clone(), |within, position| {
            let values = &values[entries.clone()][within];
            let Some(out) = out.get_mut((position - first as isize) as usize..) else { return };
            match step {
                1 => out[..values.len()].copy_from_slice(values),
                _ => out.iter_mut().step_by(step).zip(values).for_each(|(out, &value)| *out = value),
            }
        });
    }
}

fn pairs(axes: &[Axis]) -> impl Iterator<Item = (usize, isize)> + '_ {
    axes.iter().map(|axis| (axis.len, axis.stride))
}
