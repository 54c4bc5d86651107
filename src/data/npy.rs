//! Reads NumPy's .npy format: every real type, in either byte order and either memory order.

use std::io::Read;

use super::{DataArray, Origin, counted, file, quoted};
use crate::source::{Diagnostic, Result};

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses longer headers.
const HEADER_BYTES: u64 = 10_000;
const CHUNK_ENTRIES: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
enum Dtype {
    Truth,
    Signed,
    Unsigned,
    Float,
}

struct Header {
    kind: Dtype,
    bytes: usize,
    is_big_endian: bool,
    is_by_columns: bool,
    /// How many matrices a stack has.
    layers: Option<usize>,
    rows: usize,
    cols: usize,
}

pub fn read(mut reader: impl Read, size: u64, origin: &mut Origin) -> Result<DataArray> {
    let (text, start) = header_text(&mut reader, origin)?;
    let header = Header::parse(&text, origin)?;
    let (rows, cols) = (header.rows, header.cols);
    let layers = header.layers.unwrap_or(1);
    let (promised, held) = ((layers * rows * cols) as u64 * header.bytes as u64, size.saturating_sub(start));
    if held != promised {
        let cause = format!("its header promises {promised} bytes of data, but the file holds {held}");
        let hint = if held < promised { "the file is truncated" } else { "save one array to a file" };
        return Err(origin.error(cause).with_hint(hint));
    }
    let mut values = origin.zeros(layers * rows * cols)?;
    let mut is_rounded = false;
    // The layout of a `longdouble` shows only in the whole array.
    let step = if header.bytes > 8 { values.len() } else { CHUNK_ENTRIES };
    for start in (0..values.len()).step_by(step) {
        let wanted = step.min(values.len() - start) * header.bytes;
        let chunk = file::read_all(&mut reader, wanted as u64, origin)?;
        if chunk.len() < wanted {
            return Err(origin.error("the file was truncated while it was read"));
        }
        let words = chunk.chunks_exact(header.bytes).map(|bytes| header.word(bytes));
        let is_quadruple = header.bytes == 16 && is_quadruple(words.clone());
        for (position, word) in (start..).zip(words) {
            let place = match header.is_by_columns {
                true => (position % layers * rows + position / layers % rows) * cols + position / (layers * rows),
                false => position,
            };
            values[place] = header.value(word, is_quadruple);
            is_rounded |= header.kind != Dtype::Float && values[place].abs() > 2f64.powi(53);
        }
    }
    if let Some(place) = values.iter().position(|value| value.is_nan()) {
        let (row, col) = (place / cols % rows + 1, place % cols + 1);
        let layer = header.layers.map_or(String::new(), |_| format!(" of matrix {}", place / (rows * cols) + 1));
        return Err(origin
            .error(format!("the entry in row {row}, column {col}{layer} is NaN, a missing value"))
            .with_hint("every entry needs a number"));
    }
    if is_rounded || header.bytes > 8 {
        origin.note("its numbers were rounded to double precision");
    }
    Ok(match header.layers {
        Some(_) => DataArray::Stack { dims: [layers, rows, cols], values },
        None => DataArray::Dense { rows, cols, values },
    })
}

/// The header's dictionary, and where the data starts.
fn header_text(reader: &mut impl Read, origin: &Origin) -> Result<(String, u64)> {
    let mut take = |count: u64| {
        let bytes = file::read_all(&mut *reader, count, origin)?;
        if bytes.len() as u64 == count { Ok(bytes) } else { Err(origin.error("the file is truncated in its header")) }
    };
    let length_bytes = match take(8)?[6] {
        1 => 2,
        2 | 3 => 4,
        version => return Err(origin.error(format!("version {version} of the .npy format is not known"))),
    };
    let length = take(length_bytes)?.iter().rfold(0, |length, &byte| length << 8 | u64::from(byte));
    if length > HEADER_BYTES {
        return Err(damaged(origin));
    }
    Ok((String::from_utf8_lossy(&take(length)?).replace('"', "'"), 8 + length_bytes + length))
}

fn damaged(origin: &Origin) -> Diagnostic {
    origin.error("its .npy header is damaged").with_hint("write it again with `numpy.save`")
}

