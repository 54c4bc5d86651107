use std::path::Path;

use super::{DataArray, Dataset, LoadOptions, Origin, load, read, read_source};
use crate::source::{Kind, Result};

/// The matrix that most files here hold.
const MATRIX: [&[f64]; 2] = [&[1.5, -2.0, 3.0], &[4.0, 0.25, 6000.0]];

fn options(settings: &str) -> LoadOptions {
    let mut options = LoadOptions::default();
    for (name, value) in settings.split('&').filter_map(|setting| setting.split_once('=')) {
        match name {
            "separator" => options.separator = Some(value.to_owned()),
            "decimal" => options.decimal = Some(value.to_owned()),
            "header" => options.header = value.parse().ok(),
            "index" => options.index = value.parse().ok(),
            "skip" => options.skip = value.parse().ok(),
            _ => options.encoding = Some(value.to_owned()),
        }
    }
    options
}

fn loaded(bytes: &[u8], settings: &str) -> Result<Dataset> {
    read(bytes, bytes.len() as u64, Origin::of(Path::new("folder/data")), &options(settings))
}

fn by_rows(array: &DataArray) -> Vec<Vec<f64>> {
    match array {
        DataArray::Dense { cols, values, .. } | DataArray::Stack { dims: [_, _, cols], values } => {
            values.chunks(*cols).map(<[f64]>::to_vec).collect()
        }
        DataArray::Sparse { rows, cols, entries } => {
            let mut matrix = vec![vec![0.0; *cols]; *rows];
            entries.iter().for_each(|&(row, col, value)| matrix[row as usize][col as usize] += value);
            matrix
        }
    }
}

/// The notes must mention each of the words, and be absent if there are none.
#[track_caller]
fn reads_as(bytes: impl AsRef<[u8]>, settings: &str, expected: &[&[f64]], words: &str) {
    let shown = String::from_utf8_lossy(bytes.as_ref());
    let Dataset { array, notes } =
        loaded(bytes.as_ref(), settings).unwrap_or_else(|error| panic!("{shown:?}: {error}"));
    assert_eq!(by_rows(&array), expected, "{shown:?}");
    assert_eq!(notes.is_empty(), words.is_empty(), "{shown:?}: {notes:?}");
    assert!(words.split_whitespace().all(|word| notes.concat().contains(word)), "{shown:?}: {notes:?}");
}

#[track_caller]
fn is_refused(bytes: impl AsRef<[u8]>, cause: &str) {
    let shown = String::from_utf8_lossy(bytes.as_ref());
    let error = loaded(bytes.as_ref(), "").expect_err(&shown);
    let said = format!("{error}; {}", error.hint().unwrap_or_default());
    assert!(said.starts_with("data") && said.contains(cause), "{shown:?}: {said}");
}

