//! The data folder and the secrets, from the first start on.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use tokenwheel_testkit::{Backend, on_both_stores};

use crate::harness::{ADMIN_TOKEN, BINARY, MASTER_KEY, Ran, SERVE, Shell, as_people_save};

const DATA: &str = "tokenwheel-data";
const KEY_FILE: &str = "tokenwheel-data/master.key";

on_both_stores!(a_wrong_master_key_changes_no_row, a_newer_schema_is_refused);

#[test]
#[cfg(unix)]
fn the_first_start_makes_private_files_and_prints_commands_that_work() {
    use std::os::unix::fs::PermissionsExt;
    let shell = Shell::new();
    let serve = || {
        let mut command = shell.command(SERVE);
        command.args(["--data-dir", "it's my/data"]);
        crate::harness::Serving::spawn(command).listening().unwrap()
    };
    let mut server = serve();
    assert_eq!(server.line(), "Data: SQLite at it's my/data/tokenwheel.db");
    let mode = |name: &str| fs::metadata(shell.path("it's my/data").join(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(""), 0o700);
    for name in shell.files("it's my/data").keys() {
        assert_eq!(mode(name), 0o600, "{name}");
    }

    let mut outputs = Vec::new();
    for line in std::iter::repeat_with(|| server.line()).take(9) {
        assert!(!line.contains(&shell.read("it's my/data/master.key")) && !line.contains("tw_admin_"));
        if line.contains(BINARY) {
            let mut pasted = shell.program("sh");
            pasted.args(["-c", &line.replace("users create", "users create --password-stdin")]);
            outputs.push(Ran::of(pasted, b"correct horse\n").ok());
        }
    }
    assert!(outputs.len() == 3 && outputs[2].contains("tw_rt_"), "{outputs:?}");
    assert_eq!(server.signal("INT").code, Some(0));
    let again = serve().stop().stdout;
    assert!(again.starts_with("Data: SQLite at it's my/data/tokenwheel.db\n\nThere is no operator yet."), "{again}");
}

#[test]
fn a_wrong_or_missing_secret_changes_no_file() {
    let mut shell = Shell::new();
    shell.start(SERVE).stop();
    let key = shell.read(KEY_FILE);
    let refused = |shell: &Shell, cause: &str| {
        let before = shell.files(DATA);
        shell.refused(SERVE).fails(1, cause).hides(MASTER_KEY);
        let after = shell.files(DATA);
        assert!(before == after, "{cause}: {:?} became {:?}", before.keys(), after.keys());
    };
    shell.write(KEY_FILE, MASTER_KEY);
    refused(&shell, "master.key is wrong for this database");
    shell.write(KEY_FILE, "");
    refused(&shell, "holds 0 bytes");
    fs::remove_file(shell.path(KEY_FILE)).unwrap();
    refused(&shell, "master.key from your backup");
    refused(shell.set("TOKENWHEEL_MASTER_KEY", MASTER_KEY), "from TOKENWHEEL_MASTER_KEY is wrong");

    shell.set("TOKENWHEEL_MASTER_KEY", &key).start(SERVE).stop();
    fs::remove_file(shell.path("tokenwheel-data/admin.token")).unwrap();
    refused(&shell, "the admin token is missing");
}

async fn a_wrong_master_key_changes_no_row(backend: Backend) {
    let (mut shell, database) = Shell::with_database(backend).await;
    shell.start(SERVE).stop();
    let before = database.dump().await;
    shell.set("TOKENWHEEL_MASTER_KEY", MASTER_KEY).refused(SERVE).fails(1, "is wrong for this database");
    assert_eq!(database.dump().await, before);
    assert!(shell.files("").is_empty() && !database.folder.path().join("master.key").exists());
}

async fn a_newer_schema_is_refused(backend: Backend) {
    let (shell, database) = Shell::with_database(backend).await;
    shell.start(SERVE).stop();
    database.sql("INSERT INTO schema_migrations VALUES (9999, 0)").await;
    let before = database.dump().await;
    shell.refused(SERVE).fails(1, "schema version 9999");
    assert_eq!(database.dump().await, before);
}

#[test]
fn of_racing_first_starts_one_wins_and_keeps_its_secrets() {
    let shell = Shell::new();
    let racers: Vec<_> = (0..6).map(|_| shell.spawn(SERVE)).collect();
    let mut winners = Vec::new();
    for racer in racers {
        match racer.listening() {
            Ok(server) => winners.push(server),
            Err(ran) => drop(ran.fails(1, "another Tokenwheel is using it")),
        }
    }
    assert_eq!(winners.len(), 1);
    shell.refused(SERVE).fails(1, "another Tokenwheel is using it");
    shell.admin("clients create --name Demo --id demo");
    winners.clear();
    let _server = shell.start(SERVE);
    assert_eq!(shell.admin("clients get demo")["name"], "Demo");
}

#[test]
fn a_first_start_that_is_killed_half_way_loses_no_key() {
    for last_seen in [KEY_FILE, "tokenwheel-data/tokenwheel.db"] {
        let shell = Shell::new();
        let mut server = shell.spawn(SERVE);
        while !shell.path(last_seen).exists() {
            assert!(!server.has_exited());
            std::thread::yield_now();
        }
        server.kill();
        let key = shell.read(KEY_FILE);
        let _server = shell.start(SERVE);
        assert_eq!(shell.read(KEY_FILE), key);
        shell.admin("clients list");
    }
}

#[test]
fn bad_secrets_are_refused_before_anything_is_written() {
    let postgres = ("TOKENWHEEL_DATABASE", "postgres:///tokenwheel?host=/nonexistent");
    for (variables, code, cause) in [
        (&[("TOKENWHEEL_ADMIN_TOKEN", "hunter2-fifteen")][..], 1, "at least 16 characters"),
        (&[("TOKENWHEEL_MASTER_KEY", "hunter2!")], 1, "TOKENWHEEL_MASTER_KEY: the master key must be base64"),
        (&[("TOKENWHEEL_MASTER_KEY", MASTER_KEY), ("TOKENWHEEL_MASTER_KEY_FILE", "key")], 2, "both set"),
        (&[("TOKENWHEEL_ADMIN_TOKEN_FILE", "hunter2")], 1, "cannot read the file that TOKENWHEEL_ADMIN_TOKEN_FILE"),
        (&[postgres, ("TOKENWHEEL_MASTER_KEY", MASTER_KEY)], 1, "PostgreSQL requires"),
        (&[postgres, ("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN)], 1, "PostgreSQL requires"),
    ] {
        let mut shell = Shell::new();
        for (name, value) in variables {
            shell.set(name, value);
        }
        shell.refused(SERVE).fails(code, cause).hides("hunter2");
        assert!(!shell.path(DATA).exists(), "{cause}");
    }
}

#[test]
fn secret_files_are_read_however_they_were_saved() {
    let mut shell = Shell::new();
    shell.set("TOKENWHEEL_MASTER_KEY", MASTER_KEY).set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).start(SERVE).stop();
    for (key, token) in as_people_save(MASTER_KEY).into_iter().zip(as_people_save(ADMIN_TOKEN)) {
        shell.write("key", key);
        shell.write("token", token);
        shell.set("TOKENWHEEL_MASTER_KEY", "").set("TOKENWHEEL_MASTER_KEY_FILE", "key");
        let _server = shell.set("TOKENWHEEL_ADMIN_TOKEN", "").set("TOKENWHEEL_ADMIN_TOKEN_FILE", "token").start(SERVE);
        shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).set("TOKENWHEEL_ADMIN_TOKEN_FILE", "").admin("clients list");
    }
    assert!(!shell.path(KEY_FILE).exists());
}

#[test]
fn a_closed_stdout_stops_nothing() {
    let shell = Shell::new();
    let mut server = shell.spawn(SERVE);
    server.close_stdout();
    while !shell.path("tokenwheel-data/admin.json").exists() {
        assert!(!server.has_exited());
        sleep(Duration::from_millis(10));
    }
    for line in ["admin clients list", "--help"] {
        let (_, closed) = std::io::pipe().unwrap();
        assert!(shell.command(line).stdout(closed).status().unwrap().success(), "{line}");
    }
    server.stop();
}
