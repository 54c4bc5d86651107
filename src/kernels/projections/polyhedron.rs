//! The nearest point of a polyhedron, by the dual active-set method of Goldfarb and Idnani (1983).
//!
//! The active normals are kept as Q·R, and carried from one projection to the next.

use crate::kernels::Buffer;
use crate::kernels::vector::{dot, largest};
use crate::source::Result;

/// A normal this close to the span of the active ones counts as lying in it.
const DEPENDENT: f64 = 1e-13;
/// What is left of an entry is no rounding if it is above this share of its terms.
const UNCANCELLED: f64 = 1e-3;
/// Rotations wear Q's orthogonality, so it is made anew after this many removals.
const REMOVALS_PER_FACTORISATION: usize = 20_000;

/// The right-hand sides of the rows, and the bounds on the entries.
#[derive(Clone, Copy)]
pub struct Sides<'a> {
    pub rows: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Infeasible {
    Empty,
    /// Rounding keeps the method from settling on an active set.
    Cycling,
    Memory,
}

/// One side of a row, or, past the rows, of an entry's bounds: sign·⟨normal, y⟩ ≤ sign·side.
#[derive(Clone, Copy)]
struct Face {
    index: usize,
    sign: f64,
}

#[derive(Clone, Default)]
struct UnitRow {
    /// Of unit length.
    entries: Vec<(u32, f64)>,
    length: f64,
}

impl UnitRow {
    fn normalise(&mut self) {
        let scale = self.entries.iter().fold(0.0, |scale, entry| entry.1.abs().max(scale));
        // An empty `sum` is −0, which would turn the side of a zero row round.
        self.length = scale * self.entries.iter().fold(0.0, |sum, entry| sum + (entry.1 / scale).powi(2)).sqrt();
        self.entries.iter_mut().for_each(|entry| entry.1 /= self.length);
    }
}

/// A row that was added later, and keeps its side.
struct Cut {
    side: f64,
    /// Of unit length. The row's own entries are empty, since a cut seldom has zeros.
    normal: Vec<f64>,
    /// Whether it was violated when it was last looked at. Such cuts are looked at first.
    is_suspect: bool,
    /// It surely holds until the point has travelled this far in all.
    holds_until: f64,
}

pub struct Polyhedron {
    len: usize,
    rows: Vec<UnitRow>,
    /// One for each of the last rows.
    cuts: Vec<Cut>,
    /// Where the faces were last looked through, and the length of the way there.
    scanned: Vec<f64>,
    travelled: f64,
    /// The first rows are equations.
    equations: usize,
    active: Vec<Face>,
    multipliers: Vec<f64>,
    /// By face index: active, or found to follow from the active faces.
    passed_over: Vec<bool>,
    /// One orthonormal vector after another.
    q: Buffer,
    /// Upper triangular, one column of `capacity` after another.
    r: Buffer,
    capacity: usize,
    removals: usize,
    direction: Vec<f64>,
    coordinates: Vec<f64>,
    combination: Vec<f64>,
}

fn subtract_multiple(target: &mut [f64], factor: f64, v: &[f64]) {
    target.iter_mut().zip(v).for_each(|(target, v)| *target -= factor * v);
}

impl Polyhedron {
    /// Room for `rows` rows over `len` entries, of which at most `capacity` faces are active at once.
    pub fn new(len: usize, rows: usize, equations: usize, capacity: usize) -> Result<Self> {
        Ok(Self {
            len,
            rows: vec![UnitRow::default(); rows],
            cuts: Vec::new(),
            scanned: vec![0.0; len],
            travelled: 0.0,
            equations,
            active: Vec::with_capacity(capacity),
            multipliers: Vec::with_capacity(capacity),
            passed_over: vec![false; rows + len],
            q: Buffer::zeros(capacity * len)?,
            r: Buffer::zeros(capacity * capacity)?,
            capacity,
            removals: 0,
            direction: vec![0.0; len],
            coordinates: Vec::with_capacity(capacity),
            combination: Vec::with_capacity(capacity),
        })
    }

