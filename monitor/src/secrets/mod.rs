//! The secrets that `trapeze secret` keeps for actions (G15). Nothing here is cached, so a change holds from
//! the next request on.

mod reading;
mod table;

pub use reading::SecretFailure;
pub use table::{SecretValue, Secrets};
