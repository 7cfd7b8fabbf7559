//! The activations that have led to a piece of work, so that a rollback of one can follow it. No action can
//! read them, and nothing that an action can see depends on them.

use serde::{Deserialize, Serialize};

/// At most this many bytes of names are kept. This much fits in a call beside the largest payload.
const MAX_BYTES: usize = 4096;

/// `Causes` names the actions and activations that led to a piece of work. The earliest come first, and are
/// kept when there are too many, so code cannot push itself out.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Causes {
    actions: Vec<String>,
    activations: Vec<String>,
}

impl Causes {
    pub const NONE: Self = Self {
        actions: Vec::new(),
        activations: Vec::new(),
    };

    /// Parses the causes in a column. Text that cannot be read names nobody.
    pub(crate) fn read(text: &[u8]) -> Self {
        serde_json::from_slice(text).unwrap_or_default()
    }

    /// Returns the text for a column, which is empty if there are no causes.
    pub(crate) fn text(&self) -> String {
        match *self == Self::NONE {
            true => String::new(),
            false => serde_json::json!(self).to_string(),
        }
    }

    pub fn with(&self, action: &str, activation: &str) -> Self {
        let mut all = self.clone();
        all.extend(Self {
            actions: vec![action.into()],
            activations: vec![activation.into()],
        });
        all
    }

    pub(crate) fn extend(&mut self, more: Self) {
        for (names, more) in [
            (&mut self.actions, more.actions),
            (&mut self.activations, more.activations),
        ] {
            for name in more {
                if !name.is_empty() && !names.contains(&name) {
                    names.push(name);
                }
            }
        }
        self.shorten(MAX_BYTES);
    }

    /// Drops names until the rest fit in `bytes`. Activations go before any action does.
    pub(crate) fn shorten(&mut self, bytes: usize) {
        let size = |name: &String| serde_json::json!(name).to_string().len() + 1;
        let mut left = Some(bytes);
        for names in [&mut self.actions, &mut self.activations] {
            names.retain(|name| {
                left = left.and_then(|left| left.checked_sub(size(name)));
                left.is_some()
            });
        }
    }

    /// Says whether the causes include each of the names that is given.
    pub(crate) fn include(&self, action: &Option<String>, activation: &Option<String>) -> bool {
        action.iter().all(|it| self.actions.contains(it))
            && activation.iter().all(|it| self.activations.contains(it))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_chain_keeps_its_start_and_every_action() {
        let call = |all: Causes, n| all.with("again", &format!("{n:032}"));
        let all = (0..1000).fold(Causes::NONE.with("bad", "first"), call);
        let all = Causes::read(all.with("last", "late").text().as_bytes());
        assert!(all.text().len() < MAX_BYTES + 32);
        assert!(all.include(&Some("bad".into()), &Some("first".into())));
        assert!(all.include(&Some("last".into()), &None));
        assert!(!all.include(&Some("other".into()), &None));
    }
}
