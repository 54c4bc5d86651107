//! Defines functions, and calls whatever can be called.

use std::rc::Rc;

use super::arguments::{Given, by_parameter, missing};
use super::names::name_of;
use super::value::{Closure, Convex, Env, Form, Mapping, Members, Num, Template, Value, cone_called};
use super::{Checker, Context};
use crate::ir::{Map, Node, Shape};
use crate::model::Space;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Argument, Definition, Expr, ExprKind, Operator, Parameter};

/// The result of an earlier call.
pub struct Remembered {
    /// Keeps the callee's address from being used again.
    _callee: Value,
    arguments: Vec<Num>,
    ambient: Option<Space>,
    result: Value,
}

impl Checker<'_> {
    pub fn definition(&mut self, definition: &Definition, env: Env) -> Result<Value> {
        let Definition { is_operator, name, index, parameters, result, body } = definition;
        let name = format!("`{}`", name.text);
        let closure = Closure {
            name,
            parameters: parameters.clone(),
            result: result.clone(),
            body: body.clone(),
            env,
            is_operator: *is_operator,
            iteration: None,
        };
        let Some(index) = index else { return self.define(closure) };
        let members = Members::Declared { index: index.name.text.clone(), definition: Rc::new(closure) };
        self.family(members, index.over.as_ref(), env).map(Value::from)
    }

    /// A function whose parameters all have spaces is checked now; any other when it is called.
    pub fn define(&mut self, closure: Closure) -> Result<Value> {
        let mut spaces = Vec::new();
        for parameter in &closure.parameters {
            let is_number = |value: &Value| matches!(value, Value::Reals) && !closure.is_operator;
            match (&parameter.space, &parameter.default) {
                (Some(space), None) if !is_number(&self.eval(space, closure.env)?) => {
                    spaces.push(self.eval_space(space, closure.env)?);
                }
                _ => return Ok(Value::Closure(Rc::new(closure))),
            }
        }
        if spaces.is_empty() {
            return Ok(Value::Closure(Rc::new(closure)));
        }
        let from = Space::product(&spaces);
        let whole = self.g.input(Shape::Vector(from.len()));
        let leaves = match closure.is_operator {
            true => self.pieces(whole, &spaces),
            false => spaces.iter().map(|space| self.g.input(Shape::Vector(space.len()))).collect(),
        };
        let arguments = leaves.iter().zip(&spaces).map(|(&leaf, space)| Some(Value::element(leaf, space))).collect();
        let fresh = |context: &mut Context| (context.guards, context.integrated) = (Vec::new(), Vec::new());
        let result = self.within(fresh, |checker| checker.defining(|checker| checker.run_body(&closure, arguments)))?;
        if closure.is_operator {
            let to = closure.result.as_ref().map(|to| self.eval_space(to, closure.env)).transpose()?;
            let operator = self.operator_from(&closure.name, whole, from, to, &result);
            return Ok(operator.map_err(|error| error.at(closure.body.span))?.into());
        }
        match result {
            Value::Num(result) => {
                let names = closure.parameters.iter().map(|parameter| parameter.name.text.clone());
                let parameters = names.zip(leaves).zip(spaces).map(|((name, leaf), space)| (name, leaf, space));
                Ok(Value::Template(Rc::new(Template { name: closure.name, parameters: parameters.collect(), result })))
            }
            _ => Ok(Value::Closure(Rc::new(closure))),
        }
    }

    pub fn call_expression(&mut self, callee: &Expr, arguments: &[Argument], span: Span, env: Env) -> Result<Value> {
        let function = match &callee.kind {
            // These came after files that could show a function under their names, and call it.
            ExprKind::Name(name)
                if matches!(name.as_str(), "any" | "all")
                    && self.scopes.fallback(env, name).is_some_and(|own| {
                        own.is_callable() || matches!(own, Value::Num(num) if num.is_function())
                    }) =>
            {
                None
            }
            // A method's `floor` or a shown `norm` does not hide the function of that name.
            ExprKind::Name(name) if self.scopes.get(env, name).is_none() => self.built_in(name)?,
            // A power that is called is one of a map, even if the map could be a sequence.
            ExprKind::Chain(map, rest) if let [(Operator::Power, count)] = &rest[..] => match self.eval(map, env)? {
                map @ Value::Closure(_) => {
                    Some(self.eval_as(count, env, |checker, count| checker.iterated(&map, count))?)
                }
                _ => None,
            },
            // In `grad(v -> ...)(p)` the point says which space the function is on.
            ExprKind::Call(inner, function)
                if let ([own @ Argument { value: Expr { kind: ExprKind::Lambda(..), .. }, .. }], [point]) =
                    (&function[..], arguments)
                    && name_of(inner).is_some_and(|name| {
                        matches!(name, "grad" | "subdiff") && self.scopes.get(env, name).is_none()
                    }) =>
            {
                return self.call_expression(
                    inner,
                    &[own.clone(), Argument { name: None, ..point.clone() }],
                    span,
                    env,
                );
            }
            _ => None,
        };
        let function = function.map_or_else(|| self.eval(callee, env), Ok)?;
        if let Value::Builtin(builtin) = function
            && let Some(value) = self.special_form(builtin, arguments, span, env)?
        {
            return Ok(value);
        }
        let mut given = Vec::with_capacity(arguments.len());
        for Argument { name, value } in arguments {
            given.push(Given { name: name.clone(), value: self.eval(value, env)?, span: value.span });
        }
        if let Value::Num(num) = &function
            && !num.is_function()
        {
            let name = if callee.span.is_standard() { "x".into() } else { self.text(callee.span) };
            let hint = match num.form {
                Form::Scalar => format!("to multiply, write `{name} * (...)`"),
                Form::Matrix { .. } => format!("write `{name}[i, j]` for an entry, or `{name} * x` for the product"),
                _ => format!("index with square brackets, as in `{name}[1]`"),
            };
            return Err(Diagnostic::error(format!("{} cannot be called", num.describe(self.g))).with_hint(hint));
        }
        if !matches!(function, Value::Template(_) | Value::Operator(_)) {
            let result = self.call(&function, given, span)?;
            let is_formula = matches!(function, Value::Convex(_) | Value::Family(_) | Value::Chosen(_))
                || (matches!(function, Value::Builtin(own) if matches!(own.name, "grad" | "subdiff"))
                    && arguments.len() == 2);
            return Ok(if is_formula { self.with_new_draws(&result) } else { result });
        }
        let result = self.call(&function, given.clone(), span)?;
        let mut result = self.with_new_draws(&result);
        // A method's iterates are watched for a NaN as they are.
        if let (Value::Num(num), true) = (&mut result, self.memory.method_calls.leaves.is_empty()) {
            for argument in &given {
                if let Value::Num(argument) = &argument.value {
                    num.node = self.g.guard_choices(num.node, argument.node);
                }
            }
        }
        given.iter().try_for_each(|argument| self.judge_argument(&argument.value, &result, span))?;
        Ok(result)
    }

    /// A call that the file does not spell out.
    pub fn apply(&mut self, function: &Value, arguments: &[Value], span: Span) -> Result<Value> {
        self.call(function, arguments.iter().map(|value| Given::unnamed(value.clone(), span)).collect(), span)
    }

    fn call(&mut self, function: &Value, given: Vec<Given>, span: Span) -> Result<Value> {
        match (function, &given[..]) {
            (Value::Chosen(_), _) => {
                self.each_option(function, &mut |checker, own| checker.call(own, given.clone(), span))
            }
            (Value::Builtin(_), _)
                if let Some(at) = given.iter().position(|own| matches!(own.value, Value::Chosen(_))) =>
            {
                self.each_option(&given[at].value, &mut |checker, option| {
                    let mut given = given.clone();
                    given[at].value = option.clone();
                    checker.call(function, given, span)
                })
            }
            (Value::Convex(function), [_, ..]) => {
                let x = self.single_argument(&given, &function.space())?;
                let function =
                    Convex { is_counted: function.is_counted && !self.has_unknown(x), ..(**function).clone() };
                Ok(Value::scalar(if self.has_unknown(x) {
                    function.formula_in(self.g, x)?
                } else {
                    function.value(self.g, x)?
                }))
            }
            (Value::Builtin(builtin), _) => self.call_builtin(builtin, given, span),
            (Value::Closure(closure), _) => self.call_closure(function, closure, given, span),
            (Value::Template(template), _) => self.call_template(template, given),
            (Value::Operator(operator), [_, ..]) => {
                let x = self.single_argument(&given, &operator.from)?;
                self.call_operator(operator, x)
            }
            (Value::Cone(_), _) => Err(cone_called()),
            (Value::Family(family), [_, ..]) => {
                let mean = self.family_mean(family)?;
                self.call(&mean.into(), given, span)
            }
            (Value::ConstantMap(value), [only]) => match (&**value, &only.value) {
                (Value::Num(table), Value::Num(index)) if table.form == Form::Vector && index.is_number() => {
                    self.entry(table.node, &only.value)
                }
                _ if value.size(self.g).is_some() => {
                    self.binary(crate::syntax::tree::Operator::Multiply, value, &only.value)
                }
                _ => Ok((**value).clone()),
            },
            (Value::Num(u), [point]) if u.is_function() => {
                let points = self.num(&point.value).map_err(|error| error.at(point.span))?;
                Ok(self.value_at(u, &points)?.into())
            }
            _ if function.is_callable() || matches!(function, Value::Num(_)) => {
                Err(Diagnostic::error(format!("{} takes one argument", function.describe(self.g))))
            }
            (Value::Method(_), _) => Err(Diagnostic::error("a method is used after `with` in a solve")),
            _ => Err(Diagnostic::error(format!("{} cannot be called", function.describe(self.g)))),
        }
    }

    /// One element, given whole or by its parts.
    fn single_argument(&mut self, given: &[Given], space: &Space) -> Result<Node> {
        match given {
            [only] => self.element(&only.value, space).map_err(|error| error.at(only.span)),
            _ => self.element(&Value::Tuple(given.iter().map(|part| part.value.clone()).collect()), space),
        }
    }

    fn call_template(&mut self, template: &Template, given: Vec<Given>) -> Result<Value> {
        let names: Vec<&str> = template.parameters.iter().map(|(name, ..)| name.as_str()).collect();
        let spaces: Vec<Space> = template.parameters.iter().map(|(.., space)| space.clone()).collect();
        let whole = Space::product(&spaces);
        let is_whole = match &given[..] {
            [Given { value: Value::Num(num), .. }] => self.g.len(num.node) == whole.len(),
            [Given { value: Value::Tuple(_), .. }] => true,
            _ => given.len() > spaces.len() && given.len() == whole.parts().len(),
        };
        let values = if is_whole && given.len() != spaces.len() {
            let x = self.single_argument(&given, &whole)?;
            self.pieces(x, &spaces)
        } else {
            let matched = by_parameter(&template.name, &names, given)?;
            let element = |(position, given): (usize, Option<Given>)| {
                let given = given.ok_or_else(|| missing(&template.name, names[position], &names))?;
                self.element(&given.value, &spaces[position]).map_err(|error| error.at(given.span))
            };
            matched.into_iter().enumerate().map(element).collect::<Result<_>>()?
        };
        let pairs: Vec<_> = template.parameters.iter().map(|(_, leaf, _)| *leaf).zip(values.iter().copied()).collect();
        let value = self.g.substitute(&[template.result.node], &pairs)[0];
        Ok(template.result.with_node(self.counted_call(template, &values, value)).into())
    }

    fn call_closure(
        &mut self,
        function: &Value,
        closure: &Rc<Closure>,
        mut given: Vec<Given>,
        span: Span,
    ) -> Result<Value> {
        let names: Vec<&str> = closure.parameters.iter().map(|parameter| parameter.name.text.as_str()).collect();
        let required = closure.parameters.iter().filter(|parameter| parameter.default.is_none()).count();
        if let [only] = &given[..]
            && required > 1
            && let Ok(parts) = self.taken_apart(&only.value, required)
        {
            given = parts.into_iter().map(|part| Given::unnamed(part, only.span)).collect();
        }
        let arguments: Vec<Option<Value>> = by_parameter(&closure.name, &names, given)?
            .into_iter()
            .map(|given| given.map(|given| given.value))
            .collect();
        if let Some(position) =
            (0..names.len()).find(|&at| arguments[at].is_none() && closure.parameters[at].default.is_none())
        {
            return Err(missing(&closure.name, names[position], &names));
        }
        let nums: Option<Vec<Num>> = arguments
            .iter()
            .map(|value| if let Some(Value::Num(num)) = value { Some(num.clone()) } else { None })
            .collect();
        let run = |checker: &mut Self| checker.run_body(closure, arguments).map_err(|error| error.called_from(span));
        match nums.filter(|_| self.context.guards.is_empty() && self.context.integrated.is_empty()) {
            Some(nums) => self.remembered(function, Rc::as_ptr(closure) as usize, nums, run),
            None => run(self),
        }
    }

    /// `compute`, or what it gave when last the callee at `address` had these arguments.
    pub fn remembered(
        &mut self,
        callee: &Value,
        address: usize,
        arguments: Vec<Num>,
        compute: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        let key = (address, arguments.iter().map(|num| num.node).collect());
        let ambient = self.context.ambient.clone();
        if let Some(known) =
            self.memory.calls.get(&key).filter(|known| known.arguments == arguments && known.ambient == ambient)
        {
            return Ok(known.result.clone());
        }
        let (result, has_drawn) = self.noting_draws(&key, compute);
        let result = result?;
        // Each call draws anew, but a member of a family stays the same.
        if !(self.demands.has_stand_in() || (has_drawn && matches!(callee, Value::Closure(_)))) {
            self.memory
                .calls
                .insert(key, Remembered { _callee: callee.clone(), arguments, ambient, result: result.clone() });
        }
        Ok(result)
    }

    fn run_body(&mut self, closure: &Closure, arguments: Vec<Option<Value>>) -> Result<Value> {
        let mut env = self.scopes.inside(closure.env);
        let mut spaces = Vec::new();
        for (parameter, value) in closure.parameters.iter().zip(arguments) {
            let value = self.parameter_value(parameter, value, env, &mut spaces)?;
            self.scopes.bind(&mut env, &parameter.name.text, value);
        }
        let to =
            closure.result.as_ref().map(|to| self.eval(to, closure.env).map(|value| (value, to.span))).transpose()?;
        let to = match to {
            Some((Value::Reals, _)) if !closure.is_operator => None,
            Some((value, span)) => Some(self.space(&value).map_err(|error| error.at(span))?),
            None => None,
        };
        let domain =
            (!spaces.is_empty()).then(|| if closure.is_operator { Space::product(&spaces) } else { spaces.remove(0) });
        let enter = |context: &mut Context| {
            context.ambient = to.clone().or(domain.clone()).or(context.ambient.take());
            context.domain = domain.or(context.domain.take());
            context.shapes_only |= closure.is_operator;
        };
        self.within(enter, |checker| {
            checker.eval_as(&closure.body, env, |checker, value| match &to {
                Some(to) if !value.is_set() => Ok(Value::element(checker.reshaped(value, to)?, to)),
                _ => Ok(value.clone()),
            })
        })
    }

    fn parameter_value(
        &mut self,
        parameter: &Parameter,
        value: Option<Value>,
        env: Env,
        spaces: &mut Vec<Space>,
    ) -> Result<Value> {
        let value = match (value, &parameter.default) {
            (Some(value), _) => value,
            (None, Some(default)) => self.eval(default, env)?,
            (None, None) => return Err(Diagnostic::bug("a call lacks an argument")),
        };
        let Some(annotation) = &parameter.space else { return Ok(value) };
        if matches!(self.eval(annotation, env)?, Value::Reals) {
            return if matches!(&value, Value::Num(num) if num.is_function()) {
                Ok(value)
            } else {
                Ok(self.number(&value)?.into())
            };
        }
        let space = self.eval_space(annotation, env)?;
        let element = Value::element(self.element(&value, &space)?, &space);
        spaces.push(space);
        Ok(element)
    }

    /// The space of a map's argument, if it declares one.
    pub fn domain_of(&mut self, value: &Value) -> Result<Option<Space>> {
        Ok(match value {
            Value::Operator(operator) => Some(operator.from.clone()),
            Value::Template(template) => {
                Some(Space::product(&template.parameters.iter().map(|(.., space)| space.clone()).collect::<Vec<_>>()))
            }
            Value::Closure(closure) => {
                let annotation = closure.parameters.first().and_then(|parameter| parameter.space.as_ref());
                annotation.map(|space| self.eval_space(space, closure.env)).transpose()?
            }
            Value::Family(family) => family.space.clone(),
            Value::Convex(function) => Some(function.space()),
            _ => value.size(self.g).map(|(_, cols)| Space::euclidean(cols)),
        })
    }

    /// The space that a map acts in: its own, or else `otherwise`.
    pub fn acting_space(&mut self, value: &Value, otherwise: Option<&Space>) -> Result<Space> {
        let own = self.domain_of(value)?;
        let is_matrix = value.size(self.g).is_some();
        // On a space of matrices, a matrix multiplies from the left.
        let height = |space: &Space| if let Some(&[rows, _]) = space.dims() { rows } else { space.len() };
        let otherwise =
            otherwise.filter(|space| !is_matrix || own.as_ref().is_some_and(|own| own.len() == height(space)));
        match if is_matrix { otherwise.cloned().or(own) } else { own.or(otherwise.cloned()) } {
            Some(space) => Ok(space),
            None if value.is_callable() => Err(Diagnostic::error("the space that this acts in is not known")
                .with_hint("give its parameter a space, as in `operator A(x: X) = ...`")),
            None => Err(self.mismatch("an operator or a function", value)),
        }
    }

    /// Anything that maps elements to elements, as an operator.
    pub fn operator(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<Rc<Mapping>> {
        match value {
            Value::Operator(operator) => return Ok(operator.clone()),
            Value::Family(family) => return self.family_mean(family).map(Rc::new),
            Value::Cone(set) => return Ok(Rc::new(Mapping::normal_cone(&self.placed_set(set, space)?))),
            _ => {}
        }
        let from = self.acting_space(value, space)?;
        let x = self.g.input(Shape::Vector(from.len()));
        let map = match value {
            Value::Num(_) | Value::Sparse(_) => Value::ConstantMap(Rc::new(value.clone())),
            _ if value.is_callable() => value.clone(),
            _ => return Err(self.mismatch("an operator", value)),
        };
        let enter = |context: &mut Context| {
            *context = Context {
                ambient: Some(from.clone()),
                domain: Some(from.clone()),
                shapes_only: true,
                counters: std::mem::take(&mut context.counters),
                ..Context::default()
            };
        };
        let result = self.within(enter, |checker| {
            checker.defining(|checker| checker.apply(&map, &[Value::element(x, &from)], span))
        })?;
        let name = match value {
            Value::Closure(closure) => closure.name.as_str(),
            Value::Template(template) => template.name.as_str(),
            _ => "this operator",
        };
        self.operator_from(name, x, from, None, &result).map(Rc::new)
    }

    /// A function with a number for its value, and the space that it is on.
    pub fn functional(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<(Map, Space)> {
        if !value.is_callable() {
            return Err(self.mismatch("a function", value));
        }
        let space = self.acting_space(value, space)?;
        let input = self.g.input(Shape::Vector(space.len()));
        let output = match value {
            Value::Operator(operator) if operator.is_single_valued() => Value::Num(operator.raw_value(self.g, input)),
            _ => self.in_space(&space, |checker| {
                checker.defining(|checker| checker.apply(value, &[Value::element(input, &space)], span))
            })?,
        };
        let hint = "a function to minimise or differentiate has a number for its value";
        let output = self.scalar(&output).map_err(|error| match output {
            Value::Num(num) if !num.is_number() => {
                Diagnostic::error(format!("this function's value is {}", num.describe(self.g))).with_hint(hint)
            }
            _ => error,
        })?;
        Ok((Map { input, output }, space))
    }
}