const TABLES: [(&str, &str); 36] = [
    ("1.5,-2,3\n4,0.25,6000", ""),
    ("\u{feff}1.5,-2,3\r\n4,0.25,6E+03\r\n\r\n\u{1a}", ""),
    ("1.5, -2, 3\r4, .25, +6000.\r", ""),
    ("1.5,-2,3\r\r\n4,0.25,6000\r\r\n", ""),
    ("1.5,\t-2,\t3\n\n4,\t0.25,\t6000\n,,\n", ""),
    ("1.5,-2,3,\n4,0.25,6000,\n", ""),
    (",,,\n,1.5,-2,3\n,4,0.25,6000\n", ""),
    ("\"1.5\",\"-2\", \"3\" \n\"4\",\"0.25\",\"6,000\"\n", ""),
    ("\"1,5\",-2,3\n4,\"0,25\",6000\n", ""),
    ("1,5;-2;3\n4;0,25;6.000,0\n", ""),
    ("1,5;−2;３\n4;0,25;6\u{202f}000\n", ""),
    ("1.5;-2;3\n4;0.25;6'000\n", ""),
    ("1,5\t-2\t3\t\n4\t0,25\t6 000\t\n", ""),
    ("1,5 -2,0 3\n4,0 0,25 6,0e3\n", ""),
    ("sep=|\n1.5|-2|3\n4|0.25|6000\n", ""),
    ("   1.5000000e+00  -2.0000000e+00   3.0\n   4.0 \t 2.5D-01   6.0d+03  \n", ""),
    ("# a b c\n1.5 -2 3 # first\n% more\n4 0.25 6000\n", ""),
    ("# Created by Octave\n# name: A\n# type: matrix\n# rows: 2\n 1.5 -2 3\n 4 0.25 6000\n", ""),
    ("a,b,c\n1.5,-2,3\n4,0.25,6000\n", "header"),
    ("\"a, \"\"b\"\"\nc\",x 1,5\" pipe\n1.5,-2,3\n4,0.25,6000\n", "header"),
    ("Costs; 2024,,\nSamples,2,\n,,\na,b,c\nkg,-,m\n1.5,-2,3\n4,0.25,6000\n", "1 5 header"),
    ("Table 1: costs, by firm\n\n1.5 -2 3\n4 0.25 6000\n", "title"),
    ("Costs\n1.5,-2,3\n4,0.25,6000\n", "title"),
    ("1.5,-2,3\n,,\n4,0.25,6000\n", "empty"),
    (",a,b,c\n7,1.5,-2,3\n9,4,0.25,6000\n", "header index"),
    (",0,1,2\n0,1.5,-2.0,3.0\n1,4.0,0.25,6000.0\n", "header index"),
    ("0,1,2\n1.5,-2.0,3.0\n4.0,0.25,6000.0\n", "header"),
    ("Unnamed: 0\ta\tb\tc\n0\t1.5\t-2\t3\n1\t4\t0.25\t6000\n", "header index"),
    ("     a     b     c\n0  1.5 -2.00     3\n1  4.0  0.25  6000\n", "header index"),
    ("\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,3\n\"2\",4,0.25,6000\n", "header index"),
    ("\"\";\"1\";\"2\";\"3\"\n\"1\";1,5;-2;3\n\"2\";4;0,25;6000\n", "header index"),
    ("\"V1\" \"V2\" \"V3\"\n\"5\" 1.5 -2 3\n\"8\" 4 0.25 6000\n", "header index"),
    ("\"1\" 1.5 -2 3\n\"2\" 4 0.25 6000\n", "index"),
    ("date,a,b,c\n2024-01-31,1.5,-2,3\n01.02.2024,4,0.25,6000\n", "header index"),
    (",2020,2021,2022\nFirm 1,1.5,-2,3\nTotal,4,0.25,6000\n", "header index summary"),
    ("Firms,2\nname,a,b,c\nx,1.5,-2,3\ny,4,0.25,6000\n", "header index"),
];

#[test]
fn tables_read_as_their_programs_meant_them() {
    for (text, notes) in TABLES {
        reads_as(text, "", &MATRIX, notes);
    }
    reads_as("TRUE,false,-Inf\n", "", &[&[1.0, 0.0, f64::NEG_INFINITY]], "");
    reads_as("\"x\"\n\"1\" 2.5\n\"2\" 3\n", "", &[&[2.5], &[3.0]], "header index");
    reads_as("price in euros\n2.5\n\n3\n\n", "", &[&[2.5], &[3.0]], "title empty");
    reads_as("b\n\n2.5\n", "", &[&[2.5]], "header empty");
    reads_as("1,5;\n2,5;\n", "", &[&[1.5], &[2.5]], "");
    reads_as("1.125,2.375\n", "", &[&[1.125, 2.375]], "");
    reads_as("a,b\n1,2\n3,4\n", "", &[&[1.0, 2.0], &[3.0, 4.0]], "header");
}

