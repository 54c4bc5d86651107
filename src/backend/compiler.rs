//! Compiles the functions of plans into one module, and owns the memory that holds them.

use std::fmt::Write;
use std::mem::{ManuallyDrop, transmute};
use std::sync::Arc;
use std::time::Instant;

use cranelift_codegen::Context;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Signature, UserFuncName, Value};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleError, default_libcall_names};
use rustc_hash::FxHashMap;

use super::machine::{Compiled, Executable};
use super::program::{self, Callees};
use super::target::Target;
use super::{Listing, Settings, segment, wide};
use crate::fuse::{self, Plan, ScalarProgram, Segment};
use crate::ir::{Call, Code, Graph, Routine};
use crate::kernels::products::SparseProduct;
use crate::source::{Diagnostic, Result};

const CACHE_LINE: u64 = 64;

/// Pages of code: writable until the module is finalised, executable only after that, and unmapped on drop.
pub struct CodeMemory(ManuallyDrop<JITModule>);

// SAFETY: once shared, the module is touched only by `drop`.
unsafe impl Sync for CodeMemory {}

impl Drop for CodeMemory {
    fn drop(&mut self) {
        // SAFETY: the module is not used again, and whatever holds a pointer to its code also holds this.
        unsafe { ManuallyDrop::take(&mut self.0).free_memory() }
    }
}

/// A routine whose functions are defined but have no addresses yet.
struct Unit {
    plan: Plan,
    segments: Vec<FuncId>,
    prepare: Option<FuncId>,
    body: FuncId,
    /// The units of each call's routines, which come before this one.
    calls: Vec<Vec<usize>>,
}

pub struct Compiler<'a> {
    graph: &'a Graph,
    target: Target,
    memory: CodeMemory,
    context: Context,
    builder_context: FunctionBuilderContext,
    segments: FxHashMap<Segment, FuncId>,
    /// The units of each of the graph's calls.
    calls: FxHashMap<u32, Vec<usize>>,
    units: Vec<Unit>,
    listing: Option<Listing>,
    pub text: String,
}

impl<'a> Compiler<'a> {
    pub fn new(graph: &'a Graph, settings: Settings, listing: Option<Listing>) -> Result<Self> {
        let target = Target::new(settings.simd)?;
        let module = JITModule::new(JITBuilder::with_isa(target.isa.clone(), default_libcall_names()));
        let (context, memory) = (module.make_context(), CodeMemory(ManuallyDrop::new(module)));
        let (builder_context, segments, calls, units, text) = Default::default();
        Ok(Self { graph, target, memory, context, builder_context, segments, calls, units, listing, text })
    }

    /// Gives the routine's position among the results of `finish`.
    pub fn routine(&mut self, routine: &Routine) -> Result<usize> {
        let plan = fuse::plan(self.graph, routine, self.target.fma)?;
        match self.listing {
            Some(Listing::Graph) => self.show(self.graph.listing(&self.graph.optimised(routine))),
            Some(Listing::Loops) => self.show(&plan),
            _ => {}
        }
        let mut callees = Callees::default();
        for segment in &plan.segments {
            callees.segments.push(self.segment(segment)?);
        }
        for part in &plan.parts {
            let part = self.program("part", &plan, &callees, part)?;
            callees.parts.push(part);
        }
        let prepare =
            (!plan.prepare.instructions.is_empty()).then(|| self.program("once", &plan, &callees, &plan.prepare));
        let prepare = prepare.transpose()?;
        let body = self.program(if plan.result.is_some() { "call" } else { "steps" }, &plan, &callees, &plan.body)?;
        let calls = plan.calls.iter().map(|(id, call)| self.call(*id, call)).collect::<Result<_>>()?;
        self.units.push(Unit { plan, segments: callees.segments, prepare, body, calls });
        Ok(self.units.len() - 1)
    }

    fn call(&mut self, id: u32, call: &Call) -> Result<Vec<usize>> {
        if !self.calls.contains_key(&id) {
            if self.listing.is_some() && !call.routines.is_empty() {
                self.show(format_args!("; the routines of {}\n", call.kernel.name()));
            }
            let units = call.routines.iter().map(|routine| self.routine(routine)).collect::<Result<_>>()?;
            self.calls.insert(id, units);
        }
        Ok(self.calls[&id].clone())
    }

    fn show(&mut self, text: impl std::fmt::Display) {
        _ = writeln!(self.text, "{text}");
    }

