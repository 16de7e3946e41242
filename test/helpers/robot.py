"""The camera, the odometry and the listeners that the nodes under test talk to over DDS."""

import signal
import time
import uuid
from collections import defaultdict
from contextlib import ExitStack, closing

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from helpers.bag_writing import BASE_FROM_CAMERA, MAP_FROM_ODOM, odom_from_base
from helpers.waiting import TIMEOUT
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from p1ac_ros.msg import LocalizationStatus
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from p1ac_ros.geometry.poses import from_quaternion, pose_error
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.ros.messages.geometry import (
    header_message,
    placement_from,
    pose_from,
    stamp_ns_of,
    transform_message,
)
from p1ac_ros.ros.messages.images import camera_info_message, image_message
from p1ac_ros.ros.replaying.node_process import NodeProcess
from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.ros.runtime.scope import latched

LOCALIZER, MAP_SERVER = "p1ac_localizer", "p1ac_map_server"
CAMERA_ONLY = {"odom_frame_id": "", "base_frame_id": ""}
CAMERA_POSE, POSE, STATUS = (f"{LOCALIZER}/{name}" for name in ("camera_pose", "pose", "status"))

MILLISECOND = 10**6


def is_near(found, expected):
    distance, angle = pose_error(found, expected)
    return distance < 0.05 and angle < 0.02


def sent(message, **changes):
    """The changed message, once it has been through ROS's serialization."""
    for field, value in changes.items():
        setattr(message, field, value)
    return deserialize_message(serialize_message(message), type(message))


def matrix_of(stamped):
    return from_quaternion(*placement_from(stamped.transform))


