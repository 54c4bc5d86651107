use super::tree::{Clause, Expr, ExprKind, StatementKind, Step};
use super::{parse, parse_expression};
use crate::limits;
use crate::source::{FileId, Files, Kind};

/// An expression with every grouping made explicit.
fn grouped(expr: &Expr) -> String {
    let list = |items: &[Expr]| items.iter().map(grouped).collect::<Vec<_>>().join(", ");
    match &expr.kind {
        ExprKind::Number(value) => value.to_string(),
        ExprKind::Text(text) => format!("{text:?}"),
        ExprKind::Name(name) => name.clone(),
        ExprKind::Negate(a) => format!("(-{})", grouped(a)),
        ExprKind::Not(a) => format!("(not {})", grouped(a)),
        ExprKind::Transpose(a) => format!("{}'", grouped(a)),
        ExprKind::Chain(a, rest) => {
            format!("({})", rest.iter().fold(grouped(a), |text, (op, b)| format!("{text} {op:?} {}", grouped(b))))
        }
        ExprKind::Compare(a, rest) => {
            format!("({})", rest.iter().fold(grouped(a), |text, (op, b)| format!("{text} {op:?} {}", grouped(b))))
        }
        ExprKind::Range(a, b) => format!("({}..{})", grouped(a), grouped(b)),
        ExprKind::If { condition, then, otherwise } => {
            format!("({} ? {} : {})", grouped(condition), grouped(then), grouped(otherwise))
        }
        ExprKind::Call(f, arguments) => {
            let named = |a: &super::tree::Argument| a.name.as_ref().map_or(String::new(), |n| format!("{}=", n.text));
            let arguments: Vec<_> = arguments.iter().map(|a| named(a) + &grouped(&a.value)).collect();
            format!("{}({})", grouped(f), arguments.join(", "))
        }
        ExprKind::Index(a, indices) => format!("{}[{}]", grouped(a), list(indices)),
        ExprKind::List(items) => format!("[{}]", list(items)),
        ExprKind::Tuple(items) => format!("<{}>", list(items)),
        ExprKind::Comprehension { body, loops } => {
            loops.iter().fold(grouped(body), |text, (i, range)| format!("{text} for {} {}", i.text, grouped(range)))
        }
        ExprKind::In(name, domain) => format!("{} in {}", name.text, grouped(domain)),
        ExprKind::Whole => ":".into(),
        ExprKind::Block(steps, value) => format!("{{{}{}}}", lines(steps), grouped(value)),
        ExprKind::Lambda(parameters, body) => format!("({} -> {})", parameters.len(), grouped(body)),
        ExprKind::SetBuilder { parameters, constraints } => format!("{{{} | {}}}", parameters.len(), list(constraints)),
    }
}

fn lines(steps: &[Step]) -> String {
    let line = |step: &Step| match step {
        Step::Assign(a) => format!("{}={}; ", a.names.len(), grouped(&a.value)),
        Step::Store(name, indices, value) | Step::Next(name, indices, value) => {
            format!("{}@{}={}; ", name.text, indices.iter().map(grouped).collect::<Vec<_>>().join(","), grouped(value))
        }
        Step::For { name, over, body, until } => {
            format!(
                "for {} {} <{}>{}; ",
                name.text,
                grouped(over),
                lines(body),
                until.as_ref().map_or("".into(), grouped)
            )
        }
        Step::If { condition, then, otherwise } => {
            format!("if {} <{}><{}>; ", grouped(condition), lines(then), lines(otherwise))
        }
        _ => "other; ".into(),
    };
    steps.iter().map(line).collect()
}

fn read(text: &str) -> String {
    grouped(&expression_of(text).unwrap_or_else(|error| panic!("{text}: {error}")))
}

