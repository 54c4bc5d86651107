//! Numbers for people to read.

use monoc::Value;

/// The shortest text that reads back as the same number.
pub fn exact(number: f64) -> String {
    if number == 0.0 || (1e-4..1e16).contains(&number.abs()) { format!("{number}") } else { format!("{number:e}") }
}

/// As in 9.70e-11.
pub fn scientific(number: f64, digits: usize) -> String {
    if number == 0.0 { "0".into() } else { format!("{number:.*e}", digits - 1) }
}

/// Rounded to `digits` significant digits, without trailing zeros. A whole number keeps all its digits.
pub fn general(number: f64, digits: usize) -> String {
    if number.fract() == 0.0 && number.abs() < 1e10 {
        // Adding zero turns -0 into 0.
        return exact(number + 0.0);
    }
    let rounded: f64 = scientific(number, digits).parse().unwrap_or(number);
    if (1e-3..1e10).contains(&rounded.abs()) { exact(rounded) } else { format!("{rounded:e}") }
}

/// Rounded to `digits` significant digits, with trailing zeros, as a table's column wants.
pub fn significant(number: f64, digits: usize) -> String {
    let text = scientific(number, digits);
    match text.split_once('e').and_then(|(_, exponent)| exponent.parse::<i32>().ok()) {
        Some(exponent @ -3..=5) => format!("{number:.*}", (digits as i32 - 1 - exponent).max(0) as usize),
        _ => text,
    }
}

/// A factor per iteration, with enough digits to tell it from 1.
pub fn rate(rate: f64) -> String {
    let nines = -(1.0 - rate).abs().log10();
    if nines > 1.0 && nines < 9.0 { format!("{rate:.*}", nines as usize + 2) } else { significant(rate, 3) }
}

/// The unit that suits a time, and how many of them make a second.
pub fn time_unit(seconds: f64) -> (&'static str, f64) {
    match seconds {
        1.0.. => ("s", 1.0),
        1e-3.. => ("ms", 1e3),
        _ => ("µs", 1e6),
    }
}

pub fn time(seconds: f64) -> String {
    let (unit, scale) = time_unit(seconds);
    format!("{} {unit}", significant(seconds * scale, 3))
}

/// At most `entries` of the items, from both ends.
fn elided<T>(items: &[T], entries: usize, show: impl Fn(&T) -> String) -> String {
    if items.len() <= entries {
        return format!("[{}]", items.iter().map(show).collect::<Vec<_>>().join(", "));
    }
    let ends = (entries / 2).clamp(1, 3);
    let (head, tail) = (items[..ends].iter().map(&show), items[items.len() - ends..].iter().map(&show));
    format!("[{}]", head.chain(["…".into()]).chain(tail).collect::<Vec<_>>().join(", "))
}

pub fn vector(values: &[f64], entries: usize, digits: usize) -> String {
    let text = elided(values, entries, |&number| general(number, digits));
    if values.len() > entries { format!("{text} ({} entries)", values.len()) } else { text }
}

fn matrix(rows: &[impl AsRef<[f64]>], entries: usize, digits: usize) -> String {
    elided(rows, entries, |row| elided(row.as_ref(), entries, |&number| general(number, digits)))
}

/// The text of an array, with its sizes if some entries are left out.
fn sized(text: String, shape: &[usize], entries: usize) -> String {
    let sizes: Vec<String> = shape.iter().map(usize::to_string).collect();
    if shape.iter().any(|&size| size > entries) { format!("{text} ({})", sizes.join(" × ")) } else { text }
}

/// Numbers in row order, on one line.
pub fn array(values: &[f64], shape: &[usize], entries: usize, digits: usize) -> String {
    let by_rows = |values: &[f64], cols| matrix(&values.chunks(cols).collect::<Vec<_>>(), entries, digits);
    let text = match *shape {
        [_, cols] => by_rows(values, cols),
        [_, rows, cols] => elided(&values.chunks(rows * cols).collect::<Vec<_>>(), entries, |one| by_rows(one, cols)),
        _ => return vector(values, entries, digits),
    };
    sized(text, shape, entries)
}

/// A value on one line.
pub fn value(value: &Value, entries: usize, digits: usize) -> String {
    let width = |rows: &[Vec<f64>]| rows.first().map_or(0, Vec::len);
    match value {
        Value::Number(number) => general(*number, digits),
        Value::Vector(values) => vector(values, entries, digits),
        Value::Matrix(rows) => sized(matrix(rows, entries, digits), &[rows.len(), width(rows)], entries),
        Value::Stack(matrices) => {
            let first = matrices.first().map_or(&[][..], Vec::as_slice);
            let text = elided(matrices, entries, |rows| matrix(rows, entries, digits));
            sized(text, &[matrices.len(), first.len(), width(first)], entries)
        }
        Value::Text(text) => {
            let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
            words.collect::<Vec<_>>().join(" ")
        }
        other => format!("{other:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_for_reading() {
        let general = [0.1 + 0.2, -0.0, 1234567.0, 0.99999996, 1.5e-9, 2e300, f64::NAN].map(|x| general(x, 6));
        assert_eq!(general, ["0.3", "0", "1234567", "1", "1.5e-9", "2e300", "NaN"]);
        let column = [0.5, 9.9996, 1234.4, 1.87e-6, 0.0, f64::INFINITY].map(|x| significant(x, 3));
        assert_eq!(column, ["0.500", "10.0", "1234", "1.87e-6", "0", "inf"]);
        assert_eq!([0.5, 0.999_987, 1.0].map(rate), ["0.500", "0.999987", "1.00"]);
        assert_eq!(vector(&[1.0, 2.0, 3.0, 4.0, 5.0], 4, 6), "[1, 2, …, 4, 5] (5 entries)");
    }
}
