from fractions import Fraction

import av

KEYFRAME_PERIOD = 10


def packets(images, encoder, b_frames=0):
    """Each packet with the number of its picture, in the order of decoding."""
    context = av.CodecContext.create(encoder, "w")
    context.height, context.width = images[0].shape[:2]
    context.pix_fmt, context.time_base = "yuv420p", Fraction(1, 30)
    options = f"keyint={KEYFRAME_PERIOD}:scenecut=0:bframes={b_frames}:b-adapt=0:open-gop=0"
    context.options = {
        "crf": "12",
        "preset": "veryfast",
        f"{encoder[3:]}-params": options + ":log-level=none" * (encoder == "libx265"),
    }
    frames = [av.VideoFrame.from_ndarray(i, "gray" if i.ndim == 2 else "bgr24") for i in images]
    for number, frame in enumerate(frames):
        frame.pts = number
    return [(p.pts, bytes(p)) for frame in (*frames, None) for p in context.encode(frame)]
