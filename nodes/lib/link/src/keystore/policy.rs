//! Who may do what: the governance and permissions documents of DDS Security.

use splitloop_common::Peer;

use super::{Enclave, Validity};
use crate::Deployment;
use crate::calendar::iso;

/// The DDS topic that carries frames one way. ROS 2 would call it `/splitloop/FROM_to_TO`.
pub(crate) fn link_topic(from: Peer, to: Peer) -> String {
    format!("rt/splitloop/{from}_to_{to}")
}

/// The grant of one domain, as it stands in a permissions document.
pub(super) fn domain_element(domain: u8) -> String {
    format!("<domains><id>{domain}</id></domains>")
}

/// Every domain admits only authenticated participants that have a grant for it.
pub(super) fn governance(deployment: &Deployment) -> String {
    // The ROS side has SROS 2's defaults. On a link, whole RTPS messages are encrypted as well.
    let ros = domain_rule(&deployment.ros_domains, "SIGN", "ENCRYPT");
    let links = domain_rule(&deployment.link_domains, "ENCRYPT", "NONE");
    let rules = format!("  <domain_access_rules>\n{ros}{links}  </domain_access_rules>\n");
    document("governance", &rules)
}

pub(super) fn permissions(enclave: Enclave, deployment: &Deployment, validity: Validity) -> String {
    let mut rules = String::new();
    if let Enclave::Node(me) = enclave {
        for peer in me.others() {
            let domain = deployment.link_domain(me, peer);
            rules += &allow(domain, &[link_topic(me, peer)], &[link_topic(peer, me)]);
        }
    }
    let (publish, subscribe) = ros_topics(enclave, &deployment.topics);
    let mut domains = match enclave {
        Enclave::Node(peer) => vec![deployment.ros_domain(peer)],
        // On one machine, the operator also looks at the parties.
        Enclave::Operator if deployment.parties.iter().all(|at| at.is_loopback()) => {
            deployment.ros_domains.to_vec()
        }
        Enclave::Hardware | Enclave::Operator => vec![deployment.ros_domains[0]],
    };
    domains.dedup();
    for domain in domains {
        rules += &allow(domain, &publish, &subscribe);
    }
    let (name, from, until) = (enclave.name(), iso(validity.from), iso(validity.until));
    let grant = format!(
        "  <permissions>
    <grant name=\"/{name}\">
      <subject_name>CN={name}</subject_name>
      <validity><not_before>{from}</not_before><not_after>{until}</not_after></validity>
{rules}      <default>DENY</default>
    </grant>
  </permissions>
"
    );
    document("permissions", &grant)
}

/// The DDS topics that an enclave may publish and subscribe to, on the ROS side.
fn ros_topics(enclave: Enclave, extra: &[String]) -> (Vec<String>, Vec<String>) {
    let (publish, subscribe) = match enclave {
        Enclave::Hardware => (
            "encoders applied_command timing joint_states diagnostics hardware/transition_event",
            "motor_command",
        ),
        Enclave::Node(Peer::Client) => (
            "motor_command commands */commands diagnostics client/transition_event",
            "encoders applied_command clock joint_states measurements arm_setpoint reference",
        ),
        Enclave::Node(_) => ("diagnostics", ""),
        // It sees everything, but can forge neither an encoder sample nor a motor command.
        Enclave::Operator => (
            "arm_setpoint reference measurements tf tf_static robot_description events/* \
             clicked_point goal_pose initialpose",
            "*",
        ),
    };
    let topics = |names: String| -> Vec<String> {
        let topics = names.split_whitespace().map(|name| format!("rt/{name}"));
        topics.chain(["ros_discovery_info".into()]).collect()
    };
    let mut publish = topics(format!("{publish} rosout parameter_events"));
    let mut subscribe = topics(subscribe.into());
    let servers = match enclave {
        // The nodes that ROS 2's own tools start.
        Enclave::Operator => vec![
            "_ros2cli*",
            "launch_ros*",
            "rosbag2_*",
            "rviz*",
            "robot_state_publisher",
            "transform_listener*",
        ],
        node => vec![node.name()],
    };
    for node in servers {
        publish.push(format!("rr/{node}/*"));
        subscribe.push(format!("rq/{node}/*"));
    }
    if enclave == Enclave::Operator {
        publish.push("rq/*".into());
        subscribe.push("rr/*".into());
    }
    if matches!(enclave, Enclave::Operator | Enclave::Node(Peer::Client)) {
        for list in [&mut publish, &mut subscribe] {
            list.extend(extra.iter().map(|topic| format!("rt{topic}")));
        }
    }
    (publish, subscribe)
}

fn allow(domain: u8, publish: &[String], subscribe: &[String]) -> String {
    let topics = |names: &[String]| format!("<topic>{}</topic>", names.join("</topic><topic>"));
    let (domain, publish, subscribe) = (domain_element(domain), topics(publish), topics(subscribe));
    format!(
        "      <allow_rule>
        {domain}
        <publish><topics>{publish}</topics></publish>
        <subscribe><topics>{subscribe}</topics></subscribe>
      </allow_rule>
"
    )
}

fn domain_rule(domains: &[u8], messages: &str, submessages: &str) -> String {
    let ids = domains.iter().map(|id| format!("<id>{id}</id>"));
    let ids = ids.collect::<Vec<_>>().concat();
    format!(
        "    <domain_rule>
      <domains>{ids}</domains>
      <allow_unauthenticated_participants>false</allow_unauthenticated_participants>
      <enable_join_access_control>true</enable_join_access_control>
      <discovery_protection_kind>ENCRYPT</discovery_protection_kind>
      <liveliness_protection_kind>ENCRYPT</liveliness_protection_kind>
      <rtps_protection_kind>{messages}</rtps_protection_kind>
      <topic_access_rules>
        <topic_rule>
          <topic_expression>*</topic_expression>
          <enable_discovery_protection>true</enable_discovery_protection>
          <enable_liveliness_protection>true</enable_liveliness_protection>
          <enable_read_access_control>true</enable_read_access_control>
          <enable_write_access_control>true</enable_write_access_control>
          <metadata_protection_kind>{submessages}</metadata_protection_kind>
          <data_protection_kind>ENCRYPT</data_protection_kind>
        </topic_rule>
      </topic_access_rules>
    </domain_rule>
"
    )
}

fn document(schema: &str, body: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>
<dds xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" \
xsi:noNamespaceSchemaLocation=\"http://www.omg.org/spec/DDS-SECURITY/20170901/omg_shared_ca_{schema}.xsd\">
{body}</dds>
"
    )
}
