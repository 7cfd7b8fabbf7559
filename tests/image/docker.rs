//! Makes Podman as strict as Docker is for an action's container.

use std::fs;
use std::process::Command;

use nix::libc::{ENOSYS, EPERM};
use nix::sched::CloneFlags;
use serde_json::{Value, json};

use crate::support::Home;

pub const IMAGE: &str = "localhost/trapeze:test";

const INVOKER_FLAGS: &str = "--cap-drop NET_RAW --cap-drop NET_ADMIN --pids-limit 1024 \
    --ulimit nofile=1024:1024 --log-driver json-file --env __OW_API_HOST=https://whisk.example";
/// Docker grants two capabilities that Podman does not, and Podman asks for more processes than
/// some machines may grant.
const PODMAN_FLAGS: &str =
    "--cap-add AUDIT_WRITE --cap-add MKNOD --ulimit nproc=1024:1024 --pull never --network none";

const PODMANS_PROFILE: &str = "/usr/share/containers/seccomp.json";
/// What Podman's profile allows, and Docker's refuses or restricts.
const NOT_FOR_DOCKER: &str = "clone clone3 fsconfig fsmount fsopen fspick get_mempolicy keyctl \
    mbind mount mount_setattr move_mount open_tree pidfd_getfd pivot_root reboot set_mempolicy \
    setns syslog umount umount2 unshare";

pub fn podman() -> Command {
    let mut command = Command::new("podman");
    // crun refuses a machine that has both versions of cgroups.
    command.args(["--runtime", "runc"]);
    command
}

/// `podman run`, up to the image's name.
pub fn run(home: &Home, megabytes: u32, also_refused: &[&str]) -> Command {
    let profile = home.write("seccomp.json", profile(also_refused).to_string());
    let mut command = podman();
    command
        // Podman leaves a file here when the kernel kills a process for want of memory.
        .current_dir(home.path(""))
        .arg("run")
        .args(INVOKER_FLAGS.split_whitespace())
        .args(PODMAN_FLAGS.split_whitespace())
        .arg(format!("--memory={megabytes}m"))
        .arg(format!("--memory-swap={megabytes}m"))
        .arg(format!("--security-opt=seccomp={}", profile.display()));
    command
}

fn profile(also_refused: &[&str]) -> Value {
    let podmans: Value = serde_json::from_slice(&fs::read(PODMANS_PROFILE).unwrap()).unwrap();
    let mut refused: Vec<&str> = NOT_FOR_DOCKER.split_whitespace().collect();
    refused.extend(also_refused);
    let mut rules = podmans["syscalls"].as_array().unwrap().clone();
    for rule in &mut rules {
        let names = rule["names"].as_array_mut().unwrap();
        names.retain(|name| !refused.contains(&name.as_str().unwrap()));
    }
    rules.retain(|rule| rule["names"] != json!([]));

    let namespaces = CloneFlags::CLONE_NEWCGROUP
        | CloneFlags::CLONE_NEWIPC
        | CloneFlags::CLONE_NEWNET
        | CloneFlags::CLONE_NEWNS
        | CloneFlags::CLONE_NEWPID
        | CloneFlags::CLONE_NEWUSER
        | CloneFlags::CLONE_NEWUTS;
    let makes_none = json!({ "index": 0, "op": "SCMP_CMP_MASKED_EQ", "value": namespaces.bits() });
    rules.extend([
        json!({ "names": ["clone"], "action": "SCMP_ACT_ALLOW", "args": [makes_none] }),
        json!({ "names": ["clone3"], "action": "SCMP_ACT_ERRNO", "errnoRet": ENOSYS }),
    ]);
    json!({ "defaultAction": "SCMP_ACT_ERRNO", "defaultErrnoRet": EPERM, "syscalls": rules })
}
