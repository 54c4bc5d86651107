//! The statements of a file.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::eval::value::{Env, Mapping, MethodDefinition, Num, Value};
use crate::eval::{Checker, Effect, HostCall, HostParameter, Override};
use crate::ir::{Map, Shape};
use crate::kernels::Buffer;
use crate::model::{Set, Space};
use crate::problem::Class;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Binding, Expr, ExprKind, FamilyKind, FamilyStep, Indexing, Name, Statement, StatementKind};

impl<'a> Checker<'a> {
    pub(super) fn declare_all(&mut self) -> Result<()> {
        let mut places: FxHashMap<(&str, &str), Span> = FxHashMap::default();
        let mut shown = self.scopes.root();
        for statement in self.input.statements {
            if let Some((kind, name)) = declared_name(statement)
                && let Some(first) = places.insert((kind, &name.text), name.span)
            {
                return Err(Diagnostic::error(format!("the {kind} `{}` is declared twice", name.text))
                    .with_label(name.span, "again here")
                    .with_label(first, "first here")
                    .with_hint("give this one another name"));
            }
            let effect = self.enact(statement, |checker| checker.declare(statement, &mut shown))?;
            self.declared.effects.push(effect);
        }
        self.input.host.check_names(self.input.statements)?;
        self.vary_reports()
    }

    /// Declares a statement, and gives what it names to the file.
    pub(super) fn enact(
        &mut self,
        statement: &'a Statement,
        declare: impl FnOnce(&mut Self) -> Result<Option<Value>>,
    ) -> Result<Effect> {
        let (shows, claims, earlier_draws) =
            (self.declared.shows.len(), self.declared.claims.len(), self.memory.draws.sites);
        let value = declare(self).map_err(|error| error.at(statement.span))?;
        let coordinates = std::mem::take(&mut self.scopes.new_coordinates).into_iter();
        let mut names: Vec<_> = coordinates.map(|(name, space)| (name, Value::Coordinate(space))).collect();
        names.iter().for_each(|(name, value)| self.scopes.bind_global(name, value.clone()));
        if let Some((value, (_, name))) = value.zip(declared_name(statement)) {
            if !matches!(statement.kind, StatementKind::Show(_)) {
                self.scopes.bind_global(&name.text, value.clone());
            }
            names.push((name.text.clone(), value));
        }
        Ok(Effect {
            names,
            shows: shows..self.declared.shows.len(),
            claims: claims..self.declared.claims.len(),
            earlier_draws,
        })
    }

