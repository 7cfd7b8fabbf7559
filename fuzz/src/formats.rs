//! The guarded readers of JSON and XML, and the formats of builds.

use std::path::{Component, Path};

use serde_json::Value;
use trapeze_common::json::{self, Limits};
use trapeze_common::xml;
use trapeze_gg::Thunk;

use crate::input::text;
use crate::target::Check;

/// JSON that is accepted is within its limits, and a field that is read alone is the one that the whole has.
pub fn json() -> impl Check {
    const LIMITS: Limits = Limits {
        values: 50,
        depth: 6,
    };
    |input: &[u8]| {
        let input = text(input);
        let field = json::field(&input, "error");
        let Ok(value) = json::parse(&input, LIMITS) else {
            return false;
        };
        assert!(
            count(&value) <= LIMITS.values && trapeze_states::data::depth(&value) <= LIMITS.depth
        );
        assert_eq!(field.unwrap(), value["error"]);
        true
    }
}

fn count(value: &Value) -> usize {
    1 + match value {
        Value::Array(items) => items.iter().map(count).sum(),
        Value::Object(fields) => fields.values().map(count).sum(),
        _ => 0,
    }
}

/// XML that is accepted is shallow and has few attributes, so it takes little stack and time.
pub fn xml() -> impl Check {
    const MOST: usize = 16;
    |input: &[u8]| {
        let Ok(document) = xml::parse(input) else {
            return false;
        };
        let elements = || document.descendants().filter(|it| it.is_element());
        // Besides its levels, an element has the document above it, and may be an empty one below the last.
        assert!(elements().all(|it| it.ancestors().count() <= MOST + 2));
        assert!(elements().map(|it| it.attributes().len()).sum::<usize>() <= MOST);
        true
    }
}

/// A thunk names no file outside its working directory, and is the same after it has been written and read again.
pub fn gg_thunk() -> impl Check {
    |input: &[u8]| {
        let Ok(thunk) = Thunk::parse(&[b"##GGTHUNK##", input].concat()) else {
            return false;
        };
        let inputs = thunk
            .blobs()
            .filter(|it| it.in_image().is_none())
            .chain(&thunk.thunks);
        let names = inputs
            .filter_map(|it| it.name.as_ref())
            .chain(&thunk.outputs);
        for name in names.chain(thunk.links.iter().map(|(name, _)| name)) {
            let stays = |part| matches!(part, Component::Normal(_) | Component::CurDir);
            assert!(Path::new(name).components().all(stays), "{name}");
        }
        let written = thunk.to_bytes().unwrap();
        assert_eq!(Thunk::parse(&written).unwrap().to_bytes().unwrap(), written);
        true
    }
}

pub fn gg_message() -> impl Check {
    trapeze_gg::fuzz::message
}
