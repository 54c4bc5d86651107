//! Random numbers.

use super::arrays::dimensions;
use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::value::{Form, Num, Value};
use crate::ir::Shape;
use crate::kernels::check_entries;
use crate::model::chance::{Law, drawn};
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[
    builtin("rand", "n? m? seed?", |checker, arguments| array(checker, &arguments, Law::Uniform, 0).map(Value::Num)),
    builtin("randn", "n? m? seed?", |checker, arguments| array(checker, &arguments, Law::Normal, 0).map(Value::Num)),
    builtin("randi", "range n? m? seed?", whole_numbers),
    builtin("randperm", "n seed?", |checker, arguments| {
        let len = arguments.take(checker, 0, |checker, n| checker.count(n, "a size"))?;
        draw(checker, &arguments, Law::Permutation(len), (Form::Vector, len), 1).map(Value::Num)
    }),
];

/// The arguments from `first` on are two sizes and a seed.
fn array(checker: &mut Checker, arguments: &Arguments, law: Law, first: usize) -> Result<Num> {
    let size = if arguments.get(first).is_none() {
        (Form::Scalar, 1)
    } else {
        dimensions(checker, arguments, first..first + 2)?
    };
    draw(checker, arguments, law, size, first + 2)
}

fn draw(
    checker: &mut Checker,
    arguments: &Arguments,
    law: Law,
    (form, each): (Form, usize),
    seed_at: usize,
) -> Result<Num> {
    let g = checker.g;
    let seed = arguments.optional(checker, seed_at, |checker, seed| match checker.scalar(seed)? {
        node if checker.is_foreseen(node) && !checker.is_counted(node) => Ok(g.number(checker.whole(seed, "a seed")?)),
        node => Ok(node),
    })?;
    // Without a seed, each step of the lists around it has a row of one table.
    let ((key, is_final), (step, steps)) = match seed {
        Some(seed) => ((seed, true), (g.number(0.0), 1.0)),
        None => (checker.draw_key(), checker.list_step()),
    };
    check_entries(steps * each as f64)?;
    let table = drawn(g, law, key, seed.is_some(), steps as usize * each);
    let table = if is_final && g.is_constant(table) { g.shared_data(g.constant(table)?) } else { table };
    Ok(Num::new(g.row(table, step, if form == Form::Scalar { Shape::Scalar } else { Shape::Vector(each) }), form))
}

fn whole_numbers(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let [first, last] = arguments.take(checker, 0, |checker, range| match range {
        Value::Range(ends) => Ok(ends.each_ref().map(|end| g.sum(end.node))),
        last => Ok([g.number(1.0), checker.scalar(last)?]),
    })?;
    let count = g.add(g.sub(last, first), g.number(1.0));
    let is_whole = |end| g.equal(g.sub(end, g.floor(end)), g.number(0.0));
    let is_fine = g.and(g.and(is_whole(first), is_whole(last)), g.less_or_equal(first, last));
    let message = "`randi` needs a range of whole numbers that is finite and not empty";
    if g.peek(is_fine).is_some_and(|fine| fine[0] == 0.0) {
        return Err(Diagnostic::error(message).at(arguments.span_of(0)).with_hint("write `randi(1..6)`"));
    }
    let uniform = array(checker, &arguments, Law::Uniform, 1)?;
    Ok(uniform.with_node(g.add(first, g.floor(g.mul(uniform.node, g.ensure(is_fine, count, message))))).into())
}
