//! The instructions that the loops need, in either width.

use iced_x86::Code::{self, *};
use iced_x86::{Encoder, IcedError, Instruction, MemoryOperand, Register};

use super::Width;
use super::body::{Arithmetic, Fused};
use crate::fuse::Test;

/// A vector register, by number.
pub type Vector = usize;

/// AVX2 has no mask registers, so its tail's mask takes this one.
pub const AVX2_TAIL: Vector = 15;
const AVX512_TAIL: Register = Register::K1;
const AVX512_TEST: Register = Register::K2;

/// What the last operand of an instruction may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WideOperand {
    Vector(Vector),
    Memory(MemoryOperand),
}

/// Which operand of a fused multiplication its result overwrites.
#[derive(Clone, Copy)]
pub enum Overwrites {
    /// to = to · second + first
    Factor,
    /// to = to · first + second
    FactorWithTermLast,
    /// to = first · second + to
    Term,
}

/// A jump whose target is not known yet.
pub struct Jump {
    end: usize,
}

pub struct Assembler {
    pub width: Width,
    encoder: Encoder,
    len: usize,
    /// The end of each forward jump, and its target.
    jumps: Vec<(usize, usize)>,
    failed: bool,
}

/// An instruction whose last operand but for an immediate is a `WideOperand`.
macro_rules! with_source {
    ($self:ident, $with:ident($($before:expr),*; $source:expr $(; $after:expr)?)) => {
        match $source {
            WideOperand::Vector(vector) => Instruction::$with($($before,)* $self.register(vector) $(, $after)?),
            WideOperand::Memory(memory) => Instruction::$with($($before,)* memory $(, $after)?),
        }
    };
}

impl Assembler {
    pub fn new(width: Width) -> Self {
        Self { width, encoder: Encoder::new(64), len: 0, jumps: Vec::new(), failed: false }
    }

    pub fn finish(mut self) -> Option<Vec<u8>> {
        debug_assert!(!self.failed, "an instruction has no encoding");
        let mut code = self.encoder.take_buffer();
        for (end, target) in self.jumps {
            code[end - 4..end].copy_from_slice(&((target - end) as u32).to_le_bytes());
        }
        (!self.failed).then_some(code)
    }

    pub fn put(&mut self, instruction: Result<Instruction, IcedError>) {
        match instruction.and_then(|instruction| self.encoder.encode(&instruction, self.len as u64)) {
            Ok(len) => self.len += len,
            Err(_) => self.failed = true,
        }
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.put(Instruction::with_declare_byte(bytes));
    }

    pub fn here(&self) -> usize {
        self.len
    }

    /// `code` must have a 32-bit displacement.
    pub fn jump_to(&mut self, code: Code, target: usize) {
        self.put(Instruction::with_branch(code, target as u64));
    }

    pub fn jump_ahead(&mut self, code: Code) -> Jump {
        self.jump_to(code, 0);
        Jump { end: self.len }
    }

    pub fn land(&mut self, jump: Jump) {
        self.jumps.push((jump.end, self.len));
    }

    /// Pads to a cache line with no-operations, long ones first.
    pub fn align(&mut self) {
        const LONG_NOP: [u8; 8] = [0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0];
        let padding = self.len.wrapping_neg() % 64;
        (0..padding / 8).for_each(|_| self.bytes(&LONG_NOP));
        if let Some(prefixes) = (padding % 8).checked_sub(1) {
            self.bytes(&[0x66, 0x66, 0x66, 0x66, 0x66, 0x66, 0x90][6 - prefixes..]);
        }
    }

    fn register(&self, vector: Vector) -> Register {
        self.either(Register::YMM0, Register::ZMM0) + vector as u32
    }

    fn either<T>(&self, avx2: T, avx512: T) -> T {
        match self.width {
            Width::Avx2 => avx2,
            Width::Avx512 => avx512,
        }
    }

    fn put_masked(&mut self, instruction: Result<Instruction, IcedError>, mask: Register, zeroes: bool) {
        self.put(instruction.map(|mut instruction| {
            instruction.set_op_mask(mask);
            instruction.set_zeroing_masking(zeroes);
            instruction
        }));
    }

    pub fn copy(&mut self, to: Vector, from: WideOperand) {
        if from != WideOperand::Vector(to) {
            let code = self.either(VEX_Vmovupd_ymm_ymmm256, EVEX_Vmovupd_zmm_k1z_zmmm512);
            self.put(with_source!(self, with2(code, self.register(to); from)));
        }
    }

