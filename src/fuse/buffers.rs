//! Gives each stored vector an array, reusing those that nothing reads any more.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::flow::{End, Flow, Id, Scope, Work};
use super::moves::{Moment, Usage};
use super::schedule::{Event, Schedule};
use super::{Array, Home};

#[derive(Default)]
pub struct Allocation {
    pub arrays: Vec<Array>,
    pub frame: Vec<f64>,
    pub array_of: FxHashMap<Id, usize>,
    /// The exchanges that move each update into its slot.
    pub swaps: Vec<(usize, usize)>,
    /// The updates and assignments that take the buffer of their array, since nothing else will read it.
    pub takers: FxHashSet<Id>,
}

impl Allocation {
    /// The first of `count` new cells.
    pub fn cells(&mut self, count: usize) -> usize {
        self.frame.resize(self.frame.len() + count, 0.0);
        self.frame.len() - count
    }

    fn array(&mut self, len: usize, home: Home) -> usize {
        self.arrays.push(Array { len, home });
        self.arrays.len() - 1
    }
}

/// Time counts stages and single items.
const NEVER: usize = usize::MAX;

struct Write {
    id: Id,
    time: usize,
    /// Whether the vector may be left half written, or is written in a region.
    tentative: bool,
}

#[derive(Default)]
struct Lifetimes {
    writes: Vec<Write>,
    /// The first time at which a vector may be overwritten.
    releases: FxHashMap<Id, usize>,
    body_start: usize,
    /// The first time from which the step is sure to take effect.
    certain: usize,
    usage: Usage,
}

pub fn assign(flow: &Flow, schedule: &Schedule) -> Allocation {
    let mut memory = Allocation::default();
    for (id, item) in flow.live() {
        let Some(len) = item.len.filter(|_| !item.is_looped() || schedule.has_array(id)) else {
            continue;
        };
        let home = match item.work {
            Work::Constant(constant) => Home::Constant(flow.constants[constant].clone()),
            Work::Get => continue,
            _ if len <= flow.tiny || item.work == Work::Pack => Home::Cells(memory.cells(len)),
            _ if flow.result == Some(id) => Home::Lent,
            Work::Slot(_) => Home::Lent,
            Work::Fixed(_) => Home::Owned,
            _ => continue,
        };
        let array = memory.array(len, home);
        memory.array_of.insert(id, array);
    }
    let lives = lifetimes(flow, schedule);
    share_buffers(flow, &lives, &mut memory);
    for (id, item) in flow.live().filter(|(_, item)| item.work == Work::Get && item.len.is_some()) {
        memory.array_of.insert(id, memory.array_of[&item.args[0]]);
    }
    memory.takers =
        lives.usage.takers(flow, &|id| matches!(memory.arrays[memory.array_of[&id]].home, Home::Owned | Home::Lent));
    memory.swaps = swaps(flow, &memory.array_of);
    memory
}

fn lifetimes(flow: &Flow, schedule: &Schedule) -> Lifetimes {
    let mut lives = Lifetimes::default();
    // (vector, the phase that reads it, release)
    let mut reads = Vec::new();
    let mut written_in = FxHashMap::default();
    // By a loop's first phase.
    let mut loop_ends = vec![NEVER; flow.phases.len()];
    let mut time = 0;
    for (phase, events) in schedule.phases.iter().enumerate() {
        let scopes = &flow.phases[phase].scopes;
        let in_region = scopes.iter().any(|&scope| scope != Scope::Body);
        for event in events {
            // Each stage with its pass, and whether that is a feeder.
            let stages: Vec<(&[Id], Option<usize>, bool)> = match event {
                Event::Single(id) => vec![(std::slice::from_ref(id), None, false)],
                &Event::Pass(pass) => {
                    let of_wave = |wave: usize| {
                        schedule.passes[wave].stages.iter().map(move |stage| (&stage[..], Some(wave), wave != pass))
                    };
                    schedule.waves(pass).flat_map(of_wave).collect()
                }
            };
            let end = time + stages.len();
            let can_fail = stages.iter().flat_map(|stage| stage.0).any(|&id| flow[id].can_fail());
            // Every block adds to all of a sum.
            let has_sum =
                stages.iter().flat_map(|stage| stage.0).any(|&id| flow[id].is_folded() && flow[id].len.is_some());
            for (stage, pass, is_feeder) in stages {
                for &id in stage {
                    let (whole, others) = flow[id].split_args();
                    // Only a segment may write where it reads, and a feeder reads other chunks' entries.
                    let release =
                        if is_feeder || has_sum { end } else { time + usize::from(!flow[id].is_in_segment()) };
                    reads.extend(whole.iter().map(|&arg| (arg, phase, end)));
                    reads.extend(
                        others.iter().filter(|&&arg| flow[arg].len.is_some()).map(|&arg| (arg, phase, release)),
                    );
                    lives.usage.note(flow, id, Moment { time, phase });
                    if flow[id].len.is_some()
                        && schedule.stored_by.get(&id) == pass.as_ref()
                        && (pass.is_none() || schedule.has_array(id))
                        && flow[id].work != Work::Get
                    {
                        let tentative = can_fail || in_region || flow[id].work == Work::Variable;
                        lives.writes.push(Write { id, time, tentative });
                        written_in.insert(id, phase);
                        reads.push((id, phase, end));
                    }
                }
                time += 1;
            }
            if can_fail {
                lives.certain = end;
            }
        }
        time += 1;
        match (flow.phases[phase].end, scopes.last()) {
            (End::Prepared, _) => lives.body_start = time,
            (End::Close { .. }, Some(&Scope::Loop(head))) => (loop_ends[head], lives.certain) = (time, time),
            _ => {}
        }
    }
    for (id, phase, mut release) in reads {
        let id = holder(flow, id);
        // What is read in a loop that it was not written in must last for all of that loop.
        let written = &flow.phases[written_in.get(&id).copied().unwrap_or(flow[id].phase)].scopes;
        for scope in flow.phases[phase].scopes.iter().filter(|scope| !written.contains(scope)) {
            match *scope {
                Scope::Body => release = NEVER,
                Scope::Loop(head) => release = release.max(loop_ends[head]),
                Scope::Arm(..) => {}
            }
        }
        lives.releases.entry(id).and_modify(|latest| *latest = release.max(*latest)).or_insert(release);
    }
    lives.releases.extend(flow.kept().map(|id| (holder(flow, id), NEVER)));
    lives
}

