//! `--out` and `--trace`.

use std::fs;
use std::mem::discriminant;
use std::path::Path;

use ndarray::{Array1, ArrayD};
use ndarray_npy::read_npy;
use serde_json::{Value, json};

use super::{Folder, HALVING, STUDY};

fn array(folder: &Folder, name: &str) -> Vec<f64> {
    read_npy::<_, Array1<f64>>(folder.path(name)).unwrap().to_vec()
}

#[test]
fn each_run_has_its_files_and_the_json_names_them() {
    let folder = Folder::with(STUDY);
    folder.run("--out deep/er --trace").exits(0);
    assert_eq!(folder.names("deep/er").len(), 9);
    let results = folder.json("deep/er/results.json");
    assert_eq!(results["runs"][3]["files"]["x"], "study-far-extragradient.npy");
    for run in results["runs"].as_array().unwrap() {
        let file = |role: &str| format!("deep/er/{}", run["files"][role].as_str().unwrap());
        assert_eq!(json!(array(&folder, &file("x"))), run["x"]);
        assert!(folder.read(&file("trace")).lines().last().unwrap().starts_with(&format!("{},", run["iterations"])));
    }
}

#[test]
fn a_trace_has_the_residual_and_shown_numbers_of_each_iteration() {
    let folder = Folder::with(HALVING);
    folder.run("--out out --trace --set most=3").exits(1);
    let text = folder.read("out/a.trace.csv");
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
    let column = |k: usize| rows.iter().map(|row| row[k]).collect::<Vec<_>>();
    assert_eq!(column(0), ["iteration", "0", "1", "2", "3"]);
    assert_eq!(column(3), ["residual", "5", "2.5", "1.25", "0.625"]);
    assert_eq!(column(4), ["total", "10", "6.5", "4.75", "3.875"]);
    let result = folder.run("--json --trace --set most=3").json();
    assert_eq!(result["runs"][0]["trace"]["residual"], json!([5.0, 2.5, 1.25, 0.625]));
}

#[test]
fn a_long_trace_is_thinned_and_keeps_its_ends() {
    let folder = Folder::with(HALVING);
    folder.run("--out out --trace --set most=3000001 --set rate=1e-7").exits(1);
    let text = folder.read("out/a.trace.csv");
    let iterations: Vec<u64> =
        text.lines().skip(1).map(|row| row.split(',').next().unwrap().parse().unwrap()).collect();
    assert!((100..20_000).contains(&iterations.len()), "{}", iterations.len());
    assert!(iterations.is_sorted_by(|a, b| a < b));
    assert_eq!((iterations[0], iterations[iterations.len() - 1]), (0, 3_000_001));
}

#[test]
fn a_saved_matrix_or_stack_has_its_shape_and_is_a_start() {
    for (sizes, shape, printed) in [
        ("2, 3", &[2, 3][..], "x = [[1, 2, 3],\n       [4, 5, 6]]"),
        ("3, 1, 2", &[3, 1, 2], "x = [[[1, 2]], [[3, 4]], [[5, 6]]]"),
        ("1, 6", &[1, 6], "x = [[1, 2, 3, 4, 5, 6]]"),
    ] {
        let solve =
            format!("operator A(W: R^({sizes})) = W - reshape(1..6, {sizes})\nsolve a: inclusion(A) with tseng(0.5)");
        let folder = Folder::with(&format!("{solve} {{ tol = 1e-12 }}"));
        folder.run("--out out").exits(0).prints(printed);
        let run = &folder.json("out/results.json")["runs"][0];
        let saved: ArrayD<f64> = read_npy(folder.path("out/a.npy")).unwrap();
        assert_eq!((saved.shape(), &run["shape"]), (shape, &json!(shape)));
        assert_eq!(json!(saved.iter().collect::<Vec<_>>()), run["x"]);
        fs::write(folder.path("again.mono"), format!("{solve} {{ start = load(\"out/a.npy\") }}")).unwrap();
        assert_eq!(folder.monoc("run again.mono --json").json()["runs"][0]["iterations"], 0);
    }
}

#[test]
fn a_saved_function_has_its_nodes_and_is_a_start() {
    let problem = "space H = L2(t in [0, 1])\noperator A(u: H) = u - t^2\nset C: H = whole\n";
    let solve = "solve a: vi(A, C) with projected_gradient(step = 0.5)";
    let folder = Folder::with(&format!("{problem}{solve}\n"));
    folder.run("--out out").exits(0);
    let (nodes, values) = (array(&folder, "out/a.nodes.npy"), array(&folder, "out/a.npy"));
    assert_eq!((nodes.len(), values.len()), (256, 256));
    assert!(nodes.iter().zip(values).all(|(t, u)| (u - t * t).abs() < 1e-7));
    fs::write(folder.path("a.mono"), format!("{problem}{solve} {{ start = load(\"out/a.npy\") }}\n")).unwrap();
    assert!(folder.run("--json --out out").exits(0).json()["runs"][0]["iterations"].as_u64().unwrap() <= 1);
}

