//! A set that a method keeps between iterations, and cuts with half-spaces.
//!
//! The cuts lie in a store that only grows, outside the method's slots. A slot holds a handle: the number of the store,
//! and the range of its rows that count. Each projection reads the rows that are new to it, and starts from its last faces.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::Set;
use super::piece::{Intersection, SetPiece};
use crate::ir::{Callbacks, Failure, Graph, Kernel, Node, Shape, Worker};
use crate::kernels::projections::Polyhedron;
use crate::kernels::{check_entries, check_memory};
use crate::model::guard::replace;
use crate::source::{Diagnostic, Result};

const HANDLE: Shape = Shape::Vector(3);

/// The half-spaces that a handle names. Each row is the a and the b of Σ a·y ≤ b.
#[derive(Clone, Debug)]
pub struct Cuts {
    pub handle: Node,
    pub stores: Stores,
}

impl PartialEq for Cuts {
    fn eq(&self, other: &Self) -> bool {
        self.handle == other.handle
    }
}

/// One store for each machine that runs the method. A handle counts them from 1, and 0 is for no cuts yet.
#[derive(Clone, Debug, Default)]
pub struct Stores(Arc<Mutex<Vec<Weak<Mutex<CutStore>>>>>);

#[derive(Debug, Default)]
struct CutStore {
    rows: Vec<f64>,
    /// How many rows before these have been let go.
    dropped: usize,
    /// How often rows have been taken back.
    epoch: u64,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn lost() -> Failure {
    Failure::step("the earlier cuts of a set are no longer held")
}

impl Stores {
    fn find(&self, number: f64) -> Option<Arc<Mutex<CutStore>>> {
        locked(&self.0).get((number as usize).checked_sub(1)?)?.upgrade()
    }
}

/// A state that is a set: its first value, and the cuts since.
pub struct GrowingSet {
    first: Set,
    cuts: Cuts,
}

impl GrowingSet {
    pub fn new(g: &Graph, first: Set) -> Self {
        Self { first, cuts: Cuts { handle: g.input(HANDLE), stores: Stores::default() } }
    }

    /// The leaf for its handle, which starts as zeros.
    pub fn leaf(&self) -> Node {
        self.cuts.handle
    }

    pub fn set(&self) -> Set {
        Set::of(&self.first.space, [&self.first.pieces[..], &[SetPiece::Cuts(self.cuts.clone())]].concat())
    }

    /// What turns it into `next`: whether the cuts so far stay, and then the new ones. Rows of zeros cut nothing.
    pub fn change_to(&self, g: &Graph, next: &Set) -> Result<Node> {
        let refusal = |what: &str| {
            Diagnostic::error(format!("a state that is a set {what}")).with_hint(
                "cut it, as in `next K = K & halfspace(a, b)`; or keep the numbers that describe the set as states",
            )
        };
        if !self.first.pieces.iter().all(|piece| next.pieces.contains(piece)) {
            return Err(refusal("always lies within its first value"));
        }
        let (own, space, y) = (self.set(), &next.space, g.input(next.space.shape()));
        let new: Vec<SetPiece> = next.pieces.iter().filter(|piece| !own.pieces.contains(piece)).cloned().collect();
        let described = Intersection::of(g, &new)?.described(g, space, y)?;
        let constraints = described.map(|(bounds, constraints)| [bounds.constraints(g, y), constraints].concat());
        let constraints = constraints.filter(|all| all.iter().all(|own| g.is_affine(own.value, y)));
        let mut parts = vec![g.number(f64::from(next.pieces.contains(&SetPiece::Cuts(self.cuts.clone()))))];
        for constraint in constraints.ok_or_else(|| refusal("can only be cut by half-spaces"))? {
            let (values, index) = (g.concat(&[constraint.value]), g.counter());
            check_entries(g.len(values) as f64 * space.len() as f64)?;
            let normal = g.broadcast(g.vjp(values, y, g.equal(g.iota(g.len(values)), index))?, space.shape());
            let row = g.concat(&[normal, g.neg(g.entry(replace(g, values, y, g.number(0.0)), index))]);
            let rows = if g.len(values) == 1 {
                replace(g, row, index, g.number(0.0))
            } else {
                g.map(index, g.len(values), row)
            };
            parts.push(rows);
            parts.extend(constraint.equality.then(|| g.neg(rows)));
        }
        Ok(g.concat(&parts))
    }

