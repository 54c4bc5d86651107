//! Reads the Matrix Market exchange format: every form whose entries are real.

use super::number::{fault, parse_plain};
use super::{DataArray, Origin, counted, quoted};
use crate::source::{Diagnostic, Result};

const BANNER: &str = "the first line is like `%%MatrixMarket matrix coordinate real general`";

pub fn has_banner(text: &str) -> bool {
    let text = text.trim_start();
    let word = text.trim_start_matches('%').get(.."MatrixMarket".len());
    text.starts_with('%') && word.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket"))
}

/// What the first line says.
struct Banner {
    is_vector: bool,
    is_sparse: bool,
    /// A pattern has only places, and stands for ones there.
    has_values: bool,
    /// The factor from an entry to its mirror image, if only one of the two is written.
    mirror: Option<f64>,
}

/// The number and text of each line that is neither blank nor a comment.
type Lines<'a> = &'a mut dyn Iterator<Item = (usize, &'a str)>;

struct Reader<'a> {
    form: Banner,
    rows: usize,
    cols: usize,
    /// The entries that the line of sizes promises, and that line.
    promised: usize,
    sizes_line: usize,
    origin: &'a Origin,
}

pub fn read(text: &str, origin: &Origin) -> Result<DataArray> {
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let (line, banner) = lines.next().ok_or_else(|| origin.error("the file holds no data"))?;
    let form = form(banner).map_err(|(cause, hint)| origin.error_at(line, cause).with_hint(hint))?;
    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let (line, sizes) = lines.next().ok_or_else(|| origin.error("the file ends before the line of sizes"))?;
    let reader = Reader::new(form, line, sizes, origin)?;
    // Counted first, so that no memory is taken on the word of the header.
    let found = lines.clone().count();
    if found != reader.promised {
        return Err(reader.miscounted(found, &mut lines));
    }
    if reader.form.is_sparse { reader.sparse(&mut lines) } else { reader.dense(&mut lines) }
}

