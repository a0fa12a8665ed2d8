//! A ROS node: set up on one thread, then run.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process;
use std::sync::mpsc;

use anyhow::{Context, Result, bail};
use futures::{FutureExt, Stream, StreamExt};
use r2r::{QosProfile, WrappedServiceTypeSupport, WrappedTypesupport};
use splitloop_params::{ParamError, Params, Spec, Value};

use crate::args::Args;
use crate::context::{self, Placement};
use crate::diagnostics::{self, Diagnostics};
use crate::security::{self, Mode};
use crate::settings::{self, Settings};
use crate::threads::Drain;
use crate::{Level, Logger, Publisher, Shutdown, Spinning, Status, parameters, realtime, table};

/// Reliable and volatile. The depth lets a recorder fall 4 s behind at 500 Hz and lose nothing.
const DEEP: QosProfile = QosProfile::default().keep_last(2000);
/// A node that has stalled gains nothing from working through a longer backlog.
const SHALLOW: QosProfile = QosProfile::default().keep_last(32);

/// The one ROS node of a process.
pub struct Node {
    // Callbacks come first, to be dropped while their publishers still work.
    drains: Vec<Drain>,
    diagnostics: Vec<diagnostics::Source>,
    on_set: parameters::Handler,
    inner: r2r::Node,
    full_name: String,
    params: Params,
    logger: Logger,
    /// `None` for an observer, whose process has its own plans for signals.
    shutdown: Option<Shutdown>,
}

impl Node {
    /// Reads `args` (`--ros-args …`) and joins the ROS domain. Call it before starting any thread:
    /// it edits the environment, and threads inherit the real-time settings that it applies.
    pub fn start(default_name: &str, specs: Vec<Spec>, args: Vec<String>) -> Result<Node> {
        Node::start_named(|_| default_name.into(), specs, args)
    }

    /// As [`Node::start`], for a node whose default name depends on its parameters.
    pub fn start_named(
        default_name: impl Fn(&Params) -> String,
        specs: Vec<Spec>,
        args: Vec<String>,
    ) -> Result<Node> {
        let shutdown = Shutdown::install().context("cannot handle signals")?;
        let args = Args::parse(&args)?;
        if args.print_parameters {
            print_and_exit(table::parameters(
                specs.into_iter().chain(settings::specs()),
            ));
        }
        let mode = security::mode()?;
        if args.print_security {
            print_and_exit(mode);
        }
        let Settings {
            default_name,
            params,
            mut warnings,
        } = shutdown.interruptible(|| Settings::load(&args, specs, default_name))?;
        warnings.extend(realtime::apply(&params));

        let enclave = args.enclave.clone().unwrap_or(format!("/{default_name}"));
        let keystore = match params.get("link.keystore") {
            Some(Value::Text(path)) if !path.is_empty() => Some(Path::new(path)),
            _ => None,
        };
        let domain = context::domain_from_environment()?;
        let placement = Placement {
            default_name: &default_name,
            domain,
            enclave: &enclave,
            keystore,
            mode,
        };
        let inner = context::create_node(&args, &placement)?;
        let mut node = Node::new(inner, params, args.rosout(), Some(shutdown))?;

        let protection = match mode {
            Mode::Enforce => format!("under SROS 2 Enforce, in the enclave {enclave}"),
            Mode::Localhost => "confined to localhost, without SROS 2".into(),
        };
        node.logger
            .info(format_args!("ROS domain {domain} is {protection}"));
        let shown = node
            .params
            .iter()
            .map(|(spec, value)| settings::show(&spec.name, value));
        node.logger.info(format_args!(
            "settings: {}",
            shown.collect::<Vec<_>>().join(" ")
        ));
        warnings
            .iter()
            .for_each(|warning| node.logger.warn(warning));

        let level = if warnings.is_empty() {
            Level::Ok
        } else {
            Level::Warn
        };
        let status = Status::new(level, "ros", warnings.first().unwrap_or(&protection))
            .with("domain", domain)
            .with("security", mode);
        node.diagnostics(move || vec![status.clone()]);
        Ok(node)
    }

