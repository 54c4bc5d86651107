//! Joins a loop to the one that computes what it reads at nearby entries, as the gradient of a stencil does.
//!
//! The first then runs a little ahead of the second, and what passes between them never leaves the cache.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Margins;
use super::blocks::LINE;
use super::flow::{Flow, Id, Work};
use super::schedule::{Event, Lined, Schedule};

/// Shorter vectors stay in cache as they are.
const SHORTEST: usize = 1 << 14;
/// A loop has at least this many times the entries that a wave computes outside a chunk.
const SHARE: usize = 16;
const MOST_FEEDERS: usize = 8;

pub fn join(flow: &Flow, schedule: &mut Schedule) {
    if schedule.passes.iter().all(|pass| pass.len < SHORTEST) {
        return;
    }
    let mut readers: FxHashMap<Id, usize> = flow.kept().map(|id| (id, 1)).collect();
    for &event in schedule.phases.iter().flatten() {
        inputs(flow, schedule, event).into_iter().for_each(|id| *readers.entry(id).or_default() += 1);
    }
    for phase in 0..schedule.phases.len() {
        let mut events = std::mem::take(&mut schedule.phases[phase]);
        let mut position = events.len();
        while let Some(before) = position.checked_sub(1) {
            position = before;
            let Event::Pass(pass) = events[position] else { continue };
            while let Some(moved) = feed(flow, schedule, &readers, &mut events, position, pass) {
                position = moved;
            }
        }
        schedule.phases[phase] = events;
    }
}

fn items(schedule: &Schedule, pass: usize) -> impl Iterator<Item = Id> + '_ {
    schedule.passes[pass].stages.iter().flatten().copied()
}

/// What an event reads and does not compute. Each wave counts by itself.
fn inputs(flow: &Flow, schedule: &Schedule, event: Event) -> Vec<Id> {
    let of_wave = |wave: usize| {
        let own: FxHashSet<Id> = items(schedule, wave).collect();
        let read = own.iter().flat_map(|&id| {
            let (whole, others) = flow[id].split_args();
            whole.iter().chain(others.iter().filter(|arg| !own.contains(arg)))
        });
        read.copied().collect::<FxHashSet<Id>>()
    };
    match event {
        Event::Single(id) => flow[id].args.to_vec(),
        Event::Pass(pass) => schedule.waves(pass).flat_map(of_wave).collect(),
    }
}

fn outputs(flow: &Flow, schedule: &Schedule, event: Event) -> Vec<Id> {
    let of_wave = |wave: usize| {
        items(schedule, wave).filter(move |&id| flow[id].is_folded() || schedule.stored_by.get(&id) == Some(&wave))
    };
    match event {
        Event::Single(id) => vec![id],
        Event::Pass(pass) => schedule.waves(pass).flat_map(of_wave).collect(),
    }
}

/// Gives the pass at `position` one more feeder, and says where it is afterwards.
fn feed(
    flow: &Flow,
    schedule: &mut Schedule,
    readers: &FxHashMap<Id, usize>,
    events: &mut Vec<Event>,
    position: usize,
    pass: usize,
) -> Option<usize> {
    if schedule.passes[pass].len < SHORTEST || schedule.passes[pass].feeders.len() == MOST_FEEDERS {
        return None;
    }
    let windows = schedule.waves(pass).flat_map(|wave| items(schedule, wave));
    let windowed = windows.filter(|&id| matches!(flow[id].work, Work::Window(_))).flat_map(|id| &flow[id].args);
    let candidates: FxHashSet<usize> = windowed.filter_map(|id| schedule.stored_by.get(id).copied()).collect();
    let wanted = inputs(flow, schedule, events[position]);
    let (first, feeder, (reach, lines), waits) = (0..position).rev().find_map(|first| {
        let Event::Pass(feeder) = events[first] else { return None };
        let is_saved = |id: Id| readers[&id] > wanted.iter().filter(|&&other| other == id).count();
        let lines = candidates.contains(&feeder).then(|| lines(flow, schedule, feeder, pass, &is_saved))??;
        // What lies between and reads the feeder's results must wait, which the pass itself cannot do for it.
        let mut late: FxHashSet<Id> = outputs(flow, schedule, events[first]).into_iter().collect();
        let mut waits = Vec::new();
        for &event in &events[first + 1..position] {
            let is_late = inputs(flow, schedule, event).iter().any(|id| late.contains(id));
            let own = if is_late { outputs(flow, schedule, event) } else { Vec::new() };
            if own.iter().any(|id| wanted.contains(id)) {
                return None;
            }
            late.extend(own);
            waits.push(is_late);
        }
        Some((first, feeder, lines, waits))
    })?;
    let between = |is_late: bool| {
        let events = events[first + 1..position].iter().zip(&waits);
        events.filter(|(_, waits)| **waits == is_late).map(|(&event, _)| event).collect::<Vec<_>>()
    };
    let (early, late) = (between(false), between(true));
    events.splice(first..=position, [&early[..], &[Event::Pass(pass)], &late].concat());
    schedule.passes[feeder].reach = reach;
    schedule.passes[pass].feeders.push(feeder);
    schedule.lined.extend(lines);
    Some(first + early.len())
}

/// How far `feeder` must run beside the waves of `pass`, and the lines between them. None if it cannot, or if that
/// would spare no array.
fn lines(
    flow: &Flow,
    schedule: &Schedule,
    feeder: usize,
    pass: usize,
    is_saved: &dyn Fn(Id) -> bool,
) -> Option<(Margins, Vec<(Id, Lined)>)> {
    // Outside its chunk a feeder must have no effect.
    if items(schedule, feeder).any(|id| flow[id].can_fail() || flow[id].is_folded() && flow[id].len.is_some()) {
        return None;
    }
    let (given, len) = (outputs(flow, schedule, Event::Pass(feeder)), schedule.passes[pass].len);
    // (vector, the reach of its reader, how far on it is read)
    let mut reads = Vec::new();
    for wave in schedule.waves(pass) {
        let reach = schedule.passes[wave].reach;
        for item in items(schedule, wave).map(|id| &flow[id]) {
            for (position, &arg) in item.args.iter().enumerate().filter(|(_, arg)| given.contains(arg)) {
                let offset = match item.work {
                    Work::Window(ref pieces) => pieces[position].from as isize - pieces[position].start as isize,
                    _ if position >= item.split_args().0.len() && flow[arg].len.is_some() => 0,
                    _ => return None,
                };
                reads.push((arg, reach, offset));
            }
        }
    }
    let aligned = |entries: isize| (entries.max(0) as usize).next_multiple_of(LINE);
    let past_end = schedule.passes[feeder].len as isize - len as isize;
    let behind = reads.iter().map(|&(_, reach, offset)| aligned(reach.behind as isize - offset)).max()?;
    let ahead =
        aligned(reads.iter().map(|&(_, reach, offset)| reach.ahead as isize + offset).fold(past_end, isize::max));
    let line = |&id: &Id| {
        let own = reads.iter().filter(|read| read.0 == id);
        let kept = own.map(|&(_, reach, offset)| aligned(ahead as isize - reach.ahead as isize - offset)).max();
        (id, Lined { kept: kept.unwrap_or(0), is_saved: is_saved(id) })
    };
    let lines: Vec<_> = given.iter().filter(|&&id| flow[id].len.is_some()).map(line).collect();
    let is_worth = (behind + ahead) * SHARE <= len && lines.iter().any(|line| !line.1.is_saved);
    is_worth.then_some((Margins { behind, ahead }, lines))
}
