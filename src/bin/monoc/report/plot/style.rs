//! How each series looks. Colours are safe for colour-blind readers; dashes and markers tell series apart in grey.

use std::f64::consts::TAU;

use super::scene::{Colour, Polyline, Position};

pub const WHITE: Colour = [255, 255, 255];

/// Okabe and Ito's palette, with grey for its yellow, which is faint on white.
const COLOURS: [Colour; 8] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [0, 0, 0],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [120, 120, 120],
];
const DASHES: [&[f32]; 4] = [&[], &[6.0, 3.0], &[1.5, 2.5], &[7.0, 2.5, 1.5, 2.5]];
/// Each marker is a regular polygon: its corners, its radius, and the turn of its first corner from the top.
const MARKERS: [(u32, f64, f64); 5] = [(16, 3.0, 0.0), (4, 3.7, 0.125), (3, 4.0, 0.0), (4, 3.8, 0.0), (3, 4.0, 0.5)];
/// From dark to light, for more series than there are colours.
const RAMP: [[f64; 3]; 4] = [[50.0, 10.0, 90.0], [45.0, 100.0, 145.0], [35.0, 165.0, 130.0], [200.0, 200.0, 40.0]];

/// Series that each get a look of their own.
pub const DISTINCT: usize = 12;

#[derive(Clone, Copy)]
pub struct Style {
    series: usize,
    count: usize,
}

impl Style {
    /// The look of one of `count` series.
    pub fn new(series: usize, count: usize) -> Self {
        Self { series, count }
    }

    fn colour(self) -> Colour {
        if self.count <= DISTINCT {
            return COLOURS[self.series % COLOURS.len()];
        }
        let along = (self.series * (RAMP.len() - 1)) as f64 / (self.count - 1) as f64;
        let stop = (along as usize).min(RAMP.len() - 2);
        [0, 1, 2].map(|k| (RAMP[stop][k] + (along - stop as f64) * (RAMP[stop + 1][k] - RAMP[stop][k])) as u8)
    }

    pub fn line(self, points: Vec<Position>) -> Polyline {
        match self.count {
            ..=DISTINCT => {
                Polyline { dashes: DASHES[self.series % DASHES.len()], ..Polyline::solid(points, self.colour(), 1.5) }
            }
            _ => Polyline::solid(points, self.colour(), 1.0),
        }
    }

    /// Whether curves carry markers along their length.
    pub fn is_marked(self) -> bool {
        (2..=DISTINCT).contains(&self.count)
    }

    pub fn marker(self, [x, y]: Position) -> Polyline {
        let (corners, radius, turn) = MARKERS[if self.is_marked() { self.series % MARKERS.len() } else { 0 }];
        let corner = |k: u32| {
            let angle = TAU * (turn + f64::from(k) / f64::from(corners));
            [x + radius * angle.sin(), y - radius * angle.cos()]
        };
        let fill = if self.series.is_multiple_of(2) { self.colour() } else { WHITE };
        Polyline { fill: Some(fill), ..Polyline::solid((0..corners).map(corner).collect(), self.colour(), 1.1) }
    }

    pub fn cross(self, [x, y]: Position) -> [Polyline; 2] {
        [4.0, -4.0].map(|rise| Polyline::solid(vec![[x - 4.0, y - rise], [x + 4.0, y + rise]], self.colour(), 1.8))
    }
}
