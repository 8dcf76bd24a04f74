//! CSV (RFC 4180) that no spreadsheet runs as a formula.

/// Without it, Excel reads UTF-8 as the system's code page.
pub(super) const BYTE_ORDER_MARK: char = '\u{feff}';

const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
/// A spreadsheet that expects semicolons or tabs ignores our quotes, and starts a cell after these.
const CELL_BREAKS: [char; 4] = [';', '\t', '\r', '\n'];

pub(super) fn line(cells: impl IntoIterator<Item = String>) -> String {
    cells.into_iter().map(|cell| quoted(&cell)).collect::<Vec<_>>().join(",") + "\r\n"
}

fn quoted(text: &str) -> String {
    let (mut cell, mut at_start) = (String::from('"'), true);
    for character in text.chars() {
        if at_start && FORMULA_STARTS.contains(&character) {
            cell.push('\'');
        }
        if character == '"' {
            cell.push('"');
        }
        cell.push(character);
        let is_skipped = character.is_whitespace() || character.is_control() || character == '"';
        at_start = CELL_BREAKS.contains(&character) || (at_start && is_skipped);
    }
    cell + "\""
}
