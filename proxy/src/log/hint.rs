//! Tells the operator what to do about something that the sandbox has refused.

use std::net::SocketAddr;

use trapeze_sandbox::Refusal;

/// Says which setting would allow what was refused, or why none does.
pub(super) fn of(refusal: &Refusal) -> &'static str {
    let is_kernel_path = |path: &str| {
        ["/dev/", "/proc/", "/sys/"]
            .iter()
            .any(|p| path.starts_with(p))
            || matches!(path, "/" | "/dev" | "/proc" | "/sys" | "/etc/mtab")
    };
    match refusal {
        Refusal::Read(path) | Refusal::Execute(path) if is_kernel_path(path) => {
            "no setting allows it, because it shows other processes"
        }
        Refusal::Read(_) | Refusal::Execute(_) => {
            "if it holds nothing private, allow it with --read or TRAPEZE_READ"
        }
        Refusal::Write(_) | Refusal::ChangeAttributes(_) | Refusal::Lock(_) => {
            "no setting allows it; use the scratch directory, $TMPDIR"
        }
        Refusal::Connect(address) if address.parse::<SocketAddr>().is_ok() => {
            "if it is an HTTP or HTTPS server, list its origin under [http] in the policy, and otherwise \
             its address under [tcp]; without a policy, use --allow-http or --allow-tcp"
        }
        Refusal::Listen(_) => {
            "use a loopback address or 0.0.0.0, and a port that leads neither to the shim nor to a listed server"
        }
        Refusal::Connect(_) | Refusal::Network(_) => {
            "no setting allows it; an action reaches only its own servers and its shim, and through that the policy's [http] origins and [tcp] servers"
        }
        Refusal::OtherProcess { .. } => {
            "no setting allows it outside the activation's own processes"
        }
        Refusal::SystemCall(_) => "no setting allows it",
    }
}
