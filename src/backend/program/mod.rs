//! A scalar program in Cranelift IR: the iteration itself, its regions, and the calls that start its loops.

mod control;
mod pairing;
mod pairs;
mod scalars;
mod tasks;

use cranelift_codegen::ir::types::{F64, F64X2, I64};
use cranelift_codegen::ir::{AbiParam, Block, BlockArg, InstBuilder, SigRef, Signature, Type, Value};
use cranelift_frontend::{FunctionBuilder, Variable};
use cranelift_module::{FuncId, Module};
use rustc_hash::{FxHashMap, FxHashSet};

use super::arithmetic::{ACCESS, WORD};
use super::runtime::{self, Runtime};
use crate::fuse::{Instruction, Lane, Plan, ScalarProgram};
use pairing::Partners;
use scalars::Scalar;

/// `arrays` has the address of each array, then that of the temporaries. A step counts `steps` down, at most to 0.
pub type ProgramFn =
    unsafe extern "C" fn(frame: *mut f64, arrays: *mut *mut f64, runtime: *mut Runtime, steps: *mut u64) -> usize;

/// What a function returns; past the last come the plan's own failures.
pub const FINISHED: usize = 0;
pub const TASK_FAILED: usize = 1;
pub const STOPPED: usize = 2;
pub const FIRST_FAILURE: usize = 3;

/// With more state than this, there are no registers to keep it in from one step to the next.
const MOST_CARRIED: usize = 14;

/// The functions that a plan's programs call.
#[derive(Default)]
pub struct Callees {
    pub segments: Vec<FuncId>,
    pub parts: Vec<FuncId>,
}

/// Fills the builder's function, whose entry block is current.
pub fn write(
    builder: &mut FunctionBuilder,
    module: &mut dyn Module,
    plan: &Plan,
    callees: &Callees,
    program: &ScalarProgram,
    parameters: [Value; 4],
) {
    let [frame, arrays, ..] = parameters;
    let exit = builder.create_block();
    let status = builder.append_block_param(exit, I64);
    let (carried, doubled, open, variables, signatures, last_number) = Default::default();
    let kept = if program.stop.is_some() { carried_updates(program) } else { Vec::new() };
    let mut writer = Writer {
        builder,
        module,
        plan,
        callees,
        parameters,
        frame,
        arrays,
        exit,
        values: vec![Scalar::None; program.instructions.len()],
        pairs: Partners::find(program, &kept),
        carried,
        doubled,
        open,
        variables,
        signatures,
        last_number,
    };
    match program.stop {
        Some(stop) => writer.iteration(program, stop, &kept),
        None => writer.instructions(program),
    }
    let finished = builder.ins().iconst(I64, FINISHED as i64);
    builder.ins().return_(&[finished]);
    builder.switch_to_block(exit);
    builder.ins().return_(&[status]);
}

struct Writer<'a, 'f> {
    builder: &'a mut FunctionBuilder<'f>,
    module: &'a mut dyn Module,
    plan: &'a Plan,
    callees: &'a Callees,
    parameters: [Value; 4],
    frame: Value,
    arrays: Value,
    /// Returns its parameter.
    exit: Block,
    /// Of each instruction so far.
    values: Vec<Scalar>,
    pairs: Partners,
    /// The cells whose values are in registers.
    carried: FxHashMap<usize, Scalar>,
    /// Results that have been put in both halves of a register.
    doubled: FxHashMap<Scalar, Value>,
    /// For each open loop its first block, and for each open arm the block after it.
    open: Vec<Block>,
    /// By cell.
    variables: FxHashMap<usize, Variable>,
    signatures: FxHashMap<Signature, SigRef>,
    /// The number that was loaded last: its cell, its block and its value.
    last_number: Option<(usize, Block, Value)>,
}

