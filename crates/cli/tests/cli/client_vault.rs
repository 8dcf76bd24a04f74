//! Where the client commands find the vault and its key.

use std::fs;

use crate::client::{accounts, shell};
use crate::harness::Shell;

const ADD: &str = "account add me --token-url https://auth.example/token";

#[test]
fn a_wrong_key_or_a_damaged_vault_changes_nothing() {
    let mut shell = shell();
    shell.run_with_input(ADD, b"R1").ok();
    let before = fs::read(shell.path("new/vault")).unwrap();
    shell.write("new/vault", &before[..before.len() - 1]);
    shell.run_with_input(ADD, b"R2").fails(1, "damaged");
    assert_eq!(fs::read(shell.path("new/vault")).unwrap(), before[..before.len() - 1]);

    shell.write("new/vault", &before);
    for (key, cause) in
        [(&*"A".repeat(43), "does not open"), ("c2hvcnQ=", "holds 5 bytes"), ("", "set TOKENWHEEL_VAULT_KEY")]
    {
        for line in [ADD, "token me", "account list", "logout me"] {
            shell.set("TOKENWHEEL_VAULT_KEY", key).run_with_input(line, b"R2").fails(5, cause);
        }
    }
    assert_eq!(fs::read(shell.path("new/vault")).unwrap(), before);
}

#[test]
fn a_passphrase_opens_its_vault() {
    let mut shell = Shell::new();
    shell.set("TOKENWHEEL_VAULT", "vault").set("TOKENWHEEL_VAULT_PASSPHRASE", "correct horse");
    shell.run_with_input(ADD, b"R1").ok();
    assert_eq!(accounts(&shell)[0]["name"], "me");
    shell.set("TOKENWHEEL_VAULT_PASSPHRASE", "wrong horse").run("token me").fails(5, "does not open").hides("horse");
    shell.set("TOKENWHEEL_VAULT_PASSPHRASE", "").run("token me").fails(5, "set TOKENWHEEL_VAULT_PASSPHRASE");
}

#[cfg(target_os = "linux")]
mod keyring {
    use super::*;
    use crate::harness::{BINARY, Ran};

    fn at_home(shell: &mut Shell, home: &str) {
        let home = shell.path(home);
        fs::create_dir_all(&home).unwrap();
        for name in ["HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"] {
            shell.set(name, home.to_str().unwrap());
        }
        let no_bus = format!("unix:path={}/no-bus", home.display());
        shell.set("DBUS_SESSION_BUS_ADDRESS", &no_bus).set("GNOME_KEYRING_CONTROL", "");
    }

    /// Runs `line` on a private bus, with a keyring of its own that is unlocked.
    fn in_session(shell: &Shell, line: &str) -> Ran {
        let script = format!(
            "printf password | gnome-keyring-daemon --foreground --unlock --components=secrets >/dev/null 2>&1 &
             daemon=$!
             for try in $(seq 200); do
               dbus-send --session --print-reply --dest=org.freedesktop.DBus / \
                 org.freedesktop.DBus.GetNameOwner string:org.freedesktop.secrets >/dev/null 2>&1 && break
               sleep 0.05
             done
             echo R1 | \"$0\" {line}
             code=$?; kill $daemon; wait; exit $code"
        );
        let mut command = shell.program("dbus-run-session");
        command.args(["--", "sh", "-c", &script, BINARY]);
        Ran::of(command, b"")
    }

    #[test]
    fn without_one_no_vault_is_created() {
        let mut shell = Shell::new();
        at_home(&mut shell, "home");
        shell.run_with_input(ADD, b"R1").fails(5, "Set TOKENWHEEL_VAULT_KEY or");
        assert!(!shell.path("home/tokenwheel/vault").exists());
    }

    #[test]
    #[ignore = "needs gnome-keyring and D-Bus: run scripts/test"]
    fn it_keeps_the_key_and_never_makes_a_second() {
        let mut shell = Shell::new();
        at_home(&mut shell, "home");
        in_session(&shell, ADD).ok();
        assert!(in_session(&shell, "account list").ok().contains("needs-refresh"));
        shell.run("account list").fails(5, "keyring is not available");

        let vault = shell.path("home/tokenwheel/vault");
        let before = fs::read(&vault).unwrap();
        at_home(shell.set("TOKENWHEEL_VAULT", vault.to_str().unwrap()), "another-home");
        for line in [ADD, "account list"] {
            in_session(&shell, line).fails(5, "does not hold its key");
        }
        assert_eq!(fs::read(&vault).unwrap(), before);
    }
}
