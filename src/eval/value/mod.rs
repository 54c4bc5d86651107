//! What an expression can stand for while a file is checked.

mod convex;
mod family;
mod operator;
mod problem;
mod scope;

use std::rc::Rc;

pub use convex::Convex;
pub use family::{Chosen, Family, Member, Members};
pub use operator::{Mapping, cone_called};
pub use problem::{Bifunction, Every, Maps, Problem, ProblemKind, Wording};
pub use scope::{Env, Scopes};

use super::builtins::Builtin;
use super::maps::sketch::Sketch;
use crate::ir::{Graph, Node, Shape};
use crate::model::{Set, Space};
use crate::syntax::tree::{Expr, Method, Parameter};

#[derive(Clone)]
pub enum Value {
    Num(Num),
    Sparse(Scaled),
    Tuple(Rc<[Value]>),
    Text(Rc<str>),
    Range(Rc<[Num; 2]>),
    /// `R`
    Reals,
    Space(Space),
    /// The `t` of a function space, which takes its space from where it is used. This is the last declared.
    Coordinate(Space),
    Set(Rc<Set>),
    Sketch(Rc<Sketch>),
    /// The normal cone of a sketch.
    Cone(Rc<Value>),
    Closure(Rc<Closure>),
    Template(Rc<Template>),
    Operator(Rc<Mapping>),
    Convex(Rc<Convex>),
    Family(Rc<Family>),
    Chosen(Rc<Chosen>),
    /// Numbers given where a method calls a map.
    ConstantMap(Rc<Value>),
    Builtin(&'static Builtin),
    Problem(Rc<Problem>),
    Method(Rc<MethodDefinition>),
}

/// A number or a dense array.
#[derive(Clone, Debug, PartialEq)]
pub struct Num {
    pub node: Node,
    pub form: Form,
    /// Where an element lies, unless that is R^n.
    pub space: Option<Space>,
    /// Whether the side, primal or dual, is certain. An uncertain space gives way to a certain one.
    pub is_firm: bool,
    /// The space that its entries come from, if it no longer lies there.
    pub left: Option<Space>,
    /// What its rows are, if it is a family of values.
    pub member: Option<Rc<Member>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Form {
    Scalar,
    Vector,
    /// A transposed vector.
    Row,
    Matrix {
        rows: usize,
        cols: usize,
    },
    /// Matrices of one size, one after another.
    Stack {
        count: usize,
        rows: usize,
        cols: usize,
    },
}

/// A sparse matrix of the graph times a scalar.
#[derive(Clone, Copy)]
pub struct Scaled {
    pub id: u32,
    pub scale: Node,
}

/// A function that is evaluated anew for each call.
#[derive(Clone)]
pub struct Closure {
    pub name: String,
    pub parameters: Vec<Parameter>,
    pub result: Option<Expr>,
    pub body: Expr,
    pub env: Env,
    pub is_operator: bool,
    /// For a method's sequence, the `iter` at which it is read where a number is wanted.
    pub iteration: Option<Node>,
}

/// A function whose parameters all have spaces, evaluated once.
#[derive(Clone)]
pub struct Template {
    pub name: String,
    pub parameters: Vec<(String, Node, Space)>,
    pub result: Num,
}

pub struct MethodDefinition {
    pub tree: Method,
    pub env: Env,
}

/// What an `each` stands for at present.
#[derive(Clone, Copy)]
pub enum Pick {
    Number(Node),
    Argument(usize),
}

/// Something to report.
#[derive(Clone, Debug)]
pub enum Shown {
    Number(Node),
    Vector(Node),
    Matrix { node: Node, cols: usize },
    Stack { node: Node, rows: usize, cols: usize },
    Text(String),
}

impl Shown {
    pub fn node(&self) -> Option<Node> {
        match self {
            Shown::Number(node) | Shown::Vector(node) | Shown::Matrix { node, .. } | Shown::Stack { node, .. } => {
                Some(*node)
            }
            Shown::Text(_) => None,
        }
    }
}

impl Form {
    /// That of an array with these sizes.
    pub fn of(dims: &[usize]) -> Self {
        match *dims {
            [] => Form::Scalar,
            [rows, cols] => Form::Matrix { rows, cols },
            [count, rows, cols] => Form::Stack { count, rows, cols },
            _ => Form::Vector,
        }
    }

