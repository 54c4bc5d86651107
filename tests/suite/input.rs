//! Source and data files as people save them, read through the public interface.

use monoc::{Diagnostic, Options, Program, Value};

/// Compiles `source` as a file, beside a file named data.csv.
fn compile(source: &[u8], data: &[u8]) -> Result<Program, Diagnostic> {
    let folder = tempfile::Builder::new().prefix("données (copy 2)").tempdir().unwrap();
    std::fs::write(folder.path().join("data.csv"), data).unwrap();
    std::fs::write(folder.path().join("main.mono"), source).unwrap();
    Program::from_file(folder.path().join("main.mono"), &Options::default())
}

#[test]
fn every_way_of_saving_a_source_gives_the_same_result() {
    let clean = "# Größen\nlet a = {\n    b = 3 - 1\n    b * pi\n}\nshow v = if 1 <= a <= inf then a * 2 else 0\n";
    let pasted =
        clean.replace('-', "−").replace("* pi", "· π").replace('*', "×").replace("<=", "≤").replace("inf", "∞");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let windows = format!("\u{feff}{}", pasted.replace('\n', "\r\n"));
    for source in [
        clean.into(),
        clean.trim_end().into(),
        clean.replace('\n', "\r").into_bytes(),
        clean.replace("    ", "\t").replace(' ', "\u{a0}").into_bytes(),
        clean.replace('*', "×").chars().map(|c| c as u8).collect(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        windows.into_bytes(),
    ] {
        assert_eq!(compile(&source, b"").unwrap().shows()[0].1, Value::Number(4.0 * std::f64::consts::PI));
    }
}

#[test]
fn an_error_has_its_place_whatever_the_line_ends() {
    for end in ["\n", "\r\n", "\r"] {
        let error = compile(format!("\u{feff}let θ = 1{end}show θ − b{end}").as_bytes(), b"").unwrap_err();
        assert_eq!(error.position(), Some((2, 10)));
    }
}

#[test]
fn a_very_long_unknown_name_is_an_ordinary_error() {
    let name = "a".repeat(500_000);
    assert_eq!(compile(format!("let {name} = 1\nshow {name}b").as_bytes(), b"").unwrap_err().position(), Some((2, 6)));
}

#[test]
fn what_load_skips_is_a_warning_until_an_option_says_so() {
    let data = b"\"\";\"a\";\"b\"\r\n\"1\";1,5;2\r\n\"2\";3;4\r\n";
    for (options, warnings) in [("", 2), (", header = true", 1), (", header = true, index = true, decimal = \",\"", 0)]
    {
        let program = compile(format!("show load(\"data.csv\"{options})").as_bytes(), data).unwrap();
        assert_eq!(program.shows()[0].1, Value::Matrix(vec![vec![1.5, 2.0], vec![3.0, 4.0]]));
        assert_eq!(program.warnings().len(), warnings, "{options}");
    }
}

#[test]
fn a_refusal_names_the_data_line_and_points_at_the_load() {
    let error = compile(b"\nlet M = load(\"data.csv\")", b"1,2,3\n4,5\n").unwrap_err();
    assert!(error.message().starts_with("data.csv, line 2"), "{error}");
    assert_eq!(error.position(), Some((2, 9)));
}

#[test]
fn a_sparse_factor_acts_on_an_unknown_matrix_as_on_a_constant_one() {
    let entries: String = (1..20).map(|i| format!("{i} {i} -1\n{i} {} {i}\n", i + 1)).collect();
    let matrix = format!("%%MatrixMarket matrix coordinate real general\n19 20 38\n{entries}");
    let source = "
        let D = load(\"data.csv\")
        let G = [i^2 + 100 * j for i in 1..20, j in 1..3]
        operator Left(W: R^(20, 3)) = 2 * D * W
        operator Right(W: R^(3, 20)) = W * D'
        show gaps = [norm(Left(G) - 2 * D * G), norm(Right(G') - G' * D'), norm(Left'(D * G) - 2 * D' * (D * G))]
    ";
    let program = compile(source.as_bytes(), matrix.as_bytes()).unwrap();
    assert_eq!(program.shows()[0].1, Value::Vector(vec![0.0; 3]));
}
