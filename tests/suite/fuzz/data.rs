//! Writes random matrices as other programs do. Whole files must be read exactly, and damaged ones read or refused.

use monoc::{Backend, Value};

use super::{Random, compile, fuzz, refusal};

struct File {
    bytes: Vec<u8>,
    /// None once the file is damaged.
    values: Option<Vec<f64>>,
    /// Whether a refusal for ambiguity is right too.
    may_be_ambiguous: bool,
}

impl AsRef<[u8]> for File {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

fn matrix(random: &mut Random, least_cols: usize) -> Vec<Vec<f64>> {
    let (rows, cols) = (1 + random.below(5), least_cols + random.below(4));
    let unit = random.pick(&[1.0, 4.0, 1000.0, 1e6]);
    let mut entry = || (random.below(40_000) as f64 - 9_000.0) / if random.one_in(4) { 1.0 } else { unit };
    (0..rows).map(|_| (0..cols).map(|_| entry()).collect()).collect()
}

fn table(random: &mut Random) -> File {
    let separator = random.pick(&[",", ", ", ";", "\t", " ", "   ", "|"]);
    let (is_blank, has_comma) = (separator.trim_matches(' ').is_empty(), !separator.contains(',') && random.one_in(3));
    let matrix = matrix(random, 1 + usize::from(has_comma));
    let (has_header, has_index, is_quoted, style) =
        (random.one_in(2), random.one_in(3), random.one_in(5), random.below(3));
    let mut lines = Vec::new();
    if random.one_in(5) {
        lines.push(random.pick(&["# made in 2024, by hand", "Results", "Größen\n", "% 3 4"]).to_owned());
    }
    if has_header {
        let corner = has_index.then(|| if is_blank { "name" } else { random.pick(&["", "name", "\"\""]) }.to_owned());
        let names = (0..matrix[0].len()).map(|col| if is_quoted { format!("\"x, {col}\"") } else { format!("x{col}") });
        lines.push(corner.into_iter().chain(names).collect::<Vec<_>>().join(separator));
    }
    for (row, values) in matrix.iter().enumerate() {
        let cell = |value: &f64| {
            let text = [format!("{value}"), format!("{value:?}"), format!("{value:.16e}")][style].clone();
            let text = if has_comma { text.replace('.', ",") } else { text };
            if is_quoted { format!("\"{text}\"") } else { text }
        };
        let cells = has_index.then(|| format!("row{row}")).into_iter().chain(values.iter().map(cell));
        lines.push(cells.collect::<Vec<_>>().join(separator));
        lines.extend(random.one_in(10).then(String::new));
    }
    let text = (lines.join("\n") + random.pick(&["", "\n", "\n\n"])).replace('\n', random.pick(&["\n", "\r\n", "\r"]));
    let bytes = match random.below(5) {
        0 => format!("\u{feff}{text}").into_bytes(),
        1 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        2 => text.chars().map(|c| c as u8).collect(),
        _ => text.into_bytes(),
    };
    File { bytes, values: Some(matrix.concat()), may_be_ambiguous: true }
}

fn market(random: &mut Random) -> File {
    let mut matrix = matrix(random, 1);
    let (mirror, is_sparse) = (random.below(3), random.one_in(2));
    let rows = if mirror == 0 { matrix.len() } else { matrix.len().min(matrix[0].len()) };
    let cols = if mirror == 0 { matrix[0].len() } else { rows };
    matrix.truncate(rows);
    matrix.iter_mut().for_each(|row| row.truncate(cols));
    let mut lines = Vec::new();
    for (col, row) in (0..cols).flat_map(|col| (if mirror == 0 { 0 } else { col }..rows).map(move |row| (col, row))) {
        if (mirror == 2 && row == col) || (is_sparse && random.one_in(3)) {
            matrix[row][col] = 0.0;
        } else {
            let place = if is_sparse { format!("{} {} ", row + 1, col + 1) } else { String::new() };
            lines.push(format!("{place}{}\n", matrix[row][col]));
        }
        if mirror > 0 {
            matrix[col][row] = matrix[row][col] * [1.0, -1.0][mirror - 1];
        }
    }
    let (format, count) = if is_sparse { ("coordinate", lines.len().to_string()) } else { ("array", String::new()) };
    let symmetry = ["general", "symmetric", "skew-symmetric"][mirror];
    let text = format!("%%MatrixMarket matrix {format} real {symmetry}\n%\n{rows} {cols} {count}\n{}", lines.concat());
    File { bytes: text.into_bytes(), values: Some(matrix.concat()), may_be_ambiguous: false }
}

fn npy(random: &mut Random) -> File {
    let mut matrix = matrix(random, 1);
    let (rows, cols) = (matrix.len(), matrix[0].len());
    let (code, order, by_columns) = (random.word("f8 f4 i2 i8"), random.word("< >"), random.word("True False"));
    let header = format!("{{'descr': '{order}{code}', 'fortran_order': {by_columns}, 'shape': ({rows}, {cols}), }}\n");
    let mut bytes = [b"\x93NUMPY\x02\x00", &(header.len() as u32).to_le_bytes()[..], header.as_bytes()].concat();
    for k in 0..rows * cols {
        let entry =
            if by_columns == "True" { &mut matrix[k % rows][k / rows] } else { &mut matrix[k / cols][k % cols] };
        let mut word;
        (*entry, word) = match code {
            "f8" => (*entry, entry.to_le_bytes().to_vec()),
            "f4" => (f64::from(*entry as f32), (*entry as f32).to_le_bytes().to_vec()),
            "i2" => (entry.trunc(), (*entry as i16).to_le_bytes().to_vec()),
            _ => (entry.trunc(), (*entry as i64).to_le_bytes().to_vec()),
        };
        if order == ">" {
            word.reverse();
        }
        bytes.extend(word);
    }
    File { bytes, values: Some(matrix.concat()), may_be_ambiguous: false }
}

fn damage(bytes: &mut Vec<u8>, random: &mut Random) {
    const PIECES: &str = "\" , ; \t \n \r \0 # % . - e 0 1 9 é − \u{feff} \u{a0} nan 1e999 99999999999999999999 4294967296 \
        sep= ( ) ' f16 f2 b1 pattern vector \"\" 1,234 1.234 #N/A 2024-01-02";
    let at = random.below(bytes.len() + 1);
    let end = (at + random.below(12)).min(bytes.len());
    match random.below(6) {
        0 => bytes.truncate(at),
        1 => drop(bytes.drain(at..end)),
        2 => drop(bytes.splice(at..at, bytes[at..end].repeat(2))),
        3 => drop(bytes.splice(at..end.min(at + 1), [random.below(256) as u8])),
        _ => drop(bytes.splice(at..end.min(at + random.below(2)), random.word(PIECES).bytes())),
    }
}

#[test]
fn data_files_are_read_exactly_or_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data");
    let make = |random: &mut Random| {
        let mut file = random.pick(&[table, table, market, npy] as &[fn(&mut Random) -> File])(random);
        for _ in 0..random.below(4) {
            damage(&mut file.bytes, random);
            file.values = None;
        }
        file
    };
    fuzz(1500, 5, make, |file| {
        std::fs::write(&path, &file.bytes).unwrap();
        let shown = if file.values.is_some() { "show M" } else { "" };
        let source = format!("let M = load(\"{}\")\n{shown}", path.display());
        let result = compile(&source, Backend::Interp).map(|program| program.shows().to_vec());
        let Some(expected) = &file.values else { return Ok(refusal(result)?.is_some()) };
        let found = match result.map(|mut shows| shows.remove(0).1) {
            Ok(Value::Number(value)) => vec![value],
            Ok(Value::Vector(values)) => values,
            Ok(Value::Matrix(rows)) => rows.concat(),
            Err(error) if file.may_be_ambiguous && error.message().contains("ambiguous") => return Ok(false),
            other => return Err(format!("a whole file was not read\n{other:?}")),
        };
        if found == *expected { Ok(true) } else { Err(format!("misread\n{found:?} for {expected:?}")) }
    });
}
