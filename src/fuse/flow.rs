//! The graph that fusion works on: tiny vectors are gone, and every operation is one that the back end has.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Cycle, Lane, Piece, Total};
use crate::ir::{Failure, Layout, Op, Reduction, Unary};
use crate::kernels::products::Operands;
use crate::kernels::{Buffer, Places, Tally};

/// Past this length a repetition is written again in cache whenever it is wanted, not read from memory.
pub const LONGEST_KEPT_REPEAT: usize = 1 << 14;

/// A row this long is worth a block of its own.
pub const SHORTEST_ROW: usize = 100;

/// A position in `Flow::items`. An item's arguments come before it, and phases ascend.
pub type Id = usize;

#[derive(Clone, Debug)]
pub struct Item {
    pub work: Work,
    pub args: SmallVec<[Id; 4]>,
    /// None for a scalar.
    pub len: Option<usize>,
    pub phase: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Work {
    // Scalars.
    Number(u64),
    /// (array)
    Entry(usize),
    /// (index): the index, or a failure if it is none into this many entries.
    Index {
        len: usize,
        is_whole: bool,
    },
    /// (array, index that is checked)
    EntryAt,
    /// (condition, value), with a position in `Flow::failures`.
    Check(usize),
    /// (sum of squares, entries...)
    Norm,
    /// (vector)
    Total(Total),

    // Scalars, or vectors computed entry by entry in loops.
    Arithmetic(Lane),
    Function(Unary),
    Pow,

    // Vectors computed in loops.
    /// (scalar or vector)
    Copy,
    /// (an array for each piece)
    Window(Vec<Piece>),
    /// (array)
    Cycle(Cycle),
    /// (array, index)
    Gather,
    /// (array), with a position in `Flow::places`.
    Lookup(usize),
    /// (array), with a position in `Flow::tallies`.
    Tally(usize),
    /// (array, array)
    MatMul {
        inner: usize,
    },
    /// (array)
    View(Layout),
    /// (array)
    Place(Layout),
    /// (array, index that is checked for the first entry and for the last)
    Slice,
    /// (array of the matrix, array)
    Dense {
        transposed: bool,
    },
    /// (array)
    Sparse(u32),

    // Arrays.
    Constant(usize),
    Fixed(usize),
    Slot(usize),
    /// (scalars...)
    Pack,
    /// (vector), filled by the loop over that vector.
    Collapse {
        by: Reduction,
        times: usize,
        inner: usize,
    },
    /// (array of a matrix, vector): the transposed product, added up by the loop over that vector.
    DenseRows,
    /// (vector): likewise.
    SparseRows(u32),
    /// (array, array), filled by a loop of its own.
    Product(Operands),
    /// (arrays...)
    Apply(Op),
    /// (arrays...)
    Call(u32),
    /// (array, arguments that are checked...): the array changed, in its own buffer if nothing else reads that.
    Update(Writes),

    // What a region hands on, as a scalar or an array.
    Variable,
    /// (variable): its present value. An array stays where it is, so this is read only until the next `Set`.
    Get,
    /// (variable, value)
    Set,
}

/// What an update writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Writes {
    /// Pairs of an index and a scalar.
    Entries { adds: bool },
    /// An array of values, and the index of the first.
    Run { adds: bool },
    /// An array of values, and one of their indices.
    Each { adds: bool },
}

impl Item {
    pub fn is_looped(&self) -> bool {
        use Work::*;
        self.len.is_some()
            && !self.is_folded()
            && !matches!(self.work, Constant(_) | Fixed(_) | Slot(_) | Pack | Apply(_) | Call(_))
            && !matches!(self.work, Update(_) | Variable | Get)
    }

    /// Whether it is complete only when its loop has ended.
    pub fn is_folded(&self) -> bool {
        use Work::*;
        matches!(self.work, Total(_) | Collapse { .. } | DenseRows | SparseRows(_) | Product(_))
    }

    /// Whether a loop reads it where it lies in other arrays.
    pub fn is_view(&self) -> bool {
        matches!(self.work, Work::Window(_) | Work::Cycle { .. })
    }

