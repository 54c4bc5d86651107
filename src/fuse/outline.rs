//! Cuts long programs into parts, so that compile time is linear and stack frames stay small.

use rustc_hash::FxHashMap;

use super::{Instruction, Plan, ScalarProgram};

/// The most instructions in a program that stays whole.
const LONGEST_PROGRAM: usize = 4096;
const PART_INSTRUCTIONS: usize = 512;

pub fn outline(plan: &mut Plan) {
    for program in [&mut plan.prepare, &mut plan.body] {
        if program.instructions.len() > LONGEST_PROGRAM {
            *program = split(std::mem::take(program), &mut plan.parts, &mut plan.frame);
        }
    }
}

/// Loops and branches stay in the program; everything else moves to parts, and values pass between them in cells.
fn split(whole: ScalarProgram, parts: &mut Vec<ScalarProgram>, frame: &mut Vec<f64>) -> ScalarProgram {
    let ScalarProgram { mut instructions, updates, stop } = whole;
    instructions.extend(updates.into_iter().map(|(cell, value)| Instruction::Store { cell, value }));

    for instruction in &mut instructions {
        match *instruction {
            Instruction::Get(cell) => *instruction = Instruction::Load(cell),
            Instruction::Set { cell, value } => *instruction = Instruction::Store { cell, value },
            _ => {}
        }
    }

    let mut owners: Vec<Option<usize>> = Vec::with_capacity(instructions.len());
    let mut room = 0;
    for instruction in &instructions {
        if instruction.is_control() {
            owners.push(None);
            room = 0;
            continue;
        }
        if room == 0 {
            parts.push(ScalarProgram::default());
            room = PART_INSTRUCTIONS;
        }
        owners.push(Some(parts.len() - 1));
        room -= 1;
    }

    let mut cells: FxHashMap<usize, usize> = FxHashMap::default();
    let mut pass = |value: usize, to: Option<usize>| {
        if owners[value] != to {
            cells.entry(value).or_insert_with(|| {
                frame.push(0.0);
                frame.len() - 1
            });
        }
        value
    };
    for (instruction, &owner) in instructions.iter_mut().zip(&owners) {
        instruction.change_operands(|value| pass(value, owner));
    }
    stop.map(|stop| pass(stop, None));

    let mut main = ScalarProgram::default();
    let mut positions = Vec::with_capacity(instructions.len());
    let fetch = |program: &mut ScalarProgram, positions: &[usize], value: usize, owner| match owners[value] == owner {
        true => positions[value],
        false => program.push(Instruction::Load(cells[&value])),
    };
    for (position, (mut instruction, &owner)) in instructions.into_iter().zip(&owners).enumerate() {
        if let Some(part) = owner.filter(|&part| parts[part].instructions.is_empty()) {
            main.push(Instruction::Part(part));
        }
        let program = owner.map_or(&mut main, |part| &mut parts[part]);
        instruction.change_operands(|value| fetch(program, &positions, value, owner));
        let value = program.push(instruction);
        positions.push(value);
        if let Some(&cell) = cells.get(&position) {
            program.push(Instruction::Store { cell, value });
        }
    }
    main.stop = stop.map(|stop| fetch(&mut main, &positions, stop, None));
    main
}
