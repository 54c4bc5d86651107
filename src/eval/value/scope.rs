//! Names in scope. Frames live in an arena, so that a closure can refer to the frame that holds it.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Pick, Value};
use crate::ir::Node;
use crate::model::Space;
use crate::source::Span;

/// A frame as it stood at some moment: later bindings are not seen through it.
#[derive(Clone, Copy, Debug)]
pub struct Env {
    frame: u32,
    visible: u32,
}

#[derive(Default)]
struct Frame {
    parent: Option<Env>,
    /// Consulted only when no enclosing frame has the name.
    fallback: Option<Env>,
    bindings: Vec<(Box<str>, Value)>,
    /// The positions of each name, once there are too many to look through. Inlining makes millions of small frames.
    positions: Option<Box<Positions>>,
}

type Positions = FxHashMap<Box<str>, SmallVec<[u32; 2]>>;

const UNINDEXED: usize = 16;

impl Frame {
    /// Of the last binding of `name` among the first `visible`.
    fn position(&self, name: &str, visible: usize) -> Option<usize> {
        let Some(positions) = &self.positions else {
            return self.bindings[..visible].iter().rposition(|binding| *binding.0 == *name);
        };
        let all = positions.get(name)?;
        all[..all.partition_point(|&position| (position as usize) < visible)].last().map(|&position| position as usize)
    }
}

/// What the names stand for.
pub struct Scopes {
    frames: Vec<Frame>,
    pub globals: Env,
    /// The steps that the standard methods share, once one is used.
    pub steps: Option<Env>,
    /// The function spaces by the names of their coordinates, and those that the statement at hand has made.
    pub coordinates: Vec<(String, Space)>,
    pub new_coordinates: Vec<(String, Space)>,
    /// By the place of each `each`.
    pub picks: FxHashMap<Span, Pick>,
}

impl Default for Scopes {
    fn default() -> Self {
        let (steps, coordinates, new_coordinates, picks) = Default::default();
        let globals = Env { frame: 0, visible: 0 };
        Self { frames: vec![Frame::default()], globals, steps, coordinates, new_coordinates, picks }
    }
}

impl Scopes {
    fn push(&mut self, frame: Frame) -> Env {
        self.frames.push(frame);
        Env { frame: self.frames.len() as u32 - 1, visible: 0 }
    }

    pub fn root(&mut self) -> Env {
        self.push(Frame::default())
    }

    pub fn inside(&mut self, parent: Env) -> Env {
        self.push(Frame { parent: Some(parent), ..Frame::default() })
    }

    pub fn inside_with_fallback(&mut self, parent: Env, fallback: Env) -> Env {
        self.push(Frame { parent: Some(parent), fallback: Some(fallback), ..Frame::default() })
    }

    /// `env` must be its frame's latest state.
    pub fn bind(&mut self, env: &mut Env, name: &str, value: Value) {
        let frame = &mut self.frames[env.frame as usize];
        if frame.bindings.is_empty() {
            frame.bindings.reserve_exact(1);
        }
        frame.bindings.push((name.into(), value));
        env.visible = frame.bindings.len() as u32;
        if frame.bindings.len() > UNINDEXED {
            let first_new = if frame.positions.is_some() { frame.bindings.len() - 1 } else { 0 };
            let positions = frame.positions.get_or_insert_default();
            for (position, (name, _)) in frame.bindings.iter().enumerate().skip(first_new) {
                positions.entry(name.clone()).or_default().push(position as u32);
            }
        }
    }

    pub fn bind_global(&mut self, name: &str, value: Value) {
        let mut globals = self.globals;
        self.bind(&mut globals, name, value);
        self.globals = globals;
    }

    /// A new frame with one name.
    pub fn with(&mut self, parent: Env, name: &str, value: Value) -> Env {
        let mut env = self.inside(parent);
        self.bind(&mut env, name, value);
        env
    }

    fn chain(&self, env: Env) -> impl Iterator<Item = (Env, &Frame)> {
        let frames = std::iter::successors(Some(env), |env| self.frames[env.frame as usize].parent);
        frames.map(|env| (env, &self.frames[env.frame as usize]))
    }

    /// The name's value in the innermost frame alone.
    pub fn own(&self, env: Env, name: &str) -> Option<&Value> {
        let frame = &self.frames[env.frame as usize];
        frame.position(name, env.visible as usize).map(|position| &frame.bindings[position].1)
    }

    pub fn get(&self, env: Env, name: &str) -> Option<&Value> {
        self.chain(env).find_map(|(env, _)| self.own(env, name))
    }

    /// The name's value, unless it is one of the file's own.
    pub fn local(&self, env: Env, name: &str) -> Option<&Value> {
        self.chain(env).filter(|(env, _)| env.frame != self.globals.frame).find_map(|(env, _)| self.own(env, name))
    }

    pub fn fallback(&self, env: Env, name: &str) -> Option<&Value> {
        self.chain(env).find_map(|(_, frame)| self.own(frame.fallback?, name))
    }

    /// The innermost frame's names with their latest values, in the order of binding.
    pub fn entries(&self, env: Env) -> Vec<(String, Value)> {
        let frame = &self.frames[env.frame as usize];
        let is_latest = |position: usize, name: &str| frame.position(name, frame.bindings.len()) == Some(position);
        let latest = frame.bindings.iter().enumerate().filter(|(position, (name, _))| is_latest(*position, name));
        latest.map(|(_, (name, value))| (name.to_string(), value.clone())).collect()
    }

    /// The numbers and arrays that have names, apart from the file's own.
    pub fn nodes(&self, env: Env) -> Vec<Node> {
        let frames = self.chain(env).filter(|(env, _)| env.frame != self.globals.frame);
        let values = frames.flat_map(|(env, frame)| &frame.bindings[..env.visible as usize]);
        values.flat_map(|(_, value)| value.parts().unwrap_or_default()).map(|num| num.node).collect()
    }

    pub fn names(&self, env: Env) -> Vec<&str> {
        let envs = self.chain(env).flat_map(|(env, frame)| [Some(env), frame.fallback]).flatten();
        let own =
            |env: Env| self.frames[env.frame as usize].bindings[..env.visible as usize].iter().map(|(name, _)| &**name);
        envs.flat_map(own).collect()
    }
}