    /// Whether a loop computes it in generated code.
    pub fn is_in_segment(&self) -> bool {
        use Work::*;
        matches!(self.work, Arithmetic(_) | Copy | Total(_) | Collapse { inner: 1, times: SHORTEST_ROW.., .. })
            || self.adds_columns() && self.len >= Some(SHORTEST_ROW)
    }

    /// Whether it is the sums of the columns of a table with rows enough to share among threads.
    pub fn adds_columns(&self) -> bool {
        matches!(self.work, Work::Collapse { by: Reduction::Sum, times: 64.., inner } if self.len == Some(inner))
    }

    pub fn can_fail(&self) -> bool {
        matches!(self.work, Work::Check(_) | Work::Index { .. } | Work::Gather | Work::Call(_))
            || matches!(self.work, Work::Apply(op) if op.can_fail())
    }

    /// The arguments that must be complete in memory, and those that are scalars or read entry by entry.
    pub fn split_args(&self) -> (&[Id], &[Id]) {
        use Work::*;
        self.args.split_at(match self.work {
            Entry(_) | EntryAt | Window(_) | View(_) | Place(_) | Apply(_) | Call(_) | Update(_) | Get | Set => {
                self.args.len()
            }
            Dense { .. } | MatMul { .. } | Product(_) => 2,
            Cycle { .. } | Gather | Lookup(_) | Tally(_) | Sparse(_) | Slice | DenseRows => 1,
            _ => 0,
        })
    }
}

/// How a phase ends.
#[derive(Clone, Copy)]
pub enum End {
    /// The next phase follows.
    Next,
    /// What depends only on fixed inputs is done, and the call or the step begins.
    Prepared,
    Open,
    Close {
        stop: Id,
    },
    If {
        condition: Id,
    },
    Else,
    Join,
    Done,
}

/// A straight run of items.
pub struct Phase {
    pub end: End,
    /// The `Evaluated` nodes in it.
    pub evaluations: u64,
    /// What it lies within, outermost first.
    pub scopes: Vec<Scope>,
}

/// Each is named by its first phase, or that of its first arm.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// The call or the step.
    Body,
    Loop(usize),
    Arm(usize, bool),
}

#[derive(Default)]
pub struct Flow {
    pub items: Vec<Item>,
    /// How many items and results use each item; 0 for a dead one.
    pub uses: Vec<usize>,
    pub phases: Vec<Phase>,
    /// Vectors up to this length are scalars, and arrays lie in the frame.
    pub tiny: usize,
    pub constants: Vec<Arc<Buffer>>,
    pub failures: Vec<Failure>,
    pub places: Vec<Arc<Places>>,
    pub tallies: Vec<Arc<Tally>>,
    /// (slot, entry, scalar), for tiny slots.
    pub entry_updates: Vec<(Id, usize, Id)>,
    /// (slot, vector). No two share a vector, and each vector's buffer is free to be given away.
    pub updates: Vec<(Id, Id)>,
    pub stop: Option<Id>,
    pub result: Option<Id>,
    known: FxHashMap<Signature, Id>,
}

/// What makes two items the same.
type Signature = (Work, SmallVec<[Id; 4]>, Option<usize>);

impl std::ops::Index<Id> for Flow {
    type Output = Item;

    fn index(&self, id: Id) -> &Item {
        &self.items[id]
    }
}

impl Flow {
    /// Adds an item to the current phase, even if there is one like it.
    pub fn fresh(&mut self, work: Work, args: &[Id], len: Option<usize>) -> Id {
        self.items.push(Item { work, args: args.into(), len, phase: self.phases.len() });
        self.items.len() - 1
    }

    pub fn add(&mut self, work: Work, args: &[Id], len: Option<usize>) -> Id {
        let next = self.items.len();
        let id = *self.known.entry((work.clone(), args.into(), len)).or_insert(next);
        if id == next { self.fresh(work, args, len) } else { id }
    }

    /// Keeps the items from `first` on from being used again, since they may not have run.
    pub fn forget(&mut self, first: Id) {
        for item in &self.items[first..] {
            let signature = (item.work.clone(), item.args.clone(), item.len);
            if self.known.get(&signature).is_some_and(|&id| id >= first) {
                self.known.remove(&signature);
            }
        }
    }

