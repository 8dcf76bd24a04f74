//! The operator's name, colours and logo on the pages that users see.

mod color;
mod logo;

use serde::{Deserialize, Serialize};

pub use self::color::Color;
pub use self::logo::Logo;
use crate::Invalid;
use crate::encoding::hex;
use crate::secret::Digest;

/// Null, or a field left out, means Tokenwheel's own.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Branding {
    /// At most 60 characters.
    pub name: Option<String>,
    /// `#rrggbb`, for buttons and links.
    #[schema(value_type = Option<String>)]
    pub accent_color: Option<Color>,
    /// `#rrggbb`, behind the content.
    #[schema(value_type = Option<String>)]
    pub background_color: Option<Color>,
    /// A `data:` URL of a PNG, JPEG, WebP or SVG image of at most 40 KiB.
    #[schema(value_type = Option<String>)]
    pub logo: Option<Logo>,
}

impl Branding {
    pub fn validate(&self) -> Result<(), Invalid> {
        self.name.as_ref().map_or(Ok(()), |name| Invalid::check_text("name", name, 60))
    }

    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or("Tokenwheel")
    }

    /// Changes whenever a colour or the logo does.
    pub fn version(&self) -> String {
        let logo = self.logo.as_ref().map(|logo| hex(&logo.digest.0));
        let facts = format!("{:?} {:?} {logo:?}", self.accent_color, self.background_color);
        hex(&Digest::sha256(facts.as_bytes()).0[..6])
    }
}
