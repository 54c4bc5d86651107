//! The linear systems of Newton and interior-point steps: by Krylov's methods while those are cheaper,
//! otherwise by a factorisation, which is kept for as long as its matrix stays the same.

mod direct;
pub mod jacobian;
mod krylov;

use super::Structure;
use super::problem::system::{Linearisation, Point, System, buffers};
use crate::kernels::Buffer;
use crate::kernels::random::fill_with_noise;
use crate::kernels::vector::{add_multiple, combine, is_finite, norm, update};
use crate::source::Result;
use direct::{ALWAYS_DENSE, Direct, StepMatrix};
use jacobian::Jacobian;
use krylov::{Krylov, KrylovLimits};

/// The sparsity is not studied until Krylov's methods have taken this many products.
const PRODUCTS_BEFORE_ANALYSIS: usize = 60;
/// The most products in one solve by conjugate gradients; GMRES gets a tenth.
const MOST_PRODUCTS: usize = 4_000;
/// The most products that undo the damping of a factorisation.
const UNDAMPING_PRODUCTS: usize = 40;

/// How the last system was solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algebra {
    Dense,
    /// With the number of products that give the whole Jacobian.
    Sparse(usize),
    ConjugateGradients,
    Gmres,
}

pub struct Linear {
    pub algebra: Option<Algebra>,
    /// If set, a Krylov solve ends after this many products, and no factorisation follows it.
    pub most_products: Option<usize>,
    /// If set, this much of the shift is there only for the factors, which then precondition the system without it.
    pub undamping: Option<f64>,
    /// None until the sparsity has been studied; then None inside if a factorisation is out of reach.
    direct: Option<Option<Direct>>,
    prefers_direct: bool,
    /// The frame's version for which the Jacobian was assembled, while the point has not moved.
    assembled: Option<u64>,
    is_unseen: bool,
    is_factored: bool,
    /// Products taken in all, with the present matrix, and in solves that failed.
    products: [usize; 3],
    /// What a `StepMatrix::Scaled` is made of.
    weights: Buffer,
    diagonal: Buffer,
    krylov: Krylov,
    scratch: [Buffer; 3],
}

impl Linear {
    pub fn new(form: &Structure) -> Result<Self> {
        let [weights, diagonal] = buffers(form.size())?;
        Ok(Self {
            algebra: None,
            most_products: None,
            undamping: None,
            direct: None,
            prefers_direct: false,
            assembled: None,
            is_unseen: false,
            is_factored: false,
            products: [0; 3],
            weights,
            diagonal,
            krylov: Krylov::new(form.size())?,
            scratch: buffers(form.size())?,
        })
    }

    /// Forgets what earlier solves learnt, so that the next does not depend on them.
    pub fn restart(&mut self, form: &Structure) {
        self.prefers_direct = form.size()
            <= match form {
                Structure { is_strong: true, .. } => 40,
                Structure { is_affine: true, .. } => 300,
                _ => 100,
            };
        self.products = [0; 3];
        self.algebra = None;
    }

    /// Tells that the point of the derivatives is another.
    pub fn moved(&mut self, system: &System) {
        if !system.form.is_affine {
            self.assembled = None;
            self.products[1] = 0;
        }
    }

    fn analyse(&mut self, system: &System) -> Option<&mut Direct> {
        if self.direct.is_none() {
            let is_small = system.form.size() <= ALWAYS_DENSE;
            let slope_rows = (!system.is_separable).then(|| system.oracle.own.resolvent_pattern());
            let rows = if is_small { None } else { system.oracle.own.operator_pattern() };
            self.direct = Some(Direct::new(&system.form, rows, slope_rows));
        }
        self.direct.as_mut()?.as_mut()
    }

    /// The work of one step by factorisation, if that is within reach.
    pub fn direct_cost(&mut self, system: &System) -> Option<f64> {
        let direct = self.analyse(system)?;
        let share = if system.form.is_affine { 0.2 } else { 1.0 };
        let products =
            share * direct.jacobian.products() as f64 + direct.slope.as_ref().map_or(0, Jacobian::products) as f64;
        Some(direct.cost + products * system.evaluation_cost())
    }

    /// Chooses factorisations from now on, unless one would cost much beside all the work so far.
    pub fn insist_on_direct(&mut self, system: &System) -> bool {
        self.prefer_direct_within(system, system.work + 5e8);
        self.prefers_direct
    }

