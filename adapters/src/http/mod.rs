//! HTTP and HTTPS for unmodified clients. Every name resolves to one stand-in address, whose connections
//! come here. The adapter reads each request, and the monitor makes it.

mod answer;
mod connection;
mod dns;
mod origin;

pub(crate) use connection::serve;
pub(crate) use dns::{serve as serve_dns, serve_datagrams as serve_dns_datagrams};
