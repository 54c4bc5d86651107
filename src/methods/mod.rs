//! The standard methods, which are .mono files built into the library. Each is parsed when first used.

use std::sync::OnceLock;

use crate::source::{Diagnostic, FileId, Files, Result};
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

pub const STEP_NAMES: [&str; 4] = ["capped", "cut", "contract", "toward"];

/// The shared steps, and then the methods.
static FILES: [File; 45] = [
    file!(steps),
    file!(projected_gradient),
    file!(extragradient),
    file!(subgradient_extragradient),
    file!(projection_contraction),
    file!(inertial_projection_contraction),
    file!(popov),
    file!(anchored_extragradient),
    file!(mirror_prox),
    file!(proximal_point),
    file!(regularized),
    file!(forward_backward),
    file!(fista),
    file!(tseng),
    file!(adaptive_tseng),
    file!(forward_reflected),
    file!(golden_ratio),
    file!(douglas_rachford),
    file!(admm),
    file!(primal_dual),
    file!(davis_yin),
    file!(projective_splitting),
    file!(variance_reduced_extragradient),
    file!(condat_vu),
    file!(chambolle_pock),
    file!(coupled_admm),
    file!(equilibrium_extragradient),
    file!(adaptive_equilibrium_extragradient),
    file!(mann),
    file!(halpern),
    file!(viscosity),
    file!(ishikawa),
    file!(restarted_halpern),
    file!(anderson),
    file!(shrinking_projection),
    file!(hybrid_steepest_descent),
    file!(cq),
    file!(relaxed_cq),
    file!(mann_subgradient_extragradient),
    file!(scaled_subgradient_extragradient),
    file!(mann_projection_contraction),
    file!(halpern_subgradient_extragradient),
    file!(hybrid_projected_gradient),
    file!(hybrid_subgradient_extragradient),
    file!(viscosity_projection_contraction),
];

fn statements(position: usize) -> Result<&'static [Statement]> {
    let file = &FILES[position];
    let parsed = file.parsed.get_or_init(|| parse(file.text, FileId::standard(position))).as_deref();
    parsed.map_err(|error| Diagnostic::bug(format!("the standard file `{}` does not parse: {error}", file.name)))
}

/// A table of the standard files, to which a program adds its own.
pub fn files() -> Files {
    Files::with_standard(FILES.iter().map(|file| file.text).collect())
}

pub fn names() -> impl Iterator<Item = &'static str> {
    FILES[1..].iter().map(|file| file.name)
}

pub fn find(name: &str) -> Result<Option<&'static Method>> {
    let Some(position) = (1..FILES.len()).find(|&at| FILES[at].name == name) else { return Ok(None) };
    match statements(position)? {
        [Statement { kind: StatementKind::Method(tree), .. }] => Ok(Some(tree)),
        _ => Err(Diagnostic::bug(format!("the standard file `{name}` is not one method"))),
    }
}

/// The definitions of the `STEP_NAMES`.
pub fn steps() -> Result<&'static [Statement]> {
    statements(0)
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
    let files = files();
    let describe = |position: usize| match statements(position).ok()? {
        [Statement { kind: StatementKind::Method(method), doc, .. }] => Some(MethodInfo {
            name: FILES[position].name.into(),
            class: files.one_line(method.class.span),
            doc: doc.clone(),
            source: FILES[position].text.into(),
            banach: !method.hilbert_only,
        }),
        _ => None,
    };
    [auto].into_iter().chain((1..FILES.len()).filter_map(describe)).collect()
}
