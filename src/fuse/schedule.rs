//! Orders the items, and decides which loop computes each vector and which vectors are stored.
//!
//! An item's level is the number of loops that must end, one after another, before it can start. There is
//! one loop for each level and length; a vector that is not stored is computed in the loops that need it.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::flow::{Flow, Id, LONGEST_KEPT_REPEAT, Work};
use super::{Lane, Margins};

/// The most operations that a loop repeats instead of loading their result.
const RECOMPUTED: usize = 4;
/// The most products that are paired with a transposed one.
const MOST_PAIRS: usize = 32;
/// The most operations in a segment, which bounds the time of register allocation.
const SEGMENT_ITEMS: usize = 256;

#[derive(Default)]
pub struct Schedule {
    /// The events of each phase, in order.
    pub phases: Vec<Vec<Event>>,
    pub passes: Vec<Pass>,
    /// For each vector that a loop stores, that loop.
    pub stored_by: FxHashMap<Id, usize>,
    /// Those of them that pass from wave to wave.
    pub lined: FxHashMap<Id, Lined>,
}

pub struct Lined {
    /// As `Line::kept`.
    pub kept: usize,
    /// Whether it is wanted in an array too.
    pub is_saved: bool,
}

impl Schedule {
    /// The passes that run together as `pass` does, in order.
    pub fn waves(&self, pass: usize) -> impl Iterator<Item = usize> + '_ {
        self.passes[pass].feeders.iter().rev().copied().chain([pass])
    }

    pub fn has_array(&self, id: Id) -> bool {
        self.stored_by.contains_key(&id) && self.lined.get(&id).is_none_or(|line| line.is_saved)
    }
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
    /// The items of each stage, ascending. Only a segment, or a pair of products, has more than one.
    pub stages: Vec<Vec<Id>>,
    /// The passes that run as its earlier waves, last first.
    pub feeders: Vec<usize>,
    /// Of a feeder.
    pub reach: Margins,
}

pub fn schedule(flow: &Flow) -> Schedule {
    let mut stored = needed_in_memory(flow);
    let (mut floors, mut levels) = (FxHashMap::default(), levels(flow, &FxHashMap::default()));
    let pairs = pairs(flow);
    for &[product, transposed] in &pairs {
        let level = levels[product].max(levels[transposed]);
        floors.extend([(product, level), (transposed, level)]);
        let raised = self::levels(flow, &floors);
        // Where one waits for the other's loop to end, raising either raises both.
        if raised[product] == raised[transposed] {
            levels = raised;
            stored.insert(product);
        } else {
            floors.retain(|id, _| ![product, transposed].contains(id));
        }
    }
    // (phase, level, length, product) to what starts there; the length is None for what is not a loop.
    let mut groups: BTreeMap<_, Vec<Id>> = BTreeMap::new();
    for (id, item) in flow.live() {
        let is_alone = matches!(item.work, Work::Product(_));
        let len = match item.is_looped() {
            true if !stored.contains(&id) => continue,
            true => item.len,
            false if is_alone => item.len,
            false if item.is_folded() => flow[item.args[item.args.len() - 1]].len,
            false => None,
        };
        groups.entry((item.phase, levels[id], len, is_alone.then_some(id))).or_default().push(id);
    }
    let mut schedule = Schedule { phases: vec![Vec::new(); flow.phases.len()], ..Schedule::default() };
    let mut first_computed = FxHashMap::default();
    for ((phase, _, len, _), ids) in groups {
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
        let stages = split_stages(flow, &members, &pairs);
        schedule.passes.push(Pass { len, stages, feeders: Vec::new(), reach: Margins::default() });
        schedule.phases[phase].push(Event::Pass(pass));
    }
    schedule
}

