//! G12: on a kernel that cannot enforce the sandbox, nothing runs.

use nix::libc::{
    ENOSYS, EOPNOTSUPP, EPERM, SYS_landlock_add_rule, SYS_landlock_create_ruleset,
    SYS_landlock_restrict_self, SYS_ptrace, SYS_seccomp,
};

use crate::support::{Home, Host, assert_contains, assert_lacks};

#[test]
fn trapeze_refuses_to_start_and_says_why() {
    let run = |home: &Home| {
        home.write("action.sh", "#!/bin/sh\necho '{\"ran\": true}'\n");
        home.trapeze(&["run", "action.sh"])
    };
    for host in [Host::USUAL, Host::NO_NAMESPACES] {
        assert_contains(run(&Home::on(host)).success(), "ran");
        for (call, errno, reason) in [
            (
                SYS_landlock_create_ruleset,
                ENOSYS,
                "use Linux 6.2 or later",
            ),
            (
                SYS_landlock_create_ruleset,
                EOPNOTSUPP,
                "`lsm=` boot parameter",
            ),
            (SYS_landlock_add_rule, EPERM, "allow \""),
            (
                SYS_landlock_restrict_self,
                EPERM,
                "enforce the Landlock rules",
            ),
            (SYS_seccomp, EPERM, "allows the seccomp call"),
            (SYS_ptrace, EPERM, "allows the ptrace call"),
        ] {
            let mut home = Home::on(host);
            home.refused_calls.push((call, errno));
            let ran = run(&home);
            assert_eq!(ran.stdout, "");
            assert_contains(ran.failure(), reason);

            let proxy = home
                .trapeze(&["proxy", "--listen", "127.0.0.1:0"])
                .failure();
            assert_contains(&proxy, reason);
            assert_lacks(&proxy, "listening");

            let doctor = home.trapeze(&["doctor"]);
            assert_eq!(doctor.code, Some(1));
            assert_contains(doctor.stdout, reason);
        }
    }
}