    pub fn store(&mut self, to: MemoryOperand, from: Vector) {
        let code = self.either(VEX_Vmovupd_ymmm256_ymm, EVEX_Vmovupd_zmmm512_k1z_zmm);
        self.put(Instruction::with2(code, to, self.register(from)));
    }

    pub fn store_first_lane(&mut self, to: MemoryOperand, from: Vector) {
        let code = self.either(VEX_Vmovsd_m64_xmm, EVEX_Vmovsd_m64_k1_xmm);
        self.put(Instruction::with2(code, to, Register::XMM0 + from as u32));
    }

    pub fn broadcast(&mut self, to: Vector, from: MemoryOperand) {
        let code = self.either(VEX_Vbroadcastsd_ymm_m64, EVEX_Vbroadcastsd_zmm_k1z_xmmm64);
        self.put(Instruction::with2(code, self.register(to), from));
    }

    pub fn broadcast_integer(&mut self, to: Vector, from: Register) {
        let (all, low) = (self.register(to), Register::XMM0 + to as u32);
        match self.width {
            Width::Avx2 => {
                self.put(Instruction::with2(VEX_Vmovq_xmm_rm64, low, from));
                self.put(Instruction::with2(VEX_Vpbroadcastq_ymm_xmmm64, all, low));
            }
            Width::Avx512 => self.put(Instruction::with2(EVEX_Vpbroadcastq_zmm_k1z_r64, all, from)),
        }
    }

    /// Makes the tail's mask from rcx, the number of its lanes. Overwrites rcx and r11.
    pub fn set_tail(&mut self) {
        use Register::{CL, ECX, R11, R11D};
        if self.width == Width::Avx2 {
            // A byte to a lane.
            self.put(Instruction::with2(Shl_rm32_imm8, ECX, 3));
        }
        self.put(Instruction::with2(Mov_r32_imm32, R11D, 1));
        self.put(Instruction::with2(Shl_rm32_CL, R11D, CL));
        self.put(Instruction::with1(Dec_rm32, R11D));
        match self.width {
            Width::Avx2 => {
                let low = Register::XMM0 + AVX2_TAIL as u32;
                self.put(Instruction::with2(VEX_Vmovq_xmm_rm64, low, R11));
                self.put(Instruction::with2(VEX_Vpmovsxbq_ymm_xmmm32, self.register(AVX2_TAIL), low));
            }
            Width::Avx512 => self.put(Instruction::with2(VEX_Kmovw_kr_r32, AVX512_TAIL, R11D)),
        }
    }

    pub fn load_tail(&mut self, to: Vector, from: MemoryOperand) {
        let (to, mask) = (self.register(to), self.register(AVX2_TAIL));
        match self.width {
            Width::Avx2 => self.put(Instruction::with3(VEX_Vmaskmovpd_ymm_ymm_m256, to, mask, from)),
            Width::Avx512 => {
                self.put_masked(Instruction::with2(EVEX_Vmovupd_zmm_k1z_zmmm512, to, from), AVX512_TAIL, true);
            }
        }
    }

    pub fn store_tail(&mut self, to: MemoryOperand, from: Vector) {
        let (from, mask) = (self.register(from), self.register(AVX2_TAIL));
        match self.width {
            Width::Avx2 => self.put(Instruction::with3(VEX_Vmaskmovpd_m256_ymm_ymm, to, mask, from)),
            Width::Avx512 => {
                self.put_masked(Instruction::with2(EVEX_Vmovupd_zmmm512_k1z_zmm, to, from), AVX512_TAIL, false);
            }
        }
    }

    pub fn sqrt(&mut self, to: Vector, from: WideOperand) {
        let code = self.either(VEX_Vsqrtpd_ymm_ymmm256, EVEX_Vsqrtpd_zmm_k1z_zmmm512b64_er);
        self.put(with_source!(self, with2(code, self.register(to); from)));
    }

    pub fn arithmetic(&mut self, arithmetic: Arithmetic, to: Vector, first: Vector, second: WideOperand) {
        let (avx2, avx512) = match arithmetic {
            Arithmetic::Add => (VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er),
            Arithmetic::Sub => (VEX_Vsubpd_ymm_ymm_ymmm256, EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er),
            Arithmetic::Mul => (VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er),
            Arithmetic::Div => (VEX_Vdivpd_ymm_ymm_ymmm256, EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er),
            Arithmetic::Min => (VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae),
            Arithmetic::Max => (VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae),
            Arithmetic::And => (VEX_Vandpd_ymm_ymm_ymmm256, EVEX_Vandpd_zmm_k1z_zmm_zmmm512b64),
            Arithmetic::Or => (VEX_Vorpd_ymm_ymm_ymmm256, EVEX_Vorpd_zmm_k1z_zmm_zmmm512b64),
            Arithmetic::Xor => (VEX_Vxorpd_ymm_ymm_ymmm256, EVEX_Vxorpd_zmm_k1z_zmm_zmmm512b64),
        };
        self.put(with_source!(self, with3(self.either(avx2, avx512), self.register(to), self.register(first); second)));
    }

