//! What one activation leaves for the audit. Its size is bounded, whatever the code does.

use std::collections::HashMap;

use trapeze_policy::Label;

use super::{BLOCKED, CONFLICT, Event, RAISED, REFUSED};

/// Of each kind and channel. Further ones count as repeats of the last.
const MAX_DISTINCT: usize = 4;
const MAX_KEYS: usize = 1000;

/// Where data was refused the way to.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Channel {
    /// By a raise, or by a call at another label.
    Label,
    S3,
    Email,
    Http,
    Rekognition,
    Task,
}

#[derive(Debug, Default)]
pub(crate) struct Trail {
    /// Without their action and activation.
    pub(super) events: Vec<Event>,
    /// Keys that have been written or deleted, to be looked at for other labels' facets.
    pub(super) written: HashMap<Vec<u8>, Label>,
}

impl Trail {
    pub fn refused(&mut self, channel: Channel, from: &Label, to: Option<&Label>) {
        let to = match (channel, to) {
            (_, None) => String::new(),
            // The code has chosen the id, and could spell out data in it.
            (Channel::Label, Some(to)) if !to.id().is_empty() => format!("{}{{id}}", to.stem()),
            (_, Some(to)) => to.to_string(),
        };
        self.add(REFUSED, &format!("{channel:?}").to_lowercase(), from, to);
    }

    pub fn blocked(&mut self, label: &Label) {
        self.add(BLOCKED, "", label, String::new());
    }

    pub fn raised(&mut self, from: &Label, to: &Label) {
        self.add(RAISED, "", from, to.to_string());
    }

    pub(super) fn conflict(&mut self, writer: &Label, other: String) {
        self.add(CONFLICT, "", writer, other);
    }

    pub(super) fn unchecked(&mut self, writer: &Label) {
        self.add(CONFLICT, "unchecked", writer, String::new());
    }

    pub fn wrote(&mut self, key: &[u8], label: &Label) {
        if self.written.len() < MAX_KEYS || self.written.contains_key(key) {
            self.written.insert(key.into(), label.clone());
        } else {
            self.unchecked(label);
        }
    }

    fn add(&mut self, kind: &str, channel: &str, from: &Label, to: String) {
        let from = from.to_string();
        let alike = self.events.iter_mut();
        let mut alike: Vec<_> = alike
            .filter(|it| it.kind == kind && it.channel == channel)
            .collect();
        let same = alike.iter().position(|it| it.from == from && it.to == to);
        match alike.get_mut(same.unwrap_or(MAX_DISTINCT - 1)) {
            Some(event) => event.repeats += 1,
            None => self.events.push(Event {
                kind: kind.into(),
                channel: channel.into(),
                from,
                to,
                ..Event::default()
            }),
        }
    }
}
