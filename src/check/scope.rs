//! Names in scope. Frames live in an arena, so that a closure can refer to the frame that holds it.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::value::Value;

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
    bindings: FxHashMap<String, SmallVec<[(u32, Value); 1]>>,
    count: u32,
}

#[derive(Default)]
pub struct Scopes(Vec<Frame>);

impl Scopes {
    fn push(&mut self, frame: Frame) -> Env {
        self.0.push(frame);
        Env { frame: self.0.len() as u32 - 1, visible: 0 }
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
        let frame = &mut self.0[env.frame as usize];
        frame.bindings.entry(name.to_owned()).or_default().push((frame.count, value));
        frame.count += 1;
        env.visible = frame.count;
    }

    /// A new frame with one name.
    pub fn with(&mut self, parent: Env, name: &str, value: Value) -> Env {
        let mut env = self.inside(parent);
        self.bind(&mut env, name, value);
        env
    }

    fn chain(&self, env: Env) -> impl Iterator<Item = (Env, &Frame)> {
        let frames = std::iter::successors(Some(env), |env| self.0[env.frame as usize].parent);
        frames.map(|env| (env, &self.0[env.frame as usize]))
    }

    /// The name's value in the innermost frame alone.
    pub fn own(&self, env: Env, name: &str) -> Option<&Value> {
        let versions = self.0[env.frame as usize].bindings.get(name)?;
        versions[..versions.partition_point(|version| version.0 < env.visible)].last().map(|version| &version.1)
    }

    pub fn get(&self, env: Env, name: &str) -> Option<&Value> {
        self.chain(env).find_map(|(env, _)| self.own(env, name))
    }

    pub fn fallback(&self, env: Env, name: &str) -> Option<&Value> {
        self.chain(env).find_map(|(_, frame)| self.own(frame.fallback?, name))
    }

    /// The innermost frame's names with their latest values, in the order of binding.
    pub fn entries(&self, env: Env) -> Vec<(String, Value)> {
        let bindings = &self.0[env.frame as usize].bindings;
        let mut entries: Vec<_> = bindings.iter().filter_map(|(name, all)| Some((name, all.last()?))).collect();
        entries.sort_by_key(|(_, version)| version.0);
        entries.into_iter().map(|(name, version)| (name.clone(), version.1.clone())).collect()
    }

    pub fn names(&self, env: Env) -> Vec<&str> {
        let envs = self.chain(env).flat_map(|(env, frame)| [Some(env), frame.fallback]).flatten();
        let own = |env: Env| {
            let names = self.0[env.frame as usize].bindings.keys().map(String::as_str);
            names.filter(move |name| self.own(env, name).is_some())
        };
        envs.flat_map(own).collect()
    }
}
