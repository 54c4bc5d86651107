//! Figures as lines and text: panels in a grid, each figure with its legend.

use super::curves::{Curve, Figure, Panel, spread};
use super::scale::Scale;
use super::scene::{Anchor, Colour, Font, Polyline, Position, Scene, Text};
use super::style::{DISTINCT, Style};

const PANEL_WIDTH: f64 = 440.0;
const PANEL_HEIGHT: f64 = 290.0;
const TITLE_HEIGHT: f64 = 18.0;
const TITLE_SIZE: f64 = 13.0;
const LABEL_SIZE: f64 = 12.0;
const SMALL_SIZE: f64 = 11.0;
const LEGEND_ROW: f64 = 18.0;
const LEGEND_SAMPLE: f64 = 34.0;
const MARGIN: f64 = 16.0;
const INK: Colour = [40, 40, 40];
const GRID: Colour = [228, 228, 228];
/// Markers on one curve.
const MARKERS: usize = 6;
/// How far above the other runs a run that blew up is followed, on a logarithmic axis.
const HEADROOM: f64 = 1e3;

struct Painter {
    scene: Scene,
    font: Font,
}

/// The rectangle inside a panel's axes.
#[derive(Clone, Copy)]
struct PlotArea {
    left: f64,
    right: f64,
    top: f64,
    bottom: f64,
}

impl PlotArea {
    /// From positions along the axes to pixels.
    fn place(self, [x, y]: Position) -> Position {
        [self.left + x * (self.right - self.left), self.bottom + y * (self.top - self.bottom)]
    }
}

pub fn scene(figures: &[Figure]) -> Scene {
    let columns = if figures.iter().any(|figure| figure.panels.len() > 1) { 2 } else { 1 };
    let width = columns as f64 * PANEL_WIDTH;
    let mut painter = Painter { scene: Scene { width, ..Scene::default() }, font: Font::new() };
    let mut top = 0.0;
    for figure in figures {
        let title_height = if figure.panels.iter().any(|panel| !panel.title.is_empty()) { TITLE_HEIGHT } else { 0.0 };
        let mut row_top = top;
        for row in figure.panels.chunks(columns) {
            row_top = top + title_height;
            for (column, panel) in row.iter().enumerate() {
                painter.panel(panel, [column as f64 * PANEL_WIDTH, row_top], figure.legend.len());
            }
            top = row_top + PANEL_HEIGHT;
        }
        // The legend takes the place of a missing last panel if there is one.
        top = match figure.panels.len() % columns {
            0 => painter.legend(figure, [0.0, top], width, true),
            _ => painter.legend(figure, [PANEL_WIDTH, row_top + MARGIN], PANEL_WIDTH, false).max(top),
        } + MARGIN / 2.0;
    }
    painter.scene.height = top.max(MARGIN).ceil();
    painter.scene
}

impl Painter {
    fn label(&mut self, at: Position, text: &str, size: f64, room: f64) -> &mut Text {
        self.scene.texts.push_mut(Text::new(at, self.font.fit(text, size, room), size, Anchor::Middle))
    }

