//! Counts what the cases have reached, so that agreement on nothing cannot pass.

use std::collections::BTreeMap;

#[derive(Default)]
pub struct Coverage(BTreeMap<String, usize>);

impl Coverage {
    pub fn count(&mut self, subject: &str, outcome: &str) {
        *self.0.entry(format!("{subject}: {outcome}")).or_default() += 1;
    }

    /// Fails unless each subject has had each of its outcomes.
    pub fn require(&self, wanted: &[(&str, &[&str])]) {
        println!("{:#?}", self.0);
        for (subject, outcomes) in wanted {
            for outcome in *outcomes {
                let name = format!("{subject}: {outcome}");
                assert!(self.0.contains_key(&name), "no case reached {name:?}");
            }
        }
    }
}
