//! An activation's parameters, given as `wsk` takes them.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use indexmap::IndexMap;
use serde_json::value::{RawValue, to_raw_value};

#[derive(Args)]
pub struct Parameters {
    /// A parameter. VALUE is taken as JSON if it is JSON, else as text
    #[arg(long, short, num_args = 2, value_names = ["KEY", "VALUE"], allow_hyphen_values = true)]
    param: Vec<String>,

    /// A JSON object of parameters; --param overrides it
    #[arg(long, short = 'P', value_name = "FILE")]
    param_file: Option<PathBuf>,
}

impl Parameters {
    /// Returns the parameters as a JSON object. Values are passed on as written, so no number loses digits.
    pub fn to_json(&self) -> Result<Box<RawValue>> {
        let mut all: IndexMap<String, Box<RawValue>> = match &self.param_file {
            Some(file) => serde_json::from_str(&trapeze_common::text::read(file)?)
                .with_context(|| format!("{file:?} does not hold a JSON object"))?,
            None => IndexMap::new(),
        };
        for [key, value] in self.param.as_chunks().0 {
            let json = serde_json::from_str(value).or_else(|_| to_raw_value(value))?;
            all.insert(key.clone(), json);
        }
        Ok(to_raw_value(&all)?)
    }
}
