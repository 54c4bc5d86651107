//! Arrays from files.

use std::time::Instant;

use super::{Builtin, builtin};
use crate::data::LoadOptions;
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::host::LoadedTable;
use crate::eval::value::{Form, Num, Scaled, Value};
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[builtin("load", "file separator? decimal? header? index? skip? encoding?", load)];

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
    let path = checker.input.host.folder(arguments.span.file).join(file);
    let key = format!("{path:?} {options:?}");
    if let Some(known) = checker.memory.loaded.get(&key) {
        return Ok(known.clone());
    }
    let began = Instant::now();
    let (table, notes) = checker.input.host.load(&key, &path, &options)?;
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
