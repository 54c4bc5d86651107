//! How a flat run of numbers is read as a shown value.

use super::Value;
use crate::eval::value::Shown;
use crate::ir::Graph;
use crate::kernels::check_memory;
use crate::source::Result;

#[derive(Clone)]
pub enum ValueLayout {
    Number,
    Vector(usize),
    Matrix { len: usize, cols: usize },
    Stack { len: usize, rows: usize, cols: usize },
    Text(String),
}

impl ValueLayout {
    pub fn of(g: &Graph, shown: &Shown) -> Self {
        match shown {
            Shown::Number(_) => ValueLayout::Number,
            Shown::Vector(node) => ValueLayout::Vector(g.len(*node)),
            Shown::Matrix { node, cols } => ValueLayout::Matrix { len: g.len(*node), cols: *cols },
            &Shown::Stack { node, rows, cols } => ValueLayout::Stack { len: g.len(node), rows, cols },
            Shown::Text(text) => ValueLayout::Text(text.clone()),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            ValueLayout::Number => 1,
            ValueLayout::Vector(len) | ValueLayout::Matrix { len, .. } | ValueLayout::Stack { len, .. } => *len,
            ValueLayout::Text(_) => 0,
        }
    }

    pub fn value(&self, numbers: &[f64]) -> Value {
        let by_rows = |numbers: &[f64], cols: usize| numbers.chunks(cols.max(1)).map(<[f64]>::to_vec).collect();
        match self {
            ValueLayout::Number => Value::Number(numbers[0]),
            ValueLayout::Vector(_) => Value::Vector(numbers.to_vec()),
            ValueLayout::Matrix { cols, .. } => Value::Matrix(by_rows(numbers, *cols)),
            ValueLayout::Stack { rows, cols, .. } => {
                Value::Stack(numbers.chunks((rows * cols).max(1)).map(|one| by_rows(one, *cols)).collect())
            }
            ValueLayout::Text(text) => Value::Text(text.clone()),
        }
    }
}

/// The value of something that depends on parameters at most.
pub fn constant_value(g: &Graph, shown: &Shown) -> Result<Value> {
    if let Shown::Number(node) = shown
        && let Some(number) = g.as_number(*node)
    {
        return Ok(Value::Number(number));
    }
    let numbers = shown.node().map(|node| g.constant(node)).transpose()?;
    check_memory(numbers.as_ref().map_or(0, |numbers| 2 * numbers.len()), "showing this value")?;
    Ok(ValueLayout::of(g, shown).value(numbers.as_ref().map_or(&[], |numbers| numbers)))
}

/// Each show with its part of `numbers`.
pub fn parts<'a>(
    shows: &'a [(String, ValueLayout)],
    mut numbers: &'a [f64],
) -> impl Iterator<Item = (&'a str, &'a ValueLayout, &'a [f64])> {
    shows.iter().map(move |(name, layout)| {
        let own;
        (own, numbers) = numbers.split_at(layout.len());
        (name.as_str(), layout, own)
    })
}