    /// Replaces the matrix by the entries (row, column, value) that `fill` hands over.
    pub fn set_matrix<E>(
        &mut self,
        fill: impl FnOnce(&mut dyn FnMut(usize, usize, f64)) -> Result<(), E>,
    ) -> Result<(), E> {
        let own = self.own_rows();
        if self.cuts.is_empty() {
            self.forget();
        }
        while let Some(position) = self.active.iter().rposition(|face| face.index < own) {
            self.remove(position);
        }
        self.rows[..own].iter_mut().for_each(|row| row.entries.clear());
        fill(&mut |row, column, value| {
            if value != 0.0 {
                self.rows[row].entries.push((column as u32, value));
            }
        })?;
        self.rows[..own].iter_mut().for_each(UnitRow::normalise);
        Ok(())
    }

    /// The rows that are no cuts.
    fn own_rows(&self) -> usize {
        self.rows.len() - self.cuts.len()
    }

    fn cut(&self, face: Face) -> Option<&Cut> {
        self.cuts.get(face.index.checked_sub(self.own_rows())?)
    }

    /// Adds ⟨normal, y⟩ ≤ side, and keeps the warm start.
    pub fn add_cut(&mut self, normal: impl Iterator<Item = f64>, side: f64) {
        let mut row = UnitRow { entries: (0..).zip(normal).filter(|entry| entry.1 != 0.0).collect(), length: 0.0 };
        row.normalise();
        self.active.iter_mut().filter(|face| face.index >= self.rows.len()).for_each(|face| face.index += 1);
        // A row of the last projection that has become a cut stays active.
        let is_same = |other: &UnitRow| {
            let is_close = |(a, b): (&(u32, f64), &(u32, f64))| a.0 == b.0 && (a.1 - b.1).abs() <= 4.0 * f64::EPSILON;
            other.entries.len() == row.entries.len() && other.entries.iter().zip(&row.entries).all(is_close)
        };
        let (own, rows) = (self.equations..self.own_rows(), &self.rows);
        if let Some(face) = self.active.iter_mut().find(|face| own.contains(&face.index) && is_same(&rows[face.index]))
        {
            face.index = rows.len();
        }
        let mut normal = vec![0.0; self.len];
        row.entries.iter().for_each(|&(column, value)| normal[column as usize] = value);
        self.cuts.push(Cut { side: side / row.length, normal, is_suspect: true, holds_until: 0.0 });
        self.rows.push(UnitRow { entries: Vec::new(), length: row.length });
        self.passed_over.push(false);
    }

    pub fn drop_cuts(&mut self) {
        self.forget();
        self.rows.truncate(self.own_rows());
        self.cuts.clear();
        self.passed_over.truncate(self.rows.len() + self.len);
        self.travelled = 0.0;
    }

    /// Makes room for twice as many active faces.
    fn grow(&mut self) -> Result<()> {
        let capacity = self.len.min(2 * self.capacity);
        let (mut q, mut r) = (Buffer::zeros(capacity * self.len)?, Buffer::zeros(capacity * capacity)?);
        q[..self.q.len()].copy_from_slice(&self.q);
        r.chunks_mut(capacity)
            .zip(self.r.chunks(self.capacity))
            .for_each(|(new, old)| new[..old.len()].copy_from_slice(old));
        (self.q, self.r, self.capacity) = (q, r, capacity);
        Ok(())
    }

    /// Drops the warm start.
    pub fn forget(&mut self) {
        self.active.clear();
        self.multipliers.clear();
        self.removals = 0;
    }

    /// Sets `y` to the point nearest to `x`, or to NaN if the data are not numbers.
    pub fn project(&mut self, x: &[f64], sides: Sides, y: &mut [f64]) -> Result<(), Infeasible> {
        let has_nan = |values: &[f64]| values.iter().any(|value| value.is_nan());
        if x.iter().any(|entry| !entry.is_finite())
            || self.rows.iter().any(|row| !row.length.is_finite())
            || [sides.rows, sides.lower, sides.upper].into_iter().any(has_nan)
        {
            y.fill(f64::NAN);
            return Ok(());
        }
        if self.cuts.last().is_some_and(|cut| cut.side.is_nan()) {
            y.fill(f64::NAN);
            return Ok(());
        }
        self.resume(x, sides, y);
        let round = 2 * (self.rows.len() + self.len) + 10;
        let mut is_polished = false;
        for step in 0..12 * round {
            // What is still violated after many steps is rounding, which a wider tolerance lets go.
            let tolerance = f64::EPSILON * 2.0 * 4f64.powi((step / round) as i32);
            match self.most_violated(sides, y, tolerance) {
                Some(face) => {
                    self.activate(face, sides, y).inspect_err(|_| self.forget())?;
                    is_polished = false;
                }
                None if is_polished => {
                    y.iter_mut().enumerate().for_each(|(i, y)| *y = y.max(sides.lower[i]).min(sides.upper[i]));
                    return Ok(());
                }
                None => {
                    self.polish(sides, y);
                    is_polished = true;
                }
            }
        }
        self.forget();
        Err(Infeasible::Cycling)
    }

