"""H.264 and H.265 through the node."""

import pytest
from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, STATUS, is_near
from helpers.video import packets

from p1ac_ros.ros.interfaces import image_type
from p1ac_ros.ros.messages.geometry import header_message, pose_from


def message(transport, stamp_ns, name, data):
    kind, header = image_type(transport), header_message(stamp_ns, "camera")
    if transport == "foxglove":
        return kind(timestamp=header.stamp, frame_id="camera", format=name, data=data)
    return kind(
        header=header, data=data, **{"encoding" if transport == "ffmpeg" else "format": name}
    )


@pytest.mark.parametrize(
    ("transport", "name", "encoder"),
    [
        ("compressed", "h264", "libx264"),
        ("ffmpeg", "hevc_nvenc", "libx265"),
        ("foxglove", "h264", "libx264"),
    ],
)
def test_a_stream_that_starts_between_keyframes_is_localized(localizing, transport, name, encoder):
    kind = image_type(transport)
    robot = localizing(image_transport=transport, **CAMERA_ONLY)
    robot.plug_in_camera(kind, f"image/{transport}", 100)
    images = [robot.recording.image(frame) for frame in robot.recording.frames[:20]]
    stream = [message(transport, robot.stamp_ns(n), name, p) for n, p in packets(images, encoder)]

    robot.diagnostic(
        LOCALIZER, "waiting for a keyframe", meanwhile=lambda: [*map(robot.publish, stream[1:10])]
    )
    assert not robot.heard[STATUS]
    for each in stream[10:]:  # all at once: frames are dropped, and no packet
        robot.publish(each)
    assert is_near(pose_from(robot.answer(CAMERA_POSE, robot.stamp_ns(19)).pose), robot.truth(19))

    other = message(transport, robot.stamp_ns(20), "av1", b"\x12\0")
    robot.publish(other)
    assert "the format 'av1' cannot be" in robot.answer(STATUS, robot.stamp_ns(20)).reason
