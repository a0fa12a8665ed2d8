//! What NumPy's `savez` and `savez_compressed` write.

use std::io::{Cursor, Read};

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use splitloop_params::MAX_FILE_BYTES;

use super::Problem;
use super::document::{Data, Document};
use super::number::{Stored, excerpt};
use crate::{Complex, Matrix};

pub(super) fn read(bytes: &[u8]) -> Result<Document, Problem> {
    let damaged = |error: &dyn std::fmt::Display| {
        Problem::from(format!("not a readable .npz archive: {error}"))
    };
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(&error))?;
    let mut document = Document::workspace();
    let mut room = MAX_FILE_BYTES;
    for index in 0..archive.len() {
        let member = archive.by_index(index).map_err(|error| damaged(&error))?;
        let Some(name) = member.name().strip_suffix(".npy").map(String::from) else {
            return Err(format!(
                "a ZIP archive but not an .npz: it holds '{}'",
                excerpt(member.name())
            )
            .into());
        };
        let mut bytes = Vec::new();
        let size = member
            .take(room + 1)
            .read_to_end(&mut bytes)
            .map_err(|error| damaged(&error))?;
        room = room
            .checked_sub(size as u64)
            .ok_or_else(|| format!("unpacks to more than the limit of {MAX_FILE_BYTES} bytes"))?;
        let data = read_array(&bytes, &mut document)?;
        document.add(&name, None, data)?;
    }
    Ok(document)
}

fn read_array(mut bytes: &[u8], document: &mut Document) -> Result<Data, Problem> {
    let header = is_plain(bytes)
        .then(|| NpyHeader::from_reader(&mut bytes).ok())
        .flatten();
    let Some((DType::Plain(kind), header)) = header.map(|header| (header.dtype(), header)) else {
        return Ok(Data::unsupported(
            "a Python object, a record or a damaged array",
        ));
    };
    let (rows, columns) = match *header.shape() {
        [] => (1, 1),
        [length] => (1, length as usize),
        [rows, columns] => (rows as usize, columns as usize),
        _ => return Ok(Data::unsupported("an array of more than two dimensions")),
    };
    document.reserve(rows, columns)?;
    let stored = match (kind.type_char(), kind.size_field() as usize) {
        (TypeChar::Float, 8) => Stored::Double,
        (TypeChar::Float, 4) => Stored::Single,
        (TypeChar::Int, width @ 1..=8) => Stored::Signed(width),
        (TypeChar::Uint | TypeChar::Bool, width @ 1..=8) => Stored::Unsigned(width),
        (TypeChar::Complex, 16) => Stored::Double,
        (TypeChar::UnicodeStr, _) => Stored::Unsigned(4),
        _ => return Ok(Data::unsupported(&format!("of NumPy's type {kind}"))),
    };
    let mut values = stored.decode(bytes, kind.endianness() == Endianness::Big);
    Ok(match (kind.type_char(), header.shape().len()) {
        (TypeChar::UnicodeStr, _) => {
            let letters = values.filter_map(|code| char::from_u32(code as u32));
            Data::Text(letters.take_while(|&letter| letter != '\0').collect())
        }
        (TypeChar::Complex, 0 | 1) if values.len() == 2 * columns => {
            let pairs = std::iter::from_fn(|| Some(Complex::new(values.next()?, values.next()?)));
            Data::from_list(pairs.collect())
        }
        (TypeChar::Complex, _) => Data::unsupported("complex"),
        _ if values.len() != rows * columns => {
            Data::Unusable("is damaged: its size and its shape differ".into())
        }
        (TypeChar::Bool, 0) => Data::Flag(values.next() != Some(0.0)),
        (_, 1) => Data::List(values.collect()),
        _ if header.order() == Order::Fortran => {
            Data::Matrix(Matrix::from_iterator(rows, columns, values))
        }
        _ => Data::Matrix(Matrix::from_row_iterator(rows, columns, values)),
    })
}

/// npyz puts no limit on a header's length, nesting or sizes. A plain array's header is small.
fn is_plain(bytes: &[u8]) -> bool {
    let Some(([_, _, _, _, _, _, 1, _, low, high], rest)) = bytes.split_first_chunk() else {
        return false;
    };
    rest.get(..u16::from_le_bytes([*low, *high]).into())
        .is_some_and(|header| {
            let count = |test: fn(&&u8) -> bool| header.iter().filter(test).count();
            count(|byte| b"([{".contains(byte)) <= 2 && count(|byte| byte.is_ascii_digit()) <= 18
        })
}
