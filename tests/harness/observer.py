"""An rclpy node in one ROS domain: an independent witness of what the nodes do."""

import threading
import uuid

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces import srv
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from .process import PATIENCE, wait_until

# Reliable and volatile, and deep enough for a lockstep run that outpaces Python.
QOS = QoSProfile(depth=5000)


class Collector:
    """The messages of one topic, in `messages`, in the order of arrival."""

    def __init__(self, topic, check):
        self.topic = topic
        self.messages = []
        self._check = check

    def mark(self):
        """A position to pass as `since`, to ignore what has arrived so far."""
        return len(self.messages)

    def wait_for(self, predicate=lambda _: True, what="a message", since=0, timeout=PATIENCE):
        """The first message from position `since` on that satisfies `predicate`."""
        position = since

        def found():
            nonlocal position
            for message in self.messages[position:]:
                position += 1
                if predicate(message):
                    return [message]
            self._check()
            return None

        try:
            return wait_until(found, f"{what} on {self.topic}", timeout)[0]
        except AssertionError as error:
            raise AssertionError(f"{error}; the last message was {self.messages[-1:]}") from None

    def take(self, count, timeout=PATIENCE):
        """The next `count` messages."""
        start = self.mark()
        self.wait_for(what=f"{count} more messages", since=start + count - 1, timeout=timeout)
        return self.messages[start : start + count]


class Observer:
    """`check` is called during waits, to fail at once when waiting has become pointless."""

    def __init__(self, domain, check=lambda: None):
        self.domain = domain
        self._check = check
        self._context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node(
            f"observer_{uuid.uuid4().hex[:8]}",
            context=self._context,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._publishers = {}
        self._clients = {}
        self._diagnostics = None
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def collect(self, topic, kind, qos=QOS):
        collector = Collector(topic, self._check)
        self.node.create_subscription(kind, topic, lambda message: collector.messages.append(message), qos)
        return collector

    def publisher(self, topic, kind):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, QOS)
        return self._publishers[topic]

    def publish(self, topic, message, subscribers=1):
        """Publishes once the topic has this many subscribers."""
        publisher = self.publisher(topic, type(message))
        self.wait_until(lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber to {topic}")
        publisher.publish(message)

    def call(self, service, kind, timeout=PATIENCE, **fields):
        """The response to a request with these fields."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.wait_until(client.service_is_ready, f"the service {service}", timeout)
        future = client.call_async(kind.Request(**fields))
        self.wait_until(future.done, f"an answer from {service}", timeout)
        return future.result()

    def trigger(self, service):
        return self.call(service, Trigger)

    def get_parameters(self, node, names):
        response = self.call(f"{node}/get_parameters", srv.GetParameters, names=list(names))
        return dict(zip(names, map(parameter_value_to_python, response.values), strict=True))

    def get_parameter(self, node, name):
        return self.get_parameters(node, [name])[name]

    def set_parameters(self, node, values):
        """Sets them one at a time, and returns a SetParametersResult for each."""
        return self.call(f"{node}/set_parameters", srv.SetParameters, parameters=_messages(values)).results

    def set_atomically(self, node, values):
        service = f"{node}/set_parameters_atomically"
        return self.call(service, srv.SetParametersAtomically, parameters=_messages(values)).result

    def topics(self):
        return {name for name, _ in self.node.get_topic_names_and_types()}

    def nodes(self):
        """The full names of the other nodes in the domain."""
        found = self.node.get_node_names_and_namespaces()
        return {f"{space.rstrip('/')}/{name}" for name, space in found if not name.startswith("observer_")}

    def wait_for_node(self, name):
        self.wait_until(lambda: name in self.nodes(), f"the node {name}")

    def wait_for_status(self, predicate, what, timeout=PATIENCE):
        """The next DiagnosticStatus for which `predicate(status, its values as a dict)` holds."""
        self._diagnostics = self._diagnostics or self.collect("/diagnostics", DiagnosticArray)

        def matching(array):
            return [s for s in array.status if predicate(s, {pair.key: pair.value for pair in s.values})]

        return matching(self._diagnostics.wait_for(matching, what, self._diagnostics.mark(), timeout))[0]

    def wait_until(self, condition, what, timeout=PATIENCE):
        return wait_until(lambda: condition() or self._check(), what, timeout)

    def close(self):
        self._closing = True
        self._executor.wake()
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
        self._context.destroy()

    def _spin(self):
        while not self._closing:
            self._executor.spin_once(timeout_sec=0.5)


def _messages(values):
    return [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