fn form(banner: &str) -> Result<Banner, (String, &'static str)> {
    if !has_banner(banner) {
        return Err(("the Matrix Market banner is missing".to_owned(), BANNER));
    }
    let mut words = banner.split_whitespace().skip(1).map(str::to_ascii_lowercase);
    let mut choose = |choices: &[&'static str], default: Option<&'static str>| {
        let word = words.next();
        let choice = word.as_ref().map_or(default, |word| choices.iter().copied().find(|choice| choice == word));
        choice.ok_or_else(|| {
            let found = word.map_or("nothing".to_owned(), |word| quoted(&word));
            (format!("the banner has {found} where one of `{}` belongs", choices.join("`, `")), BANNER)
        })
    };
    let is_vector = choose(&["matrix", "vector"], None)? == "vector";
    let is_sparse = choose(&["coordinate", "array"], None)? == "coordinate";
    let field = choose(&["real", "double", "integer", "unsigned-integer", "pattern", "complex"], None)?;
    let symmetry = choose(&["general", "symmetric", "skew-symmetric", "hermitian"], is_vector.then_some("general"))?;
    match field {
        "complex" => Err((
            "the entries are complex, and monoc works with real numbers".to_owned(),
            "save the real and imaginary parts as two files",
        )),
        "pattern" if !is_sparse => Err(("an `array` cannot be a `pattern`".to_owned(), BANNER)),
        _ => {
            let mirror = (symmetry != "general").then_some(if symmetry == "skew-symmetric" { -1.0 } else { 1.0 });
            Ok(Banner { is_vector, is_sparse, has_values: field != "pattern", mirror })
        }
    }
}

/// The first three words of a line before any comment, and how many it has.
fn words(line: &str) -> ([&str; 3], usize) {
    let (mut words, mut count) = ([""; 3], 0);
    for word in line.split_whitespace().take_while(|word| !word.starts_with('%')) {
        if let Some(slot) = words.get_mut(count) {
            *slot = word;
        }
        count += 1;
    }
    (words, count)
}

/// MATLAB's `%g` writes a large size as `1e+06`.
fn whole(word: &str) -> Option<f64> {
    let value = word.parse::<u32>().map(f64::from).ok().or_else(|| parse_plain(word));
    value.filter(|value| *value >= 0.0 && value.fract() == 0.0)
}

impl<'a> Reader<'a> {
    fn new(form: Banner, line: usize, text: &str, origin: &'a Origin) -> Result<Self> {
        let (words, count) = words(text);
        let sizes: Option<Vec<f64>> = words.iter().take(count).map(|word| whole(word)).collect();
        let (rows, cols, stored) = match (sizes.filter(|_| count <= 3).as_deref(), form.is_vector, form.is_sparse) {
            (Some(&[rows, cols, stored]), false, true) => (rows, cols, stored),
            (Some(&[rows, stored]), true, true) => (rows, 1.0, stored),
            (Some(&[rows, cols]), false, false) => (rows, cols, rows * cols),
            (Some(&[rows]), true, false) => (rows, 1.0, rows),
            (_, is_vector, is_sparse) => {
                let shape = if is_vector { "the length" } else { "the rows and columns" };
                let more = if is_sparse { " and the number of entries" } else { "" };
                return Err(origin.error_at(line, format!("expected {shape}{more}, found {}", quoted(text))));
            }
        };
        [rows, cols, stored].into_iter().try_for_each(|size| origin.check_entries(size))?;
        let (rows, cols, stored) = (rows as usize, cols as usize, stored as usize);
        if rows == 0 || cols == 0 {
            return Err(origin.error_at(line, format!("a {rows} by {cols} matrix holds no data")));
        }
        if form.mirror.is_some() && rows != cols {
            return Err(origin.error_at(line, format!("a matrix with a symmetry must be square, not {rows} by {cols}")));
        }
        let promised = match form.mirror {
            Some(factor) if !form.is_sparse => (if factor > 0.0 { stored + rows } else { stored - rows }) / 2,
            _ => stored,
        };
        Ok(Self { form, rows, cols, promised, sizes_line: line, origin })
    }

    fn miscounted(&self, found: usize, lines: Lines) -> Diagnostic {
        let (line, _) = lines.take(self.promised + 1).last().unwrap_or((self.sizes_line, ""));
        let promise = format!("line {} promises {}", self.sizes_line, self.promised);
        if found < self.promised {
            let cause = format!("the file ends after {} of entries, but {promise}", counted(found, "line"));
            self.origin.error_at(line, cause).with_hint("it may be truncated; each entry has a line of its own")
        } else {
            let cause = format!("the entries go on to {found}, but {promise}");
            self.origin.error_at(line, cause).with_hint("correct the sizes, or the symmetry in the banner")
        }
    }

    fn fields<'b>(&self, line: usize, text: &'b str, expected: usize) -> Result<[&'b str; 3]> {
        match words(text) {
            (words, count) if count == expected => Ok(words),
            (_, count) => {
                let cause = format!("an entry of this form has {}, not {count}", counted(expected, "number"));
                Err(self.origin.error_at(line, cause))
            }
        }
    }

    fn value(&self, line: usize, word: &str) -> Result<f64> {
        parse_plain(word).ok_or_else(|| self.origin.error_at(line, format!("the value {}", fault(word).0)))
    }

    fn index(&self, line: usize, word: &str, what: &str, size: usize) -> Result<u32> {
        match whole(word) {
            Some(index) if (1.0..=size as f64).contains(&index) => Ok(index as u32 - 1),
            _ => Err(self
                .origin
                .error_at(line, format!("the {what} index {} is not one of 1..{size}", quoted(word)))
                .with_hint("Matrix Market counts from 1")),
        }
    }

    fn dense(&self, lines: Lines) -> Result<DataArray> {
        let (rows, cols) = (self.rows, self.cols);
        let mut values = self.origin.zeros(rows * cols)?;
        let top = |col: usize| self.form.mirror.map_or(0, |factor| col + usize::from(factor < 0.0));
        let places = (0..cols).flat_map(|col| (top(col)..rows).map(move |row| (row, col)));
        for ((row, col), (line, text)) in places.zip(lines) {
            let value = self.value(line, self.fields(line, text, 1)?[0])?;
            values[row * cols + col] = value;
            if let Some(factor) = self.form.mirror {
                values[col * cols + row] = factor * value;
            }
        }
        Ok(DataArray::Dense { rows, cols, values })
    }

    fn sparse(&self, lines: Lines) -> Result<DataArray> {
        let indices = if self.form.is_vector { 1 } else { 2 };
        let mut entries = self.origin.room(self.promised * if self.form.mirror.is_some() { 2 } else { 1 })?;
        for (line, text) in lines {
            let words = self.fields(line, text, indices + usize::from(self.form.has_values))?;
            let row = self.index(line, words[0], "row", self.rows)?;
            let col = if self.form.is_vector { 0 } else { self.index(line, words[1], "column", self.cols)? };
            let value = if self.form.has_values { self.value(line, words[indices])? } else { 1.0 };
            if self.form.mirror == Some(-1.0) && row == col && value != 0.0 {
                return Err(self.origin.error_at(line, "a skew-symmetric matrix has only zeros on its diagonal"));
            }
            entries.push((row, col, value));
        }
        if let Some(factor) = self.form.mirror {
            self.refuse_both_triangles(&mut entries)?;
            for position in 0..entries.len() {
                let (row, col, value) = entries[position];
                entries.extend((row != col).then_some((col, row, factor * value)));
            }
        }
        Ok(DataArray::Sparse { rows: self.rows, cols: self.cols, entries })
    }

    /// An entry that is written on both sides of the diagonal would count twice.
    fn refuse_both_triangles(&self, entries: &mut [(u32, u32, f64)]) -> Result<()> {
        if entries.iter().all(|entry| entry.0 >= entry.1) || entries.iter().all(|entry| entry.0 <= entry.1) {
            return Ok(());
        }
        entries.sort_unstable_by_key(|&(row, col, _)| (row.max(col), row.min(col), row));
        match entries.windows(2).find(|pair| pair[0].0 != pair[0].1 && (pair[0].0, pair[0].1) == (pair[1].1, pair[1].0))
        {
            Some(pair) => {
                let (row, col) = (pair[0].0 + 1, pair[0].1 + 1);
                Err(self
                    .origin
                    .error(format!(
                        "the banner declares a symmetry, but both ({row}, {col}) and ({col}, {row}) are given"
                    ))
                    .with_hint("keep one triangle, or change the banner to `general`"))
            }
            None => Ok(()),
        }
    }
}
