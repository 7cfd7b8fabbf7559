//! Amounts of memory, disk and output, as people write them.

use std::fmt;
use std::str::FromStr;

/// A `Size` is a number of bytes. As in OpenWhisk, a kB is 1024 of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

const UNITS: [(&str, u32); 3] = [("GB", 30), ("MB", 20), ("kB", 10)];

impl Size {
    pub const fn megabytes(count: u64) -> Self {
        Self(count << 20)
    }

    pub fn bytes(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a size with a unit, such as 64kB, 256MB or 2GB";
        let text = text.trim().to_ascii_lowercase();
        let unit = text.trim_start_matches(|digit: char| digit.is_ascii_digit());
        let count: u64 = text[..text.len() - unit.len()].parse().or(Err(EXPECTED))?;
        let shift = match unit.trim_start() {
            "b" => 0,
            "k" | "kb" | "kib" => 10,
            "m" | "mb" | "mib" => 20,
            "g" | "gb" | "gib" => 30,
            _ => return Err(EXPECTED),
        };
        match count.checked_mul(1 << shift) {
            Some(bytes @ 1..=0xffff_ffff_ffff) => Ok(Self(bytes)),
            _ => Err("the size must be above zero and below 256 TB"),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|unit| self.0.trailing_zeros() >= unit.1) {
            Some((name, shift)) => write!(f, "{} {name}", self.0 >> shift),
            None => write!(f, "{} bytes", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Size;

    #[test]
    fn sizes_need_a_unit_and_print_in_the_largest_exact_one() {
        let round_trip = |text: &str| text.parse::<Size>().map(|size| size.to_string());
        assert_eq!(round_trip("256m").unwrap(), "256 MB");
        assert_eq!(round_trip(" 2048 MiB").unwrap(), "2 GB");
        assert_eq!(round_trip("1500B").unwrap(), "1500 bytes");
        for bad in [
            "",
            "256",
            "MB",
            "-1MB",
            "0MB",
            "1.5GB",
            "99999999999999GB",
            "1é",
        ] {
            assert!(round_trip(bad).is_err(), "{bad}");
        }
    }
}