    /// A node inside a program that is not one, such as a recorder. It uses the `/operator` enclave,
    /// ignores the command line, and has no parameters, diagnostics or `/rosout`. Use it with
    /// [`Node::spin`], which leaves signals alone.
    pub fn observer(name: &str, domain: u32, keystore: Option<&Path>) -> Result<Node> {
        let mode = security::mode()?;
        let placement = Placement {
            default_name: name,
            domain,
            enclave: "/operator",
            keystore,
            mode,
        };
        let inner = context::create_node(&Args::default(), &placement)?;
        Node::new(inner, Params::new([]), false, None)
    }

    /// With its namespace, as in `/client`.
    pub fn name(&self) -> &str {
        &self.full_name
    }

    /// The values at start-up.
    pub fn params(&self) -> &Params {
        &self.params
    }

    pub fn logger(&self) -> Logger {
        self.logger.clone()
    }

    /// For a thread, or a long start-up, that must notice SIGINT or SIGTERM by itself.
    pub fn shutdown(&self) -> Result<Shutdown> {
        (self.shutdown.clone().map_or_else(Shutdown::install, Ok)).context("cannot handle signals")
    }

    /// For what is not wrapped here, such as service clients.
    pub fn r2r(&mut self) -> &mut r2r::Node {
        &mut self.inner
    }