#[test]
fn a_failed_run_leaves_an_earlier_result_alone() {
    let folder = Folder::with(HALVING);
    let outputs = "--out out --table t.md --plot p.svg --report r.html";
    let files = ["out/a.npy", "out/results.json", "t.md", "p.svg", "r.html"];
    let contents = || files.map(|name| fs::read(folder.path(name)).unwrap());
    folder.run(outputs).exits(0);
    let earlier = contents();
    for (flags, code) in [("--set rate=1e9", 1), ("--set most=3", 1), ("--set rate=oops", 2)] {
        folder.run(&format!("{outputs} {flags}")).exits(code);
        assert!(contents() == earlier, "{flags}");
    }
    assert_eq!(array(&folder, "out/unfinished/a.npy"), [1.375, 2.5]);
    assert!(folder.read("t.unfinished.md").contains("out of iterations"));

    folder.run(&format!("{outputs} --set rate=1")).exits(0);
    assert_eq!(array(&folder, "out/a.npy"), [1.0, 2.0]);
    assert!(contents().iter().zip(&earlier).all(|(now, then)| now != then));
}

#[test]
fn an_unfinished_result_is_replaced_by_another() {
    let folder = Folder::with(HALVING);
    folder.run("--out out --set most=1").exits(1);
    folder.run("--out out --set most=2").exits(1);
    assert_eq!(array(&folder, "out/a.npy"), [1.75, 3.0]);
    assert_eq!(folder.names("out"), ["a.npy", "results.json"]);
}

/// A copy of what the first release wrote with `run a.mono --out out --trace`.
fn saved_in_format_1() -> Folder {
    let saved = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/saved/format1");
    let folder = Folder::with(&fs::read_to_string(saved.join("a.mono")).unwrap());
    fs::create_dir(folder.path("out")).unwrap();
    for file in fs::read_dir(saved.join("out")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), folder.path("out").join(file.file_name())).unwrap();
    }
    folder
}

#[test]
fn a_folder_of_format_1_still_loads() {
    let folder = saved_in_format_1();
    for run in folder.json("out/results.json")["runs"].as_array().unwrap() {
        for (role, name) in run["files"].as_object().unwrap() {
            fs::write(folder.path("b.mono"), format!("show v = load(\"out/{}\")\n", name.as_str().unwrap())).unwrap();
            let loaded = folder.monoc("run b.mono --json").exits(0).json()["show"]["v"].take();
            match role.as_str() {
                "trace" => {
                    assert_eq!(loaded.as_array().unwrap().last().unwrap()[0], run["iterations"].as_f64().unwrap())
                }
                role => assert_eq!(loaded, run[role]),
            }
        }
    }
    // Only results.json tells that `short` was unfinished, so that another unfinished run may replace it.
    folder.run("--out out --set most=2").exits(1);
    assert!(!folder.path("out/unfinished").exists());
    assert_eq!(array(&folder, "out/short.npy"), [1.75, 3.0]);
}

#[test]
fn a_saved_folder_has_all_that_format_1_had() {
    fn assert_covers(now: &Value, then: &Value, path: &str) {
        match (now, then) {
            (Value::Object(now), Value::Object(then)) => then.iter().for_each(|(key, then)| {
                assert_covers(
                    now.get(key).unwrap_or_else(|| panic!("{path} lacks {key}")),
                    then,
                    &format!("{path}.{key}"),
                );
            }),
            (Value::Array(now), Value::Array(then)) => {
                now.iter().zip(then).for_each(|(now, then)| assert_covers(now, then, path));
            }
            _ => assert!(then.is_null() || discriminant(now) == discriminant(then), "{path} was {then}, and is {now}"),
        }
    }
    let folder = saved_in_format_1();
    folder.run("--out new --trace").exits(1);
    let (now, then) = (folder.json("new/results.json"), folder.json("out/results.json"));
    assert_covers(&now, &then, "results");
    assert_eq!((&now["format"], now["runs"].as_array().unwrap().len()), (&then["format"], 5));
    for name in folder.names("out") {
        assert!(folder.path("new").join(&name).exists(), "{name}");
        let heading = |place: &str| folder.read(&format!("{place}/{name}")).lines().next().unwrap().to_owned();
        assert!(!name.ends_with(".csv") || heading("new").starts_with(&heading("out")), "{name}");
    }
}
