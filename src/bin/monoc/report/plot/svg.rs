//! A scene as SVG. Its text stays text, so that it can be searched and edited.

use std::io::{self, Write};

use super::scene::{Anchor, Colour, EXPONENT_RISE, EXPONENT_SIZE, Polyline, Scene, Text};
use crate::report::escape_xml;

pub fn write(out: &mut dyn Write, scene: &Scene) -> io::Result<()> {
    let Scene { width, height, .. } = scene;
    write!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" "#)?;
    writeln!(out, r#"viewBox="0 0 {width} {height}" role="img">"#)?;
    writeln!(out, r#"<rect width="{width}" height="{height}" fill="white"/>"#)?;
    writeln!(out, r#"<g fill="none" stroke-linejoin="round">"#)?;
    scene.lines.iter().try_for_each(|line| write_line(out, line))?;
    writeln!(out, "</g>\n<g font-family=\"'DejaVu Sans', Verdana, Helvetica, Arial, sans-serif\">")?;
    scene.texts.iter().filter(|text| !text.text.is_empty()).try_for_each(|text| write_text(out, text))?;
    writeln!(out, "</g>\n</svg>")
}

fn hex([red, green, blue]: Colour) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn write_line(out: &mut dyn Write, line: &Polyline) -> io::Result<()> {
    match line.fill {
        Some(fill) => write!(out, r#"<polygon fill="{}""#, hex(fill))?,
        None => write!(out, "<polyline")?,
    }
    write!(out, r#" stroke="{}" stroke-width="{}""#, hex(line.colour), line.width)?;
    if !line.dashes.is_empty() {
        let dashes: Vec<String> = line.dashes.iter().map(f32::to_string).collect();
        write!(out, r#" stroke-dasharray="{}""#, dashes.join(" "))?;
    }
    let points: Vec<String> = line.points.iter().map(|[x, y]| format!("{x:.2},{y:.2}")).collect();
    writeln!(out, r#" points="{}"/>"#, points.join(" "))
}

fn write_text(out: &mut dyn Write, text: &Text) -> io::Result<()> {
    let Text { at: [x, y], size, .. } = text;
    let anchor = match text.anchor {
        Anchor::Start => "start",
        Anchor::Middle => "middle",
        Anchor::End => "end",
    };
    write!(out, r#"<text x="{x:.1}" y="{y:.1}" font-size="{size}" text-anchor="{anchor}""#)?;
    if text.is_turned {
        write!(out, r#" transform="rotate(-90 {x:.1} {y:.1})""#)?;
    }
    write!(out, ">{}", escape_xml(&text.text))?;
    if !text.exponent.is_empty() {
        let (rise, size) = (EXPONENT_RISE * size, EXPONENT_SIZE * size);
        write!(out, r#"<tspan dy="-{rise:.1}" font-size="{size:.1}">{}</tspan>"#, escape_xml(&text.exponent))?;
    }
    writeln!(out, "</text>")
}