    /// The sizes of a matrix or a stack.
    pub fn dims(&self) -> Option<Vec<usize>> {
        match *self {
            Form::Matrix { rows, cols } => Some(vec![rows, cols]),
            Form::Stack { count, rows, cols } => Some(vec![count, rows, cols]),
            _ => None,
        }
    }
}

impl Num {
    pub fn new(node: Node, form: Form) -> Self {
        Self { node, form, space: None, is_firm: false, left: None, member: None }
    }

    pub fn scalar(node: Node) -> Self {
        Self::new(node, Form::Scalar)
    }

    pub fn vector(node: Node) -> Self {
        Self::new(node, Form::Vector)
    }

    pub fn matrix(node: Node, rows: usize, cols: usize) -> Self {
        Self::new(node, Form::Matrix { rows, cols })
    }

    pub fn element(node: Node, space: &Space) -> Self {
        let form = space.dims().map_or(Form::Vector, Form::of);
        let space = (*space != Space::euclidean(space.len())).then(|| space.clone());
        Self { node, form, is_firm: space.is_some(), space, left: None, member: None }
    }

    pub fn loosened(self) -> Self {
        Self { is_firm: false, ..self }
    }

    pub fn with_node(&self, node: Node) -> Self {
        Self { node, ..self.clone() }
    }

    pub fn is_number(&self) -> bool {
        self.form == Form::Scalar
    }

    pub fn is_function(&self) -> bool {
        self.form == Form::Vector && self.space.as_ref().is_some_and(|space| space.grid().is_some())
    }

    /// Whether it is a matrix or stack as an element too. One row or column counts as a vector, unless its space says so.
    pub fn keeps_dims(&self) -> bool {
        match self.form {
            Form::Matrix { rows, cols } => {
                rows.min(cols) > 1 || self.space.as_ref().is_some_and(|own| own.dims().is_some())
            }
            Form::Stack { .. } => true,
            _ => false,
        }
    }

    pub fn home(&self, g: &Graph) -> Space {
        self.space.clone().unwrap_or_else(|| {
            Space::array(&self.form.dims().filter(|_| self.keeps_dims()).unwrap_or_else(|| vec![g.len(self.node)]))
        })
    }

    pub fn describe(&self, g: &Graph) -> String {
        match (&self.form, &self.space) {
            (Form::Scalar, _) => "a number".into(),
            (Form::Vector, Some(space)) => format!("an element of {space}"),
            (Form::Vector, None) => format!("a vector of length {}", g.len(self.node)),
            (Form::Row, _) => format!("a row of length {}", g.len(self.node)),
            (Form::Matrix { rows, cols }, _) => format!("a {rows} by {cols} matrix"),
            (Form::Stack { count, rows, cols }, _) => format!("a {count} by {rows} by {cols} stack"),
        }
    }
}

impl From<Num> for Value {
    fn from(num: Num) -> Self {
        Value::Num(num)
    }
}

impl From<Convex> for Value {
    fn from(function: Convex) -> Self {
        Value::Convex(Rc::new(function))
    }
}

impl From<Family> for Value {
    fn from(family: Family) -> Self {
        Value::Family(Rc::new(family))
    }
}

impl From<Mapping> for Value {
    fn from(operator: Mapping) -> Self {
        Value::Operator(Rc::new(operator))
    }
}

impl Value {
    /// The parts of a tuple and of the tuples in it; 1 for any other value.
    pub fn leaves(&self) -> usize {
        if let Value::Tuple(parts) = self { parts.iter().map(Value::leaves).sum() } else { 1 }
    }

    /// The numbers and arrays that it consists of, if it is nothing else.
    pub fn parts(&self) -> Option<Vec<Num>> {
        match self {
            Value::Num(num) => Some(vec![num.clone()]),
            Value::Tuple(parts) => {
                parts.iter().map(Value::parts).collect::<Option<Vec<_>>>().map(|parts| parts.concat())
            }
            _ => None,
        }
    }

