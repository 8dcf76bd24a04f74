//! Where a row is, as one number that sorts in the order of the files.

use std::path::PathBuf;

use serde_json::{Value, json};

const IS_ITEM: i64 = 1 << 32;
const FILE_SHIFT: u32 = 33;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(pub i64);

impl Place {
    pub fn line(file: u32, line: u32) -> Self {
        Self(i64::from(file) << FILE_SHIFT | i64::from(line))
    }

    /// For a row that shares its line, as in JSON with no line breaks. Counted from 1.
    pub fn item(file: u32, item: u32) -> Self {
        Self(Self::line(file, item).0 | IS_ITEM)
    }

    pub fn text(self, files: &[PathBuf]) -> String {
        let (unit, number) = self.in_file();
        self.file(files).map_or_else(|| format!("{unit} {number}"), |file| format!("{unit} {number} of {file}"))
    }

    pub fn json(self, files: &[PathBuf]) -> Value {
        let (unit, number) = self.in_file();
        self.file(files).map_or_else(|| json!({unit: number}), |file| json!({"file": file, unit: number}))
    }

    fn in_file(self) -> (&'static str, i64) {
        (if self.0 & IS_ITEM == 0 { "line" } else { "item" }, self.0 % IS_ITEM)
    }

    /// It is named only if there are several.
    fn file(self, files: &[PathBuf]) -> Option<String> {
        let file = files.get(usize::try_from(self.0 >> FILE_SHIFT).ok()?).filter(|_| files.len() > 1)?;
        Some(file.display().to_string())
    }
}