    pub fn prefer_direct_within(&mut self, system: &System, work: f64) {
        self.prefers_direct = self.prefers_direct || self.direct_cost(system).is_some_and(|cost| cost <= work);
    }

    pub fn prefers_direct(&self) -> bool {
        self.prefers_direct
    }

    /// G′ at `at`, or at a point since which `moved` was not called.
    pub fn jacobian(&mut self, system: &mut System, at: &Point) -> Option<&Jacobian> {
        self.analyse(system)?;
        let jacobian = &mut self.direct.as_mut()?.as_mut()?.jacobian;
        if self.assembled != Some(system.version) {
            let ([seed, image, ..], evaluations) = (&mut self.scratch, system.evaluations);
            jacobian.fill(&mut |seed, image| system.derivative(at, seed, image), [seed, image]);
            if !system.used_differences {
                system.evaluations = evaluations + 1;
            }
            (self.assembled, self.is_unseen, self.is_factored) = (Some(system.version), true, false);
        }
        Some(jacobian)
    }

    /// The Jacobian last assembled, if no one has asked for it since.
    pub fn latest_jacobian(&mut self) -> Option<&Jacobian> {
        let direct = self.direct.as_ref()?.as_ref()?;
        std::mem::take(&mut self.is_unseen).then_some(&direct.jacobian)
    }

    /// G′ · `direction`, from the assembled matrix if there is one.
    pub fn multiply(&self, system: &mut System, at: &Point, direction: &[f64], out: &mut [f64]) {
        match &self.direct {
            Some(Some(direct)) if self.assembled == Some(system.version) && system.form.size() <= 300 => {
                direct.jacobian.multiply(direction, out);
            }
            _ => system.derivative(at, direction, out),
        }
    }

    /// Makes the matrix of `solve_shifted` G′ plus a diagonal, where an infinite entry holds its unknown at 0.
    pub fn set_shifts(&mut self, unit: f64, shift: impl Fn(usize) -> f64) {
        let mut is_same = true;
        for (i, (weight, diagonal)) in self.weights.iter_mut().zip(&mut *self.diagonal).enumerate() {
            let shift = shift(i);
            let share = unit / (unit + shift);
            let entries = if share == 0.0 { (0.0, unit) } else { (share.sqrt(), share * shift) };
            is_same &= entries == (*weight, *diagonal);
            (*weight, *diagonal) = entries;
        }
        if !is_same {
            (self.is_factored, self.products[1]) = (false, 0);
        }
    }

    /// Overwrites `rhs`. Returns the relative residual, taken as 0 after a factorisation and infinite on failure.
    pub fn solve_shifted(
        &mut self,
        system: &mut System,
        at: &Point,
        rhs: &mut [f64],
        x: &mut [f64],
        tolerance: f64,
    ) -> f64 {
        update(rhs, &self.weights, |rhs, weight| if weight == 0.0 { 0.0 } else { rhs * weight });
        let residual =
            self.solve(system, Linearisation { at, source: &[], stiffness: system.unit }, None, rhs, x, tolerance);
        update(x, &self.weights, |x, weight| x * weight);
        residual
    }

    /// The same for `StepMatrix::Composed`.
    pub fn solve_composed(
        &mut self,
        system: &mut System,
        site: Linearisation,
        shift: f64,
        rhs: &[f64],
        x: &mut [f64],
        tolerance: f64,
    ) -> f64 {
        (self.is_factored, self.products[1]) = (false, 0);
        self.solve(system, site, Some(shift), rhs, x, tolerance)
    }