    /// The value that the statement names, if it names one. `shown` has what earlier shows have named.
    pub(super) fn declare(&mut self, statement: &'a Statement, shown: &mut Env) -> Result<Option<Value>> {
        let env = self.scopes.globals;
        let value = match &statement.kind {
            StatementKind::Let(binding) => self.annotated(binding, env)?,
            StatementKind::Param(binding) => self.parameter(binding, env)?,
            StatementKind::Space(binding) => Value::Space(self.eval_space(&binding.value, env)?),
            StatementKind::Set(binding) => {
                self.expecting(binding, "a set", |value| value.is_set() || matches!(value, Value::Space(_)))?
            }
            StatementKind::Problem(binding) => {
                self.expecting(binding, "a problem", |value| matches!(value, Value::Problem(_)))?
            }
            StatementKind::Operator(binding) => self.named_operator(binding)?,
            StatementKind::Definition(definition) => {
                self.resolve(statement, env).and_then(|()| self.definition(definition, env))?
            }
            StatementKind::Family(binding, indexing) => {
                self.resolve(statement, env).and_then(|()| self.declared_family(binding, indexing))?
            }
            StatementKind::Method(tree) => {
                Class::of(tree)?;
                self.resolve(statement, env)?;
                Value::Method(Rc::new(MethodDefinition { tree: tree.clone(), env }))
            }
            StatementKind::Import(_) => return Ok(None),
            StatementKind::ExternArray { name, space } => {
                let space = self.eval_space(space, env)?;
                self.host_array(name, Num::element(self.g.zeros(Shape::Vector(space.len())), &space))?
            }
            StatementKind::ExternSet { name, space } => {
                let space = self.eval_space(space, env)?;
                Value::Set(Rc::new(Set::custom(self.g, &space, self.host_map(name, &space, &space)?)?))
            }
            StatementKind::ExternOperator { name, parameters, result } => {
                let untyped =
                    |name: &Name| Diagnostic::error("an extern operator's parameter needs a space").at(name.span);
                let space = |own: &crate::syntax::tree::Parameter| {
                    self.eval_space(own.space.as_ref().ok_or_else(|| untyped(&own.name))?, env)
                };
                let spaces = parameters.iter().map(space).collect::<Result<Vec<_>>>()?;
                let from = Some(Space::product(&spaces)).filter(|_| !spaces.is_empty()).ok_or_else(|| untyped(name))?;
                let to = result.as_ref().map_or(Ok(from.clone()), |to| self.eval_space(to, env))?;
                let map = self.host_map(name, &from, &to)?;
                Mapping { is_placed: result.is_some(), ..Mapping::of_map(&format!("`{}`", name.text), &from, &to, map) }
                    .into()
            }
            StatementKind::Solve(solve) => {
                self.declared.solves.push((solve, self.declared.effects.len(), env));
                return Ok(None);
            }
            StatementKind::Show(show) => {
                let env = self.scopes.inside_with_fallback(env, *shown);
                let (value, own) = self.shown(show, env)?;
                self.scopes.bind(shown, &show.name.text, value.clone());
                self.declared.shows.push((show.name.text.clone(), own, show.value.span));
                value
            }
            StatementKind::Assume { claim, on } => return self.assume(claim, on.as_ref(), env).map(|()| None),
        };
        Ok(Some(value))
    }

    fn expecting(&mut self, binding: &Binding, what: &str, fits: fn(&Value) -> bool) -> Result<Value> {
        match self.annotated(binding, self.scopes.globals)? {
            Value::Space(space) if fits(&Value::Space(space.clone())) => Ok(Value::Set(Rc::new(Set::whole(&space)))),
            value if fits(&value) => Ok(value),
            other => Err(self.mismatch(what, &other).at(binding.value.span)),
        }
    }

    fn named_operator(&mut self, binding: &Binding) -> Result<Value> {
        let value = self.annotated(binding, self.scopes.globals)?;
        if !value.is_callable() && value.size(self.g).is_none() {
            let hint =
                format!("an operator with a formula is declared as `operator {}(x: X) = ...`", binding.name.text);
            return Err(self.mismatch("an operator", &value).at(binding.value.span).with_hint(hint));
        }
        Ok(match &value {
            Value::Operator(own) => Mapping { name: format!("`{}`", binding.name.text), ..(**own).clone() }.into(),
            Value::Num(_) | Value::Sparse(_) => Value::Operator(self.operator(&value, None, binding.value.span)?),
            _ => value,
        })
    }

    fn declared_family(&mut self, binding: &Binding, Indexing { name: index, over }: &Indexing) -> Result<Value> {
        let env = self.scopes.globals;
        let family = Value::from(self.generated(binding.clone(), index, over.as_ref(), env)?);
        let (Value::Family(own), Some(over)) = (&family, over) else { return Ok(family) };
        if self.member(&family, &Value::scalar(self.g.number(own.first)))?.parts().is_none() {
            return Ok(family);
        }
        // Numbers are worked out once, as a table.
        let name = |name: &Name| Expr { kind: ExprKind::Name(name.text.clone()), span: name.span };
        let value =
            Expr { kind: ExprKind::Index(Box::new(name(&binding.name)), vec![name(index)]), span: binding.value.span };
        let (name, subscript, index, over) = (binding.name.clone(), name(index), index.clone(), over.clone());
        let env = self.scopes.with(env, &name.text, family);
        self.family_value(&FamilyStep { role: FamilyKind::Plain, name, subscript, value, index, over }, env)
    }

