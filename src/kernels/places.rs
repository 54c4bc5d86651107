//! Reads and additions at constant indices, which are checked once and held in 32 bits.

/// The entries of a result that are added up together.
const GROUP: usize = 64;

/// Indices into an array of a known length.
pub struct Places {
    places: Vec<u32>,
    bound: usize,
}

impl Places {
    /// None unless each index is a whole number below `bound`.
    pub fn new(indices: &[f64], bound: usize) -> Option<Self> {
        let place =
            |&index: &f64| Some(index as u32).filter(|&place| f64::from(place) == index && index < bound as f64);
        Some(Self { places: indices.iter().map(place).collect::<Option<_>>()?, bound })
    }

    pub fn all(&self) -> &[u32] {
        &self.places
    }

    /// Entries `first..` of `table[places]`.
    pub fn read(&self, table: &[f64], first: usize, out: &mut [f64]) {
        assert!(table.len() >= self.bound);
        for (out, &place) in out.iter_mut().zip(&self.places[first..]) {
            // SAFETY: every place is below the bound.
            *out = unsafe { *table.get_unchecked(place as usize) };
        }
    }

    /// Where each entry of the array is read, if each is read just once.
    pub fn inverse(&self) -> Option<Self> {
        let mut inverse = (self.places.len() == self.bound).then(|| vec![u32::MAX; self.bound])?;
        self.places.iter().zip(0..).for_each(|(&place, position)| inverse[place as usize] = position);
        (!inverse.contains(&u32::MAX)).then_some(Self { places: inverse, bound: self.bound })
    }
}

/// Adds values up at their places. Each entry of the result fetches its own, in their order, so threads share nothing.
pub struct Tally {
    /// Where each group's terms begin, and then where the last ends.
    starts: Vec<u32>,
    /// For each term, its value's position and its entry in the group. A group has all first terms, then all second
    /// ones, so that an addition seldom waits for the one before.
    sources: Vec<u32>,
    targets: Vec<u8>,
}

impl Tally {
    pub fn new(Places { places, bound }: &Places) -> Self {
        let mut ends = vec![0; bound + 1];
        places.iter().for_each(|&place| ends[place as usize + 1] += 1);
        (0..*bound).for_each(|place| ends[place + 1] += ends[place]);
        let (firsts, mut sorted) = (ends.clone(), vec![0; places.len()]);
        for (&place, source) in places.iter().zip(0..) {
            sorted[ends[place as usize] as usize] = source;
            ends[place as usize] += 1;
        }
        let mut tally = Self { starts: vec![0], sources: Vec::new(), targets: Vec::new() };
        let mut waiting = Vec::new();
        for (firsts, ends) in firsts[..*bound].chunks(GROUP).zip(ends.chunks(GROUP)) {
            waiting.extend(firsts.iter().zip(ends).map(|(&first, &end)| first..end).zip(0..));
            while !waiting.is_empty() {
                waiting.retain_mut(|(terms, target)| {
                    let Some(term) = terms.next() else { return false };
                    tally.sources.push(sorted[term as usize]);
                    tally.targets.push(*target);
                    true
                });
            }
            tally.starts.push(tally.sources.len() as u32);
        }
        tally
    }

    /// Entries `first..` of the sums.
    pub fn sums(&self, values: &[f64], mut first: usize, mut out: &mut [f64]) {
        assert!(values.len() >= self.sources.len());
        while !out.is_empty() {
            let (group, within) = (first / GROUP, first % GROUP);
            let (terms, mut sums) = (self.starts[group] as usize..self.starts[group + 1] as usize, [0.0; GROUP]);
            for (&source, &target) in self.sources[terms.clone()].iter().zip(&self.targets[terms]) {
                // SAFETY: the sources are the positions of the values.
                sums[usize::from(target) % GROUP] += unsafe { *values.get_unchecked(source as usize) };
            }
            let (part, rest) = out.split_at_mut(out.len().min(GROUP - within));
            part.copy_from_slice(&sums[within..][..part.len()]);
            (first, out) = (first + part.len(), rest);
        }
    }
}