#[test]
fn a_likely_reading_is_noted_and_options_settle_it() {
    reads_as("1,2\n3,4\n", "", &[&[1.0, 2.0], &[3.0, 4.0]], "decimal");
    reads_as("1,2\n3,4\n", "separator=,", &[&[1.0, 2.0], &[3.0, 4.0]], "");
    reads_as("1,2\n3\n", "decimal=,", &[&[1.2], &[3.0]], "");
    reads_as("0 1 2\n5 0 1\n", "", &[&[0.0, 1.0, 2.0], &[5.0, 0.0, 1.0]], "header");
    reads_as("0 1 2\n5 0 1\n", "header=true", &[&[5.0, 0.0, 1.0]], "");
    reads_as("0 5\n1 7\n", "", &[&[0.0, 5.0], &[1.0, 7.0]], "index");
    reads_as("0 5\n1 7\n", "index=true", &[&[5.0], &[7.0]], "");
    reads_as("a,b\n5,6\n", "header=true", &[&[5.0, 6.0]], "");
    reads_as("Costs\nfirm,2020,2021\n7,5,6\n", "header=true", &[&[7.0, 5.0, 6.0]], "");
    reads_as(",b\n5,6\n", "header=true&index=false", &[&[5.0, 6.0]], "");
    reads_as("1.234;5\n", "decimal=,", &[&[1234.0, 5.0]], "");
    reads_as("1.234;5\n", "decimal=.", &[&[1.234, 5.0]], "");
    reads_as("1 2\n5\t\t6\t7\n", "skip=1&separator= ", &[&[5.0, 6.0, 7.0]], "");
    for settings in ["separator=;;", "separator=é", "decimal=;", "encoding=klingon", "skip=9", "header=false"] {
        assert!(loaded(b"a,b\n1,2\n", settings).is_err(), "{settings}");
    }
}

#[test]
fn doubtful_tables_are_refused_with_line_and_cause() {
    for (text, cause) in [
        ("", "no data"),
        ("a,b\n", "no row of numbers"),
        ("1,2,3\n4,5\n", "line 2: this row has 2 cells, but line 1 has 3"),
        ("1 2\r\n\r\n3 4 5\r\n", "line 3: this row has 3 cells"),
        ("a,1\nb,2,3\nc,4,5\n", "line 2: this row has 3 cells"),
        ("a,b,c\n1,2,\n3,4,\n", "line 1 names 3 columns"),
        ("1,2,\n4,5,6\n", "line 1: cell 3 is empty"),
        (",2,3\n4,5,6\n", "line 1: cell 1 is empty"),
        ("1\t2\t3\n4\t\t6\n", "line 2: cell 2 is empty"),
        ("1\n\"\"\n3\n", "line 2: cell 1 is empty"),
        ("1,x,3\n4,5,6\n", "`header = true`"),
        ("x,2,3\n4,5,6\n", "line 1: cell 1 is `x`"),
        ("NA,NA\n4,5\n", "missing value"),
        ("nan\n4\n", "missing value"),
        ("b\nabout 1.5\n4\n", "line 2"),
        ("1,2.5\n#N/A,5\n", "line 2: cell 1 is `#N/A`"),
        ("1,2.5\n#DIV/0!,5\n", "missing value"),
        ("$1,2\n$3,4\n", "currency"),
        ("5%,2\n7%,4\n", "line 1: cell 1"),
        ("1,2.5\nTotal,2.5\n", "line 2: cell 1 is `Total`"),
        ("a,1,2\nb,3,4\nSecond group\nc,5,6\n", "line 3"),
        ("a,b,note\n1,2,checked\n", "cell 3 is `checked`"),
        ("1,1e999\n", "too large"),
        ("1+2i,3\n", "not a real number"),
        ("[[1, 2],\n [3, 4]]\n", "brackets"),
        ("1,\"2\"3\n", "quotation"),
        ("1,2\n3,\"4", "line 2"),
        ("1,5;2.5\n", "decimal mark"),
        ("1.234;5\n", "ambiguous"),
        ("1,234\t5\n", "ambiguous"),
        ("1,05\n2,5\n", "ambiguous"),
        ("1,5\n2\n", "ambiguous"),
        ("first 11970 2362,5\n", "ambiguous"),
        ("price\n1,5\n2,5\n", "ambiguous"),
        ("0,1,2\n1.5,2,3\n", "ambiguous"),
        ("1,2\n3,\u{0}4\n", "line 2: there is a zero byte"),
        ("# Created by Octave\n# type: sparse matrix\n1 1 5\n", "one full matrix"),
        ("PK\u{3}\u{4}", "workbook"),
        ("MATLAB 5.0 MAT-file", "writematrix"),
    ] {
        is_refused(text, cause);
    }
}