class Robot(ExitStack):
    def __init__(self, folder=None, namespace=None):
        super().__init__()
        self.recording = folder and open_recording(folder)
        self._truth = folder and read_trajectory(folder / "groundtruth.txt")
        self.namespace = namespace or f"/test_{uuid.uuid4().hex}"
        private = ("tf", "tf_static", "diagnostics")
        self.remappings = [f"__ns:={self.namespace}", *(f"/{name}:={name}" for name in private)]
        self.node = self.enter_context(camera_node("robot", self.remappings))
        self._executor = SingleThreadedExecutor(context=self.node.context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        self.children, self._state = {}, None
        self.heard = defaultdict(list)
        self._plugged_in = self.enter_context(ExitStack())
        self.listen(DiagnosticArray, "diagnostics")
        self.listen(TFMessage, "tf")
        self.listen(PoseStamped, CAMERA_POSE)
        self.listen(PoseWithCovarianceStamped, POSE)
        self.listen(LocalizationStatus, STATUS)
        self._plugged_in.pop_all()  # these listeners stay

    def start(self, executable, remappings=(), **parameters):
        child = NodeProcess(executable, parameters, [*self.remappings, *remappings])
        self.children[executable] = self.enter_context(closing(child))

    def stop(self, executable, number=signal.SIGINT):
        """End a node, and check that it ends cleanly."""
        child = self.children.pop(executable)
        child.process.send_signal(number)
        assert child.process.wait(TIMEOUT) == 0, child.output()
        assert "Traceback" not in child.output(), child.output()

    def listen(self, kind, topic, qos=100):
        subscription = self.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        self._plugged_in.callback(self.node.destroy_subscription, subscription)

    def advertise(self, kind, topic, qos=10):
        publisher = self.node.create_publisher(kind, topic, qos)
        self._plugged_in.callback(self.node.destroy_publisher, publisher)
        return publisher

    def unplug(self):
        """Remove the publishers and listeners that a test has added."""
        self._plugged_in.close()

    def forget(self):
        for messages in self.heard.values():
            messages.clear()

    def wait(self, condition, meanwhile=lambda: None):
        """The first true value of `condition`. `meanwhile` is repeated until then."""
        deadline, next_time = time.monotonic() + TIMEOUT, 0.0
        while not (value := condition()):
            for child in self.children.values():
                child.check_alive()
            assert time.monotonic() < deadline, f"timed out; the nodes said:\n{self._logs()}"
            if time.monotonic() > next_time:
                meanwhile()
                next_time = time.monotonic() + 0.3
            self._executor.spin_once(timeout_sec=0.005)
        return value

    def _logs(self):
        return "".join(child.output() for child in self.children.values())

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def diagnostic(self, executable, *words, meanwhile=lambda: None):
        """The next diagnostic of a node whose message has all the words."""
        self.heard["diagnostics"].clear()

        def find():
            for report in self.heard["diagnostics"]:
                (status,) = report.status
                if status.name.endswith(executable) and all(w in status.message for w in words):
                    return status
            return None

        return self.wait(find, meanwhile)

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self._plugged_in.callback(self.node.destroy_client, client)
        self.wait(client.service_is_ready)
        first, asked_at = client.call_async(kind.Request(**fields)), time.monotonic()
        self.wait(lambda: first.done() or time.monotonic() > asked_at + 20)
        # Fast DDS drops the response to a client that the server has not yet discovered.
        again = first if first.done() else client.call_async(kind.Request(**fields))
        self.wait(lambda: first.done() or again.done())
        return (first if first.done() else again).result()

    def catch_up(self):
        """Until the localizer has taken what was sent, and what it had sent has come here.

        It serves a request only after its topics, and all travel through one queue each way.
        """
        if self._state is None:
            self._state = self.node.create_client(GetState, f"{LOCALIZER}/get_state")
        self.wait(self._state.service_is_ready)
        asked = []  # again and again, for the reason in `call`
        self.wait(
            lambda: any(each.done() for each in asked),
            lambda: asked.append(self._state.call_async(GetState.Request())),
        )

    def transition(self, executable, *labels):
        for label in labels:
            service = f"{executable}/change_state"
            assert self.call(ChangeState, service, transition=Transition(label=label)).success

    def set_parameters(self, values):
        changes = [Parameter(name, value=each).to_parameter_msg() for name, each in values.items()]
        return self.call(SetParameters, f"{LOCALIZER}/set_parameters", parameters=changes).results

    def plug_in_camera(self, kind=Image, topic="image", qos=10):
        self.images = self.advertise(kind, topic, qos)
        self.calibrations = self.advertise(CameraInfo, "camera_info", qos)
        self.calibration = self.recording and camera_info_message(self.recording.camera)

    def stamp_ns(self, index):
        return self.recording.frames[index].stamp_ns

    def truth(self, index):
        return self._truth.at(self.recording.frames[index].stamp)

    def image(self, index, frame_id="camera"):
        pixels = self.recording.image(self.recording.frames[index])
        return image_message(pixels, header_message(self.stamp_ns(index), frame_id))

    def publish(self, image):
        if self.calibration is not None:
            self.calibrations.publish(self.calibration)
        self.images.publish(image)

    def connect(self, image):
        """Repeat a good image until discovery is over and its pose comes back."""
        self.heard[CAMERA_POSE].clear()
        self.heard[STATUS].clear()
        stamp_ns = stamp_ns_of(image.header)  # answers to earlier images may still be on their way
        self.wait(
            lambda: self.answers(CAMERA_POSE, stamp_ns) and self.answers(STATUS, stamp_ns),
            lambda: self.publish(image),
        )
        self.pause(0.3)
        return self.answer(CAMERA_POSE, stamp_ns)

    def show(self, image):
        """Publish an image once, and return its status."""
        self.publish(image)
        return self.answer(STATUS, stamp_ns_of(image.header))

    def locate(self, image):
        """Publish an image once, and return its camera pose."""
        self.heard[CAMERA_POSE].clear()
        self.heard[STATUS].clear()
        status = self.show(image)
        assert status.state != LocalizationStatus.LOST, status.reason
        return pose_from(self.answer(CAMERA_POSE, stamp_ns_of(image.header)).pose)

    def answers(self, topic, stamp_ns):
        messages = self.heard[topic]
        if topic == "tf":
            everything = [each for message in messages for each in message.transforms]
            messages = [each for each in everything if each.header.frame_id == "map"]
        return [each for each in messages if stamp_ns_of(each.header) == stamp_ns]

    def answer(self, topic, stamp_ns):
        return self.wait(lambda: self.answers(topic, stamp_ns))[-1]

    def broadcaster(self, topic):
        qos = latched() if topic == "tf_static" else 100
        publisher = self.advertise(TFMessage, topic, qos)

        def send(parent, child, parent_from_child, stamp_ns=0):
            transform = TransformStamped(
                header=header_message(stamp_ns, parent),
                child_frame_id=child,
                transform=transform_message(parent_from_child),
            )
            publisher.publish(TFMessage(transforms=[transform]))

        return send

    def mount_camera(self):
        """Put the camera on a base with odometry, and return what sends that."""
        self.broadcaster("tf_static")("base_link", "camera", BASE_FROM_CAMERA)
        send = self.broadcaster("tf")
        return lambda index, map_from_odom=MAP_FROM_ODOM: send(
            "odom",
            "base_link",
            odom_from_base(self.truth(index), map_from_odom),
            self.stamp_ns(index),
        )
