//! The standard methods, which are .mono files built into the library. Each is parsed when first used.

use std::sync::OnceLock;

use crate::diagnostic::{Diagnostic, Result, one_line};
use crate::syntax::parse;
use crate::syntax::tree::{Method, Statement, StatementKind};

struct File {
    name: &'static str,
    text: &'static str,
    parsed: OnceLock<Result<Vec<Statement>>>,
}

macro_rules! file {
    ($name:ident) => {
        File {
            name: stringify!($name),
            text: include_str!(concat!(stringify!($name), ".mono")),
            parsed: OnceLock::new(),
        }
    };
}

static STEPS: File = file!(steps);
pub const STEP_NAMES: [&str; 3] = ["capped", "cut", "contract"];

static METHODS: [File; 30] = [
    file!(projected_gradient),
    file!(extragradient),
    file!(subgradient_extragradient),
    file!(projection_contraction),
    file!(inertial_projection_contraction),
    file!(popov),
    file!(anchored_extragradient),
    file!(proximal_point),
    file!(regularized),
    file!(forward_backward),
    file!(fista),
    file!(tseng),
    file!(forward_reflected),
    file!(golden_ratio),
    file!(douglas_rachford),
    file!(admm),
    file!(primal_dual),
    file!(davis_yin),
    file!(equilibrium_extragradient),
    file!(adaptive_equilibrium_extragradient),
    file!(mann),
    file!(halpern),
    file!(viscosity),
    file!(mann_subgradient_extragradient),
    file!(scaled_subgradient_extragradient),
    file!(mann_projection_contraction),
    file!(halpern_subgradient_extragradient),
    file!(hybrid_projected_gradient),
    file!(hybrid_subgradient_extragradient),
    file!(viscosity_projection_contraction),
];

impl File {
    fn statements(&self) -> Result<&[Statement]> {
        let parsed = self.parsed.get_or_init(|| parse(self.text, true)).as_deref();
        parsed.map_err(|error| Diagnostic::bug(format!("the standard file `{}` does not parse: {error}", self.name)))
    }
}

pub fn names() -> impl Iterator<Item = &'static str> {
    METHODS.iter().map(|file| file.name)
}

/// The method of this name, and its text.
pub fn find(name: &str) -> Result<Option<(&'static Method, &'static str)>> {
    let Some(file) = METHODS.iter().find(|file| file.name == name) else { return Ok(None) };
    match file.statements()? {
        [Statement { kind: StatementKind::Method(tree), .. }] => Ok(Some((tree, file.text))),
        _ => Err(Diagnostic::bug(format!("the standard file `{name}` is not one method"))),
    }
}

/// The definitions of the `STEP_NAMES`.
pub fn steps() -> Result<&'static [Statement]> {
    STEPS.statements()
}

/// A standard method.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MethodInfo {
    /// What a solve calls it.
    pub name: String,
    /// The class of problems that it is written for, such as `vi(A, C)`.
    pub class: String,
    /// What it does, and where it is from.
    pub doc: String,
    /// Its .mono text; empty for `auto`.
    pub source: String,
    /// Whether it also runs in Banach spaces.
    pub banach: bool,
}

/// Describes the standard methods, `auto` first.
///
/// ```
/// assert!(monoc::methods().iter().any(|method| method.name == "extragradient" && method.banach));
/// ```
pub fn methods() -> Vec<MethodInfo> {
    let auto = MethodInfo {
        name: "auto".into(),
        class: "every problem".into(),
        doc: "The default, which needs no step and no constant. It chooses among Newton, interior-point and \
              first-order steps, and says what it chose."
            .into(),
        source: String::new(),
        banach: true,
    };
    let describe = |file: &File| match file.statements().ok()? {
        [Statement { kind: StatementKind::Method(method), doc, .. }] => Some(MethodInfo {
            name: file.name.into(),
            class: one_line(file.text, method.class.span),
            doc: doc.clone(),
            source: file.text.into(),
            banach: !method.hilbert_only,
        }),
        _ => None,
    };
    [auto].into_iter().chain(METHODS.iter().filter_map(describe)).collect()
}
