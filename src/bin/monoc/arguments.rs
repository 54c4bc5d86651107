//! The command line.

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use monoc::Options;

use crate::report::{Abscissa, PlotFormat, TableFormat};

/// Solves variational inequalities, monotone inclusions, equilibrium and fixed-point problems.
#[derive(Parser)]
#[command(name = "monoc", version)]
pub struct CommandLine {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run every solve in a file
    #[command(after_help = "Exit code: 0 if every run is solved or stopped by its own rule, 1 if one is not, \
        2 on an error, 130 after Ctrl-C.")]
    Run(Box<RunArgs>),
    /// Check a file's types, shapes and hypotheses, without solving
    #[command(after_help = "Exit code: 0 if nothing is wrong, 1 on a counterexample, 2 on an error.")]
    Check(CheckArgs),
    /// List the standard methods, or print one's documentation and source
    Methods {
        /// The method to print
        name: Option<String>,
    },
    /// Print the code that a file compiles to
    Emit(EmitArgs),
}

#[derive(Args)]
pub struct InputArgs {
    /// The .mono file
    pub file: PathBuf,
    /// Give a `param` another value; may be repeated
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = assignment)]
    pub params: Vec<(String, String)>,
}

#[derive(Args)]
struct TargetArgs {
    /// Only this solve; may be repeated
    #[arg(long = "solve", value_name = "NAME")]
    solves: Vec<String>,
    /// The instructions of the innermost loops
    #[arg(long, value_enum, default_value_t = Simd::Auto)]
    simd: Simd,
}

#[derive(Args)]
#[command(group(ArgGroup::new("destination").multiple(true).args(["out", "json", "plot", "report"])))]
#[command(group(ArgGroup::new("figure").multiple(true).args(["plot", "report"])))]
pub struct RunArgs {
    #[command(flatten)]
    pub input: InputArgs,
    #[command(flatten)]
    target: TargetArgs,
    /// Machine code, or the reference interpreter
    #[arg(long, value_enum, default_value_t = Backend::Jit)]
    backend: Backend,
    /// The most threads to use; results do not depend on it [default: one per core]
    #[arg(long, value_name = "N", value_parser = thread_count)]
    threads: Option<usize>,
    /// In a function space, solve again on twice the nodes and report the difference
    #[arg(long)]
    refine: bool,
    /// Give up after this long, loading and compiling included
    #[arg(long, value_name = "SECONDS", value_parser = duration)]
    pub timeout: Option<Duration>,

    /// Print one JSON object instead of the table
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Save each solution (.npy) and results.json in this folder
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    pub out: Option<PathBuf>,
    /// Keep each run's history: as CSV with --out, otherwise in the JSON
    #[arg(long, requires = "destination", help_heading = "Output")]
    pub trace: bool,
    /// Write methods against cases as .md, .csv or .tex; may be repeated
    #[arg(long, value_name = "FILE", value_parser = file_of(TABLES), help_heading = "Output")]
    pub table: Vec<(PathBuf, TableFormat)>,
    /// Draw the convergence as .svg or .png; may be repeated
    #[arg(long, value_name = "FILE", value_parser = file_of(PLOTS), help_heading = "Output")]
    pub plot: Vec<(PathBuf, PlotFormat)>,
    /// The plots' horizontal axis [default: iterations]
    #[arg(long, value_enum, value_name = "AXIS", requires = "figure", help_heading = "Output")]
    pub plot_x: Option<Abscissa>,
    /// Plot this shown number instead of the residual
    #[arg(long, value_name = "NAME", requires = "figure", help_heading = "Output")]
    pub plot_y: Option<String>,
    /// Write one self-contained .html page with the tables, plots and source
    #[arg(long, value_name = "FILE", value_parser = file_of(PAGES).map(|(path, ())| path), help_heading = "Output")]
    pub report: Option<PathBuf>,
}

#[derive(Args)]
pub struct CheckArgs {
    #[command(flatten)]
    pub input: InputArgs,
    /// Print one JSON object instead of sentences
    #[arg(long)]
    pub json: bool,
    /// Give up after this long
    #[arg(long, value_name = "SECONDS", value_parser = duration)]
    pub timeout: Option<Duration>,
}