    pub fn fused(&mut self, fused: Fused, overwrites: Overwrites, to: Vector, first: Vector, second: WideOperand) {
        let forms = match fused {
            Fused::MulAdd => [
                (VEX_Vfmadd132pd_ymm_ymm_ymmm256, EVEX_Vfmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
                (VEX_Vfmadd213pd_ymm_ymm_ymmm256, EVEX_Vfmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
                (VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
            ],
            Fused::MulSub => [
                (VEX_Vfmsub132pd_ymm_ymm_ymmm256, EVEX_Vfmsub132pd_zmm_k1z_zmm_zmmm512b64_er),
                (VEX_Vfmsub213pd_ymm_ymm_ymmm256, EVEX_Vfmsub213pd_zmm_k1z_zmm_zmmm512b64_er),
                (VEX_Vfmsub231pd_ymm_ymm_ymmm256, EVEX_Vfmsub231pd_zmm_k1z_zmm_zmmm512b64_er),
            ],
            Fused::NegMulAdd => [
                (VEX_Vfnmadd132pd_ymm_ymm_ymmm256, EVEX_Vfnmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
                (VEX_Vfnmadd213pd_ymm_ymm_ymmm256, EVEX_Vfnmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
                (VEX_Vfnmadd231pd_ymm_ymm_ymmm256, EVEX_Vfnmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
            ],
        };
        let (avx2, avx512) = forms[overwrites as usize];
        self.put(with_source!(self, with3(self.either(avx2, avx512), self.register(to), self.register(first); second)));
    }

    /// Readies a `blend` into `to`. With AVX2, `to` holds the mask until then.
    pub fn compare(&mut self, test: Test, to: Vector, left: Vector, right: WideOperand) {
        let predicate = match test {
            Test::Equal => 0,
            Test::Less => 1,
            Test::LessOrEqual => 2,
            Test::NotEqual => 4,
        };
        let code = self.either(VEX_Vcmppd_ymm_ymm_ymmm256_imm8, EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae);
        let mask = self.either(self.register(to), AVX512_TEST);
        self.put(with_source!(self, with4(code, mask, self.register(left); right; predicate)));
    }

    pub fn blend(&mut self, to: Vector, then: WideOperand, otherwise: Vector) {
        self.blend_by(self.either(self.register(to), AVX512_TEST), to, then, otherwise);
    }

    pub fn blend_tail(&mut self, to: Vector, within: WideOperand, past: Vector) {
        self.blend_by(self.either(self.register(AVX2_TAIL), AVX512_TAIL), to, within, past);
    }

    fn blend_by(&mut self, mask: Register, to: Vector, then: WideOperand, otherwise: Vector) {
        let (to, otherwise) = (self.register(to), self.register(otherwise));
        match self.width {
            Width::Avx2 => {
                self.put(with_source!(self, with4(VEX_Vblendvpd_ymm_ymm_ymmm256_ymm, to, otherwise; then; mask)));
            }
            Width::Avx512 => {
                let blend = with_source!(self, with3(EVEX_Vblendmpd_zmm_k1z_zmm_zmmm512b64, to, otherwise; then));
                self.put_masked(blend, mask, false);
            }
        }
    }

    /// Swaps each lane with the one `distance` away: 1, 2 or 4.
    pub fn swap(&mut self, distance: usize, to: Vector, from: Vector) {
        const HALVES: i32 = 0b01_00_11_10;
        let (to, from) = (self.register(to), self.register(from));
        let in_pairs = self.either(VEX_Vpermilpd_ymm_ymmm256_imm8, EVEX_Vpermilpd_zmm_k1z_zmmm512b64_imm8);
        let in_fours = self.either(VEX_Vpermpd_ymm_ymmm256_imm8, EVEX_Vpermpd_zmm_k1z_zmmm512b64_imm8);
        self.put(match distance {
            1 => Instruction::with3(in_pairs, to, from, 0b0101_0101),
            2 => Instruction::with3(in_fours, to, from, HALVES),
            _ => Instruction::with4(EVEX_Vshuff64x2_zmm_k1z_zmm_zmmm512b64_imm8, to, from, from, HALVES),
        });
    }
}
