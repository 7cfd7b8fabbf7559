//! The fuzz target of what `trapeze dev` makes of a result, which `fuzz/` runs.

use hyper::StatusCode;
use hyper::header::{CONTENT_LENGTH, TRANSFER_ENCODING};

use super::records::Response;
use super::web_reply::{self, EXTENSIONS};

/// Makes a web action's result into each kind of reply, and says whether it is a valid `.http` one. No result
/// chooses how its reply is framed, or gives a status that is not a final one.
pub fn web_result(input: &[u8]) -> bool {
    let response = Response::of(StatusCode::OK, input);
    let replies = EXTENSIONS.map(|extension| web_reply::of(&response, extension).ok());
    for reply in replies.iter().flatten() {
        assert!((200..600).contains(&reply.status().as_u16()));
        let framing = [CONTENT_LENGTH, TRANSFER_ENCODING];
        assert!(!framing.iter().any(|it| reply.headers().contains_key(it)));
    }
    replies[0].is_some()
}
