//! One page with a study's tables, plots and source, which needs no other file and no script.

use std::io::{self, Write};
use std::path::Path;

use monoc::Status;

use super::names::distinct;
use super::table::{ResultTable, TableCell};
use super::{Plotted, Results, counted, escape_xml as escape, number, plot, remarks, text};

/// Characters across the page.
const WIDTH: usize = 125;
/// Different warnings that are listed.
const WARNINGS: usize = 20;

const STYLE: &str = "
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2.5rem } .aside { color: #555; font-size: 90%; margin: .3rem 0 }
.wide { overflow-x: auto } svg { max-width: 100%; height: auto; margin-top: 1rem }
table { border-collapse: collapse; border-block: 2px solid; margin: .8rem 0; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap; font-weight: normal } thead { border-bottom: 1px solid }
thead th { font-weight: 600 } th.name { text-align: left } tr.case { border-top: 1px solid #ccc }
th[colspan] { text-align: center; box-shadow: inset 0 -1px #bbb }
sup { line-height: 0 } sup.mark { display: inline-block; width: 0 }
pre { background: #f6f6f4; padding: .8rem; overflow-x: auto; font-size: 13px }
";

pub fn write(out: &mut dyn Write, study: &Results, axes: Plotted) -> io::Result<()> {
    let title = escape(&Path::new(study.file).file_name().unwrap_or_default().to_string_lossy());
    writeln!(out, "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">")?;
    writeln!(out, "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">")?;
    writeln!(out, "<title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>")?;
    let solved = study.runs.iter().filter(|run| run.outcome.status == Status::Solved).count();
    let (runs, compiling) = (counted(study.labels.len(), "run"), number::time(study.compile_seconds));
    let version = env!("CARGO_PKG_VERSION");
    writeln!(out, "<p class=\"aside\">{runs}, {solved} solved. Compiled by monoc {version} in {compiling}.</p>")?;
    write_lines(out, &text::shows(study).collect::<Vec<_>>())?;
    for solve in study.solves() {
        writeln!(out, "<h2>{}</h2>", escape(solve.name))?;
        let table = ResultTable::new(&solve, WIDTH);
        write_table(out, &table)?;
        for (mark, meaning) in &table.footnotes {
            writeln!(out, "<p class=\"aside\"><sup>{mark}</sup> {}</p>", escape(meaning))?;
        }
        plot::write_inline(out, &solve, axes)?;
        write_lines(out, &text::details(&solve))?;
        write_list(out, remarks::remarks(&solve).iter().map(String::as_str))?;
    }
    let warnings = distinct(study.warnings.iter().chain(study.run_warnings.iter().flatten()).map(String::as_str));
    if !warnings.is_empty() {
        writeln!(out, "<h2>Warnings</h2>")?;
        let more = (warnings.len() > WARNINGS).then(|| format!("… and {} more", warnings.len() - WARNINGS));
        write_list(out, warnings.into_iter().take(WARNINGS).chain(more.as_deref()))?;
    }
    writeln!(out, "<h2>Source</h2>")?;
    if !study.params.is_empty() {
        let params: Vec<_> = study.params.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        writeln!(out, "<p>Run with <code>{}</code>.</p>", escape(&params.join(", ")))?;
    }
    writeln!(out, "<pre>{}</pre>\n</body>\n</html>", escape(study.source.trim_end()))
}

fn write_lines(out: &mut dyn Write, lines: &[String]) -> io::Result<()> {
    if lines.is_empty() { Ok(()) } else { writeln!(out, "<pre>{}</pre>", escape(&lines.join("\n"))) }
}

fn write_list<'a>(out: &mut dyn Write, items: impl Iterator<Item = &'a str>) -> io::Result<()> {
    let items: String = items.map(|item| format!("<li>{}</li>\n", escape(item))).collect();
    if items.is_empty() { Ok(()) } else { writeln!(out, "<ul>\n{items}</ul>") }
}

fn write_table(out: &mut dyn Write, table: &ResultTable) -> io::Result<()> {
    let name = |name: &str| format!("<th class=\"name\">{}</th>", escape(name));
    writeln!(out, "<div class=\"wide\"><table>\n<thead>")?;
    if !table.groups.is_empty() {
        let group = |group: &String| format!("<th colspan=\"{}\">{}</th>", table.figures.len(), escape(group));
        writeln!(out, "<tr><th></th>{}</tr>", table.groups.iter().map(group).collect::<String>())?;
    }
    let headings = table.headings().map(|figure| format!("<th>{}</th>", escape(figure)));
    let headings: String = table.corners.iter().map(|corner| name(corner)).chain(headings).collect();
    writeln!(out, "<tr>{headings}</tr>\n</thead>\n<tbody>")?;
    for row in &table.rows {
        let cells: String = row.names.iter().map(|text| name(text)).chain(row.cells.iter().map(cell)).collect();
        writeln!(out, "<tr{}>{cells}</tr>", if row.opens_case() { " class=\"case\"" } else { "" })?;
    }
    writeln!(out, "</tbody>\n</table></div>")
}

fn cell(cell: &TableCell) -> String {
    let number = match cell.parts() {
        (mantissa, Some(power)) => format!("{mantissa}×10<sup>{power}</sup>"),
        (plain, None) => plain.replace("inf", "∞"),
    };
    let mark = cell.mark.map(|mark| format!("<sup class=\"mark\">{mark}</sup>")).unwrap_or_default();
    format!("<td>{}{mark}</td>", number.replace('-', "−"))
}
