//! What `trapeze dev` tells the developer about reads and writes that may not do what was meant.
//!
//! A hint is a line of the log, and names only facets that the log's own label may see. The code learns
//! nothing of it, not even of a failure to find one.

use std::sync::atomic::Ordering;

use tokio::time::timeout;
use trapeze_policy::{Denied, Label};

use super::Context;

impl Context {
    /// Explains a read that has found nothing, if another label has a value.
    pub(crate) async fn hint_at_miss(&self, reader: &Label, key: &[u8]) {
        if !self.gives_hints() {
            return;
        }
        let (policy, name) = (self.policy(), describe(key));
        let permit = policy.read_store_for_log();
        let finding = self.monitor().store.labels_with_a_value(&permit, key);
        let Ok(Ok(labels)) = timeout(self.timeout(), finding).await else {
            return;
        };
        if let Some(label) = policy.likeliest_hidden(&labels, reader) {
            self.note(&format_args!(
                "hint: {name} has a value at {label}, which is hidden from {reader}"
            ));
        }
    }

    /// Returns the hint to note if a write succeeds: that it gives the writer a value of its own, in the place
    /// of one that it shared.
    pub(crate) async fn hint_at_write(&self, writer: &Label, key: &[u8]) -> Option<String> {
        self.gives_hints().then_some(())?;
        let permit = self.policy().read_store(writer);
        let finding = self.monitor().store.label_of_value(&permit, key);
        let shared = timeout(self.timeout(), finding).await.ok()?.ok()??;
        (shared != writer.into()).then(|| {
            format!(
                "hint: this write at {writer} has forked {}: those who read it at {shared} keep the old value. \
                 To change it for them too, write at {shared}",
                describe(key)
            )
        })
    }

    /// Says which line of the policy would allow a flow that it has refused.
    pub(crate) fn hint_at_refusal(&self, denied: &Denied) {
        if self.gives_hints() {
            self.note(&format_args!(
                "hint: {}",
                self.policy().how_to_allow(denied)
            ));
        }
    }

    fn gives_hints(&self) -> bool {
        self.monitor().gives_hints.load(Ordering::Relaxed) && self.may_log()
    }
}

/// Names a key, or an object without the byte that marks it as one. Code has chosen the name, so it is quoted.
fn describe(key: &[u8]) -> String {
    let name = String::from_utf8_lossy(key);
    format!(
        "{:?}",
        name.strip_prefix(char::REPLACEMENT_CHARACTER)
            .unwrap_or(&name)
    )
}
