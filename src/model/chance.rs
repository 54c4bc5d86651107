//! Random numbers as operations of the graph: each is a pure function of a key.

use std::sync::Arc;

use crate::ir::{Callbacks, Failure, Graph, Kernel, Node, Shape, Worker};
use crate::kernels::random::{Random, mix};
use crate::source::Result;

/// Draws without a seed take seeds from here up, which no whole number that a file can write reaches.
const UNSEEDED: u64 = 1 << 62;

#[derive(Clone, Copy)]
pub enum Law {
    Uniform,
    Normal,
    /// Each run of so many entries holds 1, 2, ... in some order.
    Permutation(usize),
}

/// `len` draws from the stream of `key`, which is a seed or else the key of a site.
pub fn drawn(g: &Graph, law: Law, key: Node, is_seed: bool, len: usize) -> Node {
    let kernel = Drawer { law, offset: if is_seed { 0 } else { UNSEEDED } };
    g.call_kernel(Arc::new(kernel), &[g.frozen(key)], &[], Shape::Vector(len))
}

/// One key for several numbers.
pub fn mixed(g: &Graph, parts: &[Node]) -> Node {
    g.call_kernel(Arc::new(Mixer), parts, &[], Shape::Vector(1))
}

#[derive(Clone, Copy)]
struct Drawer {
    law: Law,
    offset: u64,
}

impl Kernel for Drawer {
    fn name(&self) -> &str {
        "a random draw"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(*self))
    }
}

impl Worker for Drawer {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let key = arguments[0][0];
        if key.fract() != 0.0 {
            return Err(Failure::step(format!("a seed must be a whole number, but is {key}")));
        }
        let mut stream = Random(self.offset.wrapping_add(key as i64 as u64));
        match self.law {
            Law::Uniform => out.fill_with(|| stream.uniform()),
            Law::Normal => out.fill_with(|| stream.normal()),
            Law::Permutation(len) => out.chunks_mut(len.max(1)).for_each(|run| stream.permutation(run)),
        }
        Ok(())
    }
}

struct Mixer;

impl Kernel for Mixer {
    fn name(&self) -> &str {
        "the key of a random draw"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(Mixer))
    }
}

impl Worker for Mixer {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        out[0] = mix(arguments.iter().map(|part| part[0]));
        Ok(())
    }
}
