//! `--table`, `--plot` and `--report`.

use std::fs;

use super::{Folder, HALVING, STUDY};

fn cells(line: &str, separator: char) -> Vec<&str> {
    line.trim_matches('|').split(separator).map(str::trim).collect()
}

/// The points of the first series, which is blue, in the first panel.
fn first_curve(svg: &str) -> Vec<(f64, f64)> {
    let line = svg.lines().find(|line| line.starts_with("<polyline stroke=\"#0072b2\"")).unwrap();
    let points = line.split_once("points=\"").unwrap().1.trim_end_matches("\"/>").split(' ');
    points.map(|point| point.split_once(',').unwrap()).map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap())).collect()
}

#[test]
fn tables_set_methods_against_cases() {
    let folder = Folder::with(&STUDY.replace("show error", "# "));
    folder.run("--table t.md --table t.tex --table t.csv").exits(0);
    let (markdown, latex, csv) = (folder.read("t.md"), folder.read("t.tex"), folder.read("t.csv"));
    for (text, name, separator) in [(&markdown, "| extragradient", '|'), (&latex, "extragradient", '&')] {
        let row = cells(text.lines().find(|line| line.starts_with(name)).unwrap(), separator);
        assert_eq!([row[1], row[4]].map(|cell| cell.trim_matches('$')), ["65", "89"], "{text}");
    }
    assert!(
        markdown.contains("near: Iter.") && latex.contains(r"\multicolumn{3}{c}{far}") && latex.contains(r"\toprule")
    );
    let rows: Vec<_> = csv.lines().map(|line| cells(line, ',')).collect();
    assert_eq!(rows.len(), 5);
    assert_eq!(rows[3][..5], ["study", "far", "projected_gradient", "solved", "37"]);
    assert_eq!(rows[3][6].parse(), Ok(2f64.powi(-27)));
}

#[test]
fn a_table_too_wide_for_the_page_has_a_row_for_each_run() {
    let sweep = "projected_gradient(step = each(0.1, 0.2, 0.3, 0.4)) { start = each(3, 4, 5, 6); until iter == 2 }";
    let folder = Folder::with(&format!("{HALVING}solve b: vi(A, C) with {sweep}\n"));
    folder.run("--solve b --table t.md").exits(0);
    let text = folder.read("t.md");
    let rows: Vec<_> = text.lines().filter(|line| line.starts_with('|')).skip(2).map(|line| cells(line, '|')).collect();
    assert_eq!(rows.len(), 16, "{text}");
    assert_eq!(rows[4][..3], ["start = 4", "projected_gradient(step = 0.1)", r"2\*"]);
    assert_eq!(rows[5][..2], ["", "projected_gradient(step = 0.2)"]);
    assert!(text.contains("not solved"));
}

#[test]
fn linear_convergence_is_a_straight_falling_line() {
    let folder = Folder::with(HALVING);
    folder.run("--plot p.svg --plot p.png").exits(0);
    let points = first_curve(&folder.read("p.svg"));
    // 5 / 2^29 is the first residual below 1e-8.
    assert_eq!(points.len(), 30);
    let (across, down) = ((points[29].0 - points[0].0) / 29.0, (points[29].1 - points[0].1) / 29.0);
    assert!(across > 10.0 && down > 5.0);
    assert!(
        points.windows(2).all(|p| (p[1].0 - p[0].0 - across).abs() < 0.02 && (p[1].1 - p[0].1 - down).abs() < 0.02)
    );
    let png = fs::read(folder.path("p.png")).unwrap();
    assert!(png.starts_with(b"\x89PNG") && png[16..20] == 1100u32.to_be_bytes());
}

#[test]
fn a_plot_has_a_panel_for_each_case_and_the_chosen_axes() {
    let folder = Folder::with(STUDY);
    let count = |flags: &str, text: &str| {
        folder.run(&format!("--plot p.svg {flags}")).exits(0);
        folder.read("p.svg").matches(&format!(">{text}")).count()
    };
    assert_eq!([count("", "residual<"), count("", "far<"), count("", "extragradient<")], [2, 1, 1]);
    assert_eq!(count("--plot-x evaluations", "operator evaluations<"), 2);
    assert_eq!(count("--plot-x time", "time ("), 2);
    assert_eq!(count("--plot-y error", "error<"), 2);
    folder.run("--plot p.svg --plot-y eror").exits(2).says("are: error").prints("solved");
}

#[test]
fn a_function_is_drawn_beside_its_residual() {
    let folder = Folder::with("space H = L2(t in [0, 1])\noperator A(u: H) = u - t^2\nsolve inclusion(A)\n");
    folder.run("--plot p.svg").exits(0);
    assert!(folder.read("p.svg").contains(">last iterate x(t)<"));
}

#[test]
fn a_run_that_blows_up_or_lands_exactly_is_drawn_with_finite_numbers() {
    let folder = Folder::with(&HALVING.replace("step = rate", "step = each(1, 1e9, 0.5)"));
    folder.run("--plot p.svg --plot p.png").exits(1);
    let svg = folder.read("p.svg");
    assert!(
        !svg.contains("NaN") && !svg.contains("inf") && svg.contains("exactly 0") && svg.contains("diverged"),
        "{svg}"
    );
}

#[test]
fn a_report_needs_no_other_file() {
    let folder = Folder::with(STUDY);
    folder.run("--report r.html").exits(0);
    let page = folder.read("r.html");
    for part in ["<table>", "<td>89</td>", "<svg", "operator A(x: X) = x - [1, 2]"] {
        assert!(page.contains(part), "{part}");
    }
    for reference in ["src=", "href=", "url(", "<script"] {
        assert!(!page.contains(reference), "{reference}");
    }
}

#[test]
fn the_users_text_stays_text() {
    let solve = "solve λ_1: vi(A, C) with projected_gradient(step = each(n -> 0.5, n -> if n<2 then 0.2 else 0.4))";
    let folder = Folder::with(&format!("{HALVING}# </pre><script>\n{solve} {{ show -sum(x^2) }}\n"));
    folder.run("--table t.md --table t.tex --table t.csv --plot p.svg --report r.html").exits(0);
    for name in ["p.svg", "r.html"] {
        let text = folder.read(name);
        assert!(text.contains("n&lt;2") && !text.contains("n<2") && !text.contains("<script"), "{name}");
    }
    assert!(folder.read("t.md").contains(r"n\<2"));
    let latex = folder.read("t.tex");
    assert!(latex.contains(r"\caption{$\lambda$\_1}") && latex.contains(r"x\textasciicircum{}2") && latex.is_ascii());
    assert!(folder.read("t.csv").contains(",'-sum(x^2)"));
}