    fn solve(
        &mut self,
        system: &mut System,
        site: Linearisation,
        shift: Option<f64>,
        rhs: &[f64],
        x: &mut [f64],
        tolerance: f64,
    ) -> f64 {
        let mut residual = f64::INFINITY;
        if let Some(products) = self.most_products.filter(|_| !self.prefers_direct) {
            let algebra = self.algebra;
            residual = self.iterate(system, site, shift, rhs, x, KrylovLimits { tolerance, products });
            self.algebra = algebra;
            return if is_finite(x) { residual } else { f64::INFINITY };
        }
        if let Some(damping) = self.undamping {
            let is_factored = self.factorise(system, site, shift);
            let effort = KrylovLimits { tolerance, products: UNDAMPING_PRODUCTS };
            return if is_factored { self.undamp(system, site, (shift, damping), rhs, x, effort) } else { residual };
        }
        while !self.prefers_direct {
            let is_analysed = self.products[0] >= PRODUCTS_BEFORE_ANALYSIS;
            let product_cost = system.evaluation_cost() + self.krylov.gmres_passes() * rhs.len() as f64;
            let affordable = if is_analysed {
                self.direct_cost(system).map(|cost| (cost / product_cost) as usize)
            } else {
                Some(PRODUCTS_BEFORE_ANALYSIS)
            };
            let products = affordable.map_or(MOST_PRODUCTS, |products| products.saturating_sub(self.products[1]));
            if products > 0 {
                residual = self.iterate(system, site, shift, rhs, x, KrylovLimits { tolerance, products });
            }
            // Krylov's methods keep their turn until their failures have cost as much as a factorisation.
            self.products[2] += if residual > tolerance { products.min(MOST_PRODUCTS / 10) } else { 0 };
            if residual <= tolerance
                || affordable.is_none_or(|affordable| is_analysed && products > 0 && self.products[2] < affordable)
            {
                return if is_finite(x) { residual } else { f64::INFINITY };
            }
            self.prefers_direct = is_analysed;
            self.products[0] = self.products[0].max(PRODUCTS_BEFORE_ANALYSIS);
        }
        if self.factorise(system, site, shift) && self.substitute(system, site, shift, rhs, x) {
            0.0
        } else {
            f64::INFINITY
        }
    }

    fn iterate(
        &mut self,
        system: &mut System,
        site: Linearisation,
        shift: Option<f64>,
        rhs: &[f64],
        x: &mut [f64],
        effort: KrylovLimits,
    ) -> f64 {
        let Self { weights, diagonal, krylov, scratch: [inner, a, b], products, .. } = self;
        let is_symmetric =
            shift.is_none() && system.form.multipliers() == 0 && system.is_symmetric(site.at, [inner, a, b]);
        let passes = if is_symmetric { 0.0 } else { krylov.gmres_passes() };
        let mut product = |v: &[f64], out: &mut [f64]| {
            products[..2].iter_mut().for_each(|count| *count += 1);
            system.work += passes * v.len() as f64;
            match shift {
                Some(_) => system.resolvent_derivative(site, v, inner),
                None => combine(inner, weights, v, |weight, v| weight * v),
            }
            system.derivative(site.at, inner, out);
            finish_product(matrix_at(site, shift, weights, diagonal), v, inner, out);
        };
        if is_symmetric && let Some(residual) = krylov.conjugate(&mut product, rhs, x, effort) {
            self.algebra = Some(Algebra::ConjugateGradients);
            return residual;
        }
        self.algebra = Some(Algebra::Gmres);
        krylov.gmres(&mut product, rhs, x, KrylovLimits { products: effort.products.min(MOST_PRODUCTS / 10), ..effort })
    }

    fn factorise(&mut self, system: &mut System, site: Linearisation, shift: Option<f64>) -> bool {
        self.jacobian(system, site.at);
        let Self { direct: Some(Some(direct)), weights, diagonal, scratch: [seed, image, ..], .. } = self else {
            return false;
        };
        self.algebra =
            Some(if direct.is_sparse() { Algebra::Sparse(direct.jacobian.products()) } else { Algebra::Dense });
        if !self.is_factored {
            if let Some(slope) = &mut direct.slope {
                slope.fill(&mut |seed, image| system.resolvent_derivative(site, seed, image), [seed, image]);
            }
            let matrix = matrix_at(site, shift, weights, diagonal);
            self.is_factored = direct.factor(matrix, system.unit, seed);
            system.work += direct.cost;
        }
        self.is_factored
    }

