//! The bodies of requests and responses that are held whole in memory.

use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::Request;
use hyper::body::Incoming;
use trapeze_monitor_api::{Fault, Slot};

pub(crate) async fn read_body(request: Request<Incoming>, limit: usize) -> Result<Bytes, Fault> {
    let mut body = request.into_body();
    let read = Limited::new(&mut body, limit).collect().await;
    match read {
        Ok(whole) => Ok(whole.to_bytes()),
        Err(error) if error.is::<LengthLimitError>() => {
            // A client that is still sending would see a broken pipe instead of the reason.
            while let Some(Ok(_)) = body.frame().await {}
            Err(Fault::TooLarge(format!(
                "the body is larger than {limit} bytes"
            )))
        }
        Err(error) => Err(Fault::Invalid(format!("the body is incomplete: {error}"))),
    }
}

/// Returns the same bytes, which keep `slot` for as long as they live.
pub(crate) fn holding(body: Bytes, slot: Slot) -> Bytes {
    struct Holding {
        body: Bytes,
        _slot: Slot,
    }
    impl AsRef<[u8]> for Holding {
        fn as_ref(&self) -> &[u8] {
            &self.body
        }
    }
    Bytes::from_owner(Holding { body, _slot: slot })
}
