//! The intrinsic functions.

use std::collections::HashSet;

use aws_lc_rs::digest;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use md5::Digest;
use serde_json::Value;

pub const FORMAT: &str = "States.Format";
const ARRAY: &str = "States.Array";
/// A range holds at most this many numbers, as on AWS.
const LONGEST_RANGE: usize = 1000;

type Applied<T = Value> = Result<T, &'static str>;

#[derive(Debug)]
pub struct Intrinsic {
    pub name: &'static str,
    /// The function needs this many arguments. The parser sees to it that `apply` gets at least this many.
    pub arguments: usize,
    pub apply: fn(&[&Value]) -> Applied,
}

impl Intrinsic {
    pub fn takes_any_number(&self) -> bool {
        [FORMAT, ARRAY].contains(&self.name)
    }
}

const fn define(
    name: &'static str,
    arguments: usize,
    apply: fn(&[&Value]) -> Applied,
) -> Intrinsic {
    Intrinsic {
        name,
        arguments,
        apply,
    }
}

pub static INTRINSICS: [Intrinsic; 18] = [
    define(FORMAT, 1, |a| {
        interleave(&text(a[0])?.split("{}").collect::<Vec<_>>(), &a[1..])
    }),
    define("States.StringToJson", 1, |a| {
        super::data::parse_data(text(a[0])?).or(Err("the string is not JSON within the limits"))
    }),
    define("States.JsonToString", 1, |a| Ok(a[0].to_string().into())),
    define(ARRAY, 0, |a| Ok(a.iter().copied().cloned().collect())),
    define("States.ArrayPartition", 2, |a| {
        let size = index(a[1]).ok().filter(|size| *size > 0);
        let size = size.ok_or("the size must be a whole number, 1 or more")?;
        Ok(array(a[0])?.chunks(size).collect())
    }),
    define("States.ArrayContains", 2, |a| {
        Ok(array(a[0])?.contains(a[1]).into())
    }),
    define("States.ArrayRange", 3, |a| {
        range(whole(a[0])?, whole(a[1])?, whole(a[2])?)
    }),
    define("States.ArrayGetItem", 2, |a| {
        let item = array(a[0])?.get(index(a[1])?);
        item.cloned().ok_or("the array has no such item")
    }),
    define("States.ArrayLength", 1, |a| Ok(array(a[0])?.len().into())),
    define("States.ArrayUnique", 1, |a| {
        let (mut seen, items) = (HashSet::new(), array(a[0])?.iter());
        Ok(items.filter(|item| seen.insert(*item)).cloned().collect())
    }),
    define("States.Base64Encode", 1, |a| {
        Ok(BASE64_STANDARD.encode(text(a[0])?).into())
    }),
    define("States.Base64Decode", 1, |a| {
        let bytes = BASE64_STANDARD
            .decode(text(a[0])?)
            .or(Err("the string is not base64"))?;
        Ok(String::from_utf8(bytes)
            .or(Err("the bytes are not UTF-8"))?
            .into())
    }),
    define("States.Hash", 2, |a| {
        hash(plain(a[0]).as_bytes(), text(a[1])?)
    }),
    define("States.JsonMerge", 3, |a| match (a[0], a[1], a[2]) {
        (Value::Object(one), Value::Object(other), Value::Bool(false)) => {
            Ok(one.clone().into_iter().chain(other.clone()).collect())
        }
        _ => Err("it takes two objects and false"),
    }),
    define("States.MathRandom", 2, |a| {
        let (start, end) = (whole(a[0])?, whole(a[1])?);
        if start >= end {
            return Err("the start must be below the end");
        }
        let offset = random()? % u128::from(end.abs_diff(start));
        Ok(start.saturating_add_unsigned(offset as u64).into())
    }),
    define("States.MathAdd", 2, |a| {
        let sum = whole(a[0])?.checked_add(whole(a[1])?);
        Ok(sum.ok_or("the sum is too large")?.into())
    }),
    define("States.StringSplit", 2, |a| {
        let separators: HashSet<char> = text(a[1])?.chars().collect();
        let parts = text(a[0])?.split(|character| separators.contains(&character));
        Ok(parts.filter(|part| !part.is_empty()).collect())
    }),
    define("States.UUID", 0, |_| Ok(uuid()?.into())),
];

pub fn interleave(pieces: &[impl AsRef<str>], values: &[&Value]) -> Applied {
    if pieces.len() != values.len() + 1 {
        return Err("there must be one value for each {}");
    }
    if values
        .iter()
        .any(|value| value.is_array() || value.is_object())
    {
        return Err("a value is an array or an object; use States.JsonToString");
    }
    let values = values.iter().copied().map(plain).chain([String::new()]);
    let parts = pieces
        .iter()
        .zip(values)
        .map(|(piece, value)| piece.as_ref().to_owned() + &value);
    Ok(parts.collect::<String>().into())
}

/// Returns a random UUID, of version 4.
pub fn uuid() -> Applied<String> {
    const FIXED_BITS: u128 = 0xf << 76 | 0b11 << 62;
    let digits = format!("{:032x}", random()? & !FIXED_BITS | 4 << 76 | 0b10 << 62);
    Ok([0..8, 8..12, 12..16, 16..20, 20..32]
        .map(|group| &digits[group])
        .join("-"))
}

fn random() -> Applied<u128> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).or(Err("the system has no random numbers"))?;
    Ok(u128::from_le_bytes(bytes))
}

fn range(first: i64, last: i64, step: i64) -> Applied {
    let numbers = std::iter::successors(Some(first), |number| number.checked_add(step));
    let numbers = numbers.take_while(|number| {
        if step > 0 {
            *number <= last
        } else {
            *number >= last
        }
    });
    let numbers: Vec<i64> = numbers.take(LONGEST_RANGE + 1).collect();
    if step == 0 || numbers.len() > LONGEST_RANGE {
        return Err("the step cannot be 0, and a range has at most 1000 numbers");
    }
    Ok(numbers.into())
}

fn hash(bytes: &[u8], algorithm: &str) -> Applied {
    let algorithm = match algorithm {
        "MD5" => return Ok(hex::encode(md5::Md5::digest(bytes)).into()),
        "SHA-1" => &digest::SHA1_FOR_LEGACY_USE_ONLY,
        "SHA-256" => &digest::SHA256,
        "SHA-384" => &digest::SHA384,
        "SHA-512" => &digest::SHA512,
        _ => return Err("the algorithms are MD5, SHA-1, SHA-256, SHA-384 and SHA-512"),
    };
    Ok(hex::encode(digest::digest(algorithm, bytes)).into())
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), Into::into)
}

fn text(value: &Value) -> Applied<&str> {
    value.as_str().ok_or("expected a string")
}

fn array(value: &Value) -> Applied<&Vec<Value>> {
    value.as_array().ok_or("expected an array")
}

/// Reads a whole number, and rounds a fraction as AWS does.
fn whole(value: &Value) -> Applied<i64> {
    let rounded = value.as_f64().filter(|number| number.abs() < 1e18);
    let rounded = rounded.map(|number| number.round() as i64);
    value.as_i64().or(rounded).ok_or("expected a whole number")
}

fn index(value: &Value) -> Applied<usize> {
    whole(value)?
        .try_into()
        .or(Err("an index cannot be negative"))
}
