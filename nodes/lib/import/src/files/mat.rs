//! MAT-files of level 5: what MATLAB's and Octave's `save -v6` and `-v7`, and SciPy's `savemat`, write.
//!
//! The matfile crate skips structs and text, and puts no limit on what it inflates.

use std::io::Read;

use flate2::read::ZlibDecoder;
use splitloop_params::MAX_FILE_BYTES;

use super::Problem;
use super::document::{Data, Document, MAX_DEPTH, too_deep};
use super::number::Stored;
use crate::{Complex, Matrix};

const HEADER_BYTES: usize = 128;
/// A larger cell array is no transfer function.
const MAX_CELLS: usize = 1024;
// Types of element.
const DOUBLE: u32 = 9;
const ARRAY: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF8: u32 = 16;
// Classes of array.
const CELL: usize = 1;
const STRUCT: usize = 2;
const OBJECT: usize = 3;
const CHAR: usize = 4;
const SPARSE: usize = 5;
const OPAQUE: usize = 17;
// Flags of an array.
const LOGICAL: usize = 0x200;
const COMPLEX: usize = 0x800;

pub(super) fn recognises(bytes: &[u8]) -> bool {
    matches!(
        bytes.get(124..HEADER_BYTES),
        Some(b"\0\x01IM" | b"\x01\0MI")
    )
}

/// Whether the class is a model of MATLAB's or Octave's control toolboxes, readable or not.
pub(super) fn is_system_class(class: &str) -> bool {
    let classes = "ss tf zpk pid pidstd pid2 pidstd2 frd genss uss idss idtf sparss tunablePID tunableSS tunableTF";
    classes.split(' ').any(|known| known == class)
}

pub(super) fn read(bytes: &[u8]) -> Result<Document, Problem> {
    let big_endian = bytes[HEADER_BYTES - 1] == b'I';
    let mut file = Elements {
        bytes: &bytes[HEADER_BYTES..],
        big_endian,
    };
    let mut document = Document::workspace();
    let mut room = MAX_FILE_BYTES;
    while !file.bytes.is_empty() {
        match file.next()? {
            (COMPRESSED, packed) => {
                let mut bytes = Vec::new();
                let inflated = ZlibDecoder::new(packed.bytes)
                    .take(room + 1)
                    .read_to_end(&mut bytes);
                let size = inflated.map_err(|_| damaged())? as u64;
                room = room.checked_sub(size).ok_or_else(|| {
                    format!("unpacks to more than the limit of {MAX_FILE_BYTES} bytes")
                })?;
                let (_, array) = Elements {
                    bytes: &bytes,
                    big_endian,
                }
                .next()?;
                read_array(array, None, 0, &mut document)?;
            }
            (ARRAY, array) => read_array(array, None, 0, &mut document)?,
            _ => return Err(damaged()),
        }
    }
    Ok(document)
}

/// A struct's field has no name of its own: `path` gives it one.
fn read_array(
    mut parts: Elements,
    path: Option<&str>,
    depth: usize,
    document: &mut Document,
) -> Result<(), Problem> {
    if depth > MAX_DEPTH {
        return Err(too_deep());
    }
    if parts.bytes.is_empty() {
        return document.add(path.unwrap_or_default(), None, Data::List(Vec::new()));
    }
    let flags = parts.count()?;
    let class = flags & 0xff;
    let shape = if class == OPAQUE {
        Vec::new()
    } else {
        parts.counts(document)?
    };
    let own_name = parts.text()?;
    let name = path.unwrap_or(&own_name);
    let data = match (class, &shape[..]) {
        // MATLAB keeps the insides of its objects in an array with no name.
        _ if name.is_empty() => return Ok(()),
        (STRUCT | OBJECT, [1, 1]) => {
            let class = if class == OBJECT {
                parts.text()?
            } else {
                String::new()
            };
            if is_system_class(&class) {
                document.add(name, None, Data::Object(class))?;
            }
            let width = parts.count()?.max(1);
            for field in parts.next()?.1.bytes.chunks(width) {
                let field = field.split(|&byte| byte == 0).next().unwrap_or_default();
                let path = format!("{name}.{}", String::from_utf8_lossy(field));
                // Adding the struct itself holds the length of paths to the limit.
                if path.len() > 255 {
                    return document.add(&path, None, Data::unsupported("a struct"));
                }
                read_array(parts.next()?.1, Some(&path), depth + 1, document)?;
            }
            return Ok(());
        }
        (OPAQUE, _) => {
            // The type system's name comes before the class's. The fields are elsewhere, for mat-io to find.
            parts.text()?;
            match parts.text()? {
                class if is_system_class(&class) => Data::Object(super::helper::UNOPENED.into()),
                _ => Data::Unusable(
                    "is a MATLAB object: save plain values, and text in single quotes".into(),
                ),
            }
        }
        (6..=15, &[rows, columns]) if flags & COMPLEX != 0 && rows.min(columns) == 1 => {
            let (real, imaginary) = (parts.numbers()?, parts.numbers()?);
            document.reserve(real.len(), 2)?;
            Data::from_list(
                real.zip(imaginary)
                    .map(|(re, im)| Complex::new(re, im))
                    .collect(),
            )
        }
        _ if flags & COMPLEX != 0 => Data::unsupported("complex"),
        (CHAR, _) => Data::Text(parts.text()?),
        (CELL, &[rows, columns])
            if rows.saturating_mul(columns) <= MAX_CELLS && may_be_polynomials(name) =>
        {
            document.reserve(rows, columns)?;
            let first = document.items.len();
            for _ in 0..rows * columns {
                read_array(parts.next()?.1, Some(name), depth + 1, document)?;
                // A cell of structs is no polynomial, and must not use up the limit on names.
                if document.items.len() > first + rows * columns {
                    break;
                }
            }
            return document.gather(first, name, rows, columns);
        }
        (SPARSE, &[rows, columns]) => sparse(parts, rows, columns, document)?,
        (6..=15, &[rows, columns]) => {
            document.reserve(rows, columns)?;
            match parts.numbers()? {
                values if values.len() != rows * columns => return Err(damaged()),
                mut values if flags & LOGICAL != 0 && values.len() == 1 => {
                    Data::Flag(values.next() != Some(0.0))
                }
                values => Data::Matrix(Matrix::from_iterator(rows, columns, values)),
            }
        }
        _ => Data::unsupported("a cell or an array of structs or of matrices"),
    };
    document.add(name, None, data)
}

