"""GStreamer's ONVIF server on a free loopback port, which it prints.

Usage: gst_recorder.py FILE

The H.264 track of an MP4 is at /recording, as if it had been recorded at the start of 1900.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer


class Replay(GstRtspServer.RTSPOnvifMediaFactory):  # type: ignore[misc]
    """Sends a file with ONVIF's RTP extension."""

    path = ""

    def do_create_element(self, _url: GstRtsp.RTSPUrl) -> Gst.Element:
        """Return the pipeline, in which the payloader and the stamper are one element."""
        source = Gst.parse_launch(
            f'( filesrc location="{self.path}" ! qtdemux ! h264parse name=parse )'
        )
        stamper = "rtponviftimestamp ntp-offset=0 set-e-bit=true set-t-bit=true"
        payloader = Gst.parse_bin_from_description(
            f"rtph264pay pt=96 config-interval=-1 ! {stamper} drop-out-of-segment=false",
            ghost_unlinked_pads=True,
        )
        payloader.set_name("pay0")
        source.add(payloader)
        source.get_by_name("parse").link(payloader)
        return source


def main(path: str) -> None:
    """Serve until killed."""
    Gst.init(None)
    server = GstRtspServer.RTSPOnvifServer(address="127.0.0.1", service="0")
    factory = Replay()
    factory.path = path
    factory.set_replay_support(True)
    factory.set_protocols(GstRtsp.RTSPLowerTrans.TCP)
    factory.set_media_gtype(GstRtspServer.RTSPOnvifMedia)
    server.get_mount_points().add_factory("/recording", factory)
    server.attach(None)
    sys.stdout.write(f"{server.get_bound_port()}\n")
    sys.stdout.flush()
    GLib.MainLoop().run()


if __name__ == "__main__":
    main(*sys.argv[1:])
