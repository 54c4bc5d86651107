//! Ending early: Ctrl-C and `--timeout`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use crate::Exit;
use crate::message::Error;
use crate::report::number;

/// Whether Ctrl-C was pressed.
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// From now on a first Ctrl-C is only noted, and a second ends the process.
    pub fn catch() -> Self {
        // Wrappers such as timeout(1) deliver one interrupt twice, to the process and to its group.
        const ECHO: Duration = Duration::from_millis(100);
        let pressed = Arc::new(AtomicBool::new(false));
        let noted = pressed.clone();
        let mut first = None;
        // Without a handler, Ctrl-C still ends the process.
        let _ = ctrlc::set_handler(move || {
            noted.store(true, Ordering::Relaxed);
            if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
                std::process::exit(Exit::Interrupted as i32);
            }
        });
        Self(pressed)
    }

    pub fn flag(&self) -> Arc<AtomicBool> {
        self.0.clone()
    }

    pub fn is_pressed(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// What the process is doing, which decides how long it may go on past its deadline.
#[derive(Clone, Copy)]
pub enum Activity {
    Compiling,
    Checking,
    /// Runs stop by themselves at the deadline, unless one is stuck inside a step.
    Solving,
    Reporting,
}

impl Activity {
    fn grace(self) -> Duration {
        Duration::from_secs(match self {
            Activity::Compiling | Activity::Checking => 0,
            Activity::Solving => 1,
            Activity::Reporting => 10,
        })
    }

    fn activity(self) -> &'static str {
        match self {
            Activity::Compiling => "while loading and compiling",
            Activity::Checking => "while checking the hypotheses",
            Activity::Solving => "in the middle of one step of a run",
            Activity::Reporting => "while writing the results",
        }
    }
}

/// Ends the process when its time is up and it has not ended by itself.
pub struct Deadline(Option<(Instant, Sender<Activity>)>);

impl Deadline {
    pub fn after(timeout: Option<Duration>) -> Self {
        Self(timeout.map(|timeout| {
            let end = Instant::now() + timeout;
            let (sender, phases) = mpsc::channel();
            std::thread::spawn(move || {
                let mut phase = Activity::Compiling;
                loop {
                    match phases.recv_timeout((end + phase.grace()).saturating_duration_since(Instant::now())) {
                        Ok(next) => phase = next,
                        Err(RecvTimeoutError::Disconnected) => return,
                        Err(RecvTimeoutError::Timeout) => break,
                    }
                }
                let seconds = number::general(timeout.as_secs_f64(), 6);
                Error::new(format!("the --timeout of {seconds} s ran out {}", phase.activity())).print();
                std::process::exit(Exit::Unsuccessful as i32);
            });
            (end, sender)
        }))
    }

    pub fn enter(&self, phase: Activity) {
        if let Some((_, phases)) = &self.0 {
            // The watcher hangs up only to end the process.
            let _ = phases.send(phase);
        }
    }

    pub fn remaining(&self) -> Option<Duration> {
        self.0.as_ref().map(|(end, _)| end.saturating_duration_since(Instant::now()))
    }
}
