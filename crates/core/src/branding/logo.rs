//! A small image, written as a `data:` URL (RFC 2397).

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use crate::Invalid;
use crate::encoding::{base64, from_any_base64};
use crate::secret::Digest;

/// Under its own name, serde would try to borrow it from the input.
type MediaType = &'static str;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Logo {
    media_type: MediaType,
    bytes: Vec<u8>,
    pub(super) digest: Digest,
}

impl Logo {
    /// In base64, this still fits in a request body.
    pub const MAX_BYTES: usize = 40 * 1024;

    /// The content decides the type, since files are often named wrongly.
    pub fn new(bytes: Vec<u8>) -> Result<Self, Invalid> {
        Invalid::unless(bytes.len() <= Self::MAX_BYTES, "the image must be at most 40 KiB")?;
        let media_type = match bytes.as_slice() {
            [0x89, b'P', b'N', b'G', ..] => "image/png",
            [0xff, 0xd8, 0xff, ..] => "image/jpeg",
            [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "image/webp",
            text if is_svg(text) => "image/svg+xml",
            _ => return Err(Invalid::new("the image must be PNG, JPEG, WebP or uncompressed UTF-8 SVG")),
        };
        Ok(Self { media_type, digest: Digest::sha256(&bytes), bytes })
    }

    pub fn media_type(&self) -> &'static str {
        self.media_type
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

fn is_svg(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let prolog = text.split_once("<svg").map(|(before, _)| before.trim_start_matches('\u{feff}').trim_start());
    prolog.is_some_and(|prolog| {
        prolog.is_empty() || ["<?xml", "<!--", "<!DOCTYPE svg"].iter().any(|start| prolog.starts_with(start))
    })
}

impl TryFrom<String> for Logo {
    type Error = Invalid;

    fn try_from(url: String) -> Result<Self, Invalid> {
        let parts = url.strip_prefix("data:").and_then(|rest| rest.split_once(','));
        let (head, data) = parts.ok_or_else(|| Invalid::new("give a data: URL, such as data:image/png;base64,…"))?;
        let data: Vec<u8> = percent_decode_str(data).collect();
        if !head.ends_with(";base64") {
            return Self::new(data);
        }
        // `base64` wraps its lines.
        let unwrapped: String = String::from_utf8_lossy(&data).split_ascii_whitespace().collect();
        Self::new(from_any_base64(&unwrapped).ok_or_else(|| Invalid::new("the data is not valid base64"))?)
    }
}

impl From<Logo> for String {
    fn from(logo: Logo) -> Self {
        format!("data:{};base64,{}", logo.media_type, base64(&logo.bytes))
    }
}
