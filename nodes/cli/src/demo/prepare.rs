//! `splitloop prepare-demo`: what demo.launch.py has in common with `splitloop demo`.

use std::path::PathBuf;

use anyhow::Result;

use super::keys;

#[derive(clap::Args)]
pub struct Args {
    /// A folder for what lasts only as long as the demo
    scratch: PathBuf,
    /// The ROS domains of the lab, the two parties, and the owner if there is one. Keys are made for
    /// them, and their folder is printed
    #[arg(long, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(0..=232))]
    domains: Vec<u32>,
}

pub fn run(args: Args) -> Result<()> {
    println!("{}", keys::provide(&args.domains, &args.scratch)?.display());
    Ok(())
}
