//! The erasure code. A block that needs several frames is cut into equal shards, and spare shards
//! are added. Any of them give the block back, if they are as many as it was cut into.

use std::ops::Range;

use reed_solomon_simd::Error;
use reed_solomon_simd::engine::{
    DefaultEngine, Engine, GF_MODULUS, GF_ORDER, GfElement, ShardsRefMut, tables,
};
use reed_solomon_simd::rate::{HighRateDecoder, HighRateEncoder, RateDecoder, RateEncoder};

use super::SEGMENT;
use crate::session::Violation;
use crate::session::message::Reader;

/// The bytes that say which shard a frame holds: the block's length, its spares, and an index.
pub(super) const SHARD_HEADER: usize = 2 + 1 + 1;
/// The code works on pairs of bytes.
const LONGEST_SHARD: usize = (SEGMENT - SHARD_HEADER) / 2 * 2;
/// The most shards that a block is cut into, and the most spares. One `u64` has a bit for each.
pub(super) const MOST_SHARDS: usize = 32;
pub(super) const LONGEST_BLOCK: usize = MOST_SHARDS * LONGEST_SHARD;

const VALID: &str = "the library takes every shape up to the largest";

/// How a block is cut. Its own shards have the first indices, and the spares follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Shape {
    pub length: usize,
    pub spares: usize,
}

/// The library's working memory. It is made at its full size when first needed, so that it never
/// moves, and is wiped when dropped.
#[derive(Default)]
pub(super) struct Encoder(Option<HighRateEncoder<FewShards>>);

/// The same for the receiver.
#[derive(Default)]
pub(super) struct Decoder(Option<HighRateDecoder<FewShards>>);

/// The library's arithmetic, with a shorter way to one result. The library locates the missing
/// shards by a transform over all 65,536 that a block could have, which takes 0.4 ms on each hop.
struct FewShards(DefaultEngine);

/// If steps have messages this long, has the library build its 8 MB of tables now. That would
/// otherwise hold up the first step.
pub(in crate::session) fn prepare_code(longest: usize) {
    if longest > SEGMENT / 2 {
        drop(FewShards::new());
    }
}

impl Shape {
    const LARGEST: Shape = Shape {
        length: LONGEST_BLOCK,
        spares: MOST_SHARDS,
    };

    /// The shards that a block of this length is cut into.
    pub fn shards_for(length: usize) -> usize {
        match length {
            ..=SEGMENT => 1,
            _ => length.div_ceil(LONGEST_SHARD),
        }
    }

    pub fn shards(self) -> usize {
        Shape::shards_for(self.length)
    }

    pub fn shard_size(self) -> usize {
        self.length.div_ceil(self.shards()).next_multiple_of(2)
    }

    /// Where a shard lies, among all of them in a row. Zeros fill up the block's last shard.
    pub fn place(self, index: usize) -> Range<usize> {
        index * self.shard_size()..(index + 1) * self.shard_size()
    }

    /// The bytes of all the shards.
    pub fn coded_length(self) -> usize {
        (self.shards() + self.spares) * self.shard_size()
    }

    pub fn header(self, index: usize) -> [u8; SHARD_HEADER] {
        let [low, high] = (self.length as u16).to_le_bytes();
        [low, high, self.spares as u8, index as u8]
    }

    /// Reads a [`Shape::header`], and checks that the rest of the frame is that shard.
    pub fn read(reader: &mut Reader) -> Result<(Shape, usize), Violation> {
        let shape = Shape {
            length: reader.u16()?.into(),
            spares: reader.u8()?.into(),
        };
        let index = usize::from(reader.u8()?);
        let is_valid = (SEGMENT + 1..=LONGEST_BLOCK).contains(&shape.length)
            && shape.spares <= MOST_SHARDS
            && index < shape.shards() + shape.spares
            && reader.0.len() == shape.shard_size();
        match is_valid {
            true => Ok((shape, index)),
            false => Err(Violation::Malformed),
        }
    }
}

impl Encoder {
    /// Writes the spares, behind the block's own shards. There must be at least one.
    pub fn add_spares(&mut self, shape: Shape, shards: &mut [u8]) {
        self.try_add_spares(shape, shards).expect(VALID);
    }