impl Header {
    fn parse(text: &str, origin: &Origin) -> Result<Self> {
        let field = |key: &str| {
            let after = text.split_once(&format!("'{key}'")).and_then(|(_, rest)| rest.trim_start().strip_prefix(':'));
            after.map(str::trim_start).ok_or_else(|| damaged(origin))
        };
        let between = |text: &'_ str, open: char, close: char| {
            let inside = text.strip_prefix(open).and_then(|rest| rest.split_once(close));
            inside.map(|(inside, _)| inside.to_owned()).ok_or_else(|| damaged(origin))
        };
        if field("descr")?.starts_with('[') {
            return Err(origin
                .error("it holds records with named fields, not real numbers")
                .with_hint("save `frame.to_numpy()`, or one field of the records"));
        }
        let descr = between(field("descr")?, '\'', '\'')?;
        let (kind, bytes) = entry_type(descr.trim_start_matches(['<', '>', '|', '=']), origin)?;
        let is_by_columns = match field("fortran_order")? {
            order if order.starts_with("True") => true,
            order if order.starts_with("False") => false,
            _ => return Err(damaged(origin)),
        };
        let shape = between(field("shape")?, '(', ')')?;
        // Python 2 wrote `3L`.
        let sizes = shape.split(',').map(|size| size.trim().trim_end_matches('L')).filter(|size| !size.is_empty());
        let sizes: Vec<u128> = sizes.map(str::parse).collect::<Result<_, _>>().map_err(|_| damaged(origin))?;
        let (rows, cols) = match sizes[..] {
            _ if sizes.contains(&0) => return Err(origin.error("the array holds no data")),
            [] => (1, 1),
            [len] => (len, 1),
            [rows, cols] | [_, rows, cols] => (rows, cols),
            _ => {
                let cause = format!("the array has {}, {}", counted(sizes.len(), "dimension"), quoted(&shape));
                return Err(origin.error(cause).with_hint("reshape it to a vector, a matrix or a stack of matrices"));
            }
        };
        origin.check_entries(sizes.iter().map(|&size| size as f64).product())?;
        let layers = (sizes.len() == 3).then(|| sizes[0] as usize);
        let is_big_endian = descr.starts_with('>') || (cfg!(target_endian = "big") && !descr.starts_with('<'));
        Ok(Self { kind, bytes, is_big_endian, is_by_columns, layers, rows: rows as usize, cols: cols as usize })
    }

    fn word(&self, bytes: &[u8]) -> u128 {
        match <[u8; 8]>::try_from(bytes) {
            Ok(bytes) if !self.is_big_endian => u64::from_le_bytes(bytes).into(),
            _ if self.is_big_endian => bytes.iter().fold(0, |word, &byte| word << 8 | u128::from(byte)),
            _ => bytes.iter().rfold(0, |word, &byte| word << 8 | u128::from(byte)),
        }
    }

    fn value(&self, word: u128, is_quadruple: bool) -> f64 {
        let unused = 64 - 8 * self.bytes.min(8);
        match (self.kind, self.bytes) {
            (Dtype::Float, 8) => f64::from_bits(word as u64),
            (Dtype::Float, 4) => f32::from_bits(word as u32).into(),
            (Dtype::Float, 2) => binary_float(word, 5, 10),
            (Dtype::Float, _) if is_quadruple => binary_float(word, 15, 112),
            // The x87 format spells out the leading 1 that the others imply.
            (Dtype::Float, _) => binary_float((word >> 64 & 0xffff) << 63 | word & (u128::MAX >> 65), 15, 63),
            (Dtype::Signed, _) => ((word as i64) << unused >> unused) as f64,
            (Dtype::Unsigned, _) => word as u64 as f64,
            (Dtype::Truth, _) => f64::from(word != 0),
        }
    }
}

fn entry_type(code: &str, origin: &Origin) -> Result<(Dtype, usize)> {
    let mut characters = code.chars();
    let letter = characters.next();
    let what = match (letter, characters.as_str().parse()) {
        (Some('b'), Ok(1)) => return Ok((Dtype::Truth, 1)),
        (Some('i'), Ok(bytes @ (1 | 2 | 4 | 8))) => return Ok((Dtype::Signed, bytes)),
        (Some('u'), Ok(bytes @ (1 | 2 | 4 | 8))) => return Ok((Dtype::Unsigned, bytes)),
        (Some('f'), Ok(bytes @ (2 | 4 | 8 | 12 | 16))) => return Ok((Dtype::Float, bytes)),
        (Some('c'), _) => "complex numbers".to_owned(),
        (Some('O'), _) => "Python objects".to_owned(),
        (Some('U' | 'S'), _) => "text".to_owned(),
        (Some('M' | 'm'), _) => "dates or times".to_owned(),
        _ => format!("entries of the type {}", quoted(code)),
    };
    Err(origin
        .error(format!("it holds {what}, and monoc works with real numbers"))
        .with_hint("save `array.astype(float)`; a sparse matrix is written with `scipy.io.mmwrite`"))
}

/// Whether 16-byte floats are IEEE's, as on ARM, or the x87's with padding. Both are written `f16`.
fn is_quadruple(mut words: impl Iterator<Item = u128> + Clone) -> bool {
    // An x87 number has its leading bit set unless its exponent is 0. Where the bits fit both, do as NumPy here does.
    let is_not_x87 = |word: u128| (word >> 64 & 0x7fff != 0) != (word >> 63 & 1 != 0);
    let is_unpadded_x87 = |word: u128| word >> 80 == 0;
    words.clone().any(is_not_x87)
        || (!cfg!(any(target_arch = "x86", target_arch = "x86_64")) && !words.all(is_unpadded_x87))
}

/// The value of an IEEE 754 number with fields of these widths.
fn binary_float(word: u128, exponent_bits: u32, fraction_bits: u32) -> f64 {
    let largest = (1 << exponent_bits) - 1;
    let (exponent, fraction) = ((word >> fraction_bits) as i32 & largest, word & ((1 << fraction_bits) - 1));
    let size = if exponent == largest {
        if fraction == 0 { f64::INFINITY } else { f64::NAN }
    } else {
        let significand =
            (fraction | u128::from(exponent != 0) << fraction_bits) as f64 / 2f64.powi(fraction_bits as i32);
        // In two halves, so that neither factor leaves the range before the product does.
        let power = (exponent.max(1) - largest / 2).clamp(-2000, 2000);
        significand * 2f64.powi(power / 2) * 2f64.powi(power - power / 2)
    };
    if word >> (exponent_bits + fraction_bits) & 1 == 1 { -size } else { size }
}