#[test]
fn every_encoding_gives_the_same_text() {
    let text = "größe\tb\tc\r\n1,5\t-2\t3\r\n4\t0,25\t6\u{a0}000\r\n";
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let folder = tempfile::tempdir().unwrap();
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        text.chars().map(|c| c as u8).collect(),
    ] {
        reads_as(&bytes, "", &MATRIX, "größe");
        let path = folder.path().join("source.mono");
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(read_source(&path).unwrap(), text.replace('\r', ""));
    }
    reads_as(b"\xf6\xe5\xed\xe0\n5\n", "encoding=cp1251", &[&[5.0]], "цена");
    is_refused(&utf16(&marked, u16::to_le_bytes)[..31], "line 2: the text is not valid UTF-16LE");
}

fn market(form: &str, body: &str) -> String {
    format!("%%MatrixMarket {form}\r\n% a comment\n\n{}\n", body.replace('|', "\n"))
}

#[test]
fn every_real_matrix_market_form_is_read() {
    let symmetric: [&[f64]; 2] = [&[1.0, 2.0], &[2.0, 3.0]];
    let skew: [&[f64]; 3] = [&[0.0, -1.0, -2.0], &[1.0, 0.0, -3.0], &[2.0, 3.0, 0.0]];
    for (form, body, expected) in [
        ("matrix array real general", "2 3|1.5|4|-2|.25|3.|6D3", &MATRIX[..]),
        ("MATRIX  Coordinate Double General", "2 3 7|1 1 1|1 1 .5||1 2 -2|1 3 3 % c|2 1 4|2\t2 .25|2 3 6e3", &MATRIX),
        ("matrix array integer symmetric", "2 2|1|2|3", &symmetric),
        ("matrix coordinate real hermitian", "2 2 3|1 1 1|1 2 2|2 2 3", &symmetric),
        ("matrix array real skew-symmetric", "3 3|1|2|3", &skew),
        ("matrix coordinate integer skew-symmetric", "3 3 3|2 1 1|1 3 -2|3 2 3", &skew),
        ("matrix coordinate pattern symmetric", "2 2 2|2 1|2 2", &[&[0.0, 1.0], &[1.0, 1.0]]),
        ("matrix coordinate real general", "1 2 0", &[&[0.0, 0.0]]),
        ("vector coordinate real general", "2 1|2 5", &[&[0.0], &[5.0]]),
        ("vector array real", "2|4|5", &[&[4.0], &[5.0]]),
    ] {
        reads_as(market(form, body), "", expected, "");
    }
    for (form, body, cause) in [
        ("matrix coordinate complex general", "1 1 1|1 1 1 0", "real"),
        ("matrix coordinate real", "1 1 1|1 1 1", "line 1"),
        ("matrix coordinate real general", "2 2|1 1 1", "line 4: expected the rows"),
        ("matrix coordinate real general", "2 2 2|1 1 1", "truncated"),
        ("matrix coordinate real general", "2 2 1|1 1 1|2 2 1", "line 6: the entries go on"),
        ("matrix coordinate real general", "2 2 1|0 1 1", "line 5: the row index `0`"),
        ("matrix coordinate real general", "2 2 1|1 3 1", "column index"),
        ("matrix coordinate real general", "2 2 1|1 1", "3 numbers, not 2"),
        ("matrix coordinate real general", "2 2 1|1 1 1,5", "not a number"),
        ("matrix coordinate real general", "2 2 1|1 1 nan", "missing"),
        ("matrix coordinate real general", "2 2 200000000|1 1 1", "truncated"),
        ("matrix coordinate real general", "99999999999999999999 2 0", "limit"),
        ("matrix coordinate pattern general", "2 2 1|1 1 5", "2 numbers, not 3"),
        ("matrix coordinate real symmetric", "2 2 2|1 2 1|2 1 1", "both (1, 2) and (2, 1)"),
        ("matrix coordinate real symmetric", "2 3 0", "square"),
        ("matrix coordinate real skew-symmetric", "2 2 1|1 1 1", "diagonal"),
        ("matrix array real general", "16000 16000|1", "truncated"),
        ("matrix array real general", "100000 100000|1", "limit"),
    ] {
        is_refused(market(form, body), cause);
    }
}

