//! What running and dropping generated code does to the process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::generator;
use crate::backend::{Settings, compile};
use crate::ir::{Body, Graph, Routine, Shape};
use crate::kernels::Buffer;
use crate::kernels::random::Random;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

/// How often this thread has allocated.
pub fn allocations() -> u64 {
    ALLOCATIONS.get()
}

struct Counting;

// SAFETY: every request goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_machine_does_not_allocate() {
    let mut completed = 0;
    for seed in 0..60 {
        let (g, mut random) = (Graph::default(), Random(seed));
        let routine = generator::routine(&g, &mut random, false);
        let mut machine =
            compile(&g, std::slice::from_ref(&routine), Settings::default()).unwrap()[0].machine().unwrap();
        let mut draw = |&input| Buffer::from_vec(random.values(g.len(input), false));
        let (fixed, mut slots): (Vec<_>, Vec<_>) =
            (routine.fixed.iter().map(&mut draw).collect(), routine.slots.iter().map(&mut draw).collect());
        let copies: Vec<Vec<f64>> = slots.iter().map(|slot| slot.to_vec()).collect();
        let arguments: Vec<&[f64]> = copies.iter().map(Vec::as_slice).collect();
        let mut out = if let Body::Value(value) = routine.body { Some(vec![0.0; g.len(value)]) } else { None };

        let before = ALLOCATIONS.get();
        assert!(before > 0);
        for (position, value) in fixed.iter().enumerate() {
            machine.fix(position, value);
        }
        let has_failed = match &mut out {
            Some(out) => machine.call(&arguments, out).is_err(),
            None => machine.iterate(&mut slots, 3).stopped.is_err(),
        };
        // A failure's message is allocated.
        assert!(has_failed || ALLOCATIONS.get() == before, "seed {seed}");
        completed += u32::from(!has_failed);
    }
    assert!(completed >= 40);
}

#[test]
#[cfg(target_os = "linux")]
fn code_is_never_writable_and_lasts_as_long_as_its_machines() {
    // Other tests have code of their own at the same time, but much less than this.
    const COPIES: usize = 1000;
    let executable_pages = || {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        let pages = |line: &str| {
            let fields: Vec<&str> = line.split([' ', '-']).take(2).collect();
            let [start, end] = [0, 1].map(|field| usize::from_str_radix(fields[field], 16).unwrap());
            assert!(!line.contains(" rwx"), "{line}");
            if line.contains(" r-x") { (end - start) / 4096 } else { 0 }
        };
        maps.lines().map(pages).sum::<usize>()
    };
    let g = Graph::default();
    let x = g.input(Shape::Scalar);
    let routines = [Routine { fixed: Vec::new(), slots: vec![x], body: Body::Value(g.neg(x)) }];
    let machine = |_| compile(&g, &routines, Settings::default()).unwrap()[0].machine().unwrap();
    let mut machines: Vec<_> = (0..COPIES).map(machine).collect();
    let (held, mut out) = (executable_pages(), [0.0]);
    machines[0].call(&[&[2.0]], &mut out).unwrap();
    assert_eq!(out, [-2.0]);
    drop(machines);
    assert!(executable_pages() + COPIES / 2 < held);
}
