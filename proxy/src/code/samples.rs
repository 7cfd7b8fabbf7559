//! `warmup.json`, which holds the sample parameters that a template is warmed with.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::value::RawValue;

pub(super) const FILE: &str = "warmup.json";
const MAX_BYTES: u64 = 8 << 20;

/// Gives the place of the samples for the code at `path`, which is a folder or a single file. Those of
/// `notes.js` are beside it, in `notes.warmup.json`.
pub fn samples_file(path: &Path) -> PathBuf {
    match path.is_dir() {
        true => path.join(FILE),
        false => path.with_extension(FILE),
    }
}

/// Reads the samples of the code at `path`. Each is a JSON object on one line. Without a file there are none.
pub fn read_samples(path: &Path) -> Result<Vec<String>> {
    let file = samples_file(path);
    let size = match file.metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        found => found?.len(),
    };
    ensure!(size <= MAX_BYTES, "{FILE} is larger than 8 MB");
    let bytes = std::fs::read(&file).context(FILE)?;
    parse(&trapeze_common::text::decode(&bytes).context(FILE)?)
}

fn parse(text: &str) -> Result<Vec<String>> {
    let samples: Vec<&RawValue> = serde_json::from_str(text)
        .with_context(|| format!("{FILE} must hold an array of parameter objects"))?;
    let one_line = |(number, sample): (usize, &RawValue)| {
        let is_object = sample.get().starts_with('{');
        ensure!(is_object, "sample {number} in {FILE} is not an object");
        // Inside a JSON string a line end is always escaped.
        Ok(sample.get().replace(['\r', '\n'], " "))
    };
    (1..).zip(samples).map(one_line).collect()
}