    /// Whether an item is computed only when a fixed input has changed.
    pub fn is_prepared(&self, id: Id) -> bool {
        self.phases
            .get(self[id].phase)
            .map_or(self.phases.iter().all(|phase| !matches!(phase.end, End::Prepared)), |phase| {
                phase.scopes.first() != Some(&Scope::Body)
            })
    }

    pub fn number(&mut self, value: f64) -> Id {
        self.add(Work::Number(value.to_bits()), &[], None)
    }

    pub fn constant(&mut self, values: Arc<Buffer>) -> Id {
        let len = values.len();
        self.constants.push(values);
        self.fresh(Work::Constant(self.constants.len() - 1), &[], Some(len))
    }

    pub fn as_constant(&self, id: Id) -> Option<&Arc<Buffer>> {
        match self[id].work {
            Work::Constant(constant) => Some(&self.constants[constant]),
            _ => None,
        }
    }

    pub fn as_number(&self, id: Id) -> Option<f64> {
        match self[id].work {
            Work::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// The array that a window is all of, as far as they overlap, and how far on it reads that.
    pub fn as_shift(&self, id: Id) -> Option<(Id, isize)> {
        let Work::Window(pieces) = &self[id].work else { return None };
        let (&[piece], &[source]) = (&pieces[..], &self[id].args[..]) else { return None };
        let offset = piece.from as isize - piece.start as isize;
        (piece == Piece::of_shift(offset, self[source].len?, self[id].len?)).then_some((source, offset))
    }

    pub fn entry(&mut self, array: Id, index: usize) -> Id {
        match self[array].work {
            Work::Constant(constant) => self.number(self.constants[constant][index]),
            Work::Pack => self[array].args[index],
            _ => self.add(Work::Entry(index), &[array], None),
        }
    }

    /// An array of scalars: the one that they came from, if they are all of it.
    pub fn pack(&mut self, entries: &[Id]) -> Id {
        if let Some(&source) = entries.first().and_then(|&first| self[first].args.first()) {
            let in_place =
                |(index, &id): (usize, &Id)| self[id].work == Work::Entry(index) && self[id].args[0] == source;
            if self[source].len == Some(entries.len()) && entries.iter().enumerate().all(in_place) {
                return source;
            }
        }
        self.add(Work::Pack, entries, Some(entries.len()))
    }

    /// The vectors that must be in memory when the body ends.
    pub fn kept(&self) -> impl Iterator<Item = Id> {
        self.updates.iter().map(|update| update.1).chain(self.result)
    }

    pub fn live(&self) -> impl Iterator<Item = (Id, &Item)> {
        self.items.iter().enumerate().filter(|&(id, _)| self.uses[id] > 0)
    }

    /// Panics, in a debug build, if a live item reads one that is dead, comes later, or lies in an arm that is over.
    pub fn verify(&self, after: &str) {
        for (id, item) in self.live().filter(|_| cfg!(debug_assertions)) {
            let is_open =
                |scope: &Scope| !matches!(scope, Scope::Arm(..)) || self.phases[item.phase].scopes.contains(scope);
            let is_there =
                |&arg: &Id| arg < id && self.uses[arg] > 0 && self.phases[self[arg].phase].scopes.iter().all(is_open);
            assert!(item.args.iter().all(is_there), "after {after}: item {id}, {item:?}, reads what is not there");
        }
    }

    /// Counts uses. What can fail stays alive, so that it still does.
    pub fn prune(&mut self) {
        let mut roots: Vec<Id> = self.kept().chain(self.stop).collect();
        roots.extend(self.updates.iter().map(|update| update.0));
        roots.extend(self.entry_updates.iter().flat_map(|&(slot, _, value)| [slot, value]));
        for phase in &self.phases {
            if let End::Close { stop: test } | End::If { condition: test } = phase.end {
                roots.push(test);
            }
        }
        self.uses = self.items.iter().map(|item| usize::from(item.can_fail() || item.work == Work::Set)).collect();
        roots.into_iter().for_each(|root| self.uses[root] += 1);
        for (id, item) in self.items.iter().enumerate().rev() {
            if self.uses[id] > 0 {
                item.args.iter().for_each(|&arg| self.uses[arg] += 1);
            }
        }
    }
}