/// Other cells are skipped, since a workspace may keep long logs in them.
fn may_be_polynomials(name: &str) -> bool {
    let leaf = super::lookup::split(name).1.to_lowercase();
    leaf.contains("num") || leaf.contains("den") || matches!(&*leaf, "z" | "p" | "zeros" | "poles")
}

fn sparse(
    mut parts: Elements,
    rows: usize,
    columns: usize,
    document: &mut Document,
) -> Result<Data, Problem> {
    document.reserve(rows, columns)?;
    let (row_of, starts) = (parts.counts(document)?, parts.counts(document)?);
    let (kind, stored) = { parts }.next()?;
    let count = starts.last().copied().unwrap_or(0);
    // MATLAB calls the values of a logical matrix doubles, but stores a byte for each.
    let values: Vec<f64> = if kind == DOUBLE && stored.bytes.len() == count {
        Stored::Unsigned(1).decode(stored.bytes, false).collect()
    } else {
        parts.numbers()?.take(row_of.len()).collect()
    };
    let mut matrix = Matrix::zeros(rows, columns);
    let mut entries = row_of.into_iter().zip(values);
    for (column, ends) in starts.windows(2).enumerate() {
        for _ in ends[0]..ends[1] {
            let (row, value) = entries.next().ok_or_else(damaged)?;
            *matrix.get_mut((row, column)).ok_or_else(damaged)? = value;
        }
    }
    Ok(Data::Matrix(matrix))
}

/// A run of tagged elements.
#[derive(Clone, Copy)]
struct Elements<'a> {
    bytes: &'a [u8],
    big_endian: bool,
}

impl<'a> Elements<'a> {
    /// The next element's type and contents.
    fn next(&mut self) -> Result<(u32, Elements<'a>), Problem> {
        let tag = self.bytes.get(..8).ok_or_else(damaged)?;
        let words: Vec<u32> = Stored::Unsigned(4)
            .decode(tag, self.big_endian)
            .map(|word| word as u32)
            .collect();
        // Up to four bytes of data share a tag with their length.
        let (kind, start, length) = match words[0] >> 16 {
            0 => (words[0], 8, words[1] as usize),
            length => (words[0] & 0xffff, 4, length as usize),
        };
        // Octave overstates an object's length. An array that is really cut short fails further in.
        let end = if kind == ARRAY {
            self.bytes.len().min(start + length)
        } else {
            start + length
        };
        let bytes = self.bytes.get(start..end).ok_or_else(damaged)?;
        let padded = if kind == COMPRESSED {
            end
        } else {
            end.next_multiple_of(8)
        };
        self.bytes = self.bytes.get(padded..).unwrap_or_default();
        Ok((kind, Elements { bytes, ..*self }))
    }

    fn numbers(&mut self) -> Result<impl ExactSizeIterator<Item = f64> + use<'a>, Problem> {
        let (kind, contents) = self.next()?;
        let stored = match kind {
            1 => Stored::Signed(1),
            2 | UTF8 => Stored::Unsigned(1),
            3 => Stored::Signed(2),
            4 | 17 => Stored::Unsigned(2),
            5 => Stored::Signed(4),
            6 | 18 => Stored::Unsigned(4),
            7 => Stored::Single,
            DOUBLE => Stored::Double,
            12 => Stored::Signed(8),
            13 => Stored::Unsigned(8),
            _ => return Err(damaged()),
        };
        Ok(stored.decode(contents.bytes, self.big_endian))
    }

    fn count(&mut self) -> Result<usize, Problem> {
        Ok(self.numbers()?.next().ok_or_else(damaged)? as usize)
    }

    fn counts(&mut self, document: &mut Document) -> Result<Vec<usize>, Problem> {
        let numbers = self.numbers()?;
        document.reserve(numbers.len(), 1)?;
        Ok(numbers.map(|count| count as usize).collect())
    }

    fn text(&mut self) -> Result<String, Problem> {
        let (kind, contents) = { *self }.next()?;
        let letter = |code: f64| char::from_u32(code as u32).unwrap_or('?');
        let units = self.numbers()?;
        Ok(match kind {
            UTF8 => String::from_utf8_lossy(contents.bytes).into(),
            _ => units.map(letter).collect(),
        })
    }
}

fn damaged() -> Problem {
    "the MAT-file is damaged or cut short".into()
}
