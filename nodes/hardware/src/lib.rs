//! The hardware node: samples the rig and guards its motor.

pub fn run(_: Vec<String>) -> anyhow::Result<()> {
    anyhow::bail!("the hardware node is not built yet")
}
