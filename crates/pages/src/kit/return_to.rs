//! Where a browser goes once it has signed in or out. It is always one of our own routes.

use percent_encoding::percent_decode_str;
use tokenwheel_service::http::Params;

/// Room for an authorization request of 8 KiB. Encoded once more, it still fits in a redirect.
const MAX_BYTES: usize = 8 * 1024 + 256;

/// Encoding a route again can nearly double it, and nginx by default takes 4 KiB of a response's head. So a long one is
/// packed: it gets this mark, and stand-ins for the signs that a query gives meaning to.
const PACKED: char = '.';
const STAND_INS: [(&str, &str); 3] = [("%", "!"), ("&", "$"), ("+", "~")];
const LONGEST_UNPACKED: usize = 2000;

/// A path with an optional query, without the issuer's path prefix.
pub struct ReturnTo(String);

impl ReturnTo {
    /// Anything that could lead off this server becomes the home page (RFC 9700 §4.11).
    pub fn new(route: &str) -> Self {
        Self(if is_local(route) && route.len() <= MAX_BYTES { route } else { "/" }.to_owned())
    }

    pub fn of(params: &Params) -> Self {
        let sent = params.get("return_to").unwrap_or_default();
        match sent.strip_prefix(PACKED) {
            Some(packed) => Self::new(
                &STAND_INS.iter().fold(packed.to_owned(), |text, (sign, stand_in)| text.replace(stand_in, sign)),
            ),
            None => Self::new(sent),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The route of `page`, set to come back here.
    pub fn via(&self, page: &str) -> String {
        let route = self.as_str();
        if route == "/" {
            return page.to_owned();
        }
        let encoded: String = form_urlencoded::byte_serialize(route.as_bytes()).collect();
        let can_be_packed = route.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"%&+=/?*-._".contains(&byte));
        if encoded.len() <= LONGEST_UNPACKED || !can_be_packed {
            return format!("{page}?return_to={encoded}");
        }
        let packed = STAND_INS.iter().fold(route.to_owned(), |text, (sign, stand_in)| text.replace(sign, stand_in));
        format!("{page}?return_to={PACKED}{packed}")
    }
}

/// Browsers read `\` as `/`, drop tabs and newlines, and resolve `..` even when it is percent-encoded.
fn is_local(route: &str) -> bool {
    let path = route.split(['?', '#']).next().unwrap_or_default();
    path.starts_with('/')
        && !path.contains("//")
        && route.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
        && path.split('/').all(|segment| !matches!(&*percent_decode_str(segment).decode_utf8_lossy(), "." | ".."))
}
