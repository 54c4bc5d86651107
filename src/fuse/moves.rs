//! Finds the updates and assignments that are the last to read an array. They take its buffer, and the others copy it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::flow::{Flow, Id, Scope, Work};

/// When an item runs. Time counts stages and single items.
#[derive(Clone, Copy)]
pub struct Moment {
    pub time: usize,
    pub phase: usize,
}

#[derive(Default)]
pub struct Usage {
    reads: FxHashMap<Id, Vec<Moment>>,
    failures: Vec<Moment>,
    /// Each update or assignment, with the array that it starts from.
    moves: Vec<(Id, Id, Moment)>,
}

impl Usage {
    pub fn note(&mut self, flow: &Flow, id: Id, moment: Moment) {
        let item = &flow[id];
        item.args
            .iter()
            .filter(|&&arg| flow[arg].len.is_some())
            .for_each(|&arg| self.reads.entry(arg).or_default().push(moment));
        self.failures.extend(item.can_fail().then_some(moment));
        match item.work {
            Work::Update(_) => self.moves.push((id, item.args[0], moment)),
            Work::Set if flow[item.args[1]].len.is_some() => self.moves.push((id, item.args[1], moment)),
            _ => {}
        }
    }

    /// `has_buffer` says whether an item's array is a buffer of its own.
    pub fn takers(&self, flow: &Flow, has_buffer: &dyn Fn(Id) -> bool) -> FxHashSet<Id> {
        let takes = |&&(id, source, now): &&(Id, Id, Moment)| {
            let scopes = &flow.phases[now.phase].scopes;
            let may_follow = |later: &Moment| {
                let is_other_arm = |scope: &Scope| matches!(*scope, Scope::Arm(name, side) if scopes.contains(&Scope::Arm(name, !side)));
                later.time >= now.time && !flow.phases[later.phase].scopes.iter().any(is_other_arm)
            };
            // A loop's next step would look for it again.
            let is_repeated = scopes.iter().any(|scope| {
                !matches!(scope, Scope::Arm(..)) && !flow.phases[flow[source].phase].scopes.contains(scope)
            });
            let is_owned = match flow[source].work {
                Work::Fixed(_) => false,
                // After a failure a slot must hold its old or its new value.
                Work::Slot(_) => {
                    flow.updates.iter().any(|update| update.0 == source) && !self.failures.iter().any(may_follow)
                }
                _ => true,
            };
            is_owned
                && !is_repeated
                && has_buffer(source)
                && (flow[id].work == Work::Set || has_buffer(id))
                && flow.kept().all(|kept| kept != source)
                && self.reads[&source].iter().filter(|read| may_follow(read)).count() == 1
        };
        self.moves.iter().filter(takes).map(|own| own.0).collect()
    }
}