impl Writer<'_, '_> {
    fn iteration(&mut self, program: &ScalarProgram, stop: usize, carried: &[(usize, usize)]) {
        let head = self.builder.create_block();
        let is_second = |cell: usize| cell > 0 && self.pairs.carries(cell - 1);
        let registers: Vec<usize> = carried.iter().map(|update| update.0).filter(|&cell| !is_second(cell)).collect();
        let mut first: Vec<BlockArg> = Vec::new();
        for &cell in &registers {
            let kind = if self.pairs.carries(cell) { F64X2 } else { F64 };
            let (address, offset) = self.word(self.frame, cell);
            first.push(self.builder.ins().load(kind, ACCESS, address, offset).into());
            let value = self.builder.append_block_param(head, kind);
            if kind == F64 {
                self.carried.insert(cell, Scalar::Float(value));
            } else {
                self.carried.extend([(cell, Scalar::Half(value, 0)), (cell + 1, Scalar::Half(value, 1))]);
            }
        }
        self.builder.ins().jump(head, &first);
        self.builder.switch_to_block(head);
        self.instructions(program);
        let mut updates: Vec<(usize, Value)> = Vec::new();
        let mut rest = program.updates.iter();
        while let Some(&(cell, value)) = rest.next() {
            let second = self.pairs.carries(cell).then(|| rest.next()).flatten();
            updates.push((
                cell,
                if let Some(second) = second { self.joined([value, second.1]) } else { self.value(value) },
            ));
        }
        updates.iter().for_each(|&(cell, value)| self.store(cell, value));
        let steps = self.parameters[3];
        let left = self.builder.ins().load(I64, ACCESS, steps, 0);
        let left = self.builder.ins().iadd_imm_s(left, -1);
        self.builder.ins().store(ACCESS, left, steps, 0);
        let stops = self.truth(stop);
        let goes_on = self.not(stops);
        self.exit_unless(goes_on, STOPPED);
        let next: Vec<BlockArg> =
            updates.iter().filter(|(cell, _)| registers.contains(cell)).map(|&(_, value)| value.into()).collect();
        let after = self.builder.create_block();
        self.builder.ins().brif(left, head, &next, after, &[]);
        self.builder.switch_to_block(after);
    }

    fn instructions(&mut self, program: &ScalarProgram) {
        (0..program.instructions.len()).for_each(|position| self.write(program, position));
    }

    /// Writes an instruction, unless a pair has drawn it forward already.
    fn write(&mut self, program: &ScalarProgram, position: usize) {
        if self.values[position] != Scalar::None {
            return;
        }
        if let Some(pair) = self.pairs.of(position) {
            return self.pair(program, pair);
        }
        let instruction = &program.instructions[position];
        if let Instruction::Arithmetic(lane) = instruction {
            lane.operands().into_iter().for_each(|operand| self.write(program, operand));
        }
        self.values[position] = self.instruction(instruction);
    }

    fn instruction(&mut self, instruction: &Instruction) -> Scalar {
        Scalar::Float(match *instruction {
            Instruction::Number(cell) => return Scalar::Number(cell),
            Instruction::Load(cell) if self.carried.contains_key(&cell) => return self.carried[&cell],
            Instruction::Load(cell) => self.load(cell),
            Instruction::Entry { array, index } => {
                let base = self.array(array);
                let (address, offset) = self.word(base, index);
                self.builder.ins().load(F64, ACCESS, address, offset)
            }
            Instruction::Arithmetic(Lane::Select { test, left, right, then, otherwise }) => {
                let condition = self.test(test, left, right);
                return self.select(condition, then, otherwise);
            }
            Instruction::Arithmetic(lane) => self.arithmetic(lane),
            Instruction::Function(function, a) => {
                let arguments = [self.value(a)];
                self.call_rust(runtime::scalar_function(function) as usize, &arguments, F64)
            }
            Instruction::Pow(a, b) => {
                let arguments = [self.value(a), self.value(b)];
                self.call_rust(runtime::pow as *const () as usize, &arguments, F64)
            }
            Instruction::Norm { squares, ref entries } => self.tiny_norm(squares, entries),
            Instruction::Index { index, len, is_whole } => self.checked(index, len, is_whole),
            Instruction::EntryAt { array, index } => {
                let address = self.entry_address(array, index);
                self.builder.ins().load(F64, ACCESS, address, 0)
            }
            Instruction::Get(cell) => {
                let variable = self.variable(cell);
                self.builder.use_var(variable)
            }
            _ => {
                self.effect(instruction);
                return Scalar::None;
            }
        })
    }

