//! `splitloop prepare-demo`: what demo.launch.py has in common with `splitloop demo`.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use super::keys;
use super::settings::{Settings, file_text};

#[derive(clap::Args)]
pub struct Args {
    /// A folder for what lasts only as long as the demo
    scratch: PathBuf,
    /// The ROS domains of the lab, the two parties, and the owner if there is one. Keys are made for
    /// them, and their folder is printed
    #[arg(long, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(0..=232))]
    domains: Vec<u32>,
    /// A parameter file to divide into owner.yaml, with the gains, and client.yaml
    #[arg(long, value_name = "FILE")]
    divide: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(file) = args.divide {
        let settings = Settings::new(&super::Args {
            params: vec![file],
            owner: true,
            no_bag: true,
            ..Default::default()
        })?;
        let owner = settings.owner.iter().map(|params| ("owner", params));
        for (node, params) in owner.chain([("client", &settings.client)]) {
            fs::write(
                args.scratch.join(format!("{node}.yaml")),
                file_text(node, params),
            )?;
        }
    }
    if !args.domains.is_empty() {
        println!("{}", keys::provide(&args.domains, &args.scratch)?.display());
    }
    Ok(())
}
