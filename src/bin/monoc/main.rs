//! The `monoc` command: a client of the library's public API.
#![forbid(unsafe_code)]

mod arguments;
mod check;
mod console;
mod files;
mod message;
mod methods;
mod progress;
mod report;
mod run;
mod save;
mod stop;
mod team;

use std::process::ExitCode;

use clap::Parser;
use clap::error::ContextKind;
use monoc::Program;

use arguments::{Command, CommandLine};
use message::{Error, Result};
use team::Team;

/// The exit codes of docs/command.md.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    Success = 0,
    /// A run without an answer, or a false hypothesis.
    Unsuccessful = 1,
    Error = 2,
    Interrupted = 130,
}

fn main() -> ExitCode {
    std::panic::set_hook(Box::new(message::own_fault));
    let team = Team::join();
    let outcome = match CommandLine::try_parse() {
        Ok(CommandLine { command: Command::Run(arguments) }) => run::run(&arguments, &team),
        _ if !team.is_leader() => Ok(Exit::Success),
        Ok(CommandLine { command: Command::Check(arguments) }) => check::check(&arguments),
        Ok(CommandLine { command: Command::Methods { name } }) => methods::methods(name.as_deref()),
        Ok(CommandLine { command: Command::Emit(arguments) }) => emit(&arguments),
        Err(usage) if let Some(file) = file_without_subcommand(&usage) => {
            Err(Error::new("say what to do with the file").with_hint(format!("try `monoc run {file}`")))
        }
        Err(usage) => Ok(if usage.print().is_err() || usage.use_stderr() { Exit::Error } else { Exit::Success }),
    };
    // The launcher passes on the first code that is not 0, so only the leader gives one.
    if !team.is_leader() {
        return ExitCode::SUCCESS;
    }
    let exit = outcome.unwrap_or_else(|error| {
        error.print();
        Exit::Error
    });
    ExitCode::from(exit as u8)
}

fn file_without_subcommand(usage: &clap::Error) -> Option<String> {
    Some(usage.get(ContextKind::InvalidSubcommand)?.to_string()).filter(|word| word.ends_with(".mono"))
}

fn emit(arguments: &arguments::EmitArgs) -> Result<Exit> {
    let program = Program::from_file(&arguments.input.file, &arguments.options())?;
    message::warn_about(&program);
    let listing = program.listing(arguments.form.into())?;
    if listing.trim().is_empty() {
        console::say("There is no code to list: the file has no `solve`.");
    }
    console::print(|out| out.write_all(listing.as_bytes()))?;
    Ok(Exit::Success)
}
