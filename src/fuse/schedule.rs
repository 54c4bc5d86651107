//! Orders the items, and decides which loop computes each vector and which vectors are stored.
//!
//! An item's level is the number of loops that must end, one after another, before it can start. There is
//! one loop for each level and length; a vector that is not stored is computed in the loops that need it.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Lane;
use super::flow::{Flow, Id, LONGEST_KEPT_REPEAT, Work};

/// The most operations that a loop repeats instead of loading their result.
const RECOMPUTED: usize = 4;
/// The most operations in a segment, which bounds the time of register allocation.
const SEGMENT_ITEMS: usize = 256;

pub struct Schedule {
    /// The events of each phase, in order.
    pub phases: Vec<Vec<Event>>,
    pub passes: Vec<Pass>,
    /// For each vector that a loop stores, that loop.
    pub stored_by: FxHashMap<Id, usize>,
}

#[derive(Clone, Copy)]
pub enum Event {
    /// A scalar or an array.
    Single(Id),
    Pass(usize),
}

/// The items of one loop.
pub struct Pass {
    pub len: usize,
    /// The items of each stage, ascending. Only a segment has more than one.
    pub stages: Vec<Vec<Id>>,
}

pub fn schedule(flow: &Flow) -> Schedule {
    let stored = needed_in_memory(flow);
    // (phase, level, length) to what starts there; the length is None for what is not a loop.
    let mut groups: BTreeMap<(usize, usize, Option<usize>), Vec<Id>> = BTreeMap::new();
    let mut ready = vec![0; flow.items.len()];
    for (id, item) in flow.live() {
        let after =
            |arg: Id, wait: bool| if flow[arg].phase == item.phase { ready[arg] + usize::from(wait) } else { 0 };
        let (whole, others) = item.split_args();
        let levels = whole.iter().map(|&arg| after(arg, flow[arg].is_looped()));
        let level = levels.chain(others.iter().map(|&arg| after(arg, false))).max().unwrap_or(0);
        ready[id] = level + usize::from(item.is_folded());
        let len = match item.is_looped() {
            true if !stored.contains(&id) => continue,
            true => item.len,
            false if item.is_folded() => flow[item.args[0]].len,
            false => None,
        };
        groups.entry((item.phase, level, len)).or_default().push(id);
    }
    let mut schedule =
        Schedule { phases: vec![Vec::new(); flow.phases.len()], passes: Vec::new(), stored_by: FxHashMap::default() };
    let mut first_computed = FxHashMap::default();
    for ((phase, _, len), ids) in groups {
        let Some(len) = len else {
            schedule.phases[phase].extend(ids.into_iter().map(Event::Single));
            continue;
        };
        let pass = schedule.passes.len();
        schedule.stored_by.extend(ids.iter().filter(|&&id| flow[id].len.is_some()).map(|&id| (id, pass)));
        let members = gather_members(flow, ids, &first_computed, &mut schedule.stored_by);
        for &id in &members {
            first_computed.entry(id).or_insert(pass);
        }
        schedule.passes.push(Pass { len, stages: split_stages(flow, &members) });
        schedule.phases[phase].push(Event::Pass(pass));
    }
    schedule
}

/// The vectors that are read whole, outlive the body, or are read in a later phase.
fn needed_in_memory(flow: &Flow) -> FxHashSet<Id> {
    let mut needed: FxHashSet<Id> = flow.kept().collect();
    for (_, item) in flow.live() {
        let (whole, others) = item.split_args();
        let hoisted = |&&arg: &&Id| flow[arg].phase < item.phase && !is_free(flow, arg);
        needed.extend(whole.iter().chain(others.iter().filter(hoisted)).filter(|&&arg| flow[arg].is_looped()));
    }
    needed
}

/// Whether a loop gets the vector for no more than a load.
fn is_free(flow: &Flow, id: Id) -> bool {
    match flow[id].work {
        Work::Window(_) | Work::Cycle { .. } => true,
        Work::View(ref layout) => {
            flow[id].len > Some(LONGEST_KEPT_REPEAT) && layout.axes().last().is_some_and(|axis| axis.stride.abs() <= 1)
        }
        Work::Copy => flow[flow[id].args[0]].len.is_none(),
        _ => false,
    }
}