/// The item whose array holds `id`.
fn holder(flow: &Flow, id: Id) -> Id {
    if flow[id].work == Work::Get { flow[id].args[0] } else { id }
}

fn share_buffers(flow: &Flow, lives: &Lifetimes, memory: &mut Allocation) {
    let release = |id: Id| lives.releases.get(&id).copied().unwrap_or(0);
    let slot_of: FxHashMap<Id, Id> = flow.updates.iter().map(|&(slot, value)| (value, slot)).collect();
    let mut holders: FxHashMap<usize, Id> = FxHashMap::default();
    let mut expiries = BinaryHeap::new();
    let mut free: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
    for &(slot, _) in &flow.updates {
        // After a failure a slot must hold its old or its new value, so others get its buffer only when none can come.
        holders.insert(memory.array_of[&slot], slot);
        expiries.push(Reverse((release(slot).max(lives.certain).max(lives.body_start), slot)));
    }
    for writes in lives.writes.chunk_by(|a, b| a.time == b.time) {
        let time = writes[0].time;
        while let Some(&Reverse((_, id))) = expiries.peek().filter(|expiry| expiry.0.0 <= time) {
            expiries.pop();
            let array = memory.array_of[&id];
            if holders.get(&array) == Some(&id) {
                holders.remove(&array);
                free.entry(memory.arrays[array].len).or_default().push(array);
            }
        }
        // Updates in place come first, before another vector of the stage takes the slot's buffer.
        for write in writes {
            let Some(slot) = slot_of.get(&write.id).filter(|_| !memory.array_of.contains_key(&write.id)) else {
                continue;
            };
            let array = memory.array_of[slot];
            match holders.get(&array) {
                None => free.entry(memory.arrays[array].len).or_default().retain(|&other| other != array),
                Some(holder) if holder == slot && release(*slot) <= time && !write.tentative => {}
                Some(_) => continue,
            }
            holders.insert(array, write.id);
            memory.array_of.insert(write.id, array);
        }
        for &Write { id, .. } in writes {
            if let Some(len) = flow[id].len.filter(|_| !memory.array_of.contains_key(&id)) {
                // The last one released is the likeliest to be in cache.
                let array = free.get_mut(&len).and_then(Vec::pop).unwrap_or_else(|| memory.array(len, Home::Owned));
                holders.insert(array, id);
                memory.array_of.insert(id, array);
                expiries.push(Reverse((release(id), id)));
            }
        }
    }
}

fn swaps(flow: &Flow, array_of: &FxHashMap<Id, usize>) -> Vec<(usize, usize)> {
    let mut sources: Vec<usize> = flow.updates.iter().map(|(_, value)| array_of[value]).collect();
    let mut swaps = Vec::new();
    for (position, (slot, _)) in flow.updates.iter().enumerate() {
        let (target, source) = (array_of[slot], sources[position]);
        if target != source {
            swaps.push((target, source));
            if let Some(displaced) = sources[position + 1..].iter_mut().find(|later| **later == target) {
                *displaced = source;
            }
        }
    }
    swaps
}
