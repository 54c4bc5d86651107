//! Finds scalar operations that can share a vector instruction (Larsen and Amarasinghe, 2000), as the
//! entries of a tiny vector can. Each half computes what it would alone, so results do not change.

use std::cmp::Reverse;
use std::hash::BuildHasher;
use std::mem::discriminant;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::fuse::{Instruction, Lane, ScalarProgram};

/// Longer programs are left scalar, which bounds the time and the depth of the search.
const LONGEST: usize = 4_000;
/// The instructions that it takes to join two numbers from different places.
const JOINING: i32 = 2;

#[derive(Default)]
pub struct Partners {
    /// The pair that each paired instruction belongs to.
    of: FxHashMap<usize, [usize; 2]>,
    /// Cells that pass to the next step in one register, with the next cell.
    carried: Vec<usize>,
}

impl Partners {
    /// `carried` has the updates that stay in registers, as (cell, value).
    pub fn find(program: &ScalarProgram, carried: &[(usize, usize)]) -> Self {
        if program.instructions.len() > LONGEST {
            return Self::default();
        }
        let instructions = &program.instructions[..];
        let mut finder = Finder {
            instructions,
            kinds: kinds(instructions),
            pairs: Self::default(),
            tried: Vec::new(),
            doubled: Vec::new(),
        };
        let mut rest = &program.updates[..];
        while let [first, second, ..] = *rest {
            let is_carried = second.0 == first.0 + 1 && carried.contains(&first) && carried.contains(&second);
            finder.pairs.carried.extend(is_carried.then_some(first.0));
            let is_paired = finder.try_pair([first.1, second.1]);
            finder.pairs.carried.pop_if(|_| is_carried && !is_paired);
            rest = &rest[1 + usize::from(is_paired)..];
        }
        // What the pairs so far use in both halves is likely to be a vector too, as x is in a matrix times x.
        while !finder.doubled.is_empty() {
            let doubled = std::mem::take(&mut finder.doubled);
            finder.pair_among(doubled);
        }
        finder.pair_among((0..instructions.len()).collect());
        finder.pairs
    }

    pub fn of(&self, position: usize) -> Option<[usize; 2]> {
        self.of.get(&position).copied()
    }

    pub fn carries(&self, first_cell: usize) -> bool {
        self.carried.contains(&first_cell)
    }
}

/// Only instructions of one kind are paired. An equal depth means that neither waits for the other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Likeness {
    /// Counts the instructions before it that nothing may move across.
    stretch: usize,
    /// The longest chain of arithmetic that ends in it, within its stretch.
    depth: usize,
    /// A hash of its formula, without the operands.
    shape: u64,
}

fn kinds(instructions: &[Instruction]) -> Vec<Likeness> {
    let (mut kinds, mut stretch) = (Vec::<Likeness>::new(), 0);
    for instruction in instructions {
        let (depth, shape) = match instruction {
            Instruction::Arithmetic(lane) => {
                let operands = lane.operands();
                let near = operands.iter().map(|&operand| kinds[operand]).filter(|kind| kind.stretch == stretch);
                let shapes: Vec<u64> = near.clone().map(|kind| kind.shape).collect();
                (
                    1 + near.map(|kind| kind.depth).max().unwrap_or(0),
                    FxBuildHasher.hash_one((discriminant(lane), shapes)),
                )
            }
            Instruction::Number(_) | Instruction::Load(_) | Instruction::Entry { .. } => (0, 0),
            _ => {
                stretch += 1;
                (0, 0)
            }
        };
        kinds.push(Likeness { stretch, depth, shape });
    }
    kinds
}

struct Finder<'a> {
    instructions: &'a [Instruction],
    kinds: Vec<Likeness>,
    pairs: Partners,
    /// The pairs of the present attempt.
    tried: Vec<[usize; 2]>,
    /// Instructions whose results a pair uses in both halves.
    doubled: Vec<usize>,
}

impl Finder<'_> {
    /// Tries neighbours of each kind, the deepest first.
    fn pair_among(&mut self, mut positions: Vec<usize>) {
        positions.sort_unstable_by_key(|&position| (Reverse(self.kinds[position]), position));
        positions.dedup();
        positions.windows(2).for_each(|pair| _ = self.try_pair([pair[0], pair[1]]));
    }

    /// Pairs two instructions, and their operands as far as those match, if that saves anything.
    fn try_pair(&mut self, pair: [usize; 2]) -> bool {
        if self.lanes(pair).is_none() {
            return false;
        }
        self.tried.clear();
        let doubled = self.doubled.len();
        let gains = self.saving(pair) > 0;
        if !gains {
            self.doubled.truncate(doubled);
            self.tried.iter().flatten().for_each(|position| _ = self.pairs.of.remove(position));
        }
        gains
    }

    /// The operations of two instructions that are free to be paired.
    fn lanes(&self, [a, b]: [usize; 2]) -> Option<[Lane; 2]> {
        let (&Instruction::Arithmetic(first), &Instruction::Arithmetic(second)) =
            (&self.instructions[a], &self.instructions[b])
        else {
            return None;
        };
        let is_free = a != b && self.pairs.of(a).is_none() && self.pairs.of(b).is_none();
        let is_alike = self.kinds[a] == self.kinds[b] && discriminant(&first) == discriminant(&second);
        // A choice is often between truth values, which stay integers.
        (is_free && is_alike && !matches!(first, Lane::Select { .. })).then_some([first, second])
    }

    /// The instructions saved by having these two values in one register.
    fn saving(&mut self, pair: [usize; 2]) -> i32 {
        if let Some([first, second]) = self.lanes(pair) {
            self.pairs.of.extend(pair.map(|position| (position, pair)));
            self.tried.push(pair);
            return 1 + first
                .operands()
                .into_iter()
                .zip(second.operands())
                .map(|(a, b)| self.saving([a, b]))
                .sum::<i32>();
        }
        match pair.map(|position| &self.instructions[position]) {
            [Instruction::Number(_), Instruction::Number(_)] => 0,
            [&Instruction::Load(a), &Instruction::Load(b)] if a == b || (b == a + 1 && self.pairs.carries(a)) => 0,
            [Instruction::Load(_), Instruction::Load(_)] => -1,
            _ if pair[0] == pair[1] => {
                self.doubled.push(pair[0]);
                0
            }
            _ if self.pairs.of(pair[0]) == Some(pair) => 0,
            _ => -JOINING,
        }
    }
}