    /// Removes from `v` all that leads off the faces of the last projection.
    pub fn keep_along_faces(&self, v: &mut [f64]) {
        for j in 0..self.active.len() {
            subtract_multiple(v, dot(self.basis(j), v), self.basis(j));
        }
    }

    /// The b of ⟨face's normal, y⟩ ≤ b.
    fn side(&self, face: Face, sides: Sides) -> f64 {
        let side = match face.index.checked_sub(self.rows.len()) {
            Some(entry) if face.sign > 0.0 => sides.upper[entry],
            Some(entry) => sides.lower[entry],
            None if let Some(cut) = self.cut(face) => cut.side,
            None if sides.rows[face.index] == 0.0 => 0.0,
            None => sides.rows[face.index] / self.rows[face.index].length,
        };
        face.sign * side
    }

    /// ⟨face's normal, y⟩.
    fn along(&self, face: Face, y: &[f64]) -> f64 {
        let product = match self.rows.get(face.index) {
            _ if let Some(cut) = self.cut(face) => dot(&cut.normal, y),
            Some(row) => row.entries.iter().map(|&(column, value)| value * y[column as usize]).sum(),
            None => y[face.index - self.rows.len()],
        };
        face.sign * product
    }

    fn basis(&self, position: usize) -> &[f64] {
        &self.q[position * self.len..][..self.len]
    }

    /// Solves R·v = v in place.
    fn solve_upper(&self, v: &mut [f64]) {
        for j in (0..v.len()).rev() {
            let column = &self.r[j * self.capacity..];
            v[j] /= column[j];
            let factor = v[j];
            subtract_multiple(&mut v[..j], factor, column);
        }
    }

    /// Moves `y` onto all active faces, and leaves the move in Q's coordinates in `coordinates`.
    fn move_onto_faces(&mut self, sides: Sides, y: &mut [f64]) {
        self.coordinates.clear();
        for (j, &face) in self.active.iter().enumerate() {
            let column = &self.r[j * self.capacity..];
            let excess = self.along(face, y) - self.side(face, sides);
            self.coordinates.push((excess - dot(&column[..j], &self.coordinates)) / column[j]);
        }
        for (j, &coordinate) in self.coordinates.iter().enumerate() {
            subtract_multiple(y, coordinate, self.basis(j));
        }
    }

    /// Starts from as much of the last active set as still has multipliers of the right sign.
    fn resume(&mut self, x: &[f64], sides: Sides, y: &mut [f64]) {
        if self.removals > REMOVALS_PER_FACTORISATION
            || self.active.iter().any(|&face| self.side(face, sides).is_infinite())
        {
            self.forget();
        }
        loop {
            y.copy_from_slice(x);
            self.move_onto_faces(sides, y);
            let mut multipliers = std::mem::take(&mut self.multipliers);
            multipliers.copy_from_slice(&self.coordinates);
            self.solve_upper(&mut multipliers);
            self.multipliers = multipliers;
            let count = self.active.len();
            for position in (0..count).rev() {
                if self.multipliers[position] < 0.0 && self.active[position].index >= self.equations {
                    self.remove(position);
                }
            }
            if self.active.len() == count {
                return self.mark_active();
            }
        }
    }

    fn mark_active(&mut self) {
        self.passed_over.fill(false);
        self.active.iter().for_each(|face| self.passed_over[face.index] = true);
    }

    /// Removes the rounding that a distant x leaves in the active constraints.
    fn polish(&mut self, sides: Sides, y: &mut [f64]) {
        self.move_onto_faces(sides, y);
        for &face in &self.active {
            if let Some(entry) = face.index.checked_sub(self.rows.len()) {
                y[entry] = face.sign * self.side(face, sides);
            }
        }
    }

