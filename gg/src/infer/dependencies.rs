//! Asks the preprocessor which files a source includes.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::Call;

/// Lists the files that compiling `source` with `options` reads. With `rule`, which has `-MF FILE`
/// first, the answer is also left in that file for make.
pub(super) fn scan(
    call: &Call,
    options: &[String],
    source: &str,
    rule: &[String],
) -> Result<Vec<PathBuf>> {
    let mut command = call.real();
    let output = command
        .args(options)
        .arg("-M")
        .args(rule)
        .arg(source)
        .output()?;
    ensure!(output.status.success(), "the preprocessor fails");
    let text = match rule.get(1) {
        Some(file) => fs::read_to_string(file)?,
        None => String::from_utf8(output.stdout)?,
    };
    prerequisites(&text).context("the preprocessor's answer is not a rule")
}

/// Returns the prerequisites of the first make rule in `text`.
fn prerequisites(text: &str) -> Option<Vec<PathBuf>> {
    let joined = text.replace("\\\n", " ");
    let (_, list) = joined.lines().next()?.split_once(": ")?;
    let (mut names, mut name, mut characters) =
        (Vec::new(), String::new(), list.chars().peekable());
    while let Some(character) = characters.next() {
        match (character, characters.peek()) {
            ('\\', Some(' ' | '\t' | '#' | ':')) | ('$', Some('$')) => {
                name.extend(characters.next())
            }
            (' ' | '\t', _) => names.push(std::mem::take(&mut name)),
            _ => name.push(character),
        }
    }
    names.push(name);
    Some(
        names
            .into_iter()
            .filter(|name| !name.is_empty())
            .map(Into::into)
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_lose_their_escapes() {
        let rule = "a\\ b.o: a\\ b.c é/\\#x.h \\\n /usr/$$y.h\né/\\#x.h:\n";
        let expected = ["a b.c", "é/#x.h", "/usr/$y.h"].map(std::path::PathBuf::from);
        assert_eq!(super::prerequisites(rule).unwrap(), expected);
    }
}
