//! The standard methods, which are .mono files built into the library. Each is parsed when first used.

use std::rc::Rc;
use std::sync::OnceLock;

use super::scope::Env;
use super::value::{MethodDefinition, Value};
use super::{Checker, one_line};
use crate::diagnostic::{Diagnostic, Result};
use crate::syntax::parse;
use crate::syntax::tree::{Statement, StatementKind};

struct File {
    name: &'static str,
    text: &'static str,
    parsed: OnceLock<Result<Vec<Statement>>>,
}

macro_rules! file {
    ($name:ident) => {
        File {
            name: stringify!($name),
            text: include_str!(concat!("methods/", stringify!($name), ".mono")),
            parsed: OnceLock::new(),
        }
    };
}

static STEPS: File = file!(steps);
const STEP_NAMES: [&str; 3] = ["capped", "cut", "contract"];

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

impl Checker<'_> {
    pub(super) fn standard_method(&mut self, name: &str) -> Result<Option<Rc<MethodDefinition>>> {
        let Some(file) = METHODS.iter().find(|file| file.name == name) else { return Ok(None) };
        let [Statement { kind: StatementKind::Method(tree), .. }] = file.statements()? else {
            return Err(Diagnostic::bug(format!("the standard file `{name}` is not one method")));
        };
        Ok(Some(Rc::new(MethodDefinition { tree: tree.clone(), env: self.scopes.root(), standard: Some(file.text) })))
    }

    /// One of the functions that the standard methods share.
    pub(super) fn shared_step(&mut self, name: &str) -> Result<Option<Value>> {
        if !STEP_NAMES.contains(&name) {
            return Ok(None);
        }
        let env = self.standard.map_or_else(|| self.declare_steps(), Ok)?;
        self.standard = Some(env);
        Ok(self.scopes.get(env, name).cloned())
    }

    fn declare_steps(&mut self) -> Result<Env> {
        let mut env = self.scopes.root();
        for statement in STEPS.statements()? {
            if let StatementKind::Definition(definition) = &statement.kind {
                let value = self.definition(definition, env)?;
                self.scopes.bind(&mut env, &definition.name.text, value);
            }
        }
        Ok(env)
    }
}