    fn try_add_spares(&mut self, shape: Shape, shards: &mut [u8]) -> Result<(), Error> {
        let largest = || {
            HighRateEncoder::new(
                MOST_SHARDS,
                MOST_SHARDS,
                LONGEST_SHARD,
                FewShards::new(),
                None,
            )
        };
        let encoder = self.0.get_or_insert_with(|| largest().expect(VALID));
        encoder.reset(shape.shards(), shape.spares, shape.shard_size())?;
        for index in 0..shape.shards() {
            encoder.add_original_shard(&shards[shape.place(index)])?;
        }
        for (spare, bytes) in encoder.encode()?.recovery_iter().enumerate() {
            shards[shape.place(shape.shards() + spare)].copy_from_slice(bytes);
        }
        Ok(())
    }
}

impl Decoder {
    /// Writes those of the block's own shards that are missing. Bit i of `present` says whether
    /// shard i is there, and enough of them must be.
    pub fn restore(&mut self, shape: Shape, present: u64, shards: &mut [u8]) {
        if (present.trailing_ones() as usize) < shape.shards() {
            self.try_restore(shape, present, shards).expect(VALID);
        }
    }

    fn try_restore(&mut self, shape: Shape, present: u64, shards: &mut [u8]) -> Result<(), Error> {
        let largest = || {
            HighRateDecoder::new(
                MOST_SHARDS,
                MOST_SHARDS,
                LONGEST_SHARD,
                FewShards::new(),
                None,
            )
        };
        let decoder = self.0.get_or_insert_with(|| largest().expect(VALID));
        decoder.reset(shape.shards(), shape.spares, shape.shard_size())?;
        for index in (0..2 * MOST_SHARDS).filter(|index| present >> index & 1 == 1) {
            let bytes = &shards[shape.place(index)];
            match index.checked_sub(shape.shards()) {
                None => decoder.add_original_shard(index, bytes)?,
                Some(spare) => decoder.add_recovery_shard(spare, bytes)?,
            }
        }
        for (index, bytes) in decoder.decode()?.restored_original_iter() {
            shards[shape.place(index)].copy_from_slice(bytes);
        }
        Ok(())
    }
}

impl FewShards {
    fn new() -> FewShards {
        FewShards(DefaultEngine::new())
    }
}

impl Engine for FewShards {
    fn fft(&self, data: &mut ShardsRefMut, at: usize, size: usize, used: usize, skew: usize) {
        self.0.fft(data, at, size, used, skew);
    }

    fn ifft(&self, data: &mut ShardsRefMut, at: usize, size: usize, used: usize, skew: usize) {
        self.0.ifft(data, at, size, used, skew);
    }

    fn mul(&self, shard: &mut [[u8; 64]], logarithm: GfElement) {
        self.0.mul(shard, logarithm);
    }

    /// The first `used` places come in with a 1 for each missing shard. Each leaves with the
    /// logarithm of the product of its distances from the other missing ones.
    fn eval_poly(places: &mut [GfElement; GF_ORDER], used: usize) {
        let logarithms = &tables::get_exp_log().log;
        let is_missing: [bool; 2 * MOST_SHARDS] = std::array::from_fn(|at| places[at] == 1);
        for (at, place) in places[..used].iter_mut().enumerate() {
            let others = (0..used).filter(|&other| other != at && is_missing[other]);
            let sum: u32 = others.map(|other| u32::from(logarithms[at ^ other])).sum();
            *place = (sum % u32::from(GF_MODULUS)) as GfElement;
        }
    }
}

/// The library has no way to wipe its memory, so the largest block of zeros is coded over it.
impl Drop for Encoder {
    fn drop(&mut self) {
        if self.0.is_some() {
            self.add_spares(Shape::LARGEST, &mut vec![0; 2 * LONGEST_BLOCK]);
        }
    }
}

impl Drop for Decoder {
    fn drop(&mut self) {
        if self.0.is_some() {
            let spares = u64::MAX << MOST_SHARDS;
            self.restore(Shape::LARGEST, spares, &mut vec![0; 2 * LONGEST_BLOCK]);
        }
    }
}
