//! `monoc run`.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use monoc::{Program, Progress, RunOptions, Status};

use crate::arguments::RunArgs as Arguments;
use crate::message::{self, Error, Message, Result};
use crate::progress::Meter;
use crate::report::{self, Plotted, Results};
use crate::stop::{Activity, Deadline, Interrupt};
use crate::team::{Finished, Team};
use crate::{Exit, console, files, save};

pub fn run(arguments: &Arguments, team: &Team) -> Result<Exit> {
    let deadline = Deadline::after(arguments.timeout);
    let program = team.agree(prepare(arguments, team))?;
    let labels = program.labels();

    let interrupt = Interrupt::catch();
    deadline.enter(Activity::Solving);
    let finished = team.collect(solve(&program, arguments, team, &deadline, &interrupt))?;
    deadline.enter(Activity::Reporting);
    if !team.is_leader() {
        return Ok(Exit::Success);
    }

    let (runs, run_warnings): (Vec<_>, Vec<_>) = finished.into_iter().unzip();
    message::warn(&program, run_warnings.iter().flatten());
    let texts = |messages: &[Message]| messages.iter().map(|message| message.text.clone()).collect();
    let study = Results {
        file: program.name(),
        source: program.source(),
        params: &arguments.input.params,
        compile_seconds: program.compile_seconds(),
        shows: program.shows(),
        labels,
        runs: &runs,
        warnings: texts(&message::of_program(&program)),
        run_warnings: run_warnings.iter().map(|messages| texts(messages)).collect(),
    };
    // Files come first and every output is tried, so that neither a closed pipe nor a full disk loses the results.
    let saved = write_files(&study, arguments);
    let printed = console::print(|out| match arguments.json {
        true => report::json::write(out, &study, arguments.trace && arguments.out.is_none(), &[]),
        false => report::text::write(out, &study),
    });
    let mut exit = runs.iter().map(|run| exit_of(run.outcome.status)).max().unwrap_or(Exit::Success);
    if runs.len() < labels.len() {
        console::say(&format!("{} of the {} runs were not begun.", labels.len() - runs.len(), labels.len()));
        exit = exit.max(if interrupt.is_pressed() { Exit::Interrupted } else { Exit::Unsuccessful });
    }
    for error in saved.into_iter().chain([printed]).filter_map(Result::err) {
        error.print();
        exit = exit.max(Exit::Error);
    }
    Ok(exit)
}

fn exit_of(status: Status) -> Exit {
    match status {
        Status::Solved | Status::Stopped => Exit::Success,
        Status::Interrupted => Exit::Interrupted,
        _ => Exit::Unsuccessful,
    }
}

/// Compiles, and makes sure that the results will have somewhere to go.
fn prepare(arguments: &Arguments, team: &Team) -> Result<Program> {
    let program = Program::from_file(&arguments.input.file, &arguments.options())?;
    let labels = program.labels();
    if team.is_leader() {
        message::warn_about(&program);
        let tables = arguments.table.iter().map(|(path, _)| path);
        let figures = arguments.plot.iter().map(|(path, _)| path);
        if labels.is_empty() && tables.clone().chain(figures.clone()).next().is_some() {
            return Err(Error::new("there is nothing to tabulate or plot: the file has no `solve`"));
        }
        if let Some(folder) = &arguments.out {
            files::prepare_folder(folder)?;
        }
        tables.chain(figures).chain(&arguments.report).try_for_each(|path| files::check_writable(path))?;
    }
    Ok(program)
}

fn solve(
    program: &Program,
    arguments: &Arguments,
    team: &Team,
    deadline: &Deadline,
    interrupt: &Interrupt,
) -> Result<Vec<Finished>> {
    let labels = program.labels();
    let share = team.share(labels.len());
    let meter = Meter::new(labels, share.len());
    let mut options = RunOptions::default();
    options.trace = arguments.needs_history();
    options.timeout = deadline.remaining();
    options.interrupt = Some(interrupt.flag());
    let watch = |progress: &Progress| {
        meter.update(progress);
        ControlFlow::Continue(())
    };
    let runs = program.run(&share, &options, &watch)?;
    let with_warnings = |run: monoc::Run| {
        let warnings = run.warnings.iter().map(Message::from).collect();
        (run, warnings)
    };
    Ok(runs.into_iter().map(with_warnings).collect())
}

fn write_files(study: &Results, arguments: &Arguments) -> Vec<Result<()>> {
    let mut results = Vec::new();
    results.extend(arguments.out.iter().map(|folder| save::save(folder, study, arguments.trace)));
    for (path, format) in &arguments.table {
        results.push(publish(path, study, |out| format.write(out, study)));
    }
    let axes = Plotted { x: arguments.plot_x.unwrap_or_default(), y: arguments.plot_y.as_deref() };
    if let Err(shown) = axes.check(study) {
        let error = Error::new(format!("--plot-y: no run shows a number named `{}`", axes.y.unwrap_or_default()));
        let hint = match shown.is_empty() {
            true => "add a clause such as `show error = norm(x - exact)` to the solve".into(),
            false => format!("the shown numbers are: {}", shown.join(", ")),
        };
        results.push(Err(error.with_hint(hint)));
        return results;
    }
    for (path, format) in &arguments.plot {
        results.push(publish(path, study, |out| format.write(out, study, axes)));
    }
    results
        .extend(arguments.report.iter().map(|path| publish(path, study, |out| report::html::write(out, study, axes))));
    results
}

/// Writes a table, plot or report. One of a study that was cut short, or in which no run finished,
/// goes beside an earlier file instead of over it.
fn publish(path: &Path, study: &Results, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let exits = || study.runs.iter().map(|run| exit_of(run.outcome.status));
    let was_cut_short = study.runs.len() < study.labels.len() || exits().any(|exit| exit == Exit::Interrupted);
    let has_failed = exits().min().is_some_and(|best| best != Exit::Success);
    if !((was_cut_short || has_failed) && path.exists()) {
        return files::write(path, write);
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    let beside = path.with_extension(format!("{}.{extension}", save::ASIDE));
    files::write(&beside, write)?;
    console::say(&format!("Kept the earlier {}; this study's is {}.", path.display(), beside.display()));
    Ok(())
}