    /// Solves with the factors. Sparse ones, made without pivoting, only precondition GMRES.
    fn substitute(
        &mut self,
        system: &System,
        site: Linearisation,
        shift: Option<f64>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> bool {
        let Self { direct: Some(Some(direct)), weights, diagonal, krylov, scratch: [inner, error, correction], .. } =
            self
        else {
            return false;
        };
        x.copy_from_slice(rhs);
        direct.solve(x);
        if direct.is_sparse() && is_finite(x) {
            let matrix = matrix_at(site, shift, weights, diagonal);
            let mut product = |direct: &Direct, v: &[f64], out: &mut [f64]| {
                match &direct.slope {
                    Some(slope) => slope.multiply(v, inner),
                    None => combine(inner, weights, v, |weight, v| weight * v),
                }
                direct.jacobian.multiply(inner, out);
                finish_product(matrix, v, inner, out);
            };
            product(direct, x, error);
            update(error, rhs, |image, rhs| rhs - image);
            if norm(error) > 1e-11 * norm(rhs) + 1e-15 * system.unit * norm(x) {
                direct.solve(error);
                let effort = KrylovLimits { tolerance: (1e-12 * norm(x) / norm(error)).min(0.1), products: 20 };
                let mut preconditioned = |v: &[f64], out: &mut [f64]| {
                    product(direct, v, out);
                    direct.solve(out);
                };
                krylov.gmres(&mut preconditioned, error, correction, effort);
                add_multiple(x, 1.0, correction);
            }
        }
        is_finite(x)
    }

    /// GMRES on the operator's own products, with the factors as its preconditioner (Carson and Higham, 2017). For
    /// least squares a product is Aᵀ(A·v), which keeps the small singular values that the assembled AᵀA has lost.
    fn undamp(
        &mut self,
        system: &mut System,
        site: Linearisation,
        (shift, damping): (Option<f64>, f64),
        rhs: &[f64],
        x: &mut [f64],
        effort: KrylovLimits,
    ) -> f64 {
        let Self { direct: Some(Some(direct)), weights, diagonal, krylov, scratch: [inner, solved, _], .. } = self
        else {
            return f64::INFINITY;
        };
        let mut product = |v: &[f64], out: &mut [f64]| {
            solved.copy_from_slice(v);
            direct.solve(solved);
            match shift {
                Some(_) => system.resolvent_derivative(site, solved, inner),
                None => combine(inner, weights, solved, |weight, v| weight * v),
            }
            system.derivative(site.at, inner, out);
            match shift {
                Some(_) => finish_product(matrix_at(site, Some(0.0), weights, diagonal), solved, inner, out),
                None => {
                    for (i, out) in out.iter_mut().enumerate() {
                        *out = weights[i] * *out + (diagonal[i] - weights[i] * weights[i] * damping) * solved[i];
                    }
                }
            }
        };
        let residual = krylov.gmres(&mut product, rhs, x, effort);
        direct.solve(x);
        if is_finite(x) { residual } else { f64::INFINITY }
    }

    /// A direction in the unknowns along which a symmetric derivative is below −`slack`, if conjugate gradients
    /// meet one. If `site` has a source, only among those in which the resolvent can move.
    pub fn negative_curvature(&mut self, system: &mut System, site: Linearisation, slack: f64) -> Option<&[f64]> {
        let [probe, x, other] = &mut self.scratch;
        if !system.is_symmetric(site.at, [probe, x, other]) {
            return None;
        }
        let n = system.form.unknowns;
        let restrict = |system: &mut System, v: &[f64], out: &mut [f64]| {
            if site.source.is_empty() {
                out.copy_from_slice(v)
            } else {
                system.resolvent_derivative(site, v, out)
            }
            out[n..].fill(0.0);
        };
        fill_with_noise(&mut other[..n], 0);
        restrict(system, other, probe);
        let mut product = |v: &[f64], out: &mut [f64]| {
            restrict(system, v, out);
            system.derivative(site.at, out, other);
            restrict(system, other, out);
            add_multiple(out, slack, v);
        };
        let residual = self.krylov.conjugate(&mut product, probe, x, KrylovLimits { tolerance: 1e-6, products: 100 });
        residual.is_none().then(|| self.krylov.last_direction(probe.len()))
    }
}

/// Composed with the resolvent's derivative if there is a shift, and otherwise scaled.
fn matrix_at<'a>(site: Linearisation, shift: Option<f64>, weights: &'a [f64], diagonal: &'a [f64]) -> StepMatrix<'a> {
    shift.map_or(StepMatrix::Scaled { weights, diagonal }, |shift| StepMatrix::Composed {
        shift,
        stiffness: site.stiffness,
    })
}

/// Turns `out` = J · `inner` into the matrix times `v`, where `inner` is W · `v` or D · `v`.
fn finish_product(matrix: StepMatrix, v: &[f64], inner: &[f64], out: &mut [f64]) {
    match matrix {
        StepMatrix::Scaled { weights, diagonal } => {
            for ((out, v), (weight, diagonal)) in out.iter_mut().zip(v).zip(weights.iter().zip(diagonal)) {
                *out = weight * *out + diagonal * v;
            }
        }
        StepMatrix::Composed { shift, stiffness } => {
            for ((out, v), inner) in out.iter_mut().zip(v).zip(inner) {
                *out += shift * inner + stiffness * (v - inner);
            }
        }
    }
}