    /// Segments and programs alike take four words.
    fn declare(&mut self, returns: usize) -> Result<(FuncId, Signature)> {
        let mut signature = self.memory.0.make_signature();
        signature.params = vec![AbiParam::new(I64); 4];
        signature.returns = vec![AbiParam::new(I64); returns];
        Ok((self.memory.0.declare_anonymous_function(&signature).map_err(module_error)?, signature))
    }

    fn segment(&mut self, segment: &Segment) -> Result<FuncId> {
        if let Some(&known) = self.segments.get(segment) {
            return Ok(known);
        }
        // A listing of Cranelift's IR shows the portable form of every loop.
        let width = self.target.wide.filter(|_| self.listing != Some(Listing::Clif));
        let id = match width.and_then(|width| wide::emit(segment, width)) {
            Some(code) => {
                let (id, _) = self.declare(0)?;
                self.memory.0.define_function_bytes(id, CACHE_LINE, &code, &[]).map_err(module_error)?;
                if self.listing == Some(Listing::Asm) {
                    self.show(format_args!("; u0:{} segment\n{}", id.as_u32(), wide::disassemble(&code)));
                }
                id
            }
            None => self.define("segment", 0, |builder, _, parameters| segment::write(builder, segment, parameters))?,
        };
        self.segments.insert(segment.clone(), id);
        Ok(id)
    }

    fn program(&mut self, role: &str, plan: &Plan, callees: &Callees, program: &ScalarProgram) -> Result<FuncId> {
        self.define(role, 1, |builder, module, parameters| {
            program::write(builder, module, plan, callees, program, parameters)
        })
    }

    fn define(
        &mut self,
        role: &str,
        returns: usize,
        write: impl FnOnce(&mut FunctionBuilder, &mut dyn Module, [Value; 4]),
    ) -> Result<FuncId> {
        let (id, signature) = self.declare(returns)?;
        let module = &mut *self.memory.0;
        self.context.clear();
        self.context.set_disasm(self.listing == Some(Listing::Asm));
        self.context.func.signature = signature;
        self.context.func.name = UserFuncName::user(0, id.as_u32());
        let mut builder = FunctionBuilder::new(&mut self.context.func, &mut self.builder_context);
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        let parameters = std::array::from_fn(|position| builder.block_params(entry)[position]);
        write(&mut builder, module, parameters);
        builder.seal_all_blocks();
        builder.finalize(module.target_config());
        let clif = (self.listing == Some(Listing::Clif)).then(|| self.context.func.to_string());
        module.define_function(id, &mut self.context).map_err(module_error)?;
        if let Some(text) = clif.or_else(|| self.context.compiled_code()?.vcode.clone()) {
            self.show(format_args!("; u0:{} {role}\n{text}", id.as_u32()));
        }
        Ok(id)
    }

    /// Makes the code executable.
    pub fn finish(self) -> Result<Vec<Arc<dyn Code>>> {
        let Self { graph, mut memory, units, .. } = self;
        memory.0.finalize_definitions().map_err(module_error)?;
        let memory = Arc::new(memory);
        let address = |id: FuncId| memory.0.get_finalized_function(id);
        // SAFETY: `program::write` wrote the function for this convention.
        let as_program = |id| unsafe { transmute::<*const u8, program::ProgramFn>(address(id)) };
        // SAFETY: `segment::write` or `wide::emit` wrote the function for this convention.
        let as_segment = |id| unsafe { transmute::<*const u8, segment::SegmentFn>(address(id)) };
        let mut products = FxHashMap::default();
        let mut product = |&matrix: &u32| {
            Arc::clone(products.entry(matrix).or_insert_with(|| {
                let began = Instant::now();
                let product = Arc::new(SparseProduct::new(graph.sparse(matrix)));
                graph.add_data_time(began.elapsed());
                product
            }))
        };
        let mut codes: Vec<Arc<dyn Code>> = Vec::new();
        for Unit { plan, segments, prepare, body, calls } in units {
            let executable = Executable {
                segments: segments.into_iter().map(as_segment).collect(),
                prepare: prepare.map(as_program),
                body: as_program(body),
                products: plan.matrices.iter().map(&mut product).collect(),
                callees: calls.iter().map(|units| units.iter().map(|&unit| codes[unit].clone()).collect()).collect(),
                plan,
                _memory: memory.clone(),
            };
            codes.push(Arc::new(Compiled(Arc::new(executable))));
        }
        Ok(codes)
    }
}

fn module_error(error: ModuleError) -> Diagnostic {
    match error {
        ModuleError::Allocation { .. } | ModuleError::Backend(_) => {
            Diagnostic::error(format!("the system gave no memory for generated code: {error}"))
                .with_hint("the `interp` back end needs none")
        }
        _ => Diagnostic::bug(format!("{error:?}")),
    }
}