fn npy(descr: &str, by_columns: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if by_columns { "True" } else { "False" };
    let header = format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': ({shape}), }}  \n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn npy_is_read_in_every_real_type_and_order() {
    let (x87_one, quadruple_one) = (0x3fff_8000u128 << 48, 0x3fffu128 << 112);
    for (code, word, value, notes) in [
        ("b1", 1, 1.0, ""),
        ("i1", 0xfe, -2.0, ""),
        ("u1", 0xfe, 254.0, ""),
        ("i2", 0x8000, -32768.0, ""),
        ("u4", 0xffff_fffe, 4294967294.0, ""),
        ("i8", u128::from(u64::MAX), -1.0, ""),
        ("u8", 1 << 63, 2f64.powi(63), "rounded"),
        ("f2", 0xbe00, -1.5, ""),
        ("f2", 0x0001, 2f64.powi(-24), ""),
        ("f2", 0x7c00, f64::INFINITY, ""),
        ("f4", 0.1f32.to_bits().into(), f64::from(0.1f32), ""),
        ("f8", 0.1f64.to_bits().into(), 0.1, ""),
        ("f16", x87_one | 1 << 79 | 1 << 62, -1.5, "rounded"),
        ("f16", quadruple_one | 1 << 64, 1.0 + 2f64.powi(-48), "rounded"),
    ] {
        let mut bytes = word.to_le_bytes()[..code[1..].parse().unwrap()].to_vec();
        reads_as(npy(&format!("'<{code}'"), false, "", &bytes), "", &[&[value]], notes);
        bytes.reverse();
        reads_as(npy(&format!("'>{code}'"), true, "1,", &bytes), "", &[&[value]], notes);
    }
    let six = [1, 2, 3, 4, 5, 6];
    reads_as(npy("'|u1'", false, "2, 3", &six), "", &[&[1.0, 2.0, 3.0], &[4.0, 5.0, 6.0]], "");
    reads_as(npy("'|u1'", true, "2L, 3L", &six), "", &[&[1.0, 3.0, 5.0], &[2.0, 4.0, 6.0]], "");
    let twelve: Vec<u8> = (0..12).collect();
    reads_as(npy("'|u1'", false, "2, 1, 3", &six), "", &[&[1.0, 2.0, 3.0], &[4.0, 5.0, 6.0]], "");
    let by_columns: [&[f64]; 4] = [&[0.0, 4.0, 8.0], &[2.0, 6.0, 10.0], &[1.0, 5.0, 9.0], &[3.0, 7.0, 11.0]];
    reads_as(npy("'|u1'", true, "2, 2, 3", &twelve), "", &by_columns, "");
    for (descr, shape, cause) in [
        ("'|u1'", "7,", "truncated"),
        ("'|u1'", "5,", "one array"),
        ("'<f8'", "16000, 16000", "truncated"),
        ("'<f8'", "4294967296, 4294967296", "limit"),
        ("'|u1'", "1, 2, 3, 4", "4 dimensions"),
        ("'|u1'", "0, 3", "no data"),
        ("'|u1'", "-6,", "damaged"),
        ("'<c16'", "1,", "real"),
        ("'|O'", "1,", "objects"),
        ("[('a', '<f8')]", "1,", "records"),
    ] {
        is_refused(npy(descr, false, shape, &six), cause);
    }
    is_refused(npy("'<f8'", false, "1,", &f64::NAN.to_le_bytes()), "row 1, column 1 is NaN");
    assert!(loaded(&npy("'|u1'", false, "6,", &six), "skip=1").is_err());
}

#[test]
fn files_that_cannot_be_read_say_why() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("costs.csv");
    let refusal = |path: &Path| load(path, &LoadOptions::default()).unwrap_err();
    std::fs::File::create(&path).unwrap().set_len(crate::limits::DATA_BYTES + 1).unwrap();
    assert_eq!((refusal(&path).kind(), read_source(&path).unwrap_err().kind()), (Kind::Limit, Kind::Limit));
    assert_eq!(refusal(&folder.path().join("Cost.csv")).hint(), Some("did you mean `costs.csv`?"));
    assert!(refusal(folder.path()).message().contains("folder"));
}