#[derive(Args)]
pub struct EmitArgs {
    #[command(flatten)]
    pub input: InputArgs,
    /// What to print
    #[arg(value_enum, default_value_t = EmitForm::Loops)]
    pub form: EmitForm,
    #[command(flatten)]
    target: TargetArgs,
}

#[derive(Clone, Copy, ValueEnum)]
enum Backend {
    Jit,
    Interp,
}

#[derive(Clone, Copy, ValueEnum)]
enum Simd {
    Auto,
    Avx512,
    Avx2,
    Portable,
    Baseline,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum EmitForm {
    Graph,
    Loops,
    Clif,
    Asm,
}

impl From<EmitForm> for monoc::Listing {
    fn from(form: EmitForm) -> Self {
        match form {
            EmitForm::Graph => Self::Graph,
            EmitForm::Loops => Self::Loops,
            EmitForm::Clif => Self::Clif,
            EmitForm::Asm => Self::Asm,
        }
    }
}

impl InputArgs {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.params = self.params.clone();
        options.allow_load = true;
        options
    }
}

impl TargetArgs {
    fn options(&self, input: &InputArgs) -> Options {
        let mut options = input.options();
        options.solves = self.solves.clone();
        options.simd = match self.simd {
            Simd::Auto => monoc::Simd::Auto,
            Simd::Avx512 => monoc::Simd::Avx512,
            Simd::Avx2 => monoc::Simd::Avx2,
            Simd::Portable => monoc::Simd::Portable,
            Simd::Baseline => monoc::Simd::Baseline,
        };
        options
    }
}

impl RunArgs {
    pub fn options(&self) -> Options {
        let mut options = self.target.options(&self.input);
        options.threads = self.threads;
        options.refine = self.refine;
        options.backend = match self.backend {
            Backend::Jit => monoc::Backend::Jit,
            Backend::Interp => monoc::Backend::Interp,
        };
        options
    }

    pub fn needs_history(&self) -> bool {
        self.trace || !self.plot.is_empty() || self.report.is_some()
    }
}

impl EmitArgs {
    pub fn options(&self) -> Options {
        self.target.options(&self.input)
    }
}

const TABLES: &[(&str, TableFormat)] =
    &[("md", TableFormat::Markdown), ("csv", TableFormat::Csv), ("tex", TableFormat::Latex)];
const PLOTS: &[(&str, PlotFormat)] = &[("svg", PlotFormat::Svg), ("png", PlotFormat::Png)];
const PAGES: &[(&str, ())] = &[("html", ()), ("htm", ())];

/// A path, and the format that its extension names.
fn file_of<F: Copy + Send + Sync>(formats: &'static [(&str, F)]) -> impl TypedValueParser<Value = (PathBuf, F)> {
    PathBufValueParser::new().try_map(move |path| {
        let extension = path.extension().unwrap_or_default();
        match formats.iter().find(|(known, _)| extension.eq_ignore_ascii_case(known)) {
            Some(&(_, format)) => Ok((path, format)),
            None => {
                let known: Vec<_> = formats.iter().map(|(known, _)| format!(".{known}")).collect();
                Err(format!("the name must end in {}", known.join(" or ")))
            }
        }
    })
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => Ok((name.into(), value.into())),
        _ => Err("write a name and a value, as in --set n=5000"),
    }
}

fn thread_count(text: &str) -> Result<usize, &'static str> {
    let count = text.parse::<NonZeroU16>().ok().map(|count| usize::from(count.get()));
    count.filter(|&count| count <= 1024).ok_or("write a whole number from 1 to 1024")
}

/// Seconds, or a number with the unit `ms`, `s`, `m` or `h`.
fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0)];
    let with_unit = units.into_iter().find_map(|(unit, scale)| Some((text.strip_suffix(unit)?, scale)));
    let (number, scale) = with_unit.unwrap_or((text, 1.0));
    match number.trim().parse::<f64>().map(|number| number * scale) {
        Ok(seconds) if seconds > 0.0 && seconds <= 1e9 => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("write a positive time, such as 30, 0.5, 10m or 2h"),
    }
}