    fn most_violated(&mut self, sides: Sides, y: &[f64], tolerance: f64) -> Option<Face> {
        if !self.cuts.is_empty() {
            let squares: f64 = y.iter().zip(&self.scanned).map(|(new, old)| (new - old).powi(2)).sum();
            self.travelled = (self.travelled + squares.sqrt()).next_up();
            self.scanned.copy_from_slice(y);
            if let Some(face) = self.scan(sides, y, tolerance, true) {
                return Some(face);
            }
        }
        self.scan(sides, y, tolerance, false)
    }

    fn scan(&mut self, sides: Sides, y: &[f64], tolerance: f64, only_suspects: bool) -> Option<Face> {
        let (mut worst, mut found, own) = (tolerance * largest(y), None, self.own_rows());
        let is_spared = |cut: &Cut, travelled| travelled < cut.holds_until || (only_suspects && !cut.is_suspect);
        for index in 0..self.passed_over.len() {
            let cut = index.checked_sub(own).filter(|&cut| cut < self.cuts.len());
            if self.passed_over[index] || cut.is_some_and(|cut| is_spared(&self.cuts[cut], self.travelled)) {
                continue;
            }
            let product = self.along(Face { index, sign: 1.0 }, y);
            if let Some(cut) = cut.map(|cut| &mut self.cuts[cut]) {
                (cut.holds_until, cut.is_suspect) = (self.travelled + 0.99 * (cut.side - product), product > cut.side);
            }
            let is_two_sided = index < self.equations || index >= self.rows.len();
            for &sign in &[1.0, -1.0][..1 + usize::from(is_two_sided)] {
                let face = Face { index, sign };
                let excess = sign * product - self.side(face, sides);
                if excess > worst {
                    (worst, found) = (excess, Some(face));
                }
            }
        }
        found
    }

    /// Splits a face's normal into `coordinates` in Q, the same as a `combination` of the active
    /// normals, and the `direction` that is left. Returns the length of that.
    fn split_normal(&mut self, face: Face) -> f64 {
        let (mut direction, mut combination) =
            (std::mem::take(&mut self.direction), std::mem::take(&mut self.combination));
        direction.fill(0.0);
        match self.rows.get(face.index) {
            _ if let Some(cut) = self.cut(face) => direction.copy_from_slice(&cut.normal),
            Some(row) => row.entries.iter().for_each(|&(column, value)| direction[column as usize] = face.sign * value),
            None => direction[face.index - self.rows.len()] = face.sign,
        }
        self.coordinates.clear();
        self.coordinates.resize(self.active.len(), 0.0);
        let mut length = 1.0;
        // Once more if much cancelled, which is enough for orthogonality (Kahan and Parlett).
        for _ in 0..2 {
            for j in 0..self.active.len() {
                let coordinate = dot(self.basis(j), &direction);
                subtract_multiple(&mut direction, coordinate, self.basis(j));
                self.coordinates[j] += coordinate;
            }
            length = dot(&direction, &direction).sqrt();
            if length > 0.7 {
                break;
            }
        }
        combination.clone_from(&self.coordinates);
        self.solve_upper(&mut combination);
        (self.direction, self.combination) = (direction, combination);
        length
    }

    /// The size of the terms in one entry, when a face's normal is written as the `combination` of the active rows.
    fn terms_in(&self, entry: usize, face: Face, noise: f64) -> f64 {
        let combined = self.active.iter().zip(&self.combination).filter(|(_, factor)| factor.abs() > noise);
        let term = |(face, factor): (&Face, &f64)| {
            if let Some(cut) = self.cut(*face) {
                return Some((factor * cut.normal[entry]).abs());
            }
            let entries = &self.rows.get(face.index)?.entries;
            let position = entries.binary_search_by_key(&(entry as u32), |entry| entry.0).ok()?;
            Some((factor * entries[position].1).abs())
        };
        combined.chain([(&face, &1.0)]).filter_map(term).sum()
    }