    fn panel(&mut self, panel: &Panel, [left, top]: Position, series: usize) {
        let (across, up) = scales(panel);
        let labels = up.ticks.iter().filter_map(|tick| tick.label.as_ref());
        let widest =
            labels.map(|(text, power)| self.font.width_with_exponent(text, power, SMALL_SIZE)).fold(36.0, f64::max);
        let frame = PlotArea {
            left: (left + widest + 32.0).round(),
            right: left + PANEL_WIDTH - 24.0,
            top: top + 12.0,
            bottom: top + PANEL_HEIGHT - 46.0,
        };
        self.ticks(frame, &across, &up);
        let [middle_x, middle_y] = frame.place([0.5, 0.5]);
        let (width, height) = (frame.right - frame.left, frame.bottom - frame.top);
        self.label([middle_x, frame.top - 9.0], &panel.title, TITLE_SIZE, width);
        self.label([middle_x, frame.bottom + 35.0], &panel.x_label, LABEL_SIZE, width);
        self.label([left + 18.0, middle_y], &panel.y_label, LABEL_SIZE, height).is_turned = true;
        let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [0.0, 0.0]];
        self.scene.lines.push(Polyline::solid(corners.map(|corner| frame.place(corner)).into(), INK, 0.8));
        for curve in &panel.curves {
            let positions = curve.points.iter().map(|&[x, y]| [across.position(x), up.position(y)]);
            let pieces =
                inside(positions).into_iter().map(|piece| thinned(piece.into_iter().map(|at| frame.place(at))));
            self.curve(curve, pieces.collect(), series);
        }
        if !panel.curves.iter().flat_map(|curve| &curve.points).any(|[_, y]| y.is_finite()) {
            self.label([middle_x, middle_y], "no finite values", LABEL_SIZE, width);
        }
    }

    fn ticks(&mut self, frame: PlotArea, across: &Scale, up: &Scale) {
        for (scale, is_upright) in [(across, false), (up, true)] {
            for tick in &scale.ticks {
                let at =
                    |other: f64| frame.place(if is_upright { [other, tick.position] } else { [tick.position, other] });
                let [x, y] = at(0.0);
                let length = if tick.label.is_some() { 4.0 } else { 2.0 };
                let end = if is_upright { [x - length, y] } else { [x, y + length] };
                self.scene.lines.push(Polyline::solid(vec![[x, y], end], INK, 0.8));
                let Some((text, exponent)) = tick.label.clone() else { continue };
                self.scene.lines.push(Polyline::solid(vec![[x, y], at(1.0)], GRID, 0.6));
                let (at, anchor) =
                    if is_upright { ([x - 7.0, y + 4.0], Anchor::End) } else { ([x, y + 18.0], Anchor::Middle) };
                self.scene.texts.push(Text { exponent, ..Text::new(at, text, SMALL_SIZE, anchor) });
            }
        }
    }

    fn curve(&mut self, curve: &Curve, pieces: Vec<Vec<Position>>, series: usize) {
        let style = Style::new(curve.series, series);
        let points = pieces.concat();
        let (Some(first), Some(&last)) = (points.first(), points.last()) else { return };
        for piece in pieces {
            self.scene.lines.push(if piece.len() == 1 { style.marker(piece[0]) } else { style.line(piece) });
        }
        if style.is_marked() {
            // Each series has its markers at other places, so that curves that coincide all show.
            let phase = (curve.series as f64 + 0.5) / series as f64;
            let count = (((last[0] - first[0]) / 40.0) as usize).clamp(1, MARKERS);
            for k in 0..count {
                let x = first[0] + (k as f64 + phase) / count as f64 * (last[0] - first[0]);
                let nearest = points.iter().min_by(|a, b| (a[0] - x).abs().total_cmp(&(b[0] - x).abs()));
                self.scene.lines.extend(nearest.map(|&point| style.marker(point)));
            }
        }
        if curve.is_wild {
            self.scene.lines.extend(style.cross(last));
        }
    }

    /// Draws the legend and the notes, in centred rows or as a list, and returns where they end.
    fn legend(&mut self, figure: &Figure, [left, mut top]: Position, width: f64, is_centred: bool) -> f64 {
        let count = figure.legend.len();
        let (room, gap) = (width - 2.0 * MARGIN, 20.0);
        let entry = |series: usize| {
            let name = self.font.fit(&figure.legend[series], SMALL_SIZE, room - LEGEND_SAMPLE - 6.0);
            (series, LEGEND_SAMPLE + 6.0 + self.font.width(&name, SMALL_SIZE), name)
        };
        let entries: Vec<_> = spread(count, if count > DISTINCT { 6 } else { count }).map(entry).collect();
        let widest = entries.iter().map(|entry| entry.1).fold(0.0, f64::max);
        let in_one_row = entries.iter().map(|entry| entry.1 + gap).sum::<f64>() - gap;
        let is_one_row = is_centred && in_one_row <= room;
        let per_row = match (is_one_row, is_centred) {
            (true, _) => entries.len().max(1),
            (false, true) => (((room + gap) / (widest + gap)) as usize).max(1),
            (false, false) => 1,
        };
        let row_width = if is_one_row { in_one_row } else { per_row as f64 * (widest + gap) - gap };
        for row in entries.chunks(per_row) {
            let mut x = left + if is_centred { (width - row_width) / 2.0 } else { MARGIN };
            let y = top + LEGEND_ROW / 2.0;
            for (series, entry_width, name) in row {
                let style = Style::new(*series, count);
                self.scene.lines.push(style.line(vec![[x, y], [x + LEGEND_SAMPLE, y]]));
                self.scene.lines.extend(style.is_marked().then(|| style.marker([x + LEGEND_SAMPLE / 2.0, y])));
                self.scene.texts.push(Text::new([x + LEGEND_SAMPLE + 6.0, y + 4.0], name, SMALL_SIZE, Anchor::Start));
                x += gap + if is_one_row { *entry_width } else { widest };
            }
            top += LEGEND_ROW;
        }
        let ramp = (count > DISTINCT).then(|| "Colours go from dark to light in the order of the runs.".to_owned());
        for note in ramp.iter().chain(&figure.notes) {
            let x = left + if is_centred { width / 2.0 } else { MARGIN };
            self.label([x, top + 13.0], note, SMALL_SIZE - 1.0, room).anchor =
                if is_centred { Anchor::Middle } else { Anchor::Start };
            top += LEGEND_ROW - 3.0;
        }
        top
    }
}

