//! The client's vault: its stored bytes, and the JSON inside them.

use std::io;
use std::sync::{Arc, LazyLock, Mutex};

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use serde_json::Value;
use tokenwheel_client::{Client, Error, Provider, Storage, StorageLock, Vault, VaultKey};

use crate::{Edit, Target, block_on};

pub(crate) const TARGET: Target = Target { name: "vault", check, seeds: || Edit::seeds(3) };

const KEY: [u8; 32] = [7; 32];
const TOKEN: &str = "the-refresh-token";

static GENUINE: LazyLock<Genuine> = LazyLock::new(Genuine::new);

fn check(input: &[u8]) -> bool {
    let (edit, genuine) = (Edit::of(input), &*GENUINE);
    let has_the_key = edit.choice % 3 == 2;
    let bytes = match edit.choice % 3 {
        0 => edit.apply(&genuine.bytes),
        1 => with_checksum(edit.apply(&genuine.bytes[..genuine.bytes.len() - SHA256_OUTPUT_LEN])),
        _ => genuine.seal(edit.apply(&genuine.contents)),
    };
    genuine.memory.write(&bytes).unwrap();
    let read = block_on(async {
        let _ = genuine.vault.key_kind().await;
        genuine.vault.unlock(VaultKey::from_bytes(KEY)).await?;
        genuine.client.accounts().await
    });
    assert_eq!(genuine.memory.read().unwrap().as_ref(), Some(&bytes), "reading changed the vault");
    match &read {
        // The checksum is no secret, so it is the cipher that must refuse a change.
        Ok(accounts) => assert!(has_the_key || format!("{accounts:?}") == genuine.accounts),
        Err(error) => {
            assert!(matches!(error, Error::VaultDamaged(_) | Error::VaultTooNew(_) | Error::WrongKey(_)), "{error}");
            assert!(bytes != genuine.bytes && !format!("{error} {error:?}").contains(TOKEN));
        }
    }
    read.is_ok()
}

struct Genuine {
    memory: Memory,
    vault: Vault,
    client: Client,
    accounts: String,
    bytes: Vec<u8>,
    /// The two readable lines.
    head: Vec<u8>,
    cipher: LessSafeKey,
    contents: Vec<u8>,
}

impl Genuine {
    fn new() -> Self {
        let memory = Memory::default();
        let vault = Vault::new(memory.clone());
        let (client, accounts) = block_on(async {
            vault.unlock(VaultKey::from_bytes(KEY)).await.unwrap();
            let client = Client::new(vault.clone());
            // It is never called.
            let provider = Provider::new("https://auth.example/token").unwrap().client_id("app");
            client.account("me").add_refresh_token(provider, TOKEN).await.unwrap();
            let accounts = format!("{:?}", client.accounts().await.unwrap());
            (client, accounts)
        });

        let bytes = memory.read().unwrap().unwrap();
        let lines: Vec<&[u8]> = bytes.split_inclusive(|byte| *byte == b'\n').take(2).collect();
        let (head, header) = (lines.concat(), serde_json::from_slice::<Value>(lines[1]).unwrap());
        let extracted = Salt::new(HKDF_SHA256, header["id"].as_str().unwrap().as_bytes()).extract(&KEY);
        let cipher =
            LessSafeKey::new(UnboundKey::from(extracted.expand(&[b"tokenwheel vault 1"], &AES_256_GCM).unwrap()));
        let (nonce, sealed) = bytes[head.len()..bytes.len() - SHA256_OUTPUT_LEN].split_first_chunk().unwrap();
        let (nonce, mut sealed) = (Nonce::assume_unique_for_key(*nonce), sealed.to_vec());
        let contents = cipher.open_in_place(nonce, Aad::from(&head), &mut sealed).unwrap().to_vec();
        Self { memory, vault, client, accounts, bytes, head, cipher, contents }
    }

    fn seal(&self, mut contents: Vec<u8>) -> Vec<u8> {
        let nonce = Nonce::assume_unique_for_key([0; NONCE_LEN]);
        self.cipher.seal_in_place_append_tag(nonce, Aad::from(&self.head), &mut contents).unwrap();
        with_checksum([&self.head[..], &[0; NONCE_LEN], &contents].concat())
    }
}

fn with_checksum(bytes: Vec<u8>) -> Vec<u8> {
    [&bytes[..], digest(&SHA256, &bytes).as_ref()].concat()
}

#[derive(Clone, Default)]
struct Memory(Arc<Mutex<Option<Vec<u8>>>>);

impl Storage for Memory {
    fn read(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0.lock().unwrap().clone())
    }

    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        *self.0.lock().unwrap() = Some(bytes.to_vec());
        Ok(())
    }

    fn try_lock(&self, _name: &str) -> io::Result<Option<StorageLock>> {
        Ok(Some(StorageLock::new(())))
    }
}
