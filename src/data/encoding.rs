//! Bytes to text, with `\n` for every line end.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Origin, quoted};
use crate::source::{Diagnostic, Result};

/// A byte-order mark decides, then the `label`, then the bytes themselves.
pub fn decode(mut bytes: Vec<u8>, label: Option<&str>, origin: &Origin) -> Result<String> {
    let named = label.map(by_label).transpose()?;
    let text = match (bytes.get(..4), Encoding::for_bom(&bytes)) {
        (Some([0xff, 0xfe, 0, 0]), _) => utf32(&bytes[4..], u32::from_le_bytes, origin)?,
        (Some([0, 0, 0xfe, 0xff]), _) => utf32(&bytes[4..], u32::from_be_bytes, origin)?,
        (_, Some((encoding, mark))) if encoding != UTF_8 => strictly(&bytes[mark..], encoding, origin)?,
        (_, Some((_, mark))) => {
            bytes.drain(..mark);
            leniently(bytes, origin)?
        }
        (_, None) => match named.or_else(|| unmarked_utf16(&bytes)) {
            Some(encoding) => strictly(&bytes, encoding, origin)?,
            None => leniently(bytes, origin)?,
        },
    };
    let text = with_plain_line_ends(text);
    match text.find('\0') {
        Some(at) => Err(origin
            .error_at(line_count(&text[..at]), "there is a zero byte, so this is not text")
            .with_hint("the file is binary or damaged; save it again as UTF-8 text")),
        None => Ok(text),
    }
}

fn by_label(label: &str) -> Result<&'static Encoding> {
    // Python's spellings, beside those of the web.
    let usual = match label.to_ascii_lowercase().replace('_', "-").as_str() {
        "utf-8-sig" => "utf-8",
        "utf16" | "utf-16-le" => "utf-16le",
        "utf-16-be" => "utf-16be",
        "latin-1" => "latin1",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => label,
    };
    Encoding::for_label_no_replacement(usual.as_bytes()).ok_or_else(|| {
        Diagnostic::error(format!("{} is not a known encoding", quoted(label)))
            .with_hint("some are \"utf-8\", \"utf-16le\", \"windows-1252\", \"shift_jis\" and \"gbk\"")
    })
}

/// Text that is mostly ASCII has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let units = bytes.chunks_exact(2).take(2048);
    let mostly =
        |zero: usize| 2 * units.clone().filter(|unit| unit[zero] == 0 && unit[1 - zero] != 0).count() > units.len();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(zero, _)| mostly(zero)).map(|(_, encoding)| encoding)
}

fn with_room(bytes: Option<usize>, origin: &Origin) -> Result<String> {
    let mut text = String::new();
    text.try_reserve_exact(bytes.unwrap_or(usize::MAX)).map_err(|_| origin.out_of_memory())?;
    Ok(text)
}

fn strictly(bytes: &[u8], encoding: &'static Encoding, origin: &Origin) -> Result<String> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = with_room(decoder.max_utf8_buffer_length_without_replacement(bytes.len()), origin)?;
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true).0 {
        DecoderResult::InputEmpty => Ok(text),
        _ => Err(malformed(text, encoding.name(), origin)),
    }
}

/// UTF-8, with every other byte taken for Windows-1252. Digits and signs are the same in all code pages, so a wrong
/// guess only garbles names and comments.
fn leniently(bytes: Vec<u8>, origin: &Origin) -> Result<String> {
    String::from_utf8(bytes).or_else(|error| {
        let bytes = error.as_bytes();
        let mut text = with_room(bytes.len().checked_add(2 * bytes.iter().filter(|b| !b.is_ascii()).count()), origin)?;
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            // Windows-1252 leaves five bytes to control characters, one of which would end a line in a source.
            let letters = WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
            text.extend(letters.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }));
        }
        Ok(text)
    })
}

fn utf32(bytes: &[u8], code: fn([u8; 4]) -> u32, origin: &Origin) -> Result<String> {
    let mut text = with_room(Some(bytes.len()), origin)?;
    for unit in bytes.chunks(4) {
        match unit.try_into().ok().map(code).and_then(char::from_u32) {
            Some(c) => text.push(c),
            None => return Err(malformed(text, "UTF-32", origin)),
        }
    }
    Ok(text)
}

fn malformed(before: String, encoding: &str, origin: &Origin) -> Diagnostic {
    origin
        .error_at(line_count(&with_plain_line_ends(before)), format!("the text is not valid {encoding}"))
        .with_hint("the file is cut short, or in another encoding; save it again as UTF-8")
}

fn line_count(text: &str) -> usize {
    text.bytes().filter(|&byte| byte == b'\n').count() + 1
}

/// Python's `csv` on Windows ends lines in `\r\r\n`, and DOS ends a file in Ctrl-Z.
fn with_plain_line_ends(mut text: String) -> String {
    text.truncate(text.trim_end_matches('\u{1a}').len());
    if !text.contains('\r') {
        return text;
    }
    let mut bytes = text.into_bytes();
    let mut kept = 0;
    for at in 0..bytes.len() {
        if !matches!(bytes[at..], [b'\r', b'\n', ..] | [b'\r', b'\r', b'\n', ..]) {
            bytes[kept] = if bytes[at] == b'\r' { b'\n' } else { bytes[at] };
            kept += 1;
        }
    }
    bytes.truncate(kept);
    String::from_utf8(bytes).expect("only ASCII bytes were changed")
}
