//! Arrays from files and from seeds.

use std::sync::Arc;
use std::time::Instant;

use super::arrays::dimensions;
use super::{Builtin, builtin};
use crate::data::LoadOptions;
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::host::LoadedTable;
use crate::eval::value::{Form, Num, Scaled, Value};
use crate::ir::Shape;
use crate::kernels::Buffer;
use crate::kernels::random::Random;
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[
    builtin("load", "file separator? decimal? header? index? skip? encoding?", load),
    builtin("rand", "n? m? seed?", |checker, arguments| random(checker, &arguments, Random::uniform)),
    builtin("randn", "n? m? seed?", |checker, arguments| random(checker, &arguments, Random::normal)),
];

/// Draws without a seed take seeds from here up, which no whole number that a file can write reaches.
const UNSEEDED: u64 = 1 << 62;

fn random(checker: &mut Checker, arguments: &Arguments, draw: fn(&mut Random) -> f64) -> Result<Value> {
    let g = checker.g;
    let seed = match arguments.optional(checker, 2, |checker, seed| checker.whole(seed, "a seed"))? {
        Some(seed) => seed as i64 as u64,
        None => {
            checker.memory.unseeded += 1;
            UNSEEDED + checker.memory.unseeded
        }
    };
    let mut stream = Random(seed);
    let (form, each) =
        if arguments.get(0).is_none() { (Form::Scalar, 1) } else { dimensions(checker, arguments, 0..2)? };
    // Without a seed, each step of the loops around it has a draw of its own.
    let counters = checker.context.counters.iter().filter(|own| own.is_foreseen() && arguments.get(2).is_none());
    let (step, steps) = counters.fold((g.number(0.0), 1.0), |(step, steps), own| {
        (g.add(g.mul(step, g.number(own.count as f64)), own.leaf), steps * own.count as f64)
    });
    crate::kernels::check_entries(steps * each as f64)?;
    let len = steps as usize * each;
    let began = Instant::now();
    let mut values = Buffer::zeros(len)?;
    values.fill_with(|| draw(&mut stream));
    g.add_data_time(began.elapsed());
    let shape = if form == Form::Scalar { Shape::Scalar } else { Shape::Vector(each) };
    Ok(Num::new(g.row(g.shared_data(Arc::new(values)), step, shape), form).into())
}

fn load(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    if !checker.input.host.allow_load {
        return Err(Diagnostic::error("`load` is not allowed here")
            .with_hint("the host program has forbidden it; it can supply arrays through `extern let`"));
    }
    let text =
        |checker: &mut Checker, position| arguments.optional(checker, position, |checker, value| checker.string(value));
    let truth = |checker: &mut Checker, position| {
        arguments.optional(checker, position, |checker, value| Ok(checker.constant(value, "this option")? != 0.0))
    };
    let file = text(checker, 0)?.unwrap_or_default();
    let options = LoadOptions {
        separator: text(checker, 1)?,
        decimal: text(checker, 2)?,
        header: truth(checker, 3)?,
        index: truth(checker, 4)?,
        skip: arguments.optional(checker, 5, |checker, value| checker.count(value, "the number of lines to skip"))?,
        encoding: text(checker, 6)?,
    };
    let key = format!("{file:?} {options:?}");
    if let Some(known) = checker.memory.loaded.get(&key) {
        return Ok(known.clone());
    }
    let began = Instant::now();
    let (table, notes) = checker.input.host.load(&key, &file, &options)?;
    g.add_data_time(began.elapsed());
    notes.into_iter().for_each(|note| checker.warn(Diagnostic::warning(note).at(arguments.span)));
    let value = match table {
        LoadedTable::Sparse(matrix) => Value::Sparse(Scaled { id: g.add_sparse(matrix), scale: g.number(1.0) }),
        LoadedTable::Stack { dims, values } => Num::new(g.shared_data(values), Form::of(&dims)).into(),
        LoadedTable::Dense { rows, cols, values } => {
            let form = if rows == 1 || cols == 1 { Form::Vector } else { Form::Matrix { rows, cols } };
            Num::new(g.shared_data(values), form).into()
        }
    };
    checker.memory.loaded.insert(key, value.clone());
    Ok(value)
}
