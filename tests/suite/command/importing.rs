//! `import`, and the labels and seeds of a study.

use std::fs;

use super::Folder;

fn with_library(main: &str, files: &[(&str, &str)]) -> Folder {
    let folder = Folder::with(main);
    fs::create_dir(folder.path("library")).unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path(&format!("library/{name}")), text).unwrap());
    folder
}

#[test]
fn a_library_gives_its_declarations_once_and_finds_its_own_files() {
    let files = [
        ("first.mono", "import \"shared.mono\"\nlet b = 2 * a\nshow unseen = b"),
        ("shared.mono", "let a = load(\"a.csv\")\nsolve inclusion((x: R^1) -> x)"),
        ("a.csv", "1\n2\n"),
    ];
    let main = "import \"library/first.mono\"\nimport \"library/../library/shared.mono\"\nshow total = a + b";
    let json = with_library(main, &files).run("--json").exits(0).json();
    assert_eq!(json["show"], serde_json::json!({"total": [3.0, 6.0]}));
    assert_eq!(json["runs"], serde_json::json!([]));
}

#[test]
fn errors_and_warnings_point_into_the_right_file() {
    let run =
        |main: &str, text| with_library(&format!("import \"library/b.mono\"\n{main}"), &[("b.mono", text)]).run("");
    run("", "\nlet a = ").exits(2).says("b.mono:2:");
    run("show f([1, 2])", "\n\nfunction f(x) = x[3]").exits(2).says("b.mono:3:").says("a.mono:2");
    run("let a = 2", "let a = 1").exits(2).says("declared twice").says("a.mono:2:5").says("b.mono:1");
    run("", "import \"../a.mono\"").exits(2).says("a.mono → b.mono → a.mono").says("b.mono:1:1");
    run("", "import \"c.mono\"").exits(2).says("no such file").says("b.mono:1:1");
    let method = "\nmethod m for fixed_point(T) { next x = (if x != 0 then 1 else 2) * T(x) }";
    run("solve fixed_point((x: R^2) -> x) with m", method).exits(0).says("b.mono:2:44");
}

#[test]
fn a_host_that_forbids_reading_files_forbids_imports() {
    let mut options = monoc::Options::default();
    options.allow_load = false;
    let error = monoc::Program::compile("import \"Cargo.toml\"", &options).unwrap_err();
    assert_eq!(error.message(), "`import` is not allowed here");
}

#[test]
fn a_label_names_a_method_in_every_table() {
    let folder = Folder::with("solve fixed_point((x: R^1) -> x / 2) with mann as \"Alg. 3.1\", ishikawa { start = 1 }");
    folder.run("--table t.md --table t.csv --plot p.svg").exits(0).prints("Alg. 3.1");
    assert!(["t.md", "t.csv", "p.svg"].iter().all(|name| folder.read(name).contains("Alg. 3.1")));
}

#[test]
fn a_seed_fixes_a_run_on_every_back_end_and_number_of_threads() {
    let folder = Folder::with(
        "method walk for fixed_point(T) { next x = x + randi(1..1000000, 3) }
         solve fixed_point((x: R^3) -> x) with walk { seed = each(1, 2, 1); start = randi(1..1000000, 3); until iter == 5 }",
    );
    let points = |flags: &str| {
        let json = folder.run(&format!("--json {flags}")).exits(0).json();
        [0, 1, 2].map(|run| json["runs"][run]["x"].clone())
    };
    let alone = points("--threads 1");
    assert!(alone[0] == alone[2] && alone[0] != alone[1]);
    assert!(points("--threads 2") == alone && points("--backend interp") == alone);
}
