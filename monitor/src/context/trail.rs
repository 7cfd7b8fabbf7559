//! What one activation leaves for the audit. Its size is bounded, whatever the code does.

use std::sync::Arc;

use tokio::sync::Notify;
use trapeze_policy::Label;

use super::provenance::Provenance;
use crate::audit::{BLOCKED, Event, RAISED, REFUSED, Watch};

/// A trail keeps this many distinct events of each kind and channel. Further ones count as repeats of the
/// last.
const MAX_DISTINCT: usize = 4;

/// A `ChannelKind` names the kind of place that data was not allowed to go to. The audit has its name in
/// lower case.
#[derive(Debug, Clone, Copy)]
pub(crate) enum ChannelKind {
    /// The code asked for a raise, or for a call at another label.
    Label,
    /// The code asked to write where its label is not among the writers.
    Write,
    Grant,
    Secret,
    S3,
    Email,
    Http,
    Tcp,
    Rekognition,
    Task,
}

#[derive(Debug, Default)]
pub(crate) struct Trail {
    /// These events have happened so far. They are kept without their action and activation.
    events: Vec<Event>,
    /// This signal is notified of each new event.
    pub news: Arc<Notify>,
    /// This watches the activation's writes, from the first one on. The events about writes are made with the
    /// writes themselves.
    pub watch: Option<Arc<Watch>>,
}

impl Trail {
    pub fn events_of(&self, provenance: &Provenance) -> Vec<Event> {
        let named = |event: &Event| Event {
            action: provenance.action.clone(),
            activation: provenance.activation.clone(),
            user: provenance.user_name(),
            ..event.clone()
        };
        self.events.iter().map(named).collect()
    }

    pub fn refused(&mut self, channel: ChannelKind, from: &Label, to: Option<&Label>) {
        let to = match (channel, to) {
            (_, None) => String::new(),
            // The code has chosen the id, and could spell out data in it.
            (ChannelKind::Label, Some(to)) if !to.id().is_empty() => format!("{}{{id}}", to.stem()),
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

    pub fn watch(&mut self, provenance: &Provenance) -> Arc<Watch> {
        let new = || {
            Watch::new(
                &provenance.action,
                &provenance.activation,
                provenance.user_name(),
            )
            .into()
        };
        self.watch.get_or_insert_with(new).clone()
    }

    fn add(&mut self, kind: &str, channel: &str, from: &Label, to: String) {
        let from = from.to_string();
        let alike = self.events.iter_mut();
        let mut alike: Vec<_> = alike
            .filter(|it| it.kind == kind && it.channel == channel)
            .collect();
        let same = alike.iter().position(|it| it.from == from && it.to == to);
        if let Some(event) = alike.get_mut(same.unwrap_or(MAX_DISTINCT - 1)) {
            event.repeats += 1;
            return;
        }
        self.events.push(Event {
            kind: kind.into(),
            channel: channel.into(),
            from,
            to,
            ..Event::default()
        });
        self.news.notify_one();
    }
}
