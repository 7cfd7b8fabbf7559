//! Envelopes (G5).

use std::time::Duration;

use proptest::prelude::*;
use trapeze_monitor::keys::envelope::{Destination, EnvelopeKey, Keys};

use crate::harness::{Input, fuzz, inputs};

const HERE: Destination<'_> = Destination::Action("shop", "buy");
const DAY: Duration = Duration::from_secs(24 * 3600);

fn keys() -> Keys {
    let key = |byte| EnvelopeKey {
        id: [byte; 4],
        secret: [byte; 32],
    };
    Keys::new(key(0xab), [key(2)])
}

#[test]
fn no_altered_envelope_opens() {
    // Of each length that base64 ends in a way of its own.
    let seal = |content| keys().seal(HERE, DAY, &content).unwrap().into_bytes();
    let sealed = ["a", "ab", "abc"].map(seal).to_vec();
    let intact = proptest::sample::select(sealed.clone()).prop_map(Input);
    let altered = inputs(sealed.clone(), "v1|v2|+|-|_|/|==|A|ABABABAB|02020202");
    fuzz(prop_oneof![1 => intact, 20 => altered], |input| {
        let opens = keys().open::<String>(HERE, &input.text()).is_ok();
        assert_eq!(opens, sealed.contains(&input.0));
        opens
    });
}

#[test]
fn what_is_sealed_opens_unchanged_and_only_at_its_destination() {
    let place = (0..2, "a?(\",\")?", "(\",\")?");
    fuzz(
        (place.clone(), place, any::<String>()),
        |(to, at, content)| {
            let [sealed_for, opened_at] = [to, at].map(|(kind, application, name)| match kind {
                0 => Destination::Action(application, name),
                _ => Destination::Stream(application, name),
            });
            let sealed = keys().seal(sealed_for, DAY, content).unwrap();
            assert_eq!(keys().open(sealed_for, &sealed).as_ref(), Ok(content));
            let opens = keys().open::<String>(opened_at, &sealed).is_ok();
            assert_eq!(opens, to == at);
            opens
        },
    );
}
