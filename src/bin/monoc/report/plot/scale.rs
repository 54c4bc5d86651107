//! An axis: its range, and ticks at round numbers.

/// Larger values are drawn as this, so that a range never overflows.
const HUGE: f64 = 1e300;

pub struct Scale {
    low: f64,
    high: f64,
    is_logarithmic: bool,
    pub ticks: Vec<Tick>,
}

pub struct Tick {
    /// From 0 to 1 along the axis.
    pub position: f64,
    /// The text and its raised exponent; a minor tick has none.
    pub label: Option<(String, String)>,
}

impl Scale {
    /// Covers `low..=high`, with a margin if `is_padded`; with whole ticks if `is_counted`.
    pub fn linear(low: f64, high: f64, is_padded: bool, is_counted: bool) -> Self {
        let (mut low, mut high) =
            if low <= high { (low.clamp(-HUGE, HUGE), high.clamp(-HUGE, HUGE)) } else { (0.0, 1.0) };
        let size = low.abs().max(high.abs());
        if size < 1.0 / HUGE {
            (low, high) = (if is_padded { -1.0 } else { 0.0 }, 1.0);
        } else if high - low < 1e-4 * size {
            // A constant, or one to more digits than a tick has room for.
            (low, high) = (low - 0.1 * size, high + 0.1 * size);
        }
        let margin = if is_padded { 0.05 * (high - low) } else { 0.0 };
        // A domain's outermost nodes lie just inside its ends, which deserve their ticks.
        let slack = if is_padded || is_counted { 0.0 } else { 0.005 * (high - low) };
        let step = round_step((high - low) / 6.0).max(if is_counted { 1.0 } else { 0.0 });
        let (first, last) = (((low - margin - slack) / step).ceil(), ((high + margin + slack) / step).floor());
        let (low, high) = ((low - margin).min(first * step), (high + margin).max(last * step));
        let tick = |k: i64| {
            let value = k as f64 * step;
            Tick { position: (value - low) / (high - low), label: Some(linear_label(value, step, size)) }
        };
        Self { low, high, is_logarithmic: false, ticks: (first as i64..=last as i64).map(tick).collect() }
    }

    /// Covers the positive `low..=high` with whole decades.
    pub fn logarithmic(low: f64, high: f64) -> Self {
        let (first, last) =
            if low <= high { (low.log10().floor() as i32, high.log10().ceil() as i32) } else { (-1, 0) };
        let first = first.min(last - 1);
        let decades = f64::from(last - first);
        let step = round_step(decades / 7.0).max(1.0) as i32;
        let (low, high) = (f64::from(first) - 0.02 * decades, f64::from(last) + 0.02 * decades);
        let position = |power: f64| (power - low) / (high - low);
        let mut ticks = Vec::new();
        for power in first..=last {
            let label = (power % step == 0).then(|| ("10".into(), signed(power.to_string())));
            if label.is_some() || step <= 5 {
                ticks.push(Tick { position: position(power.into()), label });
            }
            if step == 1 && power < last {
                let minor =
                    |digit: i32| Tick { position: position(f64::from(power) + f64::from(digit).log10()), label: None };
                ticks.extend((2..10).map(minor));
            }
        }
        Self { low, high, is_logarithmic: true, ticks }
    }

    /// From 0 to 1 inside the range, and beyond outside it. On a logarithmic axis, 0 lies at the lower end.
    pub fn position(&self, value: f64) -> f64 {
        let value = match self.is_logarithmic {
            true if value == 0.0 => self.low,
            true => value.log10(),
            false => value.clamp(-HUGE, HUGE),
        };
        (value - self.low) / (self.high - self.low)
    }
}

/// The least of 1, 2 and 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].map(|factor| factor * power).into_iter().find(|&step| step >= least).unwrap_or(10.0 * power)
}

fn linear_label(value: f64, step: f64, size: f64) -> (String, String) {
    let decimals = |step: f64| (-(step.log10() + 1e-9).floor()).max(0.0) as usize;
    if value == 0.0 {
        ("0".into(), String::new())
    } else if (1e-3..1e6).contains(&size) {
        (signed(format!("{value:.*}", decimals(step))), String::new())
    } else {
        let power = size.log10().floor();
        let unit = 10f64.powf(power);
        (signed(format!("{:.*}×10", decimals(step / unit), value / unit)), signed(power.to_string()))
    }
}

fn signed(number: String) -> String {
    number.replace('-', "−")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(scale: &Scale) -> Vec<String> {
        scale
            .ticks
            .iter()
            .filter_map(|tick| tick.label.as_ref())
            .map(|(text, power)| format!("{text}{power}"))
            .collect()
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(&Scale::linear(0.0, 412.0, false, true)), ["0", "100", "200", "300", "400"]);
        assert_eq!(labels(&Scale::linear(0.0, 2.0, false, true)), ["0", "1", "2"]);
        assert_eq!(labels(&Scale::linear(0.001, 0.999, false, false)), ["0", "0.2", "0.4", "0.6", "0.8", "1.0"]);
        assert_eq!(labels(&Scale::logarithmic(3e-9, 20.0)), ["10−8", "10−6", "10−4", "10−2", "100", "102"]);
    }

    #[test]
    fn any_range_gives_a_few_ticks_inside_the_axis() {
        let values = [0.0, 5e-324, 1e-300, 1e-9, 1.0, 1.0 + 1e-15, 7e12, f64::MAX];
        for (low, high) in values.into_iter().flat_map(|a| values.map(|b| (a, b))) {
            let mut scales = vec![Scale::linear(low, high, true, false), Scale::linear(-low, high, false, false)];
            scales.extend((low > 0.0).then(|| Scale::logarithmic(low, high)));
            for scale in scales {
                assert!((2..=9).contains(&labels(&scale).len()), "{low} {high}: {:?}", labels(&scale));
                assert!(scale.ticks.iter().all(|tick| (-1e-9..=1.0 + 1e-9).contains(&tick.position)), "{low} {high}");
            }
        }
    }
}
