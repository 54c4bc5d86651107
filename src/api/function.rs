//! A compiled operator, gradient, projection or resolvent.

use std::fmt;
use std::sync::Arc;

use ndarray::{Array1, ArrayViewMut1, AsArray, Dimension, aview1};

use super::instance::{Instance, wrong_length};
use super::source::ParsedSource;
use crate::ir::{Body, Machine, Routine, Shape};
use crate::kernels::Buffer;
use crate::source::{Diagnostic, Result};
use crate::study::Export;

/// A compiled map from vectors to vectors, with its own working memory. [`call`](Self::call) allocates nothing.
///
/// ```
/// let program = monoc::Program::compile("param a = 2; operator A(x: R^2) = a * x + 1", &Default::default())?;
/// let mut operator = program.operator("A")?;
/// let mut image = [0.0; 2];
/// operator.call(&[1.0, 2.0], &mut image)?;
/// assert_eq!(image, [3.0, 5.0]);
///
/// operator.set("a", 10.0)?;
/// let matrix = monoc::ndarray::array![[1.0, 2.0], [3.0, 4.0]];
/// assert_eq!(operator.apply(matrix.column(1))?.to_vec(), [21.0, 41.0]);
/// assert!(operator.apply(&[1.0]).is_err());
/// # Ok::<(), monoc::Diagnostic>(())
/// ```
pub struct Function {
    instance: Instance,
    export: Export,
    name: String,
    step: f64,
    built: BuiltFunction,
}

struct BuiltFunction {
    /// Its fixed inputs are the step and then the parameters.
    machine: Box<dyn Machine>,
    /// For views whose entries are not side by side.
    input: Buffer,
    output: Buffer,
}

impl BuiltFunction {
    fn new(instance: &mut Instance, export: Export, name: &str) -> Result<Self> {
        let target = instance.source.target;
        instance.compile(|checker, parameters| {
            let (g, step) = (checker.g, checker.g.input(Shape::Scalar));
            let map = checker.export(export, name, step)?;
            let routine = Routine {
                fixed: [&[step], parameters].concat(),
                slots: vec![map.input],
                body: Body::Value(map.output),
            };
            let machine = target.compile(g, &[routine])?[0].machine()?;
            Ok(Self { machine, input: Buffer::zeros(g.len(map.input))?, output: Buffer::zeros(g.len(map.output))? })
        })
    }
}

impl Function {
    pub(super) fn new(source: &Arc<ParsedSource>, export: Export, name: &str, step: f64) -> Result<Self> {
        let mut instance = Instance::new(source);
        let built = BuiltFunction::new(&mut instance, export, name)?;
        let mut function = Self { instance, export, name: name.into(), step, built };
        if let Export::Resolvent = export {
            function.set_step(step)?;
        }
        Ok(function)
    }

    /// The length of its argument, as last compiled.
    pub fn input_len(&self) -> usize {
        self.built.input.len()
    }

    /// The length of its value, as last compiled; 1 for a number.
    pub fn output_len(&self) -> usize {
        self.built.output.len()
    }

    /// Changes a `param` that is a number. Only one that must be known while compiling, such as a size or an index,
    /// makes the next call compile again.
    pub fn set(&mut self, name: &str, value: f64) -> Result<()> {
        self.instance.set(name, aview1(&[value]))
    }

    /// Changes an `extern let`, or a `param` that is an array. A matrix is read by rows.
    pub fn set_array<'a, D: Dimension>(&mut self, name: &str, values: impl AsArray<'a, f64, D>) -> Result<()> {
        self.instance.set(name, values.into())
    }

    /// Changes the step of a resolvent or a prox.
    pub fn set_step(&mut self, step: f64) -> Result<()> {
        if !matches!(self.export, Export::Resolvent) {
            return Err(Diagnostic::error("only a resolvent has a step"));
        }
        if !(step >= 0.0 && step.is_finite()) {
            return Err(Diagnostic::error(format!(
                "the step of a resolvent must be finite and 0 or more, but is {step}"
            )));
        }
        self.step = step;
        Ok(())
    }

    /// Writes the value at `x` to `out`. Each may be a slice or an `ndarray` view. A wrong length, or an inner
    /// solve that fails, is an error.
    pub fn call<'a, 'b>(&mut self, x: impl AsArray<'a, f64>, out: impl Into<ArrayViewMut1<'b, f64>>) -> Result<()> {
        self.refresh()?;
        let (x, mut out, BuiltFunction { machine, input, output }) = (x.into(), out.into(), &mut self.built);
        if x.len() != input.len() {
            return Err(wrong_length(&format!("the argument of `{}`", self.name), input.len(), x.len()));
        }
        if out.len() != output.len() {
            return Err(wrong_length(&format!("the value of `{}`", self.name), output.len(), out.len()));
        }
        machine.fix(0, &[self.step]);
        self.instance.deliver(|position, value| _ = machine.fix(1 + position, value));
        let x = x.as_slice().unwrap_or_else(|| {
            input.iter_mut().zip(&x).for_each(|(entry, value)| *entry = *value);
            input
        });
        if let Some(out) = out.as_slice_mut() {
            return Ok(machine.call(&[x], out)?);
        }
        machine.call(&[x], output)?;
        out.assign(&aview1(output));
        Ok(())
    }

    /// The value at `x`, in a new array.
    pub fn apply<'a>(&mut self, x: impl AsArray<'a, f64>) -> Result<Array1<f64>> {
        self.refresh()?;
        let mut out = Array1::zeros(self.output_len());
        self.call(x, &mut out)?;
        Ok(out)
    }

    fn refresh(&mut self) -> Result<()> {
        if self.instance.is_stale() {
            self.built = BuiltFunction::new(&mut self.instance, self.export, &self.name)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function").field("name", &self.name).field("kind", &self.export).finish_non_exhaustive()
    }
}