    /// The handle after a change.
    pub fn after(&self, g: &Graph, change: Node) -> Node {
        let kernel = Cutting { stores: self.cuts.stores.clone(), width: self.first.space.len() + 1 };
        g.call_kernel(Arc::new(kernel), &[self.cuts.handle, change], &[], HANDLE)
    }
}

impl Set {
    /// The leaves that its data depend on.
    pub fn leaves(&self, g: &Graph) -> Vec<Node> {
        let found = std::cell::RefCell::new(Vec::new());
        self.map(&|node| {
            found.borrow_mut().push(node);
            node
        });
        g.leaves(&found.into_inner())
    }
}

#[derive(Clone)]
struct Cutting {
    stores: Stores,
    width: usize,
}

struct Cutter {
    width: usize,
    number: f64,
    store: Arc<Mutex<CutStore>>,
}

impl Kernel for Cutting {
    fn name(&self) -> &str {
        "the cuts of a set"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        let (store, mut all) = (Arc::default(), locked(&self.stores.0));
        let place = all.iter().position(|store| store.strong_count() == 0).unwrap_or(all.len());
        let len = all.len().max(place + 1);
        all.resize_with(len, Weak::new);
        all[place] = Arc::downgrade(&store);
        Ok(Box::new(Cutter { width: self.width, number: place as f64 + 1.0, store }))
    }
}

impl Worker for Cutter {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let ([from, to], width) = ([1, 2].map(|end| arguments[0][end] as usize), self.width);
        let store = &mut *locked(&self.store);
        // A new run, or one that has gone back to an earlier iteration.
        if to != store.dropped + store.rows.len() / width {
            store.dropped = if to == 0 { 0 } else { store.dropped };
            store.rows.truncate(to.checked_sub(store.dropped).ok_or_else(lost)? * width);
            store.epoch += 1;
        }
        // The projections of this iteration may still read the rows from `from` on.
        store.rows.drain(..from.checked_sub(store.dropped).ok_or_else(lost)? * width);
        store.dropped = from;
        let cuts = |row: &&[f64]| row[..width - 1].iter().any(|&entry| entry != 0.0) || row[width - 1] < 0.0;
        for row in arguments[1][1..].chunks_exact(width).filter(cuts) {
            if store.rows.len() + width > store.rows.capacity() {
                check_memory(8 * (store.rows.len() + width), "the cuts of a set")?;
            }
            store.rows.extend_from_slice(row);
        }
        let first = if arguments[1][0] == 0.0 { to } else { from };
        out.copy_from_slice(&[self.number, first as f64, (store.dropped + store.rows.len() / width) as f64]);
        Ok(())
    }
}

/// Keeps the cuts of one projection's polyhedron up to date.
#[derive(Clone)]
pub struct CutReader {
    stores: Stores,
    /// What the entries of a normal are divided by, if not 1.
    scales: Option<Arc<[f64]>>,
    /// The epoch and the rows that the polyhedron has.
    held: (u64, std::ops::Range<usize>),
}

impl CutReader {
    pub fn new(cuts: &Cuts, scales: Option<Arc<[f64]>>) -> Self {
        Self { stores: cuts.stores.clone(), scales, held: (0, 0..0) }
    }

    pub fn update(&mut self, handle: &[f64], len: usize, polyhedron: &mut Polyhedron) -> Result<(), Failure> {
        let (store, [from, to]) = (self.stores.find(handle[0]), [1, 2].map(|end| handle[end] as usize));
        let store = store.as_deref().map(locked);
        let epoch = store.as_ref().map_or(0, |store| store.epoch);
        if (epoch, from) != (self.held.0, self.held.1.start) || to < self.held.1.end {
            polyhedron.drop_cuts();
            self.held = (epoch, from..from);
        }
        for position in self.held.1.end..to {
            let row = store
                .as_ref()
                .and_then(|store| store.rows.chunks_exact(len + 1).nth(position.checked_sub(store.dropped)?));
            let (side, normal) = row.and_then(<[f64]>::split_last).ok_or_else(lost)?;
            let scaled =
                |(column, entry): (usize, &f64)| self.scales.as_ref().map_or(*entry, |scales| entry / scales[column]);
            polyhedron.add_cut(normal.iter().enumerate().map(scaled), *side);
            self.held.1.end += 1;
        }
        Ok(())
    }

    /// For a new run, whose first handle may look like one of the last.
    pub fn reset(&mut self, polyhedron: &mut Polyhedron) {
        polyhedron.drop_cuts();
        self.held = (0, 0..0);
    }
}
