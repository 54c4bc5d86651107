//! The table of texts that spans point into.

use std::sync::Arc;

use miette::NamedSource;

/// A text among the `Files`. The default is the program's own file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId(u32);

/// The standard files are parsed once for all programs, so their ids are fixed, and count from here.
const FIRST_STANDARD: u32 = 1 << 31;

impl FileId {
    pub const fn standard(position: usize) -> Self {
        Self(FIRST_STANDARD + position as u32)
    }
}

/// A range of bytes in a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The place of what no user has written.
    pub const BUILT_IN: Span = Span { file: FileId::standard(0), start: 0, end: 0 };

    /// From the start of `self` to the end of `other`.
    pub fn to(self, other: Span) -> Span {
        Span { end: other.end, ..self }
    }

    pub fn lies_in(self, outer: Span) -> bool {
        self.file == outer.file && outer.start <= self.start && self.end <= outer.end
    }

    pub fn is_standard(self) -> bool {
        self.file.0 >= FIRST_STANDARD
    }
}

#[derive(Default)]
pub struct Files {
    standard: Vec<&'static str>,
    own: Vec<Arc<NamedSource<String>>>,
}

impl Files {
    pub fn with_standard(standard: Vec<&'static str>) -> Self {
        Self { standard, own: Vec::new() }
    }

    /// Adds a text of the user's. The first is the program's own file.
    pub fn add(&mut self, name: &str, text: String) -> FileId {
        self.own.push(Arc::new(NamedSource::new(name, text)));
        FileId(self.own.len() as u32 - 1)
    }

    /// `file` is not a standard one.
    pub fn named(&self, file: FileId) -> &Arc<NamedSource<String>> {
        &self.own[file.0 as usize]
    }

    /// The name and text of each that is not a standard one.
    pub fn own(&self) -> impl Iterator<Item = (&str, &str)> {
        self.own.iter().map(|file| (file.name(), file.inner().as_str()))
    }

    pub fn whole(&self, file: FileId) -> &str {
        file.0.checked_sub(FIRST_STANDARD).map_or_else(|| &**self.named(file).inner(), |at| self.standard[at as usize])
    }

    pub fn text(&self, span: Span) -> &str {
        self.whole(span.file).get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    pub fn one_line(&self, span: Span) -> String {
        self.text(span).split_whitespace().collect::<Vec<_>>().join(" ")
    }
}
