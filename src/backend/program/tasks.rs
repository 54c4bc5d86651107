//! Starts a task: the simplest loops directly, and all else through Rust.

use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, StackSlotData, StackSlotKind};

use super::Writer;
use crate::backend::arithmetic::WORD;
use crate::backend::runtime;
use crate::fuse::{FusedLoop, Operand, Stage, Task};

impl Writer<'_, '_> {
    pub(super) fn run(&mut self, task: usize) {
        if let Task::Loop(body) = &self.plan.tasks[task]
            && self.call_segment(body).is_some()
        {
            return;
        }
        let arguments = [self.parameters[2], self.integer(task)];
        let status = self.call_rust(runtime::run_task as *const () as usize, &arguments, I64);
        self.exit_on(status);
    }

    /// A loop that is one segment on one block needs nothing from Rust.
    fn call_segment(&mut self, body: &FusedLoop) -> Option<()> {
        let [wave] = &body.waves[..] else { return None };
        let [Stage::Segment { segment, vectors, scalars, entries, .. }] = &wave.stages[..] else { return None };
        if body.chunks() > 1 || wave.spans[0].block < body.len || !wave.rows.is_empty() {
            return None;
        }
        let pointer = |writer: &mut Self, operand: Operand| match operand {
            Operand::Array(array) => writer.array(array),
            Operand::Shifted(..) | Operand::Line(_) | Operand::Sum(_) => unreachable!("these come with other stages"),
            Operand::Temporary(temporary) => {
                let temporaries = writer.array(writer.plan.arrays.len());
                writer.address(temporaries, body.offset_of(temporary))
            }
        };
        let bytes = ((vectors.len() + body.totals.len()) * WORD) as u32;
        let slot = self.builder.create_sized_stack_slot(StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            bytes,
            WORD.ilog2() as u8,
        ));
        for (position, &vector) in vectors.iter().enumerate() {
            let pointer = pointer(self, vector);
            self.builder.ins().stack_store(I64, pointer, slot, (position * WORD) as i32);
        }
        let total_at = |position: usize| ((vectors.len() + position) * WORD) as i32;
        let (table, totals) =
            (self.builder.ins().stack_addr(I64, slot, 0), self.builder.ins().stack_addr(I64, slot, total_at(0)));
        let arguments = [table, self.address(self.frame, *scalars), self.integer(body.len), totals];
        self.call(self.callees.segments[*segment], &arguments);
        for (position, (&(_, cell), entries)) in body.totals.iter().zip(entries).enumerate() {
            let mut total = self.builder.ins().stack_load(I64, F64, slot, total_at(position));
            if let Some((entries, less)) = *entries {
                total = self.norm(total, |writer| {
                    let less = match less {
                        Some(less) => pointer(writer, less),
                        None => writer.integer(0),
                    };
                    let arguments = [pointer(writer, entries), less, writer.integer(body.len), total];
                    writer.call_rust(runtime::rescaled_norm as *const () as usize, &arguments, F64)
                });
            }
            self.store(cell, total);
        }
        Some(())
    }
}
