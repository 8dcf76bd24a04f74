//! The stored format:
//!
//! ```text
//! tokenwheel-vault 1 \n  header as JSON \n  nonce  AES-256-GCM ciphertext  SHA-256 of all before
//! ```
//!
//! The cipher authenticates the two lines too. The checksum only tells damage from a wrong key.

use aws_lc_rs::aead::{Aad, LessSafeKey, NONCE_LEN, Nonce};
use aws_lc_rs::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use zeroize::Zeroizing;

use crate::error::{Error, Result};

const MAGIC: &str = "tokenwheel-vault ";
const VERSION: u32 = 1;

pub(super) struct Envelope<'a> {
    pub header: &'a [u8],
    nonce: [u8; NONCE_LEN],
    ciphertext: &'a [u8],
}

impl<'a> Envelope<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        if bytes.is_empty() {
            return Err(damaged("it is empty. Restore it, or delete it to start a new one"));
        }
        let version = |line| std::str::from_utf8(line).ok()?.strip_prefix(MAGIC)?.parse::<u32>().ok();
        match split_line(bytes).and_then(|(line, _)| version(line)) {
            Some(VERSION) => {}
            Some(newer) if newer > VERSION => return Err(Error::VaultTooNew(newer)),
            _ => return Err(damaged("it does not start as a Tokenwheel vault does")),
        }
        let parts = || {
            let (body, checksum) = bytes.split_last_chunk::<SHA256_OUTPUT_LEN>()?;
            let (header, rest) = split_line(split_line(body)?.1)?;
            let (nonce, ciphertext) = rest.split_first_chunk()?;
            (digest(&SHA256, body).as_ref() == checksum).then_some(Self { header, nonce: *nonce, ciphertext })
        };
        parts().ok_or_else(|| damaged("it was cut short or changed"))
    }

    pub fn open(&self, cipher: &LessSafeKey) -> Result<Zeroizing<Vec<u8>>> {
        let mut text = Zeroizing::new(self.ciphertext.to_vec());
        let opened =
            cipher.open_in_place(Nonce::assume_unique_for_key(self.nonce), Aad::from(lines(self.header)), &mut text);
        let length = opened.map_err(|_| Error::WrongKey("it does not open this vault".to_owned()))?.len();
        text.truncate(length);
        Ok(text)
    }
}

pub(super) fn seal(cipher: &LessSafeKey, header: &[u8], mut text: Zeroizing<Vec<u8>>) -> Result<Vec<u8>> {
    let (mut bytes, nonce) = (lines(header), rand::random::<[u8; NONCE_LEN]>());
    let tag = cipher.seal_in_place_separate_tag(Nonce::assume_unique_for_key(nonce), Aad::from(&bytes), &mut text);
    let tag = tag.map_err(|_| Error::Storage(std::io::Error::other("encryption failed")))?;
    bytes.extend([&nonce[..], &text[..], tag.as_ref()].concat());
    let checksum = digest(&SHA256, &bytes);
    bytes.extend(checksum.as_ref());
    Ok(bytes)
}

pub(super) fn damaged(cause: &str) -> Error {
    Error::VaultDamaged(cause.to_owned())
}

fn lines(header: &[u8]) -> Vec<u8> {
    [format!("{MAGIC}{VERSION}\n").as_bytes(), header, b"\n"].concat()
}

fn split_line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = bytes.iter().position(|&byte| byte == b'\n')?;
    Some((&bytes[..end], &bytes[end + 1..]))
}
