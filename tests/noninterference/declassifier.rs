//! A random declassifier, and the label that it runs at. That is worked out here from docs/calls.md, and
//! not asked of the code under test.

use serde::{Deserialize, Serialize};

use crate::random::Random;
use crate::setting::{ID, IDS, PUBLIC, Setting, family_of, id_of, members};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Declassifier {
    pub high: String,
    pub low: String,
    /// Whether the caller chooses the member of `low`, with the parameter `to`.
    pub is_chosen: bool,
}

/// A call of the declassifier.
#[derive(Clone)]
pub struct Call {
    /// The label of the login that started the request.
    pub user: String,
    pub caller: String,
    /// The parameter `to`.
    pub id: &'static str,
}

impl Declassifier {
    /// It can take data from the secret's label down to an observer's.
    pub fn generate(random: &mut Random, setting: &Setting) -> Self {
        let (hidden, mut lows) = setting.hidden_and_visible();
        lows.retain(|it| setting.flows(it, &setting.secret));
        if lows.len() > 1 && random.percent(80) {
            lows.retain(|it| it != PUBLIC);
        }
        let mut low = random.pick(&lows);
        let mut high = match random.percent(60) {
            true => setting.secret.clone(),
            false => random.pick(&hidden),
        };
        let is_family = id_of(&low).is_some() && random.percent(75);
        if is_family {
            low = family_of(&low);
        }
        if is_family || random.percent(50) {
            high = family_of(&high);
        }
        let is_chosen = is_family && random.percent(50);
        Self {
            high,
            low,
            is_chosen,
        }
    }

    /// The label that it runs at, if that is not its caller's.
    pub fn lowers(&self, setting: &Setting, call: &Call) -> Option<String> {
        let (low, highs) = if self.low.contains(ID) {
            let id = match self.is_chosen {
                true => call.id,
                false => id_of(&call.user)?,
            };
            let low = self.low.replace(ID, id);
            if !self.is_chosen && !setting.flows(&call.user, &low) {
                return None;
            }
            (low, vec![self.high.replace(ID, id)])
        } else {
            (self.low.clone(), members(&self.high).into())
        };
        let is_between = setting.flows(&low, &call.caller)
            && highs.iter().any(|high| setting.flows(&call.caller, high));
        (is_between && low != call.caller).then_some(low)
    }

    /// The observer's label that a hidden caller reaches with this call.
    pub fn releases_to(&self, setting: &Setting, call: &Call) -> Option<String> {
        let low = self.lowers(setting, call)?;
        (setting.is_hidden(&call.caller) && !setting.is_hidden(&low)).then_some(low)
    }

    /// Every call that releases, with the label that it reaches.
    pub fn releases(&self, setting: &Setting) -> Vec<(Call, String)> {
        let mut all = Vec::new();
        for user in setting.labels() {
            for caller in setting.labels_from(&user) {
                for id in IDS {
                    let (user, caller) = (user.clone(), caller.clone());
                    let call = Call { user, caller, id };
                    all.extend(self.releases_to(setting, &call).map(|low| (call, low)));
                }
            }
        }
        all
    }
}
