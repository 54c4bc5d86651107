//! A scene as PNG.

use std::io::{self, Write};

use tiny_skia::{Color, FillRule, LineJoin, Paint, PathBuilder, Pixmap, Stroke, StrokeDash, Transform};

use super::scene::{Anchor, Colour, EXPONENT_RISE, EXPONENT_SIZE, Font, Polyline, Scene, Text};

/// Dots to a pixel of the scene: one panel prints at 300 dots to the inch in a journal's column.
const DENSITY: f64 = 2.5;
/// A taller picture is drawn less finely, since viewers refuse it.
const TALLEST: f64 = 16_000.0;

pub fn write(out: &mut dyn Write, scene: &Scene) -> io::Result<()> {
    let density = DENSITY.min(TALLEST / scene.height);
    let mut pixmap = Pixmap::new((scene.width * density) as u32, (scene.height * density) as u32)
        .ok_or_else(|| io::Error::other("the picture has no area"))?;
    pixmap.fill(Color::WHITE);
    let transform = Transform::from_scale(density as f32, density as f32);
    for line in &scene.lines {
        draw_line(&mut pixmap, line, transform);
    }
    let font = Font::new();
    for text in &scene.texts {
        draw_text(&mut pixmap, text, &font, transform);
    }
    out.write_all(&pixmap.encode_png().map_err(io::Error::other)?)
}

fn paint([red, green, blue]: Colour) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(red, green, blue, 255);
    paint
}

fn draw_line(pixmap: &mut Pixmap, line: &Polyline, transform: Transform) {
    let mut path = PathBuilder::new();
    for &[x, y] in &line.points {
        if path.is_empty() { path.move_to(x as f32, y as f32) } else { path.line_to(x as f32, y as f32) }
    }
    if line.fill.is_some() {
        path.close();
    }
    let Some(path) = path.finish() else { return };
    if let Some(fill) = line.fill {
        pixmap.fill_path(&path, &paint(fill), FillRule::Winding, transform, None);
    }
    let dash = StrokeDash::new(line.dashes.into(), 0.0);
    let stroke = Stroke { width: line.width as f32, line_join: LineJoin::Round, dash, ..Stroke::default() };
    pixmap.stroke_path(&path, &paint(line.colour), &stroke, transform, None);
}

fn draw_text(pixmap: &mut Pixmap, text: &Text, font: &Font, transform: Transform) {
    let turn = if text.is_turned { -90.0 } else { 0.0 };
    let origin = transform.pre_translate(text.at[0] as f32, text.at[1] as f32).pre_rotate(turn);
    let width = font.width_with_exponent(&text.text, &text.exponent, text.size);
    let mut pen = match text.anchor {
        Anchor::Start => 0.0,
        Anchor::Middle => -width / 2.0,
        Anchor::End => -width,
    };
    let exponent = (&text.exponent, EXPONENT_SIZE * text.size, EXPONENT_RISE * text.size);
    for (letters, size, rise) in [(&text.text, text.size, 0.0), exponent] {
        let scale = size as f32 / f32::from(font.0.units_per_em());
        for (glyph, advance) in letters.chars().map(|c| font.glyph(c)) {
            let mut outline = Outline(PathBuilder::new());
            font.0.outline_glyph(glyph, &mut outline);
            if let Some(path) = outline.0.finish() {
                let place = origin.pre_translate(pen as f32, -rise as f32).pre_scale(scale, -scale);
                pixmap.fill_path(&path, &paint([0, 0, 0]), FillRule::Winding, place, None);
            }
            pen += advance * size;
        }
    }
}

struct Outline(PathBuilder);

impl ttf_parser::OutlineBuilder for Outline {
    fn move_to(&mut self, x: f32, y: f32) {
        self.0.move_to(x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.0.line_to(x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.0.quad_to(x1, y1, x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.0.cubic_to(x1, y1, x2, y2, x, y);
    }

    fn close(&mut self) {
        self.0.close();
    }
}
