//! Decodes `aws-chunked`: lines `SIZE[;signature]`, each followed by its data, and then trailers.

use bytes::{Buf, Bytes};

const MAX_LINE_BYTES: usize = 1024;
const MAX_TRAILERS: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Decoder {
    state: State,
    line: Vec<u8>,
    /// This collects the trailers that have been read, with their names in lower case.
    pub trailers: Vec<(String, String)>,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
enum State {
    #[default]
    Size,
    Data(usize),
    AfterData,
    Trailers,
}

impl Decoder {
    /// Takes from `input` until it has some data. `None` means that `input` is used up.
    pub fn take(&mut self, input: &mut Bytes) -> Result<Option<Bytes>, &'static str> {
        while !input.is_empty() {
            if let State::Data(left) = self.state {
                let data = input.split_to(left.min(input.len()));
                self.state = if data.len() == left {
                    State::AfterData
                } else {
                    State::Data(left - data.len())
                };
                return Ok(Some(data));
            }
            match input.get_u8() {
                b'\n' => self.end_line()?,
                _ if self.line.len() == MAX_LINE_BYTES => return Err("a line is too long"),
                byte => self.line.push(byte),
            }
        }
        Ok(None)
    }

    pub fn finish(&mut self) -> Result<(), &'static str> {
        if self.state != State::Trailers {
            return Err("it ends before its last chunk");
        }
        self.end_line()
    }

    fn end_line(&mut self) -> Result<(), &'static str> {
        let line =
            String::from_utf8(std::mem::take(&mut self.line)).map_err(|_| "a line is not text")?;
        match (self.state, line.trim()) {
            (State::Size, line) => {
                let size = line.split(';').next().unwrap_or(line);
                self.state = match usize::from_str_radix(size, 16)
                    .map_err(|_| "a chunk's size is not a number")?
                {
                    0 => State::Trailers,
                    size => State::Data(size),
                };
            }
            (State::AfterData, "") => self.state = State::Size,
            (State::Trailers, "") => {}
            (State::Trailers, line) if self.trailers.len() < MAX_TRAILERS => {
                let (name, value) = line.split_once(':').ok_or("a trailer has no colon")?;
                self.trailers
                    .push((name.trim().to_ascii_lowercase(), value.trim().into()));
            }
            (State::Trailers, _) => return Err("it has too many trailers"),
            _ => return Err("a chunk is longer than its size"),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_result_is_the_same_wherever_the_input_is_cut() {
        let body = b"3;chunk-signature=ab\r\n\r\n0\r\nA\r\n0123456789\r\n0\r\nX-Amz-Checksum-Crc32: AAAA\r\n\r\n";
        for cut in 0..body.len() {
            let (mut decoder, mut data) = (Decoder::default(), Vec::new());
            for mut input in [&body[..cut], &body[cut..]].map(Bytes::from_static) {
                while let Some(piece) = decoder.take(&mut input).unwrap() {
                    data.extend(piece);
                }
            }
            decoder.finish().unwrap();
            assert_eq!(data, b"\r\n00123456789");
            assert_eq!(
                decoder.trailers,
                [("x-amz-checksum-crc32".into(), "AAAA".into())]
            );
        }
    }
}
