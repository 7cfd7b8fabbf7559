//! Reads the manifest's `[streams]` table.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trapeze_monitor::application::{Kinesis, Stream};
use trapeze_policy::file::{Item, Parsed, Section, read_region, read_url};

use super::values;

const KEYS: &[&str] = &[
    "consumers",
    "batch_size",
    "attempts",
    "retry_wait",
    "kinesis",
    "region",
    "endpoint",
];
const LONGEST_NAME: usize = 128;

pub(super) fn read(
    entries: &[Item<'_>],
    actions: &BTreeSet<String>,
) -> Parsed<BTreeMap<String, Stream>> {
    let mut streams = BTreeMap::<String, Stream>::new();
    for entry in entries {
        values::check_plain_name(entry.key, LONGEST_NAME).map_err(|rule| entry.key_error(rule))?;
        let stream = read_stream(entry, actions)?;
        let shares = |other: &Stream| other.kinesis.is_some() && other.kinesis == stream.kinesis;
        if let Some((other, _)) = streams.iter().find(|(_, other)| shares(other)) {
            return Err(entry
                .key_error(format!("{other:?} is on the same Kinesis stream"))
                .help("give each its own"));
        }
        streams.insert(entry.key.into(), stream);
    }
    Ok(streams)
}

fn read_stream(entry: &Item<'_>, actions: &BTreeSet<String>) -> Parsed<Stream> {
    let section = entry.section(KEYS)?;
    let mut consumers = Vec::<String>::new();
    for item in section
        .get("consumers")
        .iter()
        .flat_map(|c| c.one_or_many())
    {
        let name = item.text()?;
        if !actions.contains(name) {
            let error = item.error(format!("there is no action {name:?}"));
            return Err(error.help(values::suggest(name, actions.iter())));
        }
        if consumers.iter().any(|earlier| earlier == name) {
            return Err(item.error(format!("{name:?} is listed twice")));
        }
        consumers.push(name.into());
    }
    let count = |key, most, default| match section.get(key) {
        Some(item) => values::count(item, 1..=most),
        None => Ok(default),
    };
    let waits = Duration::from_millis(1)..=Duration::from_secs(3600);
    let retry_wait = section.get("retry_wait");
    let retry_wait = retry_wait.map(|item| values::time(item, waits));
    Ok(Stream {
        consumers,
        batch_size: count("batch_size", 10_000, 100)?,
        attempts: count("attempts", 10_000, 5)?,
        retry_wait: retry_wait.transpose()?.unwrap_or(Duration::from_secs(1)),
        kinesis: read_kinesis(&section)?,
    })
}

fn read_kinesis(section: &Section<'_>) -> Parsed<Option<Kinesis>> {
    let (region, endpoint) = (section.get("region"), section.get("endpoint"));
    let Some(item) = section.get("kinesis") else {
        return region.or(endpoint).map_or(Ok(None), |stray| {
            Err(stray
                .key_error(format!("{:?} is for a stream on Kinesis", stray.key))
                .help("add kinesis = \"NAME\", or remove this line"))
        });
    };
    let stream = item.text();
    let stream = stream.map_err(|error| error.help("give the name of the stream in Kinesis"))?;
    values::check_plain_name(stream, LONGEST_NAME).map_err(|rule| item.error(rule))?;
    Ok(Some(Kinesis {
        stream: stream.into(),
        region: region.map(read_region).transpose()?,
        endpoint: endpoint.map(read_url).transpose()?,
    }))
}
