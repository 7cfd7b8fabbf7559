//! How much memory a process is told that it has. The pages of files are left out, as the kernel maps more of
//! them where others have read the file. So is shared memory, whose pages in swap the kernel does not count.

use std::cell::RefCell;
use std::collections::HashMap;

use crate::thread_status::{field, sum_fields};

/// A `Resident` holds the kilobytes of a process's memory that are private and belong to no file.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Resident {
    /// This counts pages in swap too, as another activation can push them there.
    pub now: u64,
    pub peak: u64,
}

/// `Peaks` holds the most memory that each process has been seen with by its tree. The kernel's own peak
/// includes the pages of files that are no longer mapped.
#[derive(Default)]
pub(crate) struct Peaks(RefCell<HashMap<i32, u64>>);

impl Peaks {
    /// Reads a real `status` file.
    pub fn read(&self, status: &str) -> Resident {
        let now = sum_fields(status, &["RssAnon:", "VmSwap:"]).unwrap_or(0) / 1024;
        let process = field(status, "Tgid:").and_then(|it| it.parse().ok());
        let mut peaks = self.0.borrow_mut();
        let peak = process.map_or(now, |process| {
            let peak = peaks.entry(process).or_default();
            *peak = now.max(*peak);
            *peak
        });
        Resident { now, peak }
    }

    pub fn forget(&mut self, process: i32) {
        self.0.get_mut().remove(&process);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn swapping_changes_no_figure() {
        let [in_memory, swapped] = [(900, 40, 0), (200, 0, 700)].map(|(private, shared, swap)| {
            let status = format!(
                "Tgid:\t7\nRssAnon:\t{private} kB\nRssShmem:\t{shared} kB\nVmSwap:\t{swap} kB\n"
            );
            let Resident { now, peak } = Peaks::default().read(&status);
            [now, peak]
        });
        assert_eq!([in_memory, swapped], [[900, 900]; 2]);
    }
}