    fn parameter(&mut self, binding: &Binding, env: Env) -> Result<Value> {
        let name = &binding.name;
        // A parameter that is swept has its first value here.
        for expr in [&binding.value].into_iter().chain(self.swept_expression(binding)) {
            let sites = self.sites(expr, env)?;
            self.pick(&sites, &vec![0; sites.len()]);
        }
        let value =
            match self.input.host.overrides.iter().rev().find(|(known, _)| *known == name.text).map(|(_, own)| own) {
                Some(Override::Expression(text, value)) => {
                    let given = Binding { value: value.clone(), ..binding.clone() };
                    let default = self.annotated(binding, env);
                    // A file name needs no quotes.
                    let is_text = matches!(default, Ok(Value::Text(_))) && !text.starts_with('"');
                    let place = |error: Diagnostic| error.moved(name.span, format!("set to `{text}`"));
                    if is_text {
                        Value::Text(text.as_str().into())
                    } else {
                        self.annotated(&given, env).map_err(place)?
                    }
                }
                Some(Override::Text(text, error)) => match self.annotated(binding, env)? {
                    Value::Text(_) => Value::Text(text.as_str().into()),
                    _ => return Err(error.clone().moved(name.span, format!("set to `{text}`"))),
                },
                _ => self.annotated(binding, env)?,
            };
        match value {
            Value::Num(num) => self.host_array(name, num),
            Value::Range(_) | Value::Tuple(_) if self.input.host.numbers(&name.text).is_some() => {
                let num = self.num(&value)?;
                self.host_array(name, num)
            }
            _ if self.input.host.numbers(&name.text).is_some() => Err(Diagnostic::error(format!(
                "`{}` is {}, so numbers cannot replace it",
                name.text,
                value.describe(self.g)
            ))),
            other => Ok(other),
        }
    }

    /// `default`, or the host's numbers in its shape; as an input of the graph where the host may change it.
    fn host_array(&mut self, name: &Name, default: Num) -> Result<Value> {
        let g = self.g;
        let shape = g.shape(default.node);
        let given = self.input.host.numbers(&name.text);
        if let Some(given) = given.as_ref().filter(|given| given.len() != shape.len()) {
            let message =
                format!("`{}` is {}, but {} numbers were given for it", name.text, default.describe(g), given.len());
            return Err(Diagnostic::error(message).at(name.span));
        }
        // One that follows from another parameter keeps following it.
        let is_live = self.input.live
            && !self.input.pinned.contains(&name.text)
            && (given.is_some() || g.is_constant(default.node));
        let node = match (given, shape) {
            (given, _) if is_live => {
                let value: Arc<Buffer> = given.map_or_else(|| g.constant(default.node), Ok)?;
                g.parameter(value, shape)
            }
            (Some(given), Shape::Scalar) => g.number(given[0]),
            (Some(given), _) => g.shared_data(given),
            (None, _) => default.node,
        };
        self.declared.parameters.push(HostParameter { name: name.text.clone(), node, is_input: is_live });
        Ok(default.with_node(node).into())
    }

    fn host_map(&mut self, name: &Name, from: &Space, to: &Space) -> Result<Map> {
        let kernel = Arc::new(HostCall {
            name: format!("the host's `{}`", name.text),
            function: self.input.host.function(name)?,
        });
        let input = self.g.input(Shape::Vector(from.len()));
        Ok(Map { input, output: self.g.call_kernel(kernel, &[input], &[], Shape::Vector(to.len())) })
    }
}

/// The name that a statement declares, and what kind of name it is.
fn declared_name(statement: &Statement) -> Option<(&'static str, &Name)> {
    use StatementKind::*;
    Some(match &statement.kind {
        Param(own) | Let(own) | Space(own) | Set(own) | Problem(own) | Operator(own) | Family(own, _) => {
            ("name", &own.name)
        }
        Definition(own) => ("name", &own.name),
        Method(own) => ("name", &own.name),
        ExternOperator { name, .. } | ExternSet { name, .. } | ExternArray { name, .. } => ("name", name),
        Solve(own) => ("solve", own.name.as_ref()?),
        Show(own) => ("shown value", &own.name),
        Assume { .. } | Import(_) => return None,
    })
}
