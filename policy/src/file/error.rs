//! An error in a configuration file, and how it is shown with its place in the text.

use std::fmt;
use std::ops::Range;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource};

/// An error shows at most this many bytes of a message, or of the text around a fault. The renderer panics at
/// column 65,536.
const LONGEST_SHOWN_BYTES: usize = 2000;
/// An excerpt shows this many bytes on each side of a fault.
const EXCERPT_BYTES: usize = 40;

/// A `PolicyError` reports a fault in a policy, a manifest or a state machine. It displays with the line
/// shown and the fault underlined.
#[derive(Debug, Clone)]
pub struct PolicyError {
    pub message: String,
    pub help: Option<String>,
    span: Range<usize>,
    file_name: String,
    text: String,
}

impl PolicyError {
    pub fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            help: None,
            span,
            file_name: String::new(),
            text: String::new(),
        }
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    pub(super) fn at(self, span: Range<usize>) -> Self {
        Self { span, ..self }
    }

    pub fn in_file(mut self, file_name: &str, text: &str) -> Self {
        (self.file_name, self.text) = (file_name.into(), text.into());
        self
    }

    pub fn underlined(&self) -> &str {
        self.text.get(self.span.clone()).unwrap_or_default()
    }

    /// Counts the bytes in the fault's lines, and in those before and after them.
    fn surrounding_bytes(&self) -> usize {
        let before = self.text[..self.text.floor_char_boundary(self.span.start)].rsplit('\n');
        let after = self.text[self.text.ceil_char_boundary(self.span.end)..].split('\n');
        let lines = before.take(2).chain(after.take(3));
        self.span.len() + lines.map(str::len).sum::<usize>()
    }

    /// Writes only the text close to the fault, for long lines such as those of minified JSON.
    fn write_excerpt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (before, after) = (self.text).split_at(self.text.floor_char_boundary(self.span.start));
        let line = 1 + before.matches('\n').count();
        let before = before.rsplit('\n').next().unwrap_or_default();
        let after = after.lines().next().unwrap_or_default();
        let (file, column) = (&self.file_name, 1 + before.len());
        let before =
            &before[before.ceil_char_boundary(before.len().saturating_sub(EXCERPT_BYTES))..];
        let after = &after[..after.floor_char_boundary(EXCERPT_BYTES)];
        let indent = " ".repeat(before.chars().count());
        write!(
            f,
            "   ,-[{file}:{line}:{column}]\n   | {before}{after}\n   : {indent}^"
        )?;
        (self.help.iter()).try_for_each(|help| write!(f, "\n  help: {}", shortened(help)))
    }
}

/// Cuts the middle out of a long text, as a message may quote a value of any length.
fn shortened(text: &str) -> String {
    if text.len() <= LONGEST_SHOWN_BYTES {
        return text.into();
    }
    let start = &text[..text.floor_char_boundary(LONGEST_SHOWN_BYTES / 2)];
    let end = &text[text.ceil_char_boundary(text.len() - LONGEST_SHOWN_BYTES / 2)..];
    format!("{start}…{end}")
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", shortened(&self.message))?;
        if self.surrounding_bytes() > LONGEST_SHOWN_BYTES {
            return self.write_excerpt(f);
        }
        let mut diagnostic =
            MietteDiagnostic::new("fault").with_label(LabeledSpan::underline(self.span.clone()));
        diagnostic.help = self.help.as_deref().map(shortened);
        let source = NamedSource::new(&self.file_name, self.text.clone());
        let report = miette::Report::new(diagnostic).with_source_code(source);
        let mut rendered = String::new();
        GraphicalReportHandler::new_themed(GraphicalTheme::none())
            .with_wrap_lines(false)
            .render_report(&mut rendered, report.as_ref())?;
        // The first line is a bullet and the diagnostic's own message.
        let snippet = rendered
            .trim_start()
            .split_once('\n')
            .map_or("", |(_, rest)| rest);
        f.write_str(snippet.trim_end())
    }
}

impl std::error::Error for PolicyError {}