    /// Raises a violated face's multiplier until it holds, removing the faces whose multipliers reach 0.
    fn activate(&mut self, face: Face, sides: Sides, y: &mut [f64]) -> Result<(), Infeasible> {
        let side = self.side(face, sides);
        if side == f64::NEG_INFINITY {
            return Err(Infeasible::Empty);
        }
        if self.active.len() == self.capacity && self.capacity < self.len && !self.cuts.is_empty() {
            self.grow().map_err(|_| Infeasible::Memory)?;
        }
        let mut multiplier = 0.0;
        loop {
            let length = self.split_normal(face);
            let noise = DEPENDENT * (1.0 + self.combination.iter().map(|factor| factor.abs()).sum::<f64>());
            let mut is_dependent = length <= noise || self.active.len() == self.capacity;
            if is_dependent && multiplier == 0.0 {
                // The active sides tell how far the face is violated, free of the rounding in y.
                let terms =
                    self.active.iter().zip(&self.combination).map(|(&face, factor)| factor * self.side(face, sides));
                if terms.sum::<f64>() - side <= noise * (largest(y) + side.abs()) {
                    self.passed_over[face.index] = true;
                    return Ok(());
                }
            }
            // In unequal units a tiny entry of a row is no rounding, and may be the only way to meet it.
            let is_real = |entry: usize, part: f64| {
                let terms = if part == 0.0 { 0.0 } else { self.terms_in(entry, face, noise) };
                terms > 0.0 && part.abs() > UNCANCELLED * terms
            };
            if is_dependent && self.active.len() < self.capacity && length.powi(2).is_normal() {
                is_dependent = !self.direction.iter().enumerate().any(|(entry, &part)| is_real(entry, part));
            }
            let full =
                if is_dependent { f64::INFINITY } else { (self.along(face, y) - side).max(0.0) / (length * length) };
            let can_leave = |&j: &usize| {
                let (index, factor) = (self.active[j].index, self.combination[j]);
                let is_own = || index.checked_sub(self.rows.len()).is_some_and(|entry| is_real(entry, factor));
                index >= self.equations && (factor > noise || (factor > 0.0 && length <= noise && is_own()))
            };
            let blocking =
                (0..self.active.len()).filter(can_leave).map(|j| (self.multipliers[j] / self.combination[j], j));
            let blocking = blocking.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|blocking| blocking.0 < full);
            let step = blocking.map_or(full, |blocking| blocking.0.max(0.0));
            if step.is_infinite() {
                return Err(Infeasible::Empty);
            }
            subtract_multiple(&mut self.multipliers, step, &self.combination);
            multiplier += step;
            if !is_dependent {
                subtract_multiple(y, step, &self.direction);
            }
            let Some((_, position)) = blocking else {
                self.append(face, multiplier, length);
                return Ok(());
            };
            self.remove(position);
            self.mark_active();
        }
    }

    /// Adds the face that `split_normal` has just split.
    fn append(&mut self, face: Face, multiplier: f64, length: f64) {
        let count = self.active.len();
        self.q[count * self.len..].iter_mut().zip(&self.direction).for_each(|(q, entry)| *q = entry / length);
        let column = &mut self.r[count * self.capacity..];
        column[..count].copy_from_slice(&self.coordinates);
        column[count] = length;
        self.active.push(face);
        self.multipliers.push(multiplier);
        self.passed_over[face.index] = true;
    }

    /// Takes a column out of R, and rotates R back to a triangle and Q with it.
    fn remove(&mut self, position: usize) {
        self.active.remove(position);
        self.multipliers.remove(position);
        self.removals += 1;
        let (count, stride) = (self.active.len(), self.capacity);
        self.r.copy_within((position + 1) * stride..(count + 1) * stride, position * stride);
        for j in position..count {
            let (a, b) = (self.r[j * stride + j], self.r[j * stride + j + 1]);
            let length = a.hypot(b);
            let (cos, sin) = (a / length, b / length);
            let rotated = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
            for column in self.r[j * stride..count * stride].chunks_exact_mut(stride) {
                (column[j], column[j + 1]) = rotated(column[j], column[j + 1]);
            }
            let (first, second) = self.q[j * self.len..(j + 2) * self.len].split_at_mut(self.len);
            first.iter_mut().zip(second).for_each(|(a, b)| (*a, *b) = rotated(*a, *b));
        }
    }
}
