//! A QR code as an SVG path.

use qrcodegen::QrCodeEcc;

/// The light margin that scanners need, in modules.
const QUIET_ZONE: i32 = 4;

pub(super) struct QrCode {
    /// Of the square, with its margin.
    pub(super) side: i32,
    /// The dark modules.
    pub(super) path: String,
}

impl QrCode {
    /// `None` if `text` is too long.
    pub(super) fn of(text: &str) -> Option<Self> {
        let code = qrcodegen::QrCode::encode_text(text, QrCodeEcc::Low).ok()?;
        let size = code.size();
        let dark = (0..size).flat_map(|y| (0..size).map(move |x| (x, y))).filter(|(x, y)| code.get_module(*x, *y));
        let path = dark.map(|(x, y)| format!("M{} {}h1v1h-1z", x + QUIET_ZONE, y + QUIET_ZONE)).collect();
        Some(Self { side: size + 2 * QUIET_ZONE, path })
    }
}