/// The level of each item, which is at least its floor.
fn levels(flow: &Flow, floors: &FxHashMap<Id, usize>) -> Vec<usize> {
    let mut levels = vec![0; flow.items.len()];
    for (id, item) in flow.live() {
        let after = |arg: Id, is_whole: bool| {
            let waits = flow[arg].is_folded() || is_whole && flow[arg].is_looped();
            if flow[arg].phase == item.phase { levels[arg] + usize::from(waits) } else { 0 }
        };
        let (whole, others) = item.split_args();
        let waits = whole.iter().map(|&arg| after(arg, true)).chain(others.iter().map(|&arg| after(arg, false)));
        levels[id] = waits.chain(floors.get(&id).copied()).max().unwrap_or(0);
    }
    levels
}

/// Products with a matrix and with its transpose that one pass over it might serve, in the order of the program.
fn pairs(flow: &Flow) -> Vec<[Id; 2]> {
    let (mut waiting, mut pairs) = (FxHashMap::<_, [Option<Id>; 2]>::default(), Vec::new());
    for (id, item) in flow.live() {
        let (matrix, side) = match item.work {
            Work::Dense { transposed: false } => (Ok(item.args[0]), 0),
            Work::DenseRows => (Ok(item.args[0]), 1),
            Work::Sparse(matrix) => (Err(matrix), 0),
            Work::SparseRows(matrix) => (Err(matrix), 1),
            _ => continue,
        };
        let sides = waiting.entry((item.phase, matrix)).or_default();
        sides[side] = Some(id);
        if let [Some(product), Some(transposed)] = *sides
            && pairs.len() < MOST_PAIRS
        {
            pairs.push([product, transposed]);
            *sides = [None; 2];
        }
    }
    pairs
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
fn split_stages(flow: &Flow, members: &[Id], pairs: &[[Id; 2]]) -> Vec<Vec<Id>> {
    // Kernels have even places and segments odd ones.
    let earliest = |floors: &FxHashMap<Id, usize>| {
        let mut places: FxHashMap<Id, usize> = FxHashMap::default();
        for &id in members {
            let ready = |arg: &Id| places.get(arg).copied();
            let earliest = flow[id].split_args().1.iter().filter_map(ready).chain(floors.get(&id).copied()).max();
            let earliest = earliest.unwrap_or(0);
            places.insert(id, if flow[id].is_in_segment() { earliest | 1 } else { earliest.next_multiple_of(2) });
        }
        places
    };
    let (mut places, mut joined) = (earliest(&FxHashMap::default()), None);
    // Two products share a stage if the factors of the transposed one do not come from the other.
    let is_here =
        |pair: &&[Id; 2]| flow[pair[1]].work == Work::DenseRows && pair.iter().all(|id| places.contains_key(id));
    if let Some(&[product, transposed]) = pairs.iter().find(is_here) {
        let later = earliest(&FxHashMap::from_iter([(product, places[&transposed])]));
        // Only segments, which come after this place, may read the product.
        let is_read_early = |&id: &Id| flow[id].args.contains(&product) && !flow[id].is_in_segment();
        if later[&product] == later[&transposed] && !members.iter().any(is_read_early) {
            (places, joined) = (later, Some([product, transposed]));
        }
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
        let of = flow[id].args.first().filter(|_| flow[id].is_folded() && flow[id].is_in_segment());
        let beside = of.filter(|&&of| flow[of].is_in_segment()).and_then(|of| places.get(of));
        stages.entry(*beside.unwrap_or(&places[&id])).or_default().push(id);
    }
    let size = |place: usize| if place % 2 == 1 { SEGMENT_ITEMS } else { 1 };
    let stages = stages.iter().flat_map(|(&place, ids)| ids.chunks(size(place)));
    let with_pair = |ids: &[Id]| match joined {
        Some([product, _]) if ids == [product] => None,
        Some(pair) if ids == [pair[1]] => Some(pair.to_vec()),
        _ => Some(ids.to_vec()),
    };
    stages.filter_map(with_pair).collect()
}