/// All that the loop of `sinks` computes, ascending. What an earlier loop computed and is not worth
/// computing again is added to `stored_by`.
fn gather_members(
    flow: &Flow,
    sinks: Vec<Id>,
    first_computed: &FxHashMap<Id, usize>,
    stored_by: &mut FxHashMap<Id, usize>,
) -> Vec<Id> {
    let mut present: FxHashSet<Id> = sinks.iter().copied().collect();
    let (mut members, mut pending, mut doubtful) = (Vec::new(), sinks, Vec::new());
    loop {
        while let Some(id) = pending.pop() {
            members.push(id);
            for &arg in flow[id].split_args().1 {
                if flow[arg].len.is_none() || !present.insert(arg) {
                    continue;
                }
                if flow[arg].is_looped() && !stored_by.contains_key(&arg) {
                    match first_computed.get(&arg) {
                        Some(&pass) if !is_free(flow, arg) => doubtful.push((arg, pass)),
                        _ => pending.push(arg),
                    }
                }
            }
        }
        // These wait until it is known what the loop has at hand anyway.
        match doubtful.pop() {
            Some((id, _)) if is_cheap(flow, id, &present, stored_by) => pending.push(id),
            Some((id, pass)) => _ = stored_by.insert(id, pass),
            None => break,
        }
    }
    members.sort_unstable();
    members
}

/// Whether a few quick operations and at most one more load give the vector.
fn is_cheap(flow: &Flow, id: Id, present: &FxHashSet<Id>, stored_by: &FxHashMap<Id, usize>) -> bool {
    let (mut operations, mut load, mut pending) = (0, None, vec![id]);
    while let Some(id) = pending.pop() {
        operations += 1;
        let quick =
            flow[id].is_in_segment() && !matches!(flow[id].work, Work::Arithmetic(Lane::Div(..) | Lane::Sqrt(_)));
        if !quick || operations > RECOMPUTED {
            return false;
        }
        for &arg in flow[id].args.iter().filter(|&&arg| flow[arg].len.is_some() && !present.contains(&arg)) {
            if flow[arg].is_looped() && !stored_by.contains_key(&arg) && !is_free(flow, arg) {
                pending.push(arg);
            } else if *load.get_or_insert(arg) != arg {
                return false;
            }
        }
    }
    true
}

/// Kernels run as early as they can, and arithmetic as late, which makes the fewest segments and temporaries.
fn split_stages(flow: &Flow, members: &[Id]) -> Vec<Vec<Id>> {
    // Kernels have even places and segments odd ones.
    let mut places: FxHashMap<Id, usize> = FxHashMap::default();
    for &id in members {
        let earliest = flow[id].split_args().1.iter().filter_map(|arg| places.get(arg)).max().copied().unwrap_or(0);
        places.insert(id, if flow[id].is_in_segment() { earliest | 1 } else { earliest.next_multiple_of(2) });
    }
    let last = places.values().max().map_or(1, |place| place | 1);
    let mut deadlines: FxHashMap<Id, usize> = FxHashMap::default();
    for &id in members.iter().rev() {
        if flow[id].is_in_segment() {
            places.insert(id, deadlines.get(&id).copied().unwrap_or(last));
        }
        let before = if flow[id].is_in_segment() { places[&id] } else { places[&id].saturating_sub(1) };
        for &arg in flow[id].split_args().1 {
            deadlines.entry(arg).and_modify(|deadline| *deadline = before.min(*deadline)).or_insert(before);
        }
    }
    let mut stages: BTreeMap<usize, Vec<Id>> = BTreeMap::new();
    for &id in members {
        // A total is taken where its operand is still in a register.
        let beside = match flow[id].work {
            Work::Total(_) if flow[flow[id].args[0]].is_in_segment() => places.get(&flow[id].args[0]),
            _ => None,
        };
        stages.entry(*beside.unwrap_or(&places[&id])).or_default().push(id);
    }
    let size = |place: usize| if place % 2 == 1 { SEGMENT_ITEMS } else { 1 };
    stages.iter().flat_map(|(&place, ids)| ids.chunks(size(place)).map(<[Id]>::to_vec)).collect()
}
