//! JSON from sandboxed code. It is looked over before anything is built from it: a tree takes many times
//! the memory of its text, and serde_json reads the string under one certain key as more JSON, at any depth.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

const RESERVED_KEYS: &str = "$serde_json::private::";
/// These limits are enough for an error, or for a list of failed records.
const SMALL: Limits = Limits {
    values: 25_000,
    depth: 32,
};

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub values: usize,
    pub depth: usize,
}

struct Walk<'a> {
    values_left: &'a mut usize,
    depth_left: usize,
    is_key: bool,
}

/// Checks that `text` is JSON within `limits`. It allocates no more than the longest string.
pub fn check(text: &[u8], limits: Limits) -> serde_json::Result<()> {
    let mut reader = serde_json::Deserializer::from_slice(text);
    let walk = Walk {
        values_left: &mut limits.values.clone(),
        depth_left: limits.depth,
        is_key: false,
    };
    walk.deserialize(&mut reader)?;
    reader.end()
}

pub fn parse(text: &str, limits: Limits) -> serde_json::Result<Value> {
    check(text.as_bytes(), limits)?;
    serde_json::from_str(text)
}

/// Returns one field of an object, or null if there is none. It fails if the value is not small.
pub fn field(object: &str, name: &str) -> serde_json::Result<Value> {
    struct Field<'a>(&'a str);
    impl<'de> Visitor<'de> for Field<'_> {
        type Value = &'de str;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<&'de str, A::Error> {
            let mut found = "null";
            // As bytes, because JavaScript's keys need not be valid Unicode.
            while let Some((key, value)) =
                map.next_entry::<bytes::Bytes, &serde_json::value::RawValue>()?
            {
                if key == self.0 {
                    found = value.get();
                }
            }
            Ok(found)
        }
    }
    if !object.trim_start().starts_with('{') {
        return Ok(Value::Null);
    }
    parse(
        serde_json::Deserializer::from_str(object).deserialize_map(Field(name))?,
        SMALL,
    )
}

impl Walk<'_> {
    fn inner(&mut self, is_key: bool) -> Walk<'_> {
        Walk {
            values_left: self.values_left,
            depth_left: self.depth_left,
            is_key,
        }
    }

    fn descend<E: Error>(&mut self) -> Result<(), E> {
        let left = self.depth_left.checked_sub(1);
        self.depth_left = left.ok_or_else(|| E::custom("it is nested too deep"))?;
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, reader: D) -> Result<(), D::Error> {
        let left = self.values_left.checked_sub(usize::from(!self.is_key));
        *self.values_left = left.ok_or_else(|| D::Error::custom("it has too many values"))?;
        reader.deserialize_any(self)
    }
}

macro_rules! accept {
    ($($method:ident($($kind:ty)?)),*) => {$(
        fn $method<E>(self $(, _: $kind)?) -> Result<(), E> {
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    accept!(
        visit_unit(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64)
    );

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        match self.is_key && text.starts_with(RESERVED_KEYS) {
            true => Err(E::custom(format_args!(
                "no key may begin with {RESERVED_KEYS}"
            ))),
            false => Ok(()),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        self.descend()?;
        while items.next_element_seed(self.inner(false))?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<(), A::Error> {
        self.descend()?;
        while fields.next_key_seed(self.inner(true))?.is_some() {
            fields.next_value_seed(self.inner(false))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_would_cost_too_much_is_refused_before_it_is_built() {
        let refusal = |text: &str| {
            parse(
                text,
                Limits {
                    values: 4,
                    depth: 2,
                },
            )
            .unwrap_err()
            .to_string()
        };
        assert!(refusal("[1,2,3,4]").contains("too many values"));
        assert!(refusal("[[[]]]").contains("too deep"));
        assert!(
            refusal(r#"{"\u0024serde_json::private::RawValue": "[[[1]]]"}"#).contains("no key may")
        );
        assert!(parse(r#"{"a": ["$serde_json::private::", null]}"#, SMALL).is_ok());
    }

    #[test]
    fn a_field_is_found_whatever_stands_beside_it() {
        let large = format!(r#"{{"\ud800": [{}0], "error": 7}}"#, "0,".repeat(50_000));
        assert_eq!(field(&large, "error").unwrap(), 7);
        assert_eq!(field("[1]", "error").unwrap(), Value::Null);
    }
}
