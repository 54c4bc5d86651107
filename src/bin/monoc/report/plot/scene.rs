//! A picture as lines and text, in pixels from its top left corner.

use ttf_parser::{Face, GlyphId};

pub type Position = [f64; 2];
pub type Colour = [u8; 3];

/// An exponent's size and rise, as parts of the text's size.
pub const EXPONENT_SIZE: f64 = 0.72;
pub const EXPONENT_RISE: f64 = 0.42;

#[derive(Default)]
pub struct Scene {
    pub width: f64,
    pub height: f64,
    pub lines: Vec<Polyline>,
    pub texts: Vec<Text>,
}

pub struct Polyline {
    pub points: Vec<Position>,
    pub colour: Colour,
    pub width: f64,
    /// Lengths drawn and skipped in turn; empty for a solid line.
    pub dashes: &'static [f32],
    /// A line with a fill is closed.
    pub fill: Option<Colour>,
}

impl Polyline {
    pub fn solid(points: Vec<Position>, colour: Colour, width: f64) -> Self {
        Self { points, colour, width, dashes: &[], fill: None }
    }
}

#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

pub struct Text {
    /// Where the anchor meets the baseline.
    pub at: Position,
    pub text: String,
    pub exponent: String,
    pub size: f64,
    pub anchor: Anchor,
    /// Whether it reads from bottom to top.
    pub is_turned: bool,
}

impl Text {
    pub fn new(at: Position, text: impl Into<String>, size: f64, anchor: Anchor) -> Self {
        Self { at, text: text.into(), exponent: String::new(), size, anchor, is_turned: false }
    }
}

/// DejaVu Sans, which is built in, so that a picture is the same on every machine.
pub struct Font(pub Face<'static>);

impl Font {
    pub fn new() -> Self {
        Self(Face::parse(dejavu::sans::regular(), 0).expect("the built-in font is valid"))
    }

    /// A character's glyph and its advance, in units of the font's size.
    pub fn glyph(&self, c: char) -> (GlyphId, f64) {
        let glyph = self.0.glyph_index(c).unwrap_or_default();
        (glyph, f64::from(self.0.glyph_hor_advance(glyph).unwrap_or(0)) / f64::from(self.0.units_per_em()))
    }

    pub fn width(&self, text: &str, size: f64) -> f64 {
        size * text.chars().map(|c| self.glyph(c).1).sum::<f64>()
    }

    pub fn width_with_exponent(&self, text: &str, exponent: &str, size: f64) -> f64 {
        self.width(text, size) + self.width(exponent, EXPONENT_SIZE * size)
    }

    /// The text, without its middle if it is wider than `room`: names tend to differ at their ends.
    pub fn fit(&self, text: &str, size: f64, room: f64) -> String {
        if self.width(text, size) <= room {
            return text.into();
        }
        let half = |chars: &mut dyn Iterator<Item = char>| {
            let mut left = (room - size) / 2.0;
            let fits = |c: &char| {
                left -= size * self.glyph(*c).1;
                left >= 0.0
            };
            chars.take_while(fits).collect::<Vec<_>>()
        };
        let (head, tail) = (half(&mut text.chars()), half(&mut text.chars().rev()));
        head.into_iter().chain(['…']).chain(tail.into_iter().rev()).collect()
    }
}