fn scales(panel: &Panel) -> (Scale, Scale) {
    let range = |axis: usize, with_wild: bool| {
        let curves = panel.curves.iter().filter(|curve| with_wild || !curve.is_wild);
        let drawn = curves.flat_map(|curve| &curve.points).filter(|[_, y]| y.is_finite()).map(|point| point[axis]);
        let drawn = drawn.filter(|&value| axis == 0 || !panel.is_logarithmic || value > 0.0);
        drawn.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
    };
    let (all, tame) = (range(1, true), range(1, false));
    let up = match (panel.is_logarithmic, tame.0 <= tame.1) {
        (true, has_tame) => {
            let has_zero = panel.curves.iter().flat_map(|curve| &curve.points).any(|[_, y]| *y == 0.0);
            let low = if has_zero { (all.0 / 10.0).max(f64::MIN_POSITIVE).min(all.0) } else { all.0 };
            Scale::logarithmic(low, if has_tame { all.1.min(tame.1 * HEADROOM) } else { all.1 })
        }
        (false, true) => Scale::linear(tame.0, tame.1, true, false),
        (false, false) => Scale::linear(all.0, all.1, true, false),
    };
    // The horizontal axis ends where the last curve does, or leaves the panel.
    let points = panel.curves.iter().flat_map(|curve| {
        let last = curve.points.iter().rposition(|[_, y]| (0.0..=1.0).contains(&up.position(*y)));
        curve.points.iter().take(last.map_or(0, |last| last + 2))
    });
    let end = points.map(|[x, _]| *x).fold(f64::NEG_INFINITY, f64::max);
    let start = if panel.is_counted { 0.0 } else { range(0, true).0 };
    (Scale::linear(start, end, false, panel.is_counted), up)
}

/// The pieces of a curve whose heights lie in 0..=1. A value that is not finite breaks the curve.
fn inside(points: impl Iterator<Item = Position>) -> Vec<Vec<Position>> {
    let is_inside = |[_, y]: Position| (0.0..=1.0).contains(&y);
    let crossing = |from: Position, to: Position| {
        let edge = to[1].clamp(0.0, 1.0);
        [from[0] + (to[0] - from[0]) * (edge - from[1]) / (to[1] - from[1]), edge]
    };
    let mut pieces = vec![Vec::new()];
    let mut previous: Option<Position> = None;
    for point in points {
        let point = Some(point).filter(|point| point.iter().all(|value| value.is_finite()));
        let piece = pieces.len() - 1;
        match (previous, point) {
            (Some(from), Some(to)) if !is_inside(from) && is_inside(to) => {
                pieces[piece].extend([crossing(to, from), to])
            }
            (_, Some(to)) if is_inside(to) => pieces[piece].push(to),
            (Some(from), to) if is_inside(from) => {
                pieces[piece].extend(to.map(|to| crossing(from, to)));
                pieces.push(Vec::new());
            }
            _ => {}
        }
        previous = point;
    }
    pieces.retain(|piece| !piece.is_empty());
    pieces
}

/// Of the points in each column of pixels, the first, lowest, highest and last, which draw the same line.
fn thinned(points: impl Iterator<Item = Position>) -> Vec<Position> {
    let points: Vec<Position> = points.collect();
    let mut kept = Vec::new();
    for column in points.chunk_by(|a, b| a[0].floor() == b[0].floor()) {
        let by_height = |a: &usize, b: &usize| column[*a][1].total_cmp(&column[*b][1]);
        let extremes = [(0..column.len()).min_by(by_height), (0..column.len()).max_by(by_height)];
        let mut chosen: Vec<usize> = extremes.into_iter().flatten().chain([0, column.len() - 1]).collect();
        chosen.sort_unstable();
        chosen.dedup();
        kept.extend(chosen.into_iter().map(|k| column[k]));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_is_cut_at_the_edge_and_broken_at_a_nan() {
        let points = [[0.0, 0.5], [1.0, 1.5], [2.0, 0.5], [3.0, f64::NAN], [4.0, 0.0]];
        let expected = [vec![[0.0, 0.5], [0.5, 1.0]], vec![[1.5, 1.0], [2.0, 0.5]], vec![[4.0, 0.0]]];
        assert_eq!(inside(points.into_iter()), expected);
    }

    #[test]
    fn thinning_keeps_a_spike() {
        let points = (0..1000).map(|k| [f64::from(k) / 1000.0, if k == 400 { 9.0 } else { 1.0 }]);
        assert_eq!(thinned(points), [[0.0, 1.0], [0.4, 9.0], [0.999, 1.0]]);
    }
}
