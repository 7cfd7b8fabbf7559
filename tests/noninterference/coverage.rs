//! What the cases have exercised, and what they still must for a search to mean something.

use std::collections::BTreeMap;
use std::fmt;

use crate::themes::{COMMON, Need, THEMES, Theme};

#[derive(Default)]
pub struct Coverage(BTreeMap<String, Uses>);

/// How often one kind of observation was made.
#[derive(Default, Clone, Copy)]
struct Uses {
    visible: usize,
    hidden: usize,
    succeeded: usize,
}

/// A kind of observation that is not exercised yet.
pub struct Gap {
    kind: &'static str,
    /// The theme whose cases have it, unless all do.
    pub theme: Option<Theme>,
}

impl Coverage {
    pub fn count(&mut self, kind: &str, is_hidden: bool, has_failed: bool) {
        let uses = self.0.entry(kind.into()).or_default();
        uses.succeeded += usize::from(!has_failed);
        match is_hidden {
            true => uses.hidden += 1,
            false => uses.visible += 1,
        }
    }

    pub fn gaps(&self) -> Vec<Gap> {
        let themed = THEMES.into_iter().flat_map(|theme| {
            let needs = theme.needs().into_iter();
            needs.map(move |need| (need, Some(theme)))
        });
        let all = themed.chain(COMMON.map(|need| (need, None)));
        let unmet = all.filter(|&((kind, need), _)| !self.meets(kind, need));
        unmet
            .map(|((kind, _), theme)| Gap { kind, theme })
            .collect()
    }

    pub fn missing(&self) -> Vec<&'static str> {
        self.gaps().iter().map(|it| it.kind).collect()
    }

    fn meets(&self, kind: &str, need: Need) -> bool {
        let uses = self.0.get(kind).copied().unwrap_or_default();
        uses.succeeded > 0
            && (uses.visible > 0 || need == Need::Hidden)
            && (uses.hidden > 0 || need == Need::Visible)
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:<24}  visible   hidden succeeded", "")?;
        self.0.iter().try_for_each(|(kind, uses)| {
            let (visible, hidden, succeeded) = (uses.visible, uses.hidden, uses.succeeded);
            writeln!(f, "{kind:<24} {visible:>8} {hidden:>8} {succeeded:>9}")
        })
    }
}

#[test]
fn a_write_is_a_gap_until_it_has_succeeded_and_has_run_on_both_sides() {
    let is_gap = |uses: &[(bool, bool)]| {
        let mut coverage = Coverage::default();
        for &(is_hidden, has_failed) in uses {
            coverage.count("put", is_hidden, has_failed);
        }
        coverage.missing().contains(&"put")
    };
    assert!(is_gap(&[(false, false)]));
    assert!(is_gap(&[(true, false)]));
    assert!(is_gap(&[(false, true), (true, true)]));
    assert!(!is_gap(&[(false, true), (true, false)]));
}
