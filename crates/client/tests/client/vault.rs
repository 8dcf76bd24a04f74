//! The vault's file and keys.

use std::fs;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use serde_json::{Value, json};
use tokenwheel_client::{Client, FileStorage, KeyKind, Vault, VaultKey};

use crate::host::{Host, KEY, kind, token, token_later};
use crate::mock::Mock;

#[tokio::test]
async fn the_file_is_private_and_holds_no_clear_text() {
    let (server, host) = (Mock::strict().await, Host::new());
    let client = Client::new(Vault::open(host.path(), VaultKey::from_bytes(KEY)).await.unwrap());
    client.account("account-name").add_refresh_token(server.provider(), "refresh-token").await.unwrap();
    let text = String::from_utf8_lossy(&fs::read(host.path()).unwrap()).into_owned();
    assert!(!["account-name", "refresh-token", "127.0.0.1"].iter().any(|clear| text.contains(clear)));
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&fs::metadata(host.path()).unwrap()) & 0o777, 0o600);

    client.account("account-name").access_token().await.unwrap_err();
    client.account("account-name").logout().await.unwrap();
    assert_eq!(fs::read_dir(host.folder.path().join("vault.locks")).unwrap().count(), 1, "a grant's lock goes with it");
}

#[tokio::test]
async fn a_locked_vault_gives_nothing_but_a_running_refresh_is_saved() {
    let server = Mock::strict().await;
    let (host, _) = Host::with(server.provider()).await;
    let vault = Vault::open(host.path(), VaultKey::from_bytes(KEY)).await.unwrap();
    let client = Client::new(vault.clone());
    server.hold(true);
    let refresh = token_later(&client);
    server.has_seen(1).await;
    vault.lock();
    server.hold(false);
    refresh.await.unwrap();
    assert_eq!(token(&client).await, "VaultLocked");
    for wrong in [VaultKey::from_bytes([8; 32]), VaultKey::passphrase("guess"), VaultKey::keyring()] {
        assert_eq!(kind(vault.unlock_or_create(wrong).await.unwrap_err()), "WrongKey");
    }
    assert!(vault.is_locked());
    vault.unlock(VaultKey::from_base64("BwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwc=\n").unwrap()).await.unwrap();
    assert_eq!((token(&client).await.as_str(), server.seen().len()), ("A2", 1));
}

#[tokio::test]
async fn two_who_create_a_vault_at_once_agree_on_its_salt() {
    let (server, host) = (Mock::strict().await, Host::new());
    let open = async |passphrase| Vault::open(host.path(), VaultKey::passphrase(passphrase)).await.map(Client::new);
    let (a, b) = (open("caf\u{e9}").await.unwrap(), open("cafe\u{301}").await.unwrap());
    let add = async |client: &Client, name| client.account(name).add_refresh_token(server.provider(), name).await;
    tokio::try_join!(add(&a, "a"), add(&b, "b")).unwrap();
    assert_eq!(a.accounts().await.unwrap().len(), 2);
    assert_eq!(kind(open("cafe").await.unwrap_err()), "WrongKey");
    assert_eq!(Vault::new(FileStorage::new(host.path())).key_kind().await.unwrap(), Some(KeyKind::Passphrase));
}

#[tokio::test]
async fn damage_is_named_and_never_overwritten() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    let good = fs::read(host.path()).unwrap();
    let flipped = |at: usize| [&good[..at], &[good[at] ^ 0x40], &good[at + 1..]].concat();
    let damaged = (0..good.len()).step_by(7).flat_map(|at| [flipped(at), good[..at].to_vec()]);
    let newer = (b"tokenwheel-vault 2\nanything".to_vec(), "VaultTooNew");
    for (bytes, expected) in damaged.map(|bytes| (bytes, "VaultDamaged")).chain([newer]) {
        fs::write(host.path(), &bytes).unwrap();
        assert_eq!(kind(client.account("new").add_refresh_token(server.provider(), "S").await.unwrap_err()), expected);
        assert_eq!(fs::read(host.path()).unwrap(), bytes);
    }
    assert_eq!(kind(Vault::open(host.folder.path(), VaultKey::from_bytes(KEY)).await.unwrap_err()), "Storage");
}

/// Also pins format 1, by writing and reading it without the library.
#[tokio::test]
async fn what_a_later_release_added_survives() {
    let (server, host) = (Mock::strict().await, Host::new());
    let lines = b"tokenwheel-vault 1\n{\"key\":\"given\",\"id\":\"salt\",\"later\":1}\n";
    let extracted = Salt::new(HKDF_SHA256, b"salt").extract(&KEY);
    let cipher = LessSafeKey::new(UnboundKey::from(extracted.expand(&[b"tokenwheel vault 1"], &AES_256_GCM).unwrap()));
    let settings =
        json!({"token_url": server.at("/token"), "secret_in_body": false, "profile": "standard", "later": 1});
    let grant =
        json!({"settings": settings, "serial": 0, "refresh_token": "R1", "added": [], "rotated": [], "later": 1});
    let contents = json!({"accounts": {"me": {"grant": "g", "later": 1}}, "grants": {"g": grant}, "later": 1});
    let mut sealed = contents.to_string().into_bytes();
    cipher.seal_in_place_append_tag(Nonce::assume_unique_for_key([0; 12]), Aad::from(lines), &mut sealed).unwrap();
    let body = [&lines[..], &[0; 12], &sealed].concat();
    fs::write(host.path(), [&body, digest(&SHA256, &body).as_ref()].concat()).unwrap();

    assert_eq!(token(&host.start().await).await, "A2");
    let bytes = fs::read(host.path()).unwrap();
    let (nonce, sealed) = bytes[..bytes.len() - 32].strip_prefix(lines).unwrap().split_at(12);
    let (nonce, mut sealed) = (Nonce::try_assume_unique_for_key(nonce).unwrap(), sealed.to_vec());
    let after: Value =
        serde_json::from_slice(cipher.open_in_place(nonce, Aad::from(lines), &mut sealed).unwrap()).unwrap();
    assert_eq!(after["grants"]["g"]["refresh_token"], "R2");
    for place in ["", "/accounts/me", "/grants/g", "/grants/g/settings"] {
        assert_eq!(after.pointer(place).unwrap()["later"], 1, "{place}");
    }
}

/// Only root can give the vault to another user first. For anybody else, the link alone is at stake.
#[cfg(unix)]
#[tokio::test]
async fn a_refresh_leaves_the_vault_and_its_locks_with_their_owner() {
    use std::os::unix::fs::{MetadataExt, chown, symlink};
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    let (locks, bystander) = (host.path().with_extension("locks"), host.folder.path().join("bystander"));
    let owner = |path: &std::path::Path| fs::metadata(path).unwrap().uid();
    fs::remove_dir_all(&locks).unwrap();
    fs::write(&bystander, "untouched").unwrap();
    let me = owner(&bystander);
    let user = if me == 0 { 4242 } else { me };
    chown(host.path(), Some(user), None).unwrap();

    assert_eq!(crate::host::refreshed(&client).await, "A2");
    symlink(&bystander, locks.join("vault.new")).unwrap();
    assert_eq!(crate::host::refreshed(&client).await, "A3");
    let files = fs::read_dir(&locks).unwrap().map(|entry| entry.unwrap().path());
    assert_eq!(files.chain([locks.clone(), host.path()]).map(|path| owner(&path)).collect::<Vec<_>>(), [user; 4]);
    assert_eq!((owner(&bystander), fs::read_to_string(&bystander).unwrap().as_str()), (me, "untouched"));
}
