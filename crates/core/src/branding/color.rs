//! sRGB colours, and the contrast between them as WCAG 2 defines it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Invalid;

/// WCAG 2 §1.4.3, for ordinary text.
const READABLE: f64 = 4.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Color(pub [u8; 3]);

impl Color {
    pub const BLACK: Self = Self([0; 3]);
    pub const WHITE: Self = Self([255; 3]);

    /// From 1 to 21.
    pub fn contrast(self, other: Self) -> f64 {
        let [ours, theirs] = [self, other].map(|color| color.luminance() + 0.05);
        ours.max(theirs) / ours.min(theirs)
    }

    /// Black or white. One of them is readable on any colour.
    #[must_use]
    pub fn text_color(self) -> Self {
        if self.contrast(Self::WHITE) >= READABLE { Self::WHITE } else { Self::BLACK }
    }

    /// This colour, darkened or lightened just enough to be read on `background`.
    #[must_use]
    pub fn readable_on(self, background: Self) -> Self {
        let extreme = background.text_color();
        let mut shades = (0..100).map(|percent| self.mixed(extreme, percent));
        shades.find(|shade| shade.contrast(background) >= READABLE).unwrap_or(extreme)
    }

    /// With `percent` of `other` in it.
    #[must_use]
    pub fn mixed(self, other: Self, percent: u8) -> Self {
        let share = f64::from(percent) / 100.0;
        let mix = |index: usize| f64::from(self.0[index]) * (1.0 - share) + f64::from(other.0[index]) * share;
        Self(std::array::from_fn(|index| mix(index).round() as u8))
    }

    fn luminance(self) -> f64 {
        let [red, green, blue] = self.0.map(|channel| match f64::from(channel) / 255.0 {
            dim if dim <= 0.04045 => dim / 12.92,
            bright => ((bright + 0.055) / 1.055).powf(2.4),
        });
        0.2126 * red + 0.7152 * green + 0.0722 * blue
    }
}

impl TryFrom<String> for Color {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        let digits = text.strip_prefix('#').map(|digits| data_encoding::HEXLOWER_PERMISSIVE.decode(digits.as_bytes()));
        let channels = digits.and_then(|bytes| bytes.ok()?.try_into().ok());
        channels.map(Self).ok_or_else(|| Invalid::new("a colour is # and six hexadecimal digits, such as #3b54d6"))
    }
}

impl fmt::Display for Color {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", crate::encoding::hex(&self.0))
    }
}

impl From<Color> for String {
    fn from(color: Color) -> Self {
        color.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_readable_whatever_the_colour() {
        assert!((Color([0x76; 3]).contrast(Color::WHITE) - 4.54).abs() < 0.01);
        let levels = || (0..=255).step_by(51);
        for channels in levels().flat_map(|r| levels().flat_map(move |g| levels().map(move |b| [r, g, b]))) {
            let color = Color(channels);
            assert!(color.contrast(color.text_color()) >= READABLE, "{color}");
            for surface in [Color([0xf4; 3]), Color([0x20; 3])] {
                assert!(color.readable_on(surface).contrast(surface) >= READABLE, "{color} on {surface}");
            }
        }
    }
}
