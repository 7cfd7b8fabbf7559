use std::fmt;
use std::ops::Range;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource};

/// A fault in a policy, a manifest or a state machine. It displays with the line shown and the fault underlined.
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

    pub fn in_file(mut self, file_name: &str, text: &str) -> Self {
        (self.file_name, self.text) = (file_name.into(), text.into());
        self
    }

    pub fn underlined(&self) -> &str {
        self.text.get(self.span.clone()).unwrap_or_default()
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut diagnostic = MietteDiagnostic::new(&self.message)
            .with_label(LabeledSpan::underline(self.span.clone()));
        diagnostic.help.clone_from(&self.help);
        let source = NamedSource::new(&self.file_name, self.text.clone());
        let report = miette::Report::new(diagnostic).with_source_code(source);
        let mut rendered = String::new();
        GraphicalReportHandler::new_themed(GraphicalTheme::none())
            .with_wrap_lines(false)
            .render_report(&mut rendered, report.as_ref())?;
        // The first line is a bullet and the message.
        let snippet = rendered
            .trim_start()
            .split_once('\n')
            .map_or("", |(_, rest)| rest);
        write!(f, "{}\n{}", self.message, snippet.trim_end())
    }
}

impl std::error::Error for PolicyError {}
