//! The client's side of both protocols: sharing, dealing, masking and reconstruction.

use zeroize::Zeroize;

use super::tags::{TagKey, Tampering};
use super::{Protocol, Setup, paper, pipelined};
use crate::{Program, Random, Secret};

/// What a stream of randomness is for. Apart, they let tests fix or remove one at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// Shares of Φ, and the tag key.
    Gains,
    /// The mask or shares of x₀.
    InitialState,
    /// The masks of the measurements.
    Measurement,
    /// Triples, and the shares of all that is dealt.
    Deal,
    /// R.
    Truncation,
    /// R′.
    Rounding,
}

pub(crate) struct Sources([Random; 6]);

impl Sources {
    pub fn new(random: &mut Random) -> Sources {
        Sources(std::array::from_fn(|_| random.fork()))
    }

    pub fn get(&mut self, source: Source) -> &mut Random {
        &mut self.0[source as usize]
    }

    pub(super) fn draw_pads(&mut self, setup: &Setup, out: &mut [u64]) {
        let streams = [Source::Truncation as usize, Source::Rounding as usize];
        let [high, low] = self.0.get_disjoint_mut(streams).expect("two sources");
        setup.format.draw_pads(high, low, out);
    }
}

/// V_y: the one-time pad of one step's measurement. Only dealing makes one, and hiding spends it.
pub(crate) struct Mask(Secret);

pub(crate) struct Dealer {
    setup: Setup,
    sources: Sources,
    /// The paper's protocol deals without knowing Φ.
    pipeline: Option<pipelined::Dealing>,
    tags: Option<TagKey>,
    /// Wiped masks, whose memory the next deals use.
    spent: Vec<Secret>,
    /// ū.
    command: Secret,
}

impl Dealer {
    /// The dealer for a session, and each party's initial state.
    pub fn new(setup: &Setup, program: &Program, mut sources: Sources) -> (Dealer, [Secret; 2]) {
        let field = setup.format.field();
        let [mut mask, mut state] = [(); 2].map(|()| field.zeros(setup.dims.states));
        field.embed(program.initial_state(), &mut state);
        field.split(sources.get(Source::InitialState), &mut mask, &mut state);
        let (pipeline, first) = match setup.protocol {
            Protocol::Pipelined => (Some(pipelined::Dealing::new(setup, &mask)), state.clone()),
            Protocol::Paper => (None, mask),
        };
        let dealer = Dealer {
            tags: (setup.tamper_check).then(|| TagKey::new(setup, sources.get(Source::Gains))),
            command: field.zeros(setup.dims.commands),
            spent: Vec::new(),
            setup: setup.clone(),
            sources,
            pipeline,
        };
        (dealer, [first, state])
    }

    /// Each party's share of one row of the next controller. Rows go in order, from 0.
    pub fn stage_row(&mut self, program: &Program, row: usize) -> [Secret; 2] {
        let field = self.setup.format.field();
        let [mut first, mut second] = [(); 2].map(|()| field.zeros(self.setup.lengths().row));
        let gains = &mut second[..self.setup.dims.columns() * field.width()];
        field.embed(program.row(row), gains);
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.stage_row(&self.setup, row, gains);
        }
        if let Some(tags) = &self.tags {
            tags.append(field, &mut second);
        }
        field.split(self.sources.get(Source::Gains), &mut first, &mut second);
        [first, second]
    }

    /// Deals for the staged controller from here on.
    pub fn switch(&mut self) {
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.switch();
        }
    }

    /// Writes each party's deal for the next step.
    pub fn deal(&mut self, [first, second]: &mut [Secret; 2]) -> Mask {
        let (setup, sources) = (&self.setup, &mut self.sources);
        let field = setup.format.field();
        let mut mask = (self.spent.pop()).unwrap_or_else(|| field.zeros(setup.dims.measurements));
        field.uniform(sources.get(Source::Measurement), &mut mask);
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.deal(setup, sources, &mask, second);
            if let Some(tags) = &self.tags {
                tags.append(field, second);
            }
            field.split(sources.get(Source::Deal), first, second);
        } else {
            [*first, *second] = paper::deal(setup, sources);
        }
        Mask(mask)
    }

    /// Writes what each party gets for an encoded measurement: T_y twice, or the two shares.
    pub fn hide(
        &mut self,
        Mask(mut mask): Mask,
        encoded: &[i128],
        [first, second]: &mut [Secret; 2],
    ) {
        let field = self.setup.format.field();
        field.embed(encoded, second);
        field.sub(second, &mask);
        first.copy_from_slice(match self.setup.protocol {
            Protocol::Pipelined => second,
            Protocol::Paper => &mask,
        });
        mask[..].zeroize();
        self.spent.push(mask);
    }

    /// The command in the parties' replies to one step. It is not written if the check fails.
    pub fn reveal(&mut self, replies: [&[u64]; 2], out: &mut [f64]) -> Result<(), Tampering> {
        let (field, length) = (self.setup.format.field(), self.command.len());
        self.command.copy_from_slice(&replies[0][..length]);
        field.add(&mut self.command, &replies[1][..length]);
        if let Some(tags) = &mut self.tags {
            tags.verify(field, &self.command, replies.map(|reply| &reply[length..]))?;
        }
        self.setup.format.decode_products(&self.command, out);
        Ok(())
    }

    /// ū of the last step.
    #[cfg(test)]
    pub fn encoded_command(&self) -> &[u64] {
        &self.command
    }
}
