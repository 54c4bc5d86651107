//! Innermost loops in AVX2 and AVX-512, which Cranelift cannot emit.
//!
//! `body` turns a segment into vector operations, `registers` gives their values places, `assembler`
//! encodes them, and `function` puts the loops around them.

mod assembler;
mod body;
mod function;
mod registers;
#[cfg(all(test, target_arch = "x86_64", unix))]
mod tests;

use iced_x86::{Decoder, DecoderOptions, Formatter, IntelFormatter};

use crate::fuse::Segment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    /// Needs AVX2 and FMA.
    Avx2,
    /// Needs those, and AVX-512 F and DQ.
    Avx512,
}

impl Width {
    fn bytes(self) -> usize {
        match self {
            Width::Avx2 => 32,
            Width::Avx512 => 64,
        }
    }

    fn lanes(self) -> usize {
        self.bytes() / size_of::<f64>()
    }

    fn registers(self) -> usize {
        match self {
            Width::Avx2 => 16,
            Width::Avx512 => 32,
        }
    }
}

/// Position-independent code for the System V convention, best placed on a cache line.
/// `None` where the convention is another, or the segment needs too much stack.
pub fn emit(segment: &Segment, width: Width) -> Option<Vec<u8>> {
    if cfg!(all(target_arch = "x86_64", unix)) { function::emit(segment, width) } else { None }
}

/// One instruction a line, after its offset.
pub fn disassemble(code: &[u8]) -> String {
    let mut formatter = IntelFormatter::new();
    let options = formatter.options_mut();
    options.set_space_after_operand_separator(true);
    options.set_branch_leading_zeros(false);
    options.set_hex_prefix("0x");
    options.set_hex_suffix("");
    options.set_uppercase_hex(false);
    let mut text = String::new();
    for instruction in Decoder::new(64, code, DecoderOptions::NONE) {
        text += &format!("{:6x}  ", instruction.ip());
        formatter.format(&instruction, &mut text);
        text.push('\n');
    }
    text
}
