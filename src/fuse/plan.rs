//! What fusion produces: scalar programs that start tasks, and the memory that both use.
//!
//! A *cell* is a position in the frame, which holds scalars and tiny vectors. An *array* is a position
//! in `Plan::arrays`.

use std::sync::Arc;

use super::{FusedLoop, Lane, Segment};
use crate::ir::{Call, Failure, Op, Unary};
use crate::kernels::Buffer;

#[derive(Default)]
pub struct Plan {
    /// Computes what depends only on the fixed inputs.
    pub prepare: ScalarProgram,
    pub body: ScalarProgram,
    /// The pieces of programs too long to compile whole.
    pub parts: Vec<ScalarProgram>,
    pub tasks: Vec<Task>,
    pub segments: Vec<Segment>,
    /// Each with its number in the graph.
    pub calls: Vec<(u32, Call)>,
    /// Sparse matrices, by their numbers in the graph.
    pub matrices: Vec<u32>,
    pub failures: Vec<Failure>,
    pub arrays: Vec<Array>,
    /// The frame's first contents, constants included.
    pub frame: Vec<f64>,
    /// The array of each fixed input that is read.
    pub fixed: Vec<Option<usize>>,
    /// The array of each slot that is read or updated.
    pub slots: Vec<Option<usize>>,
    /// The array of a function's value; a step has none.
    pub result: Option<usize>,
    /// The operator's evaluations in one step, outside regions.
    pub evaluations: u64,
    /// The cell that counts all other evaluations.
    pub counter: usize,
}

impl Plan {
    /// Panics unless every array that generated code reads, writes or exchanges has the entries that it takes for
    /// granted. Memory safety rests on this, so it runs in every build.
    pub fn verify(&self) {
        let is_written = |array: usize| !matches!(self.arrays[array].home, Home::Constant(_));
        let is_buffer = |array: usize| matches!(self.arrays[array].home, Home::Owned | Home::Lent);
        for instruction in
            self.parts.iter().chain([&self.prepare, &self.body]).flat_map(|program| &program.instructions)
        {
            let is_sound = match *instruction {
                Instruction::Entry { array, index } => index < self.arrays[array].len,
                Instruction::EntryAt { array, .. } => self.arrays[array].len > 0,
                Instruction::Put { array, .. } => self.arrays[array].len > 0 && is_written(array),
                Instruction::Swap(a, b) => self.arrays[a].len == self.arrays[b].len && is_buffer(a) && is_buffer(b),
                _ => true,
            };
            assert!(is_sound, "{instruction:?} leaves its array");
        }
        for task in &self.tasks {
            if let Task::Apply { arguments, out, .. }
            | Task::Call { arguments, out, .. }
            | Task::Write { arguments, out, .. } = task
            {
                assert!(is_written(*out) && !arguments.contains(out), "a task writes what it reads");
            }
        }
    }
}

pub struct Array {
    pub len: usize,
    pub home: Home,
}

pub enum Home {
    /// In the frame, from this cell on.
    Cells(usize),
    /// Never written.
    Constant(Arc<Buffer>),
    /// A buffer of the machine.
    Owned,
    /// A slot or result, which the caller provides.
    Lent,
}

#[derive(Default)]
pub struct ScalarProgram {
    /// An instruction's operands are positions of earlier instructions.
    pub instructions: Vec<Instruction>,
    /// (cell, value): stored together once the instructions have run.
    pub updates: Vec<(usize, usize)>,
    /// If there is one, the program repeats until this value is not 0.
    pub stop: Option<usize>,
}

impl ScalarProgram {
    /// Appends an instruction and gives its position.
    pub fn push(&mut self, instruction: Instruction) -> usize {
        self.instructions.push(instruction);
        self.instructions.len() - 1
    }
}

#[derive(Debug)]
pub enum Instruction {
    /// It keeps the positions of the others.
    Nothing,
    /// A cell that keeps its first contents.
    Number(usize),
    Load(usize),
    Entry {
        array: usize,
        index: usize,
    },
    /// Any that has operands.
    Arithmetic(Lane),
    Function(Unary, usize),
    Pow(usize, usize),
    /// The root of `squares`, or the norm of `entries` with scaling when that is not safe.
    Norm {
        squares: usize,
        entries: Vec<usize>,
    },
    Store {
        cell: usize,
        value: usize,
    },
    /// A position in `Plan::tasks`.
    Run(usize),
    /// A position in `Plan::parts`.
    Part(usize),
    /// Exchanges the buffers of two arrays.
    Swap(usize, usize),
    /// Ends with one of `Plan::failures` if the condition is 0.
    Check {
        condition: usize,
        failure: usize,
    },
    /// The index, or a failure if it is none into `len` entries.
    Index {
        index: usize,
        len: usize,
        /// Whether its type shows that it has no fraction.
        is_whole: bool,
    },
    /// This and the next never leave the array, whatever the index is.
    EntryAt {
        array: usize,
        index: usize,
    },
    Put {
        array: usize,
        index: usize,
        value: usize,
    },
    /// A cell that only these two use, so that it can be a register.
    Get(usize),
    Set {
        cell: usize,
        value: usize,
    },
    /// Begins a loop.
    Open,
    /// Goes back to the start of the innermost loop if this value is 0.
    Close(usize),
    /// Skips to the matching `Else` if this value is 0. `Join` ends the second arm.
    If(usize),
    Else,
    Join,
}

impl Instruction {
    pub fn is_control(&self) -> bool {
        matches!(self, Self::Open | Self::Close(_) | Self::If(_) | Self::Else | Self::Join)
    }

    /// Visits the positions of the instructions whose values this one reads.
    pub fn change_operands(&mut self, mut change: impl FnMut(usize) -> usize) {
        use Instruction::*;
        let mut each = |operand: &mut usize| *operand = change(*operand);
        match self {
            Nothing
            | Number(_)
            | Load(_)
            | Entry { .. }
            | Run(_)
            | Part(_)
            | Swap(..)
            | Get(_)
            | Open
            | Else
            | Join => {}
            Arithmetic(lane) => *lane = lane.map(change),
            Function(_, a)
            | Store { value: a, .. }
            | Check { condition: a, .. }
            | Index { index: a, .. }
            | EntryAt { index: a, .. }
            | Set { value: a, .. }
            | Close(a)
            | If(a) => each(a),
            Pow(a, b) | Put { index: a, value: b, .. } => [a, b].into_iter().for_each(each),
            Norm { squares, entries } => entries.iter_mut().chain([squares]).for_each(each),
        }
    }
}

/// Work on arrays. No task writes an array that it also reads, except as a `Segment` allows.
pub enum Task {
    Loop(FusedLoop),
    Apply {
        op: Op,
        arguments: Vec<usize>,
        out: usize,
    },
    Call {
        call: usize,
        arguments: Vec<usize>,
        out: usize,
    },
    /// Changes `out` where it is: `arguments` are the values and their indices, or the values alone if the cell `start`
    /// has the first of consecutive ones. With neither that nor indices, it copies the values.
    Write {
        adds: bool,
        start: Option<usize>,
        arguments: Vec<usize>,
        out: usize,
    },
}
