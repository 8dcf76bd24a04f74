//! How the admin commands find and trust a server.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use tokenwheel_testkit::{Reply, http_client};

use crate::harness::{ADMIN_TOKEN, SERVE, Shell};

#[tokio::test]
async fn the_data_folder_leads_to_a_separate_admin_listener() {
    let mut shell = Shell::new();
    let mut server = shell.start(&format!("{SERVE} --admin-listen 127.0.0.1:0"));
    let admin_url = server.line().strip_prefix("The admin API and metrics are on ").unwrap().to_owned();
    Reply::to(http_client().get(format!("{admin_url}/metrics"))).await.ok();
    shell.admin("clients list");
    shell.set("TOKENWHEEL_URL", &server.url).run("admin clients list").fails(1, "no such route on this listener");
    shell.set("TOKENWHEEL_URL", &format!("{admin_url}/admin/v1/")).admin("clients list");

    let wrong = shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).run("admin clients list");
    wrong.fails(1, "refused the admin token from TOKENWHEEL_ADMIN_TOKEN").hides(ADMIN_TOKEN);
    server.stop();
    shell.set("TOKENWHEEL_URL", "").set("TOKENWHEEL_ADMIN_TOKEN", "");
    shell.run("admin clients list").fails(4, "no server is running from");
    shell.run("admin clients list --data-dir elsewhere").fails(1, "elsewhere is not a server's data folder");
    shell.write("tokenwheel-data/admin.json", r#"{"version": 2}"#);
    shell.run("admin clients list").fails(1, "a newer Tokenwheel");
}

#[test]
fn tls_is_verified_under_the_issuers_name() {
    let mut shell = Shell::new();
    let certified = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    shell.write("cert.pem", certified.cert.pem());
    shell.write("key.pem", certified.signing_key.serialize_pem());
    shell.write("other.pem", rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap().cert.pem());
    let server = shell.start(&format!("{SERVE} --tls-cert cert.pem --tls-key key.pem --issuer https://localhost/auth"));
    assert!(server.url.starts_with("https://127.0.0.1:"));

    shell.set("SSL_CERT_FILE", "other.pem").run("admin clients list").fails(1, "cannot trust https://localhost:");
    shell.set("SSL_CERT_FILE", "key.pem").run("admin clients list").fails(1, "no PEM certificate");
    assert_eq!(shell.set("SSL_CERT_FILE", "cert.pem").admin("clients create --name Demo")["name"], "Demo");
    shell.set("TOKENWHEEL_URL", &server.url).run("admin clients list").fails(1, "cannot trust");
    shell
        .set("TOKENWHEEL_URL", &format!("{}/auth", server.url.replace("127.0.0.1", "localhost")))
        .admin("clients list");
}

/// Every request off loopback would go to a proxy of this test's own, so none leaves the machine.
#[test]
fn no_token_is_sent_where_it_could_leak() {
    let mut shell = Shell::new();
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    proxy.set_nonblocking(true).unwrap();
    for name in ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"] {
        shell.set(name, &format!("http://{}", proxy.local_addr().unwrap()));
    }
    let _server = shell.set("NO_PROXY", "").set("no_proxy", "").start(SERVE);
    shell.admin("clients list");
    shell
        .set("TOKENWHEEL_URL", "https://auth.invalid")
        .run("admin clients list")
        .fails(2, "folder's token is not sent");
    shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).set("TOKENWHEEL_URL", "http://auth.invalid");
    shell.run("admin clients list").fails(2, "plain HTTP off loopback");
    assert!(proxy.accept().is_err());
}

#[test]
fn trouble_that_may_pass_exits_with_4() {
    for (answer, code, cause) in [
        ("HTTP/1.1 503 Service Unavailable\r\n\r\n{\"detail\": \"overloaded\\u001b\"}", 4, r"overloaded\u{1b}"),
        ("HTTP/1.1 502 Bad Gateway\r\n\r\n<html>", 4, "answered 502"),
        ("", 4, "may or may not have been made"),
        ("HTTP/1.1 200 OK\r\n\r\n<html>", 1, "not as Tokenwheel's admin API does"),
        ("HTTP/1.1 307 Temporary Redirect\r\nLocation: /login\r\n\r\n", 1, "answered 307"),
    ] {
        let (mut shell, mock) = (Shell::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        shell.set("TOKENWHEEL_URL", &format!("http://{}", mock.local_addr().unwrap()));
        std::thread::spawn(move || {
            let (mut stream, _) = mock.accept().unwrap();
            BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
            stream.write_all(answer.as_bytes()).unwrap();
        });
        shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).run("admin clients delete demo").fails(code, cause);
    }
}

#[test]
fn a_row_that_needs_repair_is_named_and_is_no_reason_to_try_again() {
    let shell = Shell::new();
    let server = shell.start(SERVE);
    shell.admin("clients create --name Demo --id demo");
    shell.admin("sessions create --client demo --subject ann");
    server.stop();
    let database = rusqlite::Connection::open(shell.path("tokenwheel-data/tokenwheel.db")).unwrap();
    database.execute("UPDATE clients SET settings = 'damaged'", []).unwrap();
    database.execute("UPDATE users SET kind = 'newer'", []).unwrap();
    drop(database);

    let _server = shell.start(SERVE);
    shell.run("admin clients get demo").fails(1, "of the table clients is damaged");
    assert_eq!(shell.admin("revoke --subject ann")["sessions"], 1);
    shell.run("admin users delete ann").ok();
    shell.run("admin clients delete demo").ok();
}