    /// Reliable, volatile and keep-last.
    pub fn publisher<T: WrappedTypesupport + 'static>(
        &mut self,
        topic: &str,
    ) -> Result<Publisher<T>> {
        Publisher::new(&mut self.inner, topic, DEEP)
    }

    /// Calls `callback` on the spin thread with each message of a reliable publisher, in order.
    pub fn on_message<T: WrappedTypesupport + Send + 'static>(
        &mut self,
        topic: &str,
        callback: impl FnMut(T) + Send + 'static,
    ) -> Result<()> {
        self.on_message_with(topic, SHALLOW, callback)
    }

    /// As [`Node::on_message`]. `QosProfile::sensor_data()` also matches best-effort publishers.
    pub fn on_message_with<T: WrappedTypesupport + Send + 'static>(
        &mut self,
        topic: &str,
        qos: QosProfile,
        callback: impl FnMut(T) + Send + 'static,
    ) -> Result<()> {
        let messages = (self.inner.subscribe(topic, qos))
            .with_context(|| format!("cannot subscribe to {topic}"))?;
        self.drain(messages, callback);
        Ok(())
    }

    /// Each message as CDR, with its four-byte header. `type_name` is like `std_msgs/msg/Float64`.
    pub fn on_serialized(
        &mut self,
        topic: &str,
        type_name: &str,
        callback: impl FnMut(Vec<u8>) + Send + 'static,
    ) -> Result<()> {
        let messages = (self.inner.subscribe_raw(topic, type_name, DEEP))
            .with_context(|| format!("cannot subscribe to {topic} as {type_name}"))?;
        self.drain(messages, callback);
        Ok(())
    }

    /// Serves `name`, such as `~/enable`, on the spin thread. `S` is like `Trigger::Service`.
    pub fn on_request<S: WrappedServiceTypeSupport + 'static>(
        &mut self,
        name: &str,
        mut callback: impl FnMut(&S::Request) -> S::Response + Send + 'static,
    ) -> Result<()> {
        self.on_deferred_request::<S>(name, move |request| {
            let response = callback(&request.message);
            // The caller has gone, which is its own business.
            let _ = request.respond(response);
        })
    }

    /// As [`Node::on_request`], for an answer that another thread gives with `request.respond(…)`.
    pub fn on_deferred_request<S: WrappedServiceTypeSupport + 'static>(
        &mut self,
        name: &str,
        callback: impl FnMut(r2r::ServiceRequest<S>) + Send + 'static,
    ) -> Result<()> {
        let requests = (self
            .inner
            .create_service(name, QosProfile::services_default().keep_last(100)))
        .with_context(|| format!("cannot offer the service {name}"))?;
        self.drain(requests, callback);
        Ok(())
    }

    /// Decides on each change of tunable parameters: `handler(candidate, changed, atomic)`.
    ///
    /// It is called once for a whole request, on a thread of its own at ordinary priority, and only
    /// if every value has passed its [`Spec`] and at least one differs. On `Ok` the candidate becomes
    /// the node's parameters; on `Err` nothing changes and the caller gets the reason. Unless
    /// `atomic`, further requests may follow that belong to the same change.
    pub fn on_set_parameters(
        &mut self,
        handler: impl FnMut(&Params, &[String], bool) -> Result<(), ParamError> + Send + 'static,
    ) {
        self.on_set = Box::new(handler);
    }

    /// Adds a source of statuses, asked once a second and once more at shutdown.
    pub fn diagnostics(&mut self, source: impl FnMut() -> Vec<Status> + Send + 'static) {
        self.diagnostics.push(Box::new(source));
    }

    /// Runs the callbacks and `work`, on a single-threaded tokio runtime, until `work` ends or SIGINT
    /// or SIGTERM arrives. `work` is dropped first, while publishing still works, and the callbacks
    /// last. A node that is all callbacks passes `std::future::pending()`.
    pub fn run(self, work: impl Future<Output = Result<()>>) -> Result<()> {
        let shutdown = self.shutdown()?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let mut spinning = self.spin()?;
        let result = runtime.block_on(async {
            tokio::select! {
                biased;
                signal = shutdown.wait() => Ok(signal?),
                thread = spinning.failure() => bail!("the thread {thread} has died"),
                result = work => result,
            }
        });
        // Spawned tasks go before the node does.
        drop(runtime);
        result
    }

    /// Starts the callbacks, for a caller that has a main loop of its own.
    pub fn spin(mut self) -> Result<Spinning> {
        if self.shutdown.is_none() {
            return Ok(Spinning::start(self.inner, self.drains)?);
        }
        let queue = parameters::advertise(&mut self)?;
        let events = self.publisher("/parameter_events")?;
        let diagnostics = Diagnostics {
            publisher: self.publisher("/diagnostics")?,
            node: self.full_name.clone(),
            sources: self.diagnostics,
        };
        let server = parameters::Server {
            params: self.params,
            handler: self.on_set,
            node: self.full_name,
            logger: self.logger,
            events,
        };
        let mut spinning = Spinning::start(self.inner, self.drains)?;
        let (stop, stopped) = mpsc::channel();
        spinning.add(
            "ros-diagnostics",
            || diagnostics.serve(stopped),
            || drop(stop),
        )?;
        let stop = queue.stopper();
        spinning.add("ros-parameters", || server.serve(queue), stop)?;
        Ok(spinning)
    }

    fn new(
        mut inner: r2r::Node,
        params: Params,
        rosout: bool,
        shutdown: Option<Shutdown>,
    ) -> Result<Node> {
        Ok(Node {
            drains: Vec::new(),
            diagnostics: Vec::new(),
            on_set: Box::new(|_, _, _| Ok(())),
            full_name: inner.fully_qualified_name()?,
            logger: Logger::new(&mut inner, rosout)?,
            inner,
            params,
            shutdown,
        })
    }

    fn drain<T>(
        &mut self,
        mut stream: impl Stream<Item = T> + Unpin + Send + 'static,
        mut callback: impl FnMut(T) + Send + 'static,
    ) {
        self.drains.push(Box::new(move || {
            while let Some(Some(item)) = stream.next().now_or_never() {
                callback(item);
            }
        }));
    }
}

fn print_and_exit(answer: impl Display) -> ! {
    // The reader may be `head`, and gone already.
    let _ = writeln!(io::stdout(), "{answer}");
    process::exit(0)
}
