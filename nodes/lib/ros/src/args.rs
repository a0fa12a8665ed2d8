//! The command line of a ROS node. Parameters and the node's name are ours to read, and the rest
//! goes on to rcl.

use anyhow::{Context, Result, anyhow, bail, ensure};
use splitloop_params::{Value, nearest};

const RCL_FLAGS: [&str; 6] = [
    "--enable-rosout-logs",
    "--disable-rosout-logs",
    "--enable-stdout-logs",
    "--disable-stdout-logs",
    "--enable-external-lib-logs",
    "--disable-external-lib-logs",
];
const WITH_VALUE: [&str; 10] = [
    "--param",
    "--params-file",
    "--remap",
    "--enclave",
    "--log-level",
    "--log-config-file",
    "--log-file-name",
    "-p",
    "-r",
    "-e",
];
const LOG_LEVELS: [&str; 6] = ["unset", "debug", "info", "warn", "error", "fatal"];

#[derive(Default)]
pub struct Args {
    /// In the order given: a later one wins.
    pub sources: Vec<Source>,
    pub enclave: Option<String>,
    /// Remapping rules for topics and services.
    pub remaps: Vec<String>,
    /// Options for rcl's logging, with their values.
    pub logging: Vec<String>,
    /// `--print-security`, with which a launch file asks what the recorder must use.
    pub print_security: bool,
    /// `--print-parameters`, from which docs/reference.md is made.
    pub print_parameters: bool,
    names: Vec<Rule>,
    namespaces: Vec<Rule>,
}

pub enum Source {
    File(String),
    Assignment {
        /// The node that it is for, if it names one.
        node: Option<String>,
        name: String,
        value: Value,
    },
}

struct Rule {
    node: Option<String>,
    replacement: String,
}

impl Args {
    pub fn parse(words: &[String]) -> Result<Args> {
        let mut args = Args::default();
        let mut words = words.iter().map(String::as_str);
        let mut inside = false;
        while let Some(word) = words.next() {
            match word {
                "--ros-args" => inside = true,
                "--" => inside = false,
                "--print-security" => args.print_security = true,
                "--print-parameters" => args.print_parameters = true,
                _ if !inside => bail!(
                    "unexpected argument '{}': settings follow --ros-args, as in \
                     --ros-args --params-file FILE -p NAME:=VALUE",
                    without_value(word)
                ),
                _ if RCL_FLAGS.contains(&word) => args.logging.push(word.into()),
                _ if WITH_VALUE.contains(&word) => {
                    let value = words.next();
                    args.take(word, value.ok_or_else(|| anyhow!("{word} needs a value"))?)?;
                }
                _ if word.contains(":=") => bail!(
                    "'{}' needs -p (a parameter) or -r (a remapping) before it",
                    without_value(word)
                ),
                _ => bail!(
                    "unknown ROS argument '{word}'; the nearest is '{}'",
                    nearest(word, WITH_VALUE.into_iter().chain(RCL_FLAGS)).unwrap_or_default()
                ),
            }
        }
        Ok(args)
    }

    /// The name that `__node:=` gives a node of this default name.
    pub fn name<'a>(&'a self, default: &'a str) -> &'a str {
        first_match(&self.names, default).unwrap_or(default)
    }

    pub fn namespace(&self, default_name: &str) -> &str {
        first_match(&self.namespaces, self.name(default_name))
            .or_else(|| first_match(&self.namespaces, default_name))
            .unwrap_or("/")
    }

    pub fn full_name(&self, default_name: &str) -> String {
        let namespace = self.namespace(default_name).trim_end_matches('/');
        format!("{namespace}/{}", self.name(default_name))
    }

    pub fn rosout(&self) -> bool {
        let last = self.logging.iter().rfind(|flag| flag.contains("-rosout-"));
        last.is_none_or(|flag| flag != "--disable-rosout-logs")
    }

    fn take(&mut self, option: &str, value: &str) -> Result<()> {
        match option {
            "--params-file" => self.sources.push(Source::File(value.into())),
            "-p" | "--param" => {
                let (node, name, text) = split_rule(option, value, "NAME:=VALUE")?;
                let value = Value::parse(text).map_err(|cause| anyhow!("-p {name}: {cause}"))?;
                let name = name.into();
                self.sources.push(Source::Assignment { node, name, value });
            }
            "-r" | "--remap" => self.remap(value)?,
            "-e" | "--enclave" => {
                check_path(value).with_context(|| format!("{option} {value}"))?;
                self.enclave = Some(value.into());
            }
            _ => {
                let level = value.rsplit(":=").next().unwrap_or(value).to_lowercase();
                ensure!(
                    option != "--log-level" || LOG_LEVELS.contains(&level.as_str()),
                    "--log-level {value}: the level is one of debug, info, warn, error, fatal"
                );
                self.logging.extend([option.into(), value.into()]);
            }
        }
        Ok(())
    }

