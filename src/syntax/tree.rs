//! The syntax tree.

use crate::source::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    /// The `##` lines above it, without their marks.
    pub doc: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Param(Binding),
    Let(Binding),
    Space(Binding),
    Set(Binding),
    Problem(Binding),
    /// `operator G = grad(g)`
    Operator(Binding),
    /// `function f(...) = ...` or `operator A[i](...) -> Y = ...`
    Definition(Definition),
    /// `set C[i] = ...`, and the same with `let`, `problem` or `operator`
    Family(Binding, Indexing),
    /// `import "path"`
    Import(String),
    /// `extern operator F(x: X) -> Y`
    ExternOperator {
        name: Name,
        parameters: Vec<Parameter>,
        result: Option<Expr>,
    },
    /// `extern set C: X`
    ExternSet {
        name: Name,
        space: Expr,
    },
    /// `extern let b: X`
    ExternArray {
        name: Name,
        space: Expr,
    },
    Method(Method),
    Solve(Solve),
    Show(Binding),
    /// `assume claim on set`
    Assume {
        claim: Expr,
        on: Option<Expr>,
    },
}

/// `name: space = value`. In a bare `show expression`, the name is the expression's text.
#[derive(Clone, Debug)]
pub struct Binding {
    pub name: Name,
    pub space: Option<Expr>,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct Definition {
    pub is_operator: bool,
    pub name: Name,
    pub index: Option<Indexing>,
    pub parameters: Vec<Parameter>,
    pub result: Option<Expr>,
    pub body: Expr,
}

/// The `i` of a family `S[i]`, and the range of its `for i in ...` if it has one.
#[derive(Clone, Debug)]
pub struct Indexing {
    pub name: Name,
    pub over: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: Name,
    pub space: Option<Expr>,
    pub default: Option<Expr>,
}

/// `method name(parameters) for class in hilbert { body }`; `in hilbert` is optional.
#[derive(Clone, Debug)]
pub struct Method {
    pub name: Name,
    pub parameters: Vec<Parameter>,
    pub class: Expr,
    pub hilbert_only: bool,
    pub body: Vec<Step>,
}

/// A statement in a method. A block has only `Assign`, `Store`, `Family`, `For` and `If`.
#[derive(Clone, Debug)]
pub enum Step {
    Assign(Assignment),
    Require(Expr),
    State(Name, Expr),
    /// `next x = value`, or `next x[indices] = value`
    Next(Name, Vec<Expr>, Expr),
    /// `y[indices] = value`
    Store(Name, Vec<Expr>, Expr),
    Family(FamilyStep),
    /// `stop if condition`
    Stop(Expr),
    Return(Expr),
    /// `for name in over { body } until condition`
    For {
        name: Name,
        over: Expr,
        body: Vec<Step>,
        until: Option<Expr>,
    },
    /// `if condition { then } else { otherwise }`. An `else if` is the only step of `otherwise`.
    If {
        condition: Expr,
        then: Vec<Step>,
        otherwise: Vec<Step>,
    },
    Backtrack {
        name: Name,
        first: Expr,
        factor: Expr,
        body: Vec<Step>,
        until: Expr,
    },
}

/// `y[subscript] = value for index in over`, perhaps after `state` or `next`.
#[derive(Clone, Debug)]
pub struct FamilyStep {
    pub role: FamilyKind,
    pub name: Name,
    pub subscript: Expr,
    pub value: Expr,
    pub index: Name,
    pub over: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FamilyKind {
    Plain,
    State,
    Next,
}

/// `a = value`, `let a = value`, or `(a, b) = value` to take a pair apart.
#[derive(Clone, Debug)]
pub struct Assignment {
    pub names: Vec<Name>,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct Solve {
    pub name: Option<Name>,
    pub problem: Expr,
    /// Each is a name or a call, with the label that `as` gives it.
    pub methods: Vec<(Expr, Option<String>)>,
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Debug)]
pub enum Clause {
    /// `start = ...`, `tol = ...` and the like; the checker knows the names.
    Setting(Name, Expr),
    Until(Expr),
    Show(Binding),
    Case(Name, Vec<Clause>),
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    Text(String),
    /// Also `pi`, `inf`, `true` and `false`, which a file may shadow.
    Name(String),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Transpose(Box<Expr>),
    /// Operators of one precedence, applied from the left. Flat, so a long sum is not a deep tree.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    /// `a < b <= c`
    Compare(Box<Expr>, Vec<(Comparison, Expr)>),
    Range(Box<Expr>, Box<Expr>),
    If {
        condition: Box<Expr>,
        then: Box<Expr>,
        otherwise: Box<Expr>,
    },
    Call(Box<Expr>, Vec<Argument>),
    Index(Box<Expr>, Vec<Expr>),
    /// A bare `:`, only as an index.
    Whole,
    /// `[a, b]`; the rows of a matrix are lists too.
    List(Vec<Expr>),
    /// `(a, b)`
    Tuple(Vec<Expr>),
    /// `[body for i in ..., j in ...]`, or the same without brackets as a call's argument.
    Comprehension {
        body: Box<Expr>,
        loops: Vec<(Name, Expr)>,
    },
    /// `t in [0, 1]`, only as a call's argument.
    In(Name, Box<Expr>),
    /// `{ a = ...; a + 1 }`
    Block(Vec<Step>, Box<Expr>),
    /// `n -> body` or `(u, v) -> body`
    Lambda(Vec<Parameter>, Box<Expr>),
    /// `{ x: X | constraint, ... }`
    SetBuilder {
        parameters: Vec<Parameter>,
        constraints: Vec<Expr>,
    },
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: Option<Name>,
    pub value: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// Always alone in its chain: `^` groups to the right.
    Power,
    /// `.*`; `./` is the same as `/`.
    PointwiseMultiply,
    /// `.^`, alone in its chain.
    PointwisePower,
    And,
    Or,
    /// `&`, which binds looser than `+` and tighter than `..`.
    Intersect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
}