    /// The same with each of its `parts` changed.
    pub fn map_parts(&self, change: &mut dyn FnMut(&Num) -> Num) -> Self {
        match self {
            Value::Num(num) => change(num).into(),
            Value::Tuple(parts) => Value::Tuple(parts.iter().map(|part| part.map_parts(change)).collect()),
            other => other.clone(),
        }
    }

    pub fn scalar(node: Node) -> Self {
        Num::scalar(node).into()
    }

    pub fn element(node: Node, space: &Space) -> Self {
        Num::element(node, space).into()
    }

    pub fn is_callable(&self) -> bool {
        use Value::*;
        matches!(
            self,
            Cone(_) | Closure(_) | Template(_) | Operator(_) | Convex(_) | Family(_) | ConstantMap(_) | Builtin(_)
        )
    }

    /// The same part of a problem with other nodes for some leaves.
    pub fn substitute(&self, g: &Graph, pairs: &[(Node, Node)]) -> Self {
        let node = |num: &Num| num.with_node(g.substitute(&[num.node], pairs)[0]);
        match self {
            Value::Set(set) => Value::Set(Rc::new(set.substitute(g, pairs))),
            Value::Operator(operator) => operator.substitute(g, pairs).into(),
            Value::Convex(function) => function.substitute(g, pairs).into(),
            Value::Template(own) => Value::Template(Rc::new(Template { result: node(&own.result), ..(**own).clone() })),
            other => other.map_parts(&mut |num| node(num)),
        }
    }

    /// Whether it is a function of two points with a number for its value, as far as that shows before a call.
    pub fn is_bifunction(&self, g: &Graph) -> bool {
        match self {
            Value::Template(own) => own.parameters.len() == 2 && g.shape(own.result.node) == Shape::Scalar,
            Value::Closure(own) => !own.is_operator && own.parameters.len() == 2 && own.parameters[1].default.is_none(),
            _ => false,
        }
    }

    pub fn is_set(&self) -> bool {
        matches!(self, Value::Set(_) | Value::Sketch(_))
    }

    /// The rows and columns of a matrix.
    pub fn size(&self, g: &Graph) -> Option<(usize, usize)> {
        match self {
            Value::Num(Num { form: Form::Matrix { rows, cols }, .. }) => Some((*rows, *cols)),
            Value::Sparse(matrix) => Some((g.sparse(matrix.id).rows(), g.sparse(matrix.id).cols())),
            _ => None,
        }
    }

    /// The sizes of a matrix or a stack.
    pub fn dims(&self, g: &Graph) -> Option<Vec<usize>> {
        if let Value::Num(num) = self { num.form.dims() } else { self.size(g).map(|(rows, cols)| vec![rows, cols]) }
    }

    pub fn describe(&self, g: &Graph) -> String {
        match self {
            Value::Num(num) => num.describe(g),
            Value::Sparse(matrix) => {
                format!("a {} by {} matrix", g.sparse(matrix.id).rows(), g.sparse(matrix.id).cols())
            }
            Value::Tuple(parts) => format!("a tuple of {} parts", parts.len()),
            Value::Text(_) => "a text".into(),
            Value::Range(_) => "a range".into(),
            Value::Reals => "the space R".into(),
            Value::Space(space) => format!("the space {space}"),
            Value::Coordinate(_) => "a coordinate".into(),
            Value::Set(set) => format!("a set in {}", set.space()),
            Value::Sketch(_) => "a set".into(),
            Value::Closure(_) | Value::Template(_) | Value::ConstantMap(_) | Value::Convex(_) => "a function".into(),
            Value::Operator(operator) => format!("an operator on {}", operator.from),
            Value::Cone(_) => "a normal cone".into(),
            Value::Family(_) => "a family".into(),
            Value::Chosen(_) => "something that is chosen while running".into(),
            Value::Builtin(builtin) => format!("the function `{}`", builtin.name),
            Value::Problem(_) => "a problem".into(),
            Value::Method(_) => "a method".into(),
        }
    }
}