    fn effect(&mut self, instruction: &Instruction) {
        match *instruction {
            Instruction::Put { array, index, value } => {
                let (address, value) = (self.entry_address(array, index), self.value(value));
                self.builder.ins().store(ACCESS, value, address, 0);
            }
            Instruction::Set { cell, value } => {
                let (variable, value) = (self.variable(cell), self.value(value));
                self.builder.def_var(variable, value);
            }
            Instruction::Store { cell, value } => {
                let value = self.value(value);
                self.store(cell, value);
            }
            Instruction::Check { condition, failure } => {
                let holds = self.truth(condition);
                self.exit_unless(holds, FIRST_FAILURE + failure);
            }
            Instruction::Swap(a, b) => {
                for (array, pointer) in [(a, self.array(b)), (b, self.array(a))] {
                    let (address, offset) = self.word(self.arrays, array);
                    self.builder.ins().store(ACCESS, pointer, address, offset);
                }
            }
            Instruction::Part(part) => {
                let parameters = self.parameters;
                let status = self.call(self.callees.parts[part], &parameters)[0];
                self.exit_on(status);
            }
            Instruction::Run(task) => self.run(task),
            Instruction::Nothing => {}
            _ => self.control(instruction),
        }
    }

    /// The address of a number or pointer in a table, as a base and an offset that fits an instruction.
    fn word(&mut self, table: Value, position: usize) -> (Value, i32) {
        match i32::try_from(position * WORD) {
            Ok(offset) => (table, offset),
            Err(_) => (self.address(table, position), 0),
        }
    }

    fn address(&mut self, table: Value, position: usize) -> Value {
        self.builder.ins().iadd_imm_u(table, (position * WORD) as i64)
    }

    fn load(&mut self, cell: usize) -> Value {
        let (address, offset) = self.word(self.frame, cell);
        self.builder.ins().load(F64, ACCESS, address, offset)
    }

    fn store(&mut self, cell: usize, value: Value) {
        let (address, offset) = self.word(self.frame, cell);
        self.builder.ins().store(ACCESS, value, address, offset);
    }

    fn array(&mut self, array: usize) -> Value {
        let (address, offset) = self.word(self.arrays, array);
        self.builder.ins().load(I64, ACCESS, address, offset)
    }

    fn integer(&mut self, value: usize) -> Value {
        self.builder.ins().iconst(I64, value as i64)
    }

    fn exit_unless(&mut self, condition: Value, status: usize) {
        let (next, leave) = (self.builder.create_block(), self.builder.create_block());
        self.builder.set_cold_block(leave);
        self.builder.ins().brif(condition, next, &[], leave, &[]);
        self.builder.switch_to_block(leave);
        let status = self.integer(status);
        self.builder.ins().return_(&[status]);
        self.builder.switch_to_block(next);
    }

    /// Passes on any status but `FINISHED`.
    fn exit_on(&mut self, status: Value) {
        let next = self.builder.create_block();
        self.builder.ins().brif(status, self.exit, &[status.into()], next, &[]);
        self.builder.switch_to_block(next);
    }

    fn call(&mut self, function: FuncId, arguments: &[Value]) -> &[Value] {
        let callee = self.module.declare_func_in_func(function, self.builder.func);
        // Separate allocations of code may lie too far apart for a relative call.
        self.builder.func.dfg.ext_funcs[callee].colocated = false;
        let call = self.builder.ins().call(callee, arguments);
        self.builder.inst_results(call)
    }

    fn call_rust(&mut self, address: usize, arguments: &[Value], result: Type) -> Value {
        let mut signature = self.module.make_signature();
        signature.params.extend(arguments.iter().map(|&value| AbiParam::new(self.builder.func.dfg.value_type(value))));
        signature.returns.push(AbiParam::new(result));
        let signature =
            *self.signatures.entry(signature).or_insert_with_key(|new| self.builder.import_signature(new.clone()));
        let address = self.integer(address);
        let call = self.builder.ins().call_indirect(signature, address, arguments);
        self.builder.inst_results(call)[0]
    }
}

/// The updates whose values stay in registers for the next step. Across a call none would.
fn carried_updates(program: &ScalarProgram) -> Vec<(usize, usize)> {
    let mut loaded = FxHashSet::default();
    for instruction in &program.instructions {
        match *instruction {
            Instruction::Load(cell) => _ = loaded.insert(cell),
            Instruction::Run(_) | Instruction::Part(_) | Instruction::Function(..) | Instruction::Pow(..) => {
                return Vec::new();
            }
            _ => {}
        }
    }
    let carried: Vec<_> = program.updates.iter().copied().filter(|(cell, _)| loaded.contains(cell)).collect();
    if carried.len() <= MOST_CARRIED { carried } else { Vec::new() }
}
