//! The calls with which a process asks about itself, where the kernel would show or test a real id, or give a
//! figure that another activation could have moved.

use std::time::Duration;

use nix::errno::Errno;
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use super::{BrokerReply, Caller, Outcome};
use crate::thread_status::{lossy_status, stat_fields};

/// `/proc` counts processor time in ticks of this length.
const TICK: Duration = Duration::from_millis(10);
const CAPABILITIES_1: u32 = 0x1998_0330;
const CAPABILITIES_2: u32 = 0x2007_1026;
const CAPABILITIES_3: u32 = 0x2008_0522;

impl Caller<'_, '_> {
    /// Serves `getrusage` with the processor time and the peak of memory. The kernel's peak starts from the
    /// supervisor's size, and its other figures follow the page cache.
    pub(super) fn usage(&mut self, who: i32, out: u64) -> Outcome {
        let (tid, pid) = (
            self.tid,
            *self.ids.threads.get(&self.tid).ok_or(Errno::ESRCH)?,
        );
        let [user, system] = match who {
            libc::RUSAGE_SELF => {
                let total = Duration::from(clock_getcpuclockid(Pid::from_raw(pid))?.now()?);
                let [_, system, ..] = times(&format!("/proc/{pid}"))?;
                [total.saturating_sub(system), system]
            }
            libc::RUSAGE_THREAD => {
                let [user, system, ..] = times(&format!("/proc/{pid}/task/{tid}"))?;
                [user, system]
            }
            libc::RUSAGE_CHILDREN => {
                let [.., user, system] = times(&format!("/proc/{pid}"))?;
                [user, system]
            }
            _ => return Err(Errno::EINVAL),
        };
        let mut words = [0_i64; size_of::<libc::rusage>() / 8];
        for (at, time) in [(0, user), (2, system)] {
            (words[at], words[at + 1]) =
                (time.as_secs().cast_signed(), time.subsec_micros().into());
        }
        if who != libc::RUSAGE_CHILDREN {
            let status = lossy_status(tid).map_err(|_| Errno::ESRCH)?;
            words[4] = self.state.peaks.read(&status).peak.cast_signed();
        }
        self.memory().write(out, &words).map(|()| BrokerReply::Done)
    }

    /// Serves `capget` and `capset`, whose header names a process. No process of the tree has a capability.
    pub(super) fn capabilities(&mut self, header: u64, sets: u64, is_change: bool) -> Outcome {
        let memory = self.memory();
        let mut bytes = match memory.read(header)? {
            CAPABILITIES_1 => vec![0; 12],
            CAPABILITIES_2 | CAPABILITIES_3 => vec![0; 24],
            _ => {
                memory.write(header, &CAPABILITIES_3)?;
                let is_a_probe = sets == 0 && !is_change;
                return is_a_probe.then_some(BrokerReply::Done).ok_or(Errno::EINVAL);
            }
        };
        let id = memory.read::<u32>(header.wrapping_add(4))?.cast_signed();
        if id != 0 && self.ids.living(id).is_none() {
            return Err(Errno::ESRCH);
        }
        if is_change {
            memory.read_bytes(sets, &mut bytes)?;
        } else if sets != 0 {
            memory.write_bytes(sets, &bytes)?;
        }
        let has_none = bytes.iter().all(|&byte| byte == 0);
        has_none.then_some(BrokerReply::Done).ok_or(Errno::EPERM)
    }
}

/// Reads the user and system time of a process or thread, and then those of its children.
pub(super) fn times(folder: &str) -> nix::Result<[Duration; 4]> {
    let fields = stat_fields(folder).ok_or(Errno::ESRCH)?;
    let mut ticks = fields.iter().skip(11).flat_map(|it| it.parse::<u32>());
    Ok([(); 4].map(|()| TICK * ticks.next().unwrap_or(0)))
}