#[test]
fn operators_group_as_in_mathematics() {
    for (text, expected) in [
        ("-2^2", "(-(2 Power 2))"),
        ("2^3^2", "(2 Power (3 Power 2))"),
        ("2^-1 * 3", "((2 Power (-1)) Multiply 3)"),
        ("a - b + c * d / e", "(a Subtract b Add (c Multiply d Divide e))"),
        ("(a - b) - c", "((a Subtract b) Subtract c)"),
        ("1..n + 1", "(1..(n Add 1))"),
        ("2.^x .* 1.", "((2 PointwisePower x) PointwiseMultiply 1)"),
        ("not 0 < a <= 1 and b or c", "(((not (0 Less a LessOrEqual 1)) And b) Or c)"),
        ("A & B * C", "(A Intersect (B Multiply C))"),
        ("1 + if a then b else if c then d else e + 2", "(1 Add (a ? b : (c ? d : (e Add 2))))"),
        ("f(n -> 1 / n, (u, v: X) -> u, k = (1, 2),)", "f((1 -> (1 Divide n)), (2 -> u), k=<1, 2>)"),
        ("M'[1, 2]^2", "(M'[1, 2] Power 2)"),
        ("sum(i for i in 1..2, j in 1..i)", "sum(i for i (1..2) for j (1..i))"),
        ("L2(t in [0, 1_000], nodes = .5e1)", "L2(t in [0, 1000], nodes=5)"),
        ("{ let a = 1; (b, c) = p\n -a }", "{1=1; 2=p; (-a)}"),
        ("{\n x: X, y: Y\n | x <= 1,\n y == 2,\n }", "{2 | (x LessOrEqual 1), (y Equal 2)}"),
        ("iffy + notable + android + format", "(iffy Add notable Add android Add format)"),
        (r#"load("C:\new#1.csv", separator = "\t")"#, r#"load("C:\\new#1.csv", separator="\t")"#),
    ] {
        assert_eq!(read(text), expected, "{text}");
    }
}

#[test]
fn steps_are_told_from_values() {
    for (text, expected) in [
        ("M[:, j] + M[ : ]", "(M[:, j] Add M[:])"),
        ("{ M[i, :] = y[1]; M[1] == 2 }", "{M@i,:=y[1]; (M[1] Equal 2)}"),
        ("{ for j in 1..k { y = j }; y }", "{for j (1..k) <1=j; >; y}"),
        ("{ for j in v\n{\n}\n\nuntil (c)\n until = 1; until }", "{for j v <>c; 1=1; until}"),
        ("{ for j in v {}\n until = 1; y }", "{for j v <>; 1=1; y}"),
        ("{ if a { y = 1 }\n if a then b else c }", "{if a <1=1; ><>; (a ? b : c)}"),
        (
            "{ if a > 1. {} else if b\n{ y = 1 }\n\nelse\n{ y = 2 }; y }",
            "{if (a Greater 1) <><if b <1=1; ><1=2; >; >; y}",
        ),
        ("{ if if a then b else { c } { y = 1 }; y }", "{if (a ? b : {c}) <1=1; ><>; y}"),
        ("if a then { if b {} else {}; c } else { d }", "(a ? {if b <><>; c} : {d})"),
        ("{ next = 1; state[1] = 2; require(next) }", "{1=1; state@1=2; require(next)}"),
        ("{ require - 1 }", "{(require Subtract 1)}"),
    ] {
        assert_eq!(read(text), expected, "{text}");
    }
    let statements =
        parse("method m for p { if c { next x[1..2] = y } else { next x = y } }", FileId::default()).unwrap();
    let StatementKind::Method(method) = &statements[0].kind else { panic!() };
    assert_eq!(lines(&method.body), "if c <x@(1..2)=y; ><x@=y; >; ");
}

#[test]
fn steps_nest_up_to_the_limit() {
    for (before, after, levels) in [
        ("for j in v { ", " }", 1),
        ("if c { ", " }", 1),
        ("if c {} else if d {} else { ", " }", 1),
        ("y[{ ", "; y }] = 1", 2),
        ("y = { y[{ ", "; y }] }", 3),
        ("if { ", "; c } {}", 2),
        ("y = { if { ", "; c } then a else b }", 3),
        ("for j in v {} until ({ ", "; c })", 3),
    ] {
        let nested = |count: usize, core: &str| {
            expression_of(&format!("{{ {}{core}{}; y }}", before.repeat(count), after.repeat(count)))
        };
        let most = (limits::NESTING - 1) / levels;
        assert!(nested(most, "y = 1").is_ok(), "{before}");
        assert_eq!(nested(most, "y = x y").unwrap_err().kind(), Kind::Mistake, "{before}");
        assert_eq!(nested(limits::NESTING, "y = 1").unwrap_err().kind(), Kind::Limit, "{before}");
    }
    let ladder = |branches| expression_of(&format!("{{ {}{{}}; y }}", "if a {} else ".repeat(branches)));
    assert!(ladder(limits::BRANCHES).is_ok());
    assert_eq!(ladder(limits::BRANCHES + 1).unwrap_err().kind(), Kind::Limit);
}

#[test]
fn pasted_text_reads_as_typed_text() {
    for (pasted, typed) in [
        ("3 − 1 – 2 · π × θ ⋅ 1e−3", "3 - 1 - 2 * pi * θ * 1e-3"),
        ("−∞ ≤ x ≠ y ≥ π²", "-inf <= x != y >= pi^2"),
        ("x²³ + 10⁻³ + ℝⁿ", "x^23 + 10^-3 + R^n"),
        ("\u{feff}f(t∈I,\u{a0}n →\tM′ ∩ Mᵀ)", "f(t in I, n -> M' & M')"),
        ("ﬂoor(de\u{200b}ﬁned) + 𝑥 + 𝜆", "floor(defined) + x + λ"),
        ("load(“a − b.csv”, ‘c’, 'd')", "load(\"a − b.csv\", \"c\", \"d\")"),
        ("{ x ∈ X : x ≤ 1 }", "{ x: X | x <= 1 }"),
        ("{ a = 1 # c\r b = 2 +\r\n\r\n 3\r\n a }", "{ a = 1; b = 2 + 3; a }"),
        ("if a\nthen\n b\nelse\n n ->\n c", "if a then b else n -> c"),
    ] {
        assert_eq!(read(pasted), read(typed), "{pasted}");
    }
}

#[test]
fn statements_keep_their_parts() {
    let text = "## First.\n##\n## Second.\nmethod m(step, by = 1)\nfor vi(A, C) in hilbert\n{\n  require step > 0\n  ## inner\n  \
        state = 1; state next = 2\n  backtrack from from by by by {\n y = x\n }\n until y < 1\n  next x = y\n}\n\
        solve with: p\n  with a, b(c = 1),\n{ start = 1, case 2 { tol = 1 }; case \"x y\" {}\n until iter == 1; show x[1] }\n\
        assume monotone(on) on on; extern operator F(x: X) -> Y; extern set C: X; extern let b: X\n\
        operator S[i](x: X) -> Y = x; operator G = grad(g); show  θ ≤ 2 # comment";
    let statements = parse(text, FileId::standard(0)).unwrap();
    assert_eq!(statements.len(), 9);
    assert_eq!((statements[0].doc.as_str(), statements[1].doc.as_str()), ("First.\n\nSecond.", ""));
    let StatementKind::Method(method) = &statements[0].kind else { panic!() };
    assert!(method.hilbert_only && method.name.span.is_standard() && method.parameters[1].default.is_some());
    assert!(matches!(
        method.body[..],
        [Step::Require(_), Step::Assign(_), Step::State(..), Step::Backtrack { .. }, Step::Next(..)]
    ));
    let StatementKind::Solve(solve) = &statements[1].kind else { panic!() };
    assert_eq!(solve.methods.len(), 2);
    assert!(matches!(&solve.clauses[..],
        [Clause::Setting(..), Clause::Case(a, _), Clause::Case(b, _), Clause::Until(_), Clause::Show(shown)]
        if a.text == "2" && b.text == "x y" && shown.name.text == "x[1]"));
    let span = statements[8].span;
    assert_eq!(&text[span.start as usize..span.end as usize], "show  θ ≤ 2");
}

#[test]
fn mistakes_are_placed_and_explained() {
    let mut wrong = Vec::new();
    // `§` marks where the error must point.
    for (marked, expected) in [
        ("let a = 2.5§t", "`2.5 * t`"),
        ("let a = 1e-3§t", "`1e-3 * t`"),
        ("let a = { return §b }", "leave `return` out"),
        ("let a = 2§π", "`2 * pi`"),
        ("let a = §2(x + 1)", "2 * (x + 1)"),
        ("let a = sin §x", "sin(x)"),
        ("let a = x§**2", "x^2"),
        ("let a = [1 §2; 3 4]", "[[1, 2], [3, 4]]"),
        ("let a = [1, 2§; 3, 4]", "[[1, 2], [3, 4]]"),
        ("let a = [[1, 2]\n §[3, 4]]", "comma"),
        ("let a = [x §-y]", "[1, -2]"),
        ("let a = [1, 2\n §-3, 4]", "[1, -2]"),
        ("§% it's (a comment", "`#`"),
        ("let a = 1 §// comment", "`#`"),
        ("let a = x[1§:n]", "1..n"),
        ("let a = [i for i in 1§:n]", "1..n"),
        ("let a = [i for i §= 1..n]", "for i in"),
        ("let a = 1§...5", "1..n"),
        ("let a = b §&& c", "`and`"),
        ("let a = b §~= c", "`!=`"),
        ("let a = if b §= 1 then 1 else 2", "`==`"),
        ("set C = { x: X | sum(x) §= 1 }", "`==`"),
        ("solve p { until iter §= 1 }", "`==`"),
        ("let a = x[§end]", "length(x)"),
        ("let a = §‖x‖", "norm(x)"),
        ("let a = §|x|", "abs(x)"),
        ("let a = §<x, y>", "dot(x, y)"),
        ("let a = np§.sin(x)", "sin(x)"),
        ("let a = 1§,5", "1.5"),
        ("let a = 1\n  §+ 2", "line above"),
        ("let a = {\n b = 1\n §+ 2\n b\n}", "line above"),
        ("let a = {\n b\n §+ 2\n}", "line above"),
        ("let a = { b = 1 §}", "without a value"),
        ("let a = {\n b = 1\n§}", "without a value"),
        ("let a = 1 §+\nlet b = 2", "value after `+`"),
        ("let a §=", "a value"),
        ("let a = 1 + §* 2", "a value"),
        ("let a = §(1 + 2\nlet b = (3)", "never closed"),
        ("let a = { §[1, 2 }", "never closed"),
        ("let a = 1§)", "closes nothing"),
        ("let a = §if b then 1\nlet c = 2", "no `else`"),
        ("let a = 1 §if b else 2", "no `then`"),
        ("let a = load(§\"b.csv)", "not closed"),
        ("let a = §1e999", "too large"),
        ("let §in = 1", "reserved"),
        ("let a §1", "`=`"),
        ("§a = 1", "let a ="),
        ("let b = 1\n§opertor A(x) = x", "did you mean `operator`"),
        ("§Let a = 1", "did you mean `let`"),
        ("solve p §wiht m", "did you mean `with`"),
        ("solve p { §untill change < 1 }", "did you mean `until`"),
        ("solve p { tol§: 1 }", "tol = "),
        ("method m() for vi(A, C) {\n §nxt x = x\n}", "did you mean `next`"),
        ("method m() §{ next x = x }", "`for`"),
        ("method m() for p { backtrack s from 1 §{ } until s }", "`by`"),
        ("method m() for p { backtrack s from 1 by 2 { }\n §next x = s }", "`until`"),
        ("function f §= 1", "`(`"),
        ("let a = x[§:3]", "x[2..5]"),
        ("let a = { §next x = 1; x }", "step of a method"),
        ("let a = { for j in v { §state s = 1 }; x }", "step of a method"),
        ("let a = { §require x > 0; x }", "step of a method"),
        ("let a = { §backtrack s from 1 by 2 {} until s; s }", "step of a method"),
        ("let a = { for j in v { y = 1 } §}", "without a value"),
        ("let a = { if c { y = 1 } §}", "without a value"),
        ("method m for p { for j in v {}\n §3 }", "expected a step"),
        ("let a = { y[1] = 1 §}", "without a value"),
        ("let a = { y[1][2] §= 1; y }", "M[i, j] = "),
        ("let a = §if b { 1 } else { 2 }", "no `then`"),
        ("let a = { if b { §1 } else { 2 } }", "then b else c"),
        ("let a = { §while b { y = 1 }; y }", "until condition"),
        ("§if a { b = 1 }", "method or block"),
        ("§for j in v { b = 1 }", "in a block"),
        ("method m for p { for j §= 1..2 { y = x } }", "for j in"),
        ("method m for p { for j in 1§:2 { y = x } }", "1..n"),
        ("method m for p { for j in 1..2 §y = x }", "expected `{`"),
        ("method m for p { for j in 1..2 { §break } }", "until condition"),
        ("method m for p { §while c { y = x } }", "until condition"),
        ("method m for p { if a §= 1 { y = x } }", "`==`"),
        ("method m for p { if a { y = x } else §y = 1 }", "expected `{`"),
        ("method m for p { if a { y = x } §elif b { y = 1 } }", "else if"),
        ("method m for p { if a {} else {} §else {} }", "has no `if`"),
        ("method m for p { §if a then y = x else y = 1 }", "{ y = b }"),
    ] {
        let text = marked.replace('§', "");
        let mut files = Files::default();
        files.add("test", text.clone());
        let error = parse(&text, FileId::default()).expect_err(marked).with_source(&files);
        let before = &marked[..marked.find('§').unwrap()];
        let place = (before.split('\n').count(), before.rsplit('\n').next().unwrap().chars().count() + 1);
        let said = format!("{error}; {}", error.hint().unwrap());
        if !said.contains(expected) || error.position() != Some(place) {
            wrong.push(format!("{marked:?}: {said} at {:?}", error.position()));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn every_kind_of_nesting_is_read_up_to_its_limit_and_refused_past_it() {
    for (before, after) in [
        ("(", ")"),
        ("[", "]"),
        ("{ a = ", "; a }"),
        ("{ x: ", " | x }"),
        ("f(", ")"),
        ("f(a = ", ")"),
        ("x[", "]"),
        ("f(i in ", ")"),
        ("[i for i in ", "]"),
        ("a or b and c < d .. e & f + g * (", ")"),
        ("-", ""),
        ("not ", ""),
        ("2^", ""),
        ("", "'"),
        ("", "[1]"),
        ("n -> ", ""),
        ("if a then ", " else b"),
        ("if ", " then a else b"),
        ("1 + if a then b else ", ""),
    ] {
        let nested = |levels: usize| format!("{}x{}", before.repeat(levels), after.repeat(levels));
        assert!(expression_of(&nested(limits::NESTING)).is_ok(), "{before}");
        // A mistake at the bottom must not make the grammar try every way of getting there.
        let broken = format!("{}x y{}", before.repeat(100), after.repeat(100));
        assert_eq!(expression_of(&broken).unwrap_err().kind(), Kind::Mistake, "{before}");
        for levels in [limits::NESTING + 1, 20_000] {
            assert_eq!(expression_of(&nested(levels)).unwrap_err().kind(), Kind::Limit, "{before}");
        }
    }
}

#[test]
fn a_loop_that_fails_is_not_read_again_as_an_argument() {
    let broken = format!("{}x y{}", "f(i for i in a, j in ".repeat(60), ")".repeat(60));
    assert_eq!(expression_of(&broken).unwrap_err().kind(), Kind::Mistake);
}

#[test]
fn long_sums_and_ladders_are_not_nesting() {
    let ExprKind::Chain(_, rest) = expression_of(&("1 + ".repeat(50_000) + "1")).unwrap().kind else { panic!() };
    assert_eq!(rest.len(), 50_000);
    let ladder = |branches| expression_of(&("if a then b else ".repeat(branches) + "c"));
    assert!(ladder(limits::BRANCHES).is_ok());
    assert_eq!(ladder(limits::BRANCHES + 1).unwrap_err().kind(), Kind::Limit);
    assert_eq!(parse(&" ".repeat(limits::SOURCE_BYTES + 1), FileId::default()).unwrap_err().kind(), Kind::Limit);
}

fn expression_of(text: &str) -> crate::Result<Expr> {
    parse_expression(text, FileId::default())
}
