//! Drops an exchange of buffers that is undone a few instructions later, as around an update in a loop.

use super::{Instruction, Plan};

/// How far apart the two may be.
const FARTHEST: usize = 64;

pub fn cancel(plan: &mut Plan) {
    for instructions in [&mut plan.prepare.instructions, &mut plan.body.instructions] {
        for first in 0..instructions.len() {
            let Instruction::Swap(a, b) = instructions[first] else { continue };
            let is_plain = |instruction: &Instruction| match *instruction {
                Instruction::Swap(c, d) => ![a, b].contains(&c) && ![a, b].contains(&d),
                _ => !instruction.is_control() && !matches!(instruction, Instruction::Run(_) | Instruction::Part(_)),
            };
            let Some(second) = (first + 1..instructions.len()).take(FARTHEST).find(|&at| !is_plain(&instructions[at]))
            else {
                continue;
            };
            if !matches!(instructions[second], Instruction::Swap(c, d) if (c, d) == (b, a) || (c, d) == (a, b)) {
                continue;
            }
            for instruction in &mut instructions[first..second] {
                if let Instruction::Entry { array, .. }
                | Instruction::EntryAt { array, .. }
                | Instruction::Put { array, .. } = instruction
                    && [a, b].contains(array)
                {
                    *array = a + b - *array;
                }
            }
            (instructions[first], instructions[second]) = (Instruction::Nothing, Instruction::Nothing);
        }
    }
}
