"""A plain floating-point controller in the client's place, for tests of the hardware node."""

from harness.observer import QOS
from splitloop_msgs.msg import Encoders, MotorCommand


def in_state(state):
    return lambda step: step.state == state


def paper_controller():
    """The controller of Teranishi, Suh and Tanaka (arXiv:2605.11443), as a function of the angles."""
    gains = [k / 65536 for k in (2164138, -3374620, 43163, -51669, -38157)]
    state = [0.0, 0.0, 0.0]

    def step(angles):
        voltage = sum(k * signal for k, signal in zip(gains, [*angles, *state], strict=True))
        state[:] = [-50 * angles[0], -50 * angles[1], voltage]
        return [voltage]

    return step


class FloatClient:
    """Answers each sample, and keeps them in `samples` and its answers in `commands`."""

    def __init__(self, observer, controller=None):
        self.samples = []
        self.commands = []
        self.session = 1
        self.silent = ()  # steps to leave unanswered
        self.override = None  # values to send in place of the controller's
        self.lag = 0  # steps by which each answer is late
        self._controller = controller or paper_controller()
        self._publisher = observer.publisher("motor_command", MotorCommand)
        observer.node.create_subscription(Encoders, "encoders", self._answer, QOS)

    def _answer(self, sample):
        if not self.samples or sample.step != self.samples[-1].step:
            self.commands.append(self._controller(sample.angles))
            self.samples.append(sample)
        if sample.step not in self.silent and sample.step >= self.lag:
            values = self.override or self.commands[-1]
            command = MotorCommand(step=sample.step - self.lag, session=self.session, values=values)
            self._publisher.publish(command)
