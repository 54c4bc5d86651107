//! A unit for each unknown and each equation, in which the methods see the problem. Every unit is a power of 2,
//! so changing to it rounds nothing.

use super::system::buffers;
use crate::kernels::Buffer;
use crate::kernels::vector::update;
use crate::solvers::{Oracle, Structure, TermKind};
use crate::source::Result;

const USUAL_STRETCHES: usize = 64;

pub struct Units {
    /// False while every unit is 1. The vectors are then not touched, and so take no memory.
    pub is_on: bool,
    /// An unknown is its column times the solver's.
    columns: Buffer,
    /// The solver's equation is its row times the problem's.
    rows: Buffer,
    /// The different values of column · row, by which a resolvent's step grows.
    stretches: Vec<f64>,
    room: [Buffer; 3],
}

impl Units {
    pub fn new(form: &Structure) -> Result<Self> {
        let [columns, rows] = buffers(form.unknowns)?;
        let stretches = Vec::with_capacity(if form.term == TermKind::Resolvent { USUAL_STRETCHES } else { 0 });
        Ok(Self { is_on: false, columns, rows, stretches, room: buffers(form.size())? })
    }

    /// 1 for a multiplier.
    #[inline]
    pub fn column(&self, i: usize) -> f64 {
        if self.is_on { self.columns.get(i).copied().unwrap_or(1.0) } else { 1.0 }
    }

    #[inline]
    pub fn row(&self, i: usize) -> f64 {
        if self.is_on { self.rows.get(i).copied().unwrap_or(1.0) } else { 1.0 }
    }

    /// Multiplies the units by these factors.
    pub fn change(&mut self, columns: &[f64], rows: &[f64]) {
        if !std::mem::replace(&mut self.is_on, true) {
            self.columns.fill(1.0);
            self.rows.fill(1.0);
        }
        update(&mut self.columns, columns, |unit, factor| unit * factor);
        update(&mut self.rows, rows, |unit, factor| unit * factor);
        self.stretches.clear();
    }

    /// `z`, or its first entries, in the problem's units.
    pub fn own<'a>(&'a mut self, z: &'a [f64]) -> &'a [f64] {
        in_own_units(self.is_on, &self.columns, z, &mut self.room[0])
    }
}

fn in_own_units<'a>(is_on: bool, columns: &[f64], z: &'a [f64], room: &'a mut [f64]) -> &'a [f64] {
    if !is_on {
        return z;
    }
    let room = &mut room[..z.len()];
    room.copy_from_slice(z);
    update(room, columns, |z, column| z * column);
    room
}

/// An oracle in those units.
pub struct ScaledOracle<'a> {
    pub own: &'a mut dyn Oracle,
    pub units: &'a mut Units,
}

impl ScaledOracle<'_> {
    /// Calls a function of a point and a direction, whose value has the units of G.
    fn like_operator<T>(
        &mut self,
        [z, direction]: [&[f64]; 2],
        out: &mut [f64],
        call: impl FnOnce(&mut dyn Oracle, [&[f64]; 2], &mut [f64]) -> T,
    ) -> T {
        let Units { is_on, columns, rows, room: [first, second, _], .. } = self.units;
        let arguments = [in_own_units(*is_on, columns, z, first), in_own_units(*is_on, columns, direction, second)];
        let result = call(self.own, arguments, out);
        if *is_on {
            update(out, rows, |value, row| value * row);
        }
        result
    }

    /// The same for a resolvent or its derivative, which is given the step too. Entries in different units need
    /// different steps, so it is called once for each; that is right since it then works entry by entry.
    fn like_resolvent(
        &mut self,
        step: f64,
        [z, direction]: [&[f64]; 2],
        out: &mut [f64],
        call: impl Fn(&mut dyn Oracle, f64, [&[f64]; 2], &mut [f64]) -> bool,
    ) -> bool {
        let Units { is_on, columns, rows, stretches, room: [first, second, image] } = self.units;
        if !*is_on {
            return call(self.own, step, [z, direction], out);
        }
        let stretch = |i: usize| columns[i] * rows[i];
        if stretches.is_empty() {
            for i in 0..out.len() {
                if !stretches.contains(&stretch(i)) {
                    stretches.push(stretch(i));
                }
            }
        }
        let arguments = [in_own_units(true, columns, z, first), in_own_units(true, columns, direction, second)];
        stretches.iter().all(|&own| {
            let is_known = call(self.own, step * own, arguments, &mut image[..out.len()]);
            (0..out.len()).filter(|&i| stretch(i) == own).for_each(|i| out[i] = image[i] / columns[i]);
            is_known
        })
    }

    pub fn operator(&mut self, z: &[f64], out: &mut [f64]) {
        self.like_operator([z, &[]], out, |own, [z, _], out| own.operator(z, out));
    }

    pub fn derivative(&mut self, z: &[f64], direction: &[f64], out: &mut [f64]) -> bool {
        self.like_operator([z, direction], out, |own, [z, direction], out| own.derivative(z, direction, out))
    }

    pub fn terms(&mut self, z: &[f64], sizes: &[f64], out: &mut [f64]) -> bool {
        self.like_operator([z, sizes], out, |own, [z, sizes], out| own.terms(z, sizes, out))
    }

    pub fn way_into_domain(&mut self, z: &[f64], out: &mut [f64]) -> bool {
        let is_known = self.own.way_into_domain(self.units.own(z), out);
        if self.units.is_on {
            update(out, &self.units.columns, |step, column| step / column);
        }
        is_known
    }

    pub fn bounds(&mut self, lower: &mut [f64], upper: &mut [f64]) {
        self.own.bounds(lower, upper);
        for side in [lower, upper].into_iter().filter(|_| self.units.is_on) {
            update(side, &self.units.columns, |bound, column| bound / column);
        }
    }

    pub fn resolvent(&mut self, step: f64, point: &[f64], out: &mut [f64]) {
        self.like_resolvent(step, [point, &[]], out, |own, step, [point, _], out| {
            own.resolvent(step, point, out);
            true
        });
    }

    pub fn resolvent_derivative(&mut self, step: f64, point: &[f64], direction: &[f64], out: &mut [f64]) -> bool {
        self.like_resolvent(step, [point, direction], out, |own, step, [point, direction], out| {
            own.resolvent_derivative(step, point, direction, out)
        })
    }

    pub fn residual(&mut self, unknowns: &[f64]) -> f64 {
        self.own.residual(self.units.own(unknowns))
    }

    pub fn is_broken(&self) -> bool {
        self.own.is_broken()
    }
}