    fn remap(&mut self, text: &str) -> Result<()> {
        let (node, from, to) = split_rule("-r", text, "FROM:=TO")?;
        let rule = Rule {
            node,
            replacement: to.into(),
        };
        let checked = match from {
            "__node" | "__name" => check_word(to).map(|()| self.names.push(rule)),
            "__ns" => check_path(to).map(|()| self.namespaces.push(rule)),
            _ => check_topic(from)
                .and(check_topic(to))
                .map(|()| self.remaps.push(text.into())),
        };
        checked.with_context(|| format!("-r {text}"))
    }
}

/// Splits `[node:]left:=right`.
fn split_rule<'a>(
    option: &str,
    text: &'a str,
    form: &str,
) -> Result<(Option<String>, &'a str, &'a str)> {
    let Some((left, right)) = text.split_once(":=") else {
        bail!("{option} {}: expected {form}", without_value(text));
    };
    Ok(match left.split_once(':') {
        // The colon of rostopic:// and rosservice:// does not end a node's name.
        Some((node, left)) if !left.starts_with("//") => (Some(node.into()), left, right),
        _ => (None, left, right),
    })
}

/// As in rcl, the first rule that fits is the one that counts.
fn first_match<'a>(rules: &'a [Rule], node: &str) -> Option<&'a str> {
    let fits = |rule: &&Rule| rule.node.as_deref().is_none_or(|name| name == node);
    rules.iter().find(fits).map(|rule| &*rule.replacement)
}

/// The value may be a gain, and messages end up in logs.
fn without_value(word: &str) -> String {
    match word.split_once('=') {
        Some((name, _)) => format!("{name}=…"),
        None => word.into(),
    }
}

fn check_word(word: &str) -> Result<()> {
    ensure!(
        word.starts_with(|first: char| !first.is_ascii_digit())
            && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'),
        "'{word}' is not a ROS name: use letters, digits and underscores, and no digit first"
    );
    Ok(())
}

fn check_path(path: &str) -> Result<()> {
    match path.strip_prefix('/') {
        None => bail!("'{path}' must start with a slash"),
        Some("") => Ok(()),
        Some(rest) => rest.split('/').try_for_each(check_word),
    }
}

fn check_topic(name: &str) -> Result<()> {
    let name = name.split_once("://").map_or(name, |(_, name)| name);
    let relative = name.strip_prefix("~/").or(name.strip_prefix('/'));
    relative.unwrap_or(name).split('/').try_for_each(check_word)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Args> {
        Args::parse(&line.split(' ').map(String::from).collect::<Vec<_>>())
    }

    #[test]
    fn names_and_remappings_are_told_apart() {
        let args = parse(
            "--ros-args -r other:__node:=x -r __node:=left -r __ns:=/lab/one -- \
             --ros-args -r rostopic://encoders:=~/raw --log-level left:=DEBUG -e /client",
        )
        .unwrap();
        assert_eq!(args.full_name("client"), "/lab/one/left");
        assert_eq!(args.remaps, ["rostopic://encoders:=~/raw"]);
        assert_eq!(args.logging, ["--log-level", "left:=DEBUG"]);
        assert_eq!(args.enclave.as_deref(), Some("/client"));
    }

    #[test]
    fn each_mistake_is_named_without_the_value() {
        for (line, expected) in [
            ("-p controller.D:=77", "settings follow --ros-args"),
            ("--ros-args -p", "-p needs a value"),
            ("--ros-args -p controller.D=77", "expected NAME:=VALUE"),
            ("--ros-args controller.D:=77", "needs -p"),
            ("--ros-args -p controller.D:=[77,", "-p controller.D: "),
            ("--ros-args --param-file x", "nearest is '--params-file'"),
            ("--ros-args -r __ns:=lab", "must start with a slash"),
            ("--ros-args -r __node:=my-node", "not a ROS name"),
            ("--ros-args -r encoders:=a//b", "not a ROS name"),
            ("--ros-args --log-level loud", "the level is one of"),
        ] {
            let message = format!("{:#}", parse(line).err().expect(line));
            assert!(message.contains(expected), "{line}: {message}");
            assert!(!message.contains("77"), "{line}: {message}");
        }
    }
}
