//! The instructions that generated code may use.

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};

use super::wide::Width;
use crate::source::{Diagnostic, Result};

/// The vector instructions of generated loops. Sums may differ in their last digits from one choice to another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Simd {
    /// The widest that this CPU has.
    #[default]
    Auto,
    /// Eight numbers at a time, on x86-64.
    Avx512,
    /// Four numbers at a time, on x86-64.
    Avx2,
    /// Cranelift alone: two numbers at a time, with the features of this CPU.
    Portable,
    /// Cranelift alone, with only what every CPU of this architecture has.
    Baseline,
}

pub struct Target {
    pub isa: OwnedTargetIsa,
    pub wide: Option<Width>,
    /// Whether one instruction multiplies and adds.
    pub fma: bool,
}

/// Elsewhere vectors are an optional extension, and loops take one number at a time.
pub const HAS_VECTORS: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "s390x"));

impl Target {
    pub fn new(simd: Simd) -> Result<Self> {
        let required = |width, name: &str| {
            let lacking = || Diagnostic::error(format!("{name} is not available on this machine"));
            has(width).then_some(width).ok_or_else(|| lacking().with_hint("`auto` chooses the widest that is"))
        };
        let wide = match simd {
            Simd::Auto => [Width::Avx512, Width::Avx2].into_iter().find(|&width| has(width)),
            Simd::Avx512 => Some(required(Width::Avx512, "AVX-512")?),
            Simd::Avx2 => Some(required(Width::Avx2, "AVX2")?),
            Simd::Portable | Simd::Baseline => None,
        };
        let mut flags = settings::builder();
        let choices = [
            // Fusion has shared and hoisted all that can be. Cranelift's optimiser would keep every
            // constant in a register or a spill slot, where a load at each use is free.
            ("opt_level", "none"),
            ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
            ("is_pic", "false"),
            ("use_colocated_libcalls", "false"),
            ("unwind_info", "false"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ];
        for (name, value) in choices {
            flags.set(name, value).map_err(Diagnostic::bug)?;
        }
        let unsupported = |reason| {
            Diagnostic::error(format!("no code can be generated for this machine: {reason}"))
                .with_hint("the `interp` back end runs everywhere")
        };
        let builder = cranelift_native::builder_with_options(simd != Simd::Baseline).map_err(unsupported)?;
        let isa = builder.finish(settings::Flags::new(flags)).map_err(Diagnostic::bug)?;
        Ok(Self { fma: isa.has_native_fma(), isa, wide })
    }
}

#[cfg(all(target_arch = "x86_64", unix))]
fn has(width: Width) -> bool {
    let avx2 = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    match width {
        Width::Avx2 => avx2,
        Width::Avx512 => avx2 && is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq"),
    }
}

#[cfg(not(all(target_arch = "x86_64", unix)))]
fn has(_: Width) -> bool {
    false
}
